"""The verdict on statements: a complete one has the plant's heat, and a closed month stays as it is."""
from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Iterator

from harness import Gateway, Lab

from .heat import Heat
from .mishaps import DAY
from .plant import HEATING, Json, Plant
from .verdict import ArchiveVerdict, instant

# A later meter's history may add the first to a closed month. The second is judged on its own.
PASSING_FINDINGS = {"meter_replaced", "differs_from_issued"}
# A month may be issued at any time, and each reload renames a device.
PASSING_KEYS = {"revision", "issued", "replaces", "name"}


@dataclass
class Closed:
    """A month as it was first seen, and how many days and amendments its device had by then."""

    statement: Json
    days: int
    amendments: int


def _month_of(statement: Json) -> str:
    """The calendar month whose 15th comes first in the period."""
    start = date.fromisoformat(statement["start"][:10])
    return f"{start + timedelta(17 * (start.day > 15)):%Y-%m}"


def _figures(statement: Json) -> Json:
    findings = sorted({finding["type"] for finding in statement["findings"]} - PASSING_FINDINGS)
    return {**{key: value for key, value in statement.items() if key not in PASSING_KEYS}, "findings": findings}


def _bill(statement: Json) -> tuple[object, ...]:
    return statement["serial"], statement["start"], statement["end"], statement["total"]["energy"]


def _change(before: Json, after: Json | None) -> str:
    if not after:
        return f"has disappeared; it was {_bill(before)}"
    old, new = _figures(before), _figures(after)
    keys = sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))
    if not keys:
        return ""
    return (f"has changed in {keys}, from {_bill(before)} to {_bill(after)}; "
            f"{keys[0]} from {str(old.get(keys[0]))[:200]} to {str(new.get(keys[0]))[:200]}")


class Statements:
    def __init__(self, lab: Lab, plant: Plant, gateway: Gateway, verdicts: dict[tuple[str, str], ArchiveVerdict],
                 start: str):
        self.counts: Counter[str] = Counter()
        self.closed: dict[tuple[str, str], Closed] = {}  # by device and month
        self._lab, self._plant, self._gateway = lab, plant, gateway
        self._archives = {device: {name: verdict for (owner, name), verdict in verdicts.items() if owner == device}
                          for device in HEATING}
        self._heat = {device: Heat(archives) for device, archives in self._archives.items()}
        self._today = date.fromisoformat(start[:10])
        self._first_day = self._today.replace(day=1) - timedelta(1)
        self._can_issue = "--issue" in lab.cli("statement", "--help").stdout  # an earlier release cannot
        self._issued: dict[str, Json] = {}  # the first month, by device
        self._bills: dict[tuple[str, str], set[tuple[object, ...]]] = {}
        self._faults: dict[tuple[str, str], str] = {}  # the first of each month

    def _ask(self, *words: object) -> dict[str, Json]:
        """A device without records in that month has no statement, which makes the status 1."""
        result = self._lab.cli("statement", "-c", self._gateway.config_path, *words, "--json", status=None)
        assert result.returncode < 2, f"statement {words}: {result.stderr}"
        with (self._lab.folder / "statements.log").open("a") as log:
            print(*words, f"\n{result.stderr}", file=log)
        return {statement["device"]: statement for statement in result.json_lines}

    def _fail(self, device: str, month: str, fault: str) -> None:
        if fault:
            self._faults.setdefault((device, month), fault)

    def _amendments(self, device: str) -> int:
        return sum(verdict.late + verdict.revised for verdict in self._archives[device].values())

    def _may_change(self, device: str, closed: Closed) -> bool:
        """A day that a meter writes again, after its clock was set back, is a late record too."""
        days, end = self._heat[device].days, instant(closed.statement["end"])
        return self._amendments(device) > closed.amendments or any(
            day.truth["serial"] == days[closed.days - 1].truth["serial"] and instant(day.truth["start"]) < end
            for day in days[closed.days:])

    def _has_closed(self, device: str, statement: Json) -> bool:
        """The days of a clock that has leapt to 2099 close nothing."""
        end = instant(statement["end"])
        return end <= self._plant.meters[device].clock()["instant"] and any(
            day.is_stored and 0 <= instant(day.truth["end"]) - end < 40 * DAY for day in self._heat[device].days)

    def _compare(self, device: str, month: str, statement: Json | None) -> None:
        closed = self.closed.get((device, month))
        if closed and self._may_change(device, closed):
            del self.closed[device, month]
        elif closed:
            self.counts["closed months compared"] += 1
            self._fail(device, month, _change(closed.statement, statement))

    def _judge(self, device: str, month: str, statement: Json | None) -> None:
        self._compare(device, month, statement)
        for whole in self._heat[device].whole_months():
            if whole.start.startswith(month) and not (statement and statement["complete"] and (
                    statement["start"], statement["end"]) == (whole.start, whole.end)):
                self._fail(device, month, f"had all its records, but is {statement and _bill(statement)}, "
                                          f"complete: {bool(statement and statement['complete'])}")
        if not statement:
            return
        if statement["complete"]:
            self.counts["complete statements"] += 1
            self._bills.setdefault((device, month), set()).add(_bill(statement))
            self._fail(device, month, next(self._heat[device].faults(statement), ""))
        issued = self._issued.get(device)
        if issued and not _change(issued, statement) and any(
                finding["type"] == "differs_from_issued" for finding in statement["findings"]):
            self._fail(device, month, "is as it was issued, but says that it differs")
        if self._has_closed(device, statement):
            self.closed.setdefault((device, month),
                                   Closed(statement, len(self._heat[device].days), self._amendments(device)))

    def audit(self, days_passed: float) -> None:
        """When the store has all that the meters hold."""
        days = range((self._today - self._first_day).days + int(days_passed) + 1)
        months = sorted({f"{day:%Y-%m}" for day in (self._first_day + timedelta(number) for number in days)
                         if day.day >= 15})
        for month in months:
            issues = self._can_issue and not self._issued and month == months[0]
            statements = self._ask("--all", "--month", month, *["--issue"] * issues)
            if issues:
                self._issued = statements
            for device in HEATING:
                self._judge(device, month, statements.get(device))

    def compare(self, device: str) -> None:
        """Needs no meter: for the time between a change of the configuration and the new meter's first answer."""
        for month in [month for owner, month in self.closed if owner == device]:
            self._compare(device, month, self._ask("--all", "--month", month).get(device))

    def reprint(self) -> None:
        month = f"{self._first_day:%Y-%m}"
        for device, issued in self._issued.items():
            self.counts["issued statements printed again"] += 1
            again = self._ask(device, "--month", month, "--revision", issued["revision"]).get(device)
            if again != issued:
                self._fail(device, month, f"revision {issued['revision']} {_change(issued, again) or 'has changed'}")

    def note_lost_store(self) -> None:
        self.closed, self._issued = {}, {}

    def faults(self, published: list[Json]) -> Iterator[str]:
        for statement in (statement for statement in published if statement["complete"]):
            self.counts["complete statements published"] += 1
            key = statement["device"], _month_of(statement)
            for fault in self._heat[key[0]].faults(statement):
                self._fail(*key, f"as published, {fault}")
            if key in self._bills and _bill(statement) not in self._bills[key]:
                self._fail(*key, f"was published as {_bill(statement)}, and printed as {self._bills[key]}")
        yield from (f"{device}: the statement for {month} {fault}" for (device, month), fault in self._faults.items())
        for kind in ("complete statements", "complete statements published"):
            if not self.counts[kind]:
                yield f"there were no {kind}"
