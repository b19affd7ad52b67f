"""The heat that one device's meters counted, from the simulator's log alone."""
from __future__ import annotations

from dataclasses import dataclass
from typing import Iterator

from .plant import Json
from .verdict import ArchiveVerdict, Written, instant

GJ = 1 / 4.1868  # in Gcal
# The archive and the value that hold each model's running total of the heating, and its unit.
TOTALS = {
    "tsrv043": ("daily", "energy_1", GJ), "tsrv034": ("daily", "energy_4", GJ), "im2300": ("daily", "energy_1", 1),
    "tvk": ("daily_totals", "energy_1", 1), "tv7": ("daily_totals", "energy_1", GJ),
}
# In Gcal, of some 2 to 10 a day. A total that is kept as a float has steps of 0.004.
TOLERANCE = 0.015
MIDNIGHT_ON_THE_FIRST = "-01T00:00:00"


@dataclass(frozen=True)
class Month:
    serial: int
    start: str
    end: str


class Heat:
    def __init__(self, archives: dict[str, ArchiveVerdict]):
        self._archives = archives
        self.days = archives["daily"].written

    def _totals(self, serial: int) -> dict[float, float]:
        """In Gcal, at the end of each of that meter's days."""
        return {instant(written.truth["end"]): written.truth["values"][value] * unit
                for model, (archive, value, unit) in TOTALS.items() if archive in self._archives
                for written in self._archives[archive].written
                if (written.truth["model"], written.truth["serial"]) == (model, serial)}

    def _stored_before(self, serial: int) -> Iterator[Json]:
        """The days that the store has of the meters before this one."""
        for written in self.days:
            if written.truth["serial"] == serial:
                return
            if written.is_stored:
                yield written.truth

    def faults(self, statement: Json) -> Iterator[str]:
        """Of a statement that calls itself complete."""
        start, end = instant(statement["start"]), instant(statement["end"])
        serials = {written.truth["serial"] for written in self.days}
        # An IM2300 shows its number with letters in place of the thousands.
        serial = next((number for number in serials if str(statement["serial"])[-3:] == str(number)[-3:]), 0)
        totals = self._totals(serial)
        if start not in totals or end not in totals:
            yield f"is complete, but meter {statement['serial']} closed no day at its start or at its end"
            return
        if abs((statement["total"]["energy"] or 0) - (totals[end] - totals[start])) > TOLERANCE:
            yield f"is complete with {statement['total']['energy']} Gcal, for {totals[end] - totals[start]:.3f}"
        for row in statement["rows"]:
            first, last = (totals.get(instant(row[key])) for key in ("start", "end"))
            if first is not None and last is not None and abs((row["energy"] or 0) - (last - first)) > TOLERANCE:
                yield f"has {row['energy']} Gcal for the day from {row['start']}, for {last - first:.3f}"
                return

    def _has_every_day(self, month: Month) -> bool:
        start, end = instant(month.start), instant(month.end)
        days: list[Written] = [written for written in self.days if written.truth["serial"] == month.serial
                               and instant(written.truth["end"]) >= start and instant(written.truth["start"]) < end]
        ends, starts = ([day.truth[key] for day in days] for key in ("end", "start"))
        return (bool(days) and all(day.is_stored for day in days)
                and [month.start, *ends[1:]] == ends == [*starts[1:], month.end])

    def whole_months(self) -> Iterator[Month]:
        """Calendar months that must be complete: the store was given each day once, and the day before them."""
        months = self._archives["monthly"]
        for written in () if months.has_guessed_ends() else months.written:
            month = Month(*(written.truth[key] for key in ("serial", "start", "end")))
            if (written.is_stored and MIDNIGHT_ON_THE_FIRST in month.start and MIDNIGHT_ON_THE_FIRST in month.end
                    and self._has_every_day(month)
                    and all(instant(day["end"]) < instant(month.start) for day in self._stored_before(month.serial))):
                yield month
