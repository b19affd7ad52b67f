"""For the tests of the meters' assumptions: a unit that behaves the other way, and a mended model file."""
from __future__ import annotations

import re
from pathlib import Path
from typing import Any, Callable, Union

from harness import ZONE, Lab

MODELS = Path(__file__).resolve().parents[3] / "conf" / "models"
Json = dict[str, Any]
Replacement = Union[str, Callable[["re.Match[str]"], str]]


class Unit:
    """One simulated meter, and the command line pointed at it."""

    def __init__(self, lab: Lab, spec: str, *words: object, **options: Any):
        self.lab = lab
        self.sim = lab.sim(*words, spec, **options)
        self.meter = self.sim.meter
        self.models = lab.folder / "models"
        self.models.mkdir(exist_ok=True)
        self.text = (MODELS / f"{self.meter.model}.cfg").read_text(encoding="utf-8")

    def mend(self, old: str, new: Replacement, regex: bool = False) -> None:
        """Edits the model's copy in models_dir, as its page tells a user to."""
        self.text, count = re.subn(old if regex else re.escape(old), new, self.text)
        assert count > 0, f"the model file has no {old}"
        (self.models / "mended.cfg").write_text(self.text, encoding="utf-8")

    def run(self, command: str, *words: object, **options: Any) -> Any:
        return self.lab.cli(command, *self.sim.target(), "--models-dir", self.models, "--timezone", ZONE, *words,
                            **options)

    def values(self, *words: object) -> Json:
        return dict(self.run("read", "--json", *words).json["values"])

    def settings(self) -> Json:
        return self.values("--settings")

    def unit_of(self, point: str, *words: object) -> str:
        """The third column of its row in the table."""
        rows = (line.split() for line in self.run("read", *words).stdout.splitlines())
        return str(next(row[2] for row in rows if row[:1] == [point]))

    def records(self, archive: str, **options: Any) -> list[Json]:
        return list(self.run("archive", archive, "--json", **options).json_lines)

    def intervals_are_right(self, archive: str) -> bool:
        """Whether an export has the intervals that the meter has written, and nothing else."""
        keys = ("start", "end") if archive != "temperatures" and not archive.endswith("_log") else ("time",)
        exported = [[record[key] for key in keys] for record in self.records(archive, status=None)]
        written = [[record[key] for key in keys] for record in self.meter.records(archive, present=True)]
        assert written
        return exported == written

    def password(self, text: str) -> list[object]:
        path = self.lab.folder / "password"
        path.touch(0o600)
        path.write_text(text)
        return ["--password-file", path]
