"""The verdict on one archive: every record is published, or lies in a hole that an event names.

Only a record that the meter cannot give may lie in a hole. An event is no excuse for any other.
"""
from __future__ import annotations

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any, Iterator

from .plant import Json

HOLE_EVENTS = {"archive_gap", "archive_reset", "record_missing", "record_corrupt"}


class Due(IntEnum):
    PUBLISHED = 0
    EITHER = 1  # on the edge of the first start's window, or behind another record of its date
    NOT_ASKED_FOR = 2  # before that window
    NAMED = 3  # the meter cannot give it


@dataclass
class Written:
    truth: Json
    due: Due = Due.PUBLISHED
    came: Json | None = None
    is_stored: bool = False  # it came from the present store, or from the one that was backed up
    is_owed_again: bool = False  # it came from a store that is no more


def instant(text: str | None, unknown: float = math.nan) -> float:
    return datetime.fromisoformat(text).timestamp() if text else unknown


def _agrees(value: Any, truth: Any) -> bool:
    """The simulator tells its truth as a double, where the meter keeps a float or thousandths."""
    if isinstance(value, (int, float)) and isinstance(truth, (int, float)):
        return math.isclose(value, truth, rel_tol=1e-6)
    return bool(value == truth)


def _is_copy_of(record: Json, truth: Json) -> bool:
    return all(_agrees(record["values"].get(name), value) for name, value in truth["values"].items())


def covers(event: Json, start: float, end: float) -> bool:
    return instant(event.get("from"), -math.inf) <= start and end <= instant(event.get("to"), math.inf)


class ArchiveVerdict:
    def __init__(self, name: str, payloads: list[bytes], device_events: list[Json]):
        self.name = name
        self.written: list[Written] = []
        self.by_id: dict[str, Json] = {}
        self.repeats = self.late = self.revised = 0
        self.has_holes = self.billing_changed = self.clock_jumped = self.store_was_lost = False
        self.time_of_copies = (0.0, 0.0)  # what is written for it from now on may pass for an earlier record
        self._payloads, self._device_events = payloads, device_events
        self._by_stamp: dict[str, list[Written]] = defaultdict(list)
        self._written_by_id: dict[str, Written] = {}
        self._read_again: set[str] = set()  # the ids that a store which took over may have lacked
        self._taken = self._seq = 0
        self._last_number = -1
        self._faults: list[str] = []

    def note_written(self, truths: list[Json]) -> None:
        for truth in truths:
            is_copy = self.time_of_copies[0] < instant(truth["time"]) <= self.time_of_copies[1]
            self.written.append(Written({**truth, "number": len(self.written), "is_copy": is_copy},
                                        Due.EITHER if is_copy else Due.PUBLISHED))
            self._by_stamp[truth["stamp"]].append(self.written[-1])

    def stored(self) -> set[int]:
        """The numbers of the records that are known to be in the store."""
        self.undelivered()
        return {number for number, written in enumerate(self.written) if written.is_stored}

    def note_store(self, held: set[int], sent: set[int]) -> None:
        """Another store takes over. It surely has the records `held`, and has sent at most the records `sent`."""
        self.undelivered()
        for number, written in enumerate(self.written):
            written.is_stored = number in held
            if written.came and not written.is_stored:
                self._read_again.add(written.came["id"])
            written.is_owed_again = bool(written.came) and written.due == Due.PUBLISHED and number not in sent

    def owed(self, in_ring: int) -> int:
        """How many records have yet to come, for the first time or from a new or restored store."""
        return len(self.undelivered()) + sum(written.is_owed_again for written in self.newest(in_ring))

    def newest(self, count: int) -> list[Written]:
        return self.written[len(self.written) - count:]

    def shares_its_stamp(self, written: Written) -> bool:
        return len(self._by_stamp[written.truth["stamp"]]) > 1

    def is_behind_another(self, written: Written) -> bool:
        """Whether the same meter wrote an older record of this stamp."""
        return any(other.truth["serial"] == written.truth["serial"] and other.truth["number"] < written.truth["number"]
                   for other in self._by_stamp[written.truth["stamp"]])

    def has_guessed_ends(self) -> bool:
        """A stamp at the interval's start does not tell by which billing day the interval ended."""
        return self.billing_changed and any(written.truth["time"] == written.truth["start"] for written in self.written)

    def undelivered(self) -> list[Written]:
        for payload in self._payloads[self._taken:]:
            self._taken += 1
            self._take(json.loads(payload))
        return [written for written in self.written if written.due == Due.PUBLISHED and not written.came]

    def _take(self, record: Json) -> None:
        first = self.by_id.setdefault(record["id"], record)
        if first is not record:
            self.repeats += 1
            self.revised += record.get("revision") != first.get("revision")
            if again := self._written_by_id.get(record["id"]):
                again.is_stored, again.is_owed_again = True, False
            keys = {"values"} if self.store_was_lost else first.keys() | record.keys()
            # A restored store reads it from the meter again, whose billing day may have changed since.
            if record["id"] in self._read_again and self.has_guessed_ends():
                keys.discard("end")
            if changed := sorted(key for key in keys if first.get(key) != record.get(key)):
                self._faults.append(f"{record['id']} came again with other {changed}: "
                                    f"{str(record.get(changed[0]))[:200]}, for {str(first.get(changed[0]))[:200]}")
            return
        self.late += bool(record.get("late"))
        fitting = [written for written in self._by_stamp[record["time"][:19]]
                   if not written.came and _is_copy_of(record, written.truth)]
        if not fitting:
            self._faults.append(f"the meter never wrote {str(record)[:300]}")
            return
        written = min(fitting, key=lambda candidate: candidate.due)
        written.came, written.is_stored = record, True
        self._written_by_id[record["id"]] = written
        if not self.store_was_lost:
            self._check_order(written, record)

    def _check_order(self, written: Written, record: Json) -> None:
        if record["seq"] != self._seq + 1:
            self._faults.append(f"seq {record['seq']} came after {self._seq}")
        self._seq = record["seq"]
        if written.due == Due.NOT_ASKED_FOR:
            self._faults.append(f"{record['time']} lies before the window of backfill_days, and came")
        if not record.get("late") and not self.shares_its_stamp(written):
            if written.truth["number"] < self._last_number:
                self._faults.append(f"{record['time']} came after a newer record")
            self._last_number = written.truth["number"]

    def _events(self) -> list[Json]:
        return [event for event in self._device_events[:]
                if event.get("archive") == self.name and event["type"] in HOLE_EVENTS]

    def unnamed(self) -> Iterator[str]:
        """What was not published, and has no event yet."""
        events = self._events()
        replaced = any(event["type"] == "meter_replaced" for event in self._device_events[:])
        for written in self.written:
            truth = written.truth
            middle = (instant(truth.get("start", truth["time"])) + instant(truth.get("end", truth["time"]))) / 2
            left_with_its_meter = replaced and truth.get("left")
            if written.due == Due.NAMED and not written.came and not left_with_its_meter and not any(
                    covers(event, middle, middle) for event in events):
                yield f"no event names the record of {truth['time']}"
        came = [written for written in self.written if written.came and "start" in written.came]
        for before, after in zip(came, came[1:]):
            end, start = instant(before.came["end"]), instant(after.came["start"])
            is_certain = not self.shares_its_stamp(before) and not self.shares_its_stamp(after)
            # A store that never knew the earlier meter sees no hole before the later one's first record.
            is_known = before.is_stored or before.truth["serial"] == after.truth["serial"]
            if end < start and is_certain and is_known and not any(covers(event, end, start) for event in events):
                yield f"no event names the hole from {before.came['end']} to {after.came['start']}"

    def _interval_faults(self) -> Iterator[str]:
        is_upset = self.has_holes or self.clock_jumped or self.billing_changed
        for before, written in zip([None, *self.written], self.written):
            truth, came = written.truth, written.came
            if not came:
                continue
            follows = bool(before and before.came and before.truth.get("end") == truth.get("start")
                           and before.truth["serial"] == truth["serial"] and not self.shares_its_stamp(before))
            if is_upset and (not follows or self.shares_its_stamp(written)):
                continue
            keys = [key for key in ("time", "start", "end") if key in came]
            # A stamp at the interval's start does not tell by which billing day the interval ended.
            if self.billing_changed and truth["time"] == truth.get("start"):
                keys.remove("end")
            if any(came[key] != truth.get(key) for key in keys):
                yield f"{[came[key] for key in keys]} came for {[truth.get(key) for key in keys]}"

    def faults(self, exported: list[Json]) -> Iterator[str]:
        if missing := self.undelivered():
            yield f"{len(missing)} records never came, from {missing[0].truth['time']} to {missing[-1].truth['time']}"
        if late := [written.truth["time"] for written in self.written
                    if written.came and written.came.get("late") and not written.truth["is_copy"]]:
            yield f"the follower left {len(late)} records to the second reading: {late[:4]}"
        yield from self._faults
        yield from self.unnamed()
        yield from self._interval_faults()
        for event in self._events():
            if event["type"] == "archive_reset" or not (self.has_holes or self.clock_jumped or self.billing_changed):
                yield f"a false alarm: {event}"
        for clean in exported:
            record = self.by_id.get(clean["id"])
            if record["values"] != clean["values"] if record else not any(
                    written.due != Due.PUBLISHED or not written.came for written in self._by_stamp[clean["time"][:19]]):
                yield f"a sound line gives {str(clean)[:300]}, but {str(record)[:300]} came"
