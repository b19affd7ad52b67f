"""heat2mqtt as a daemon, and as a command that runs to its end."""
from __future__ import annotations

import json
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Mapping, Sequence

from .config import to_libconfig
from .process import SANITIZER_REPORT, OurProcess, environment
from .support import BUILD, DEADLINE

PROGRAM = BUILD / "heat2mqtt"


class Gateway(OurProcess):
    """`config` is a dict: change it, then call reload(), or write_config() and restart()."""

    def __init__(self, path: Path, config: dict[str, Any], args: Sequence[object] = (),
                 env: Mapping[str, object] | None = None):
        self.config_path = path
        self.config = config
        self.write_config()
        super().__init__([PROGRAM, "run", "-c", path, *args], path.with_suffix(".log"), env)

    @property
    def state_dir(self) -> Path:
        return Path(self.config["gateway"]["state_dir"])

    def write_config(self) -> None:
        draft = self.config_path.with_suffix(".new")  # a gateway may be reading the file
        draft.touch(0o600)
        draft.write_text(to_libconfig(self.config), encoding="utf-8")
        draft.replace(self.config_path)

    def sighup(self) -> None:
        self.signal(signal.SIGHUP)

    def reload(self) -> None:
        self.write_config()
        self.sighup()


@dataclass
class Result:
    returncode: int
    stdout: str  # line ends and a BOM are kept
    stderr: str

    @property
    def json(self) -> Any:
        return json.loads(self.stdout)

    @property
    def json_lines(self) -> list[Any]:
        return [json.loads(line) for line in self.stdout.splitlines()]


def with_files_up_to(size: int) -> list[str]:
    """Words to put before the program. ThreadSanitizer maps a scratch file of its own, and crashes if that is cut."""
    scratch = ["env", "TMPDIR=/nonexistent"] if b"libtsan" in PROGRAM.read_bytes() else []
    return [*scratch, "prlimit", f"--fsize={size}:"]


def run(argv: Sequence[object], status: int | None = 0, stdin: str = "",
        env: Mapping[str, object] | None = None, timeout: float = 2 * DEADLINE) -> Result:
    """Runs a program, which must end with `status` (None: any) and no sanitizer report."""
    words = [str(word) for word in argv]
    done = subprocess.run(words, input=stdin.encode(), capture_output=True, env=environment(env),
                          timeout=timeout)
    result = Result(done.returncode, done.stdout.decode(errors="replace"),
                    done.stderr.decode(errors="replace"))
    story = f"{' '.join(words)}: status {result.returncode}\n{result.stdout[-2000:]}\n{result.stderr[-6000:]}"
    assert not SANITIZER_REPORT.search(result.stderr), story
    assert result.returncode == status or (status is None and result.returncode >= 0), story
    return result
