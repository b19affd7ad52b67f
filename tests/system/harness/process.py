"""A child process whose output goes to a log file."""
from __future__ import annotations

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path
from typing import Mapping, Sequence

from .support import DEADLINE, ZONE, wait_until

SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")


def environment(extra: Mapping[str, object] | None = None) -> dict[str, str]:
    env = {**os.environ, "TZ": ZONE}
    # ASan otherwise refuses to start behind an LD_PRELOAD library.
    env["ASAN_OPTIONS"] = "verify_asan_link_order=0:" + env.get("ASAN_OPTIONS", "")
    env.setdefault("UBSAN_OPTIONS", "print_stacktrace=1")
    return {**env, **{key: str(value) for key, value in (extra or {}).items()}}


class Process:
    """Can be started again after it ends; the log runs on across starts."""

    piped = False  # whether stdin and stdout are pipes

    def __init__(self, argv: Sequence[object], log_path: Path, env: Mapping[str, object] | None = None):
        self.argv = [str(word) for word in argv]
        self.log_path = log_path
        self.env = dict(env or {})
        self.popen: subprocess.Popen[bytes] | None = None
        log_path.touch()

    def start(self) -> None:
        assert not self.running, f"{self.argv[0]} is already running"
        with self.log_path.open("ab") as log:
            self.popen = subprocess.Popen(
                self.argv, env=environment(self.env), stderr=log,
                stdin=subprocess.PIPE if self.piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if self.piped else log)

    @property
    def running(self) -> bool:
        return self.popen is not None and self.popen.poll() is None

    @property
    def pid(self) -> int:
        assert self.popen, "not started"
        return self.popen.pid

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def listening_addresses(self) -> set[str]:
        """Of its TCP sockets, as /proc/net writes them."""
        sockets = set()
        for link in Path(f"/proc/{self.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                sockets.add(os.readlink(link))
        rows = [line.split() for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()]
        return {row[1].split(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets}

    def wait_log(self, pattern: str, count: int = 1, timeout: float = DEADLINE) -> str:
        """Waits until `count` lines of the log match a regular expression, and returns the last of those."""
        def matching() -> list[str]:
            return [line for line in self.log.splitlines() if re.search(pattern, line)][count - 1:]
        return wait_until(matching, f"/{pattern}/ in {self.log_path.name}", timeout)[0]

    def signal(self, number: int) -> None:
        assert self.popen, "not started"
        self.popen.send_signal(number)

    def wait(self, timeout: float = DEADLINE) -> int:
        """Waits for the process to end, and returns its exit status, which is then the caller's to judge."""
        assert self.popen, "not started"
        popen, self.popen = self.popen, None
        try:
            return popen.wait(timeout)
        except subprocess.TimeoutExpired:
            popen.kill()
            popen.wait()
            raise AssertionError(f"{self.argv[0]} did not end within {timeout:g} s") from None
        finally:
            for pipe in filter(None, (popen.stdin, popen.stdout)):
                pipe.close()

    def stop(self) -> int:
        self.signal(signal.SIGCONT)  # first: during the exit it would hang LeakSanitizer
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait()

    def restart(self) -> None:
        if self.popen:
            self.stop()
        self.start()

    def close(self) -> None:
        if self.popen:
            self.stop()


class OurProcess(Process):
    """One of this project's programs: it must stop with status 0 and leave no sanitizer report."""

    def _handles_signals(self) -> bool:
        # A thread in sigtimedwait shows the signal as unblocked, so look at all of them.
        status = ""
        for path in Path(f"/proc/{self.pid}/task").glob("*/status"):
            with contextlib.suppress(OSError):
                status += path.read_text()
        masks = re.findall(r"^Sig(?:Blk|Cgt):\s*(\w+)", status, re.MULTILINE)
        return any(int(mask, 16) >> (signal.SIGTERM - 1) & 1 for mask in masks)

    def signal(self, number: int) -> None:
        if number != signal.SIGKILL:
            wait_until(lambda: not self.running or self._handles_signals(), "signal handlers to be installed")
        super().signal(number)

    def stop(self) -> int:
        status = super().stop()
        assert status == 0, f"{self.log_path.stem} ended with status {status}"
        return status

    def kill(self) -> None:
        assert self.running, f"{self.log_path.stem} had already ended"
        super().kill()

    def close(self) -> None:
        super().close()
        assert not SANITIZER_REPORT.search(self.log), f"a sanitizer report in {self.log_path.name}"
