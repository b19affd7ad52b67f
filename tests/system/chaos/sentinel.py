"""A small meter in which the causes of alerts are planted and mended. It knows what docs/alerts.md then promises.

The plant's own meters cannot serve, because their clocks leap by days and their records must make true statements.
"""
from __future__ import annotations

import math
import struct
import time
from collections import defaultdict

from harness import Meter

from .plant import Json

HOUR = 3600
MODEL = """name = "sentinel"; protocol = "modbus";
faults = { meter = ["trouble"]; power = ["no_mains"]; };
clock = { table = "holding"; address = 10; format = "year month day hour minute second"; };
points = ( { table = "holding"; type = "u16"; points = (
  { name = "trouble"; address = 0; }, { name = "newest"; address = 1; role = "pointer"; } ); } );
archives = ( { name = "hourly"; period = "hour"; stamp = "end"; newest = "newest";
  fetch = "registers"; table = "holding"; address = 1000; cells = 48; record_size = 26;
  time = { address = 0; format = "year month day hour"; };
  fields = ( { name = "no_mains"; address = 24; type = "u16"; }, { type = "f32"; points = (
    { name = "energy_1_delta"; address = 4; unit = "GJ"; },
    { name = "mass_1_delta"; address = 8; unit = "t"; }, { name = "mass_2_delta"; address = 12; unit = "t"; },
    { name = "temperature_1"; address = 16; unit = "°C"; }, { name = "temperature_2"; address = 20; unit = "°C"; }
  ); } ); } );
"""
LIMITS = {"clock_drift": 900, "archive_stalled": 72 * HOUR, "heat_mismatch": 0, "schedule": [{"return": 50}]}
# Seconds by which a clock is off, and its alerts. By the last clock, the next record is overdue too.
CLOCK_ERRORS = {1800: {"clock_drift"}, -2 * HOUR: {"timezone"}, 120 * HOUR: {"clock_drift", "archive_stalled"}}
OF_RECORDS = {"small_dt", "return_temperature", "power"}
CONDITIONS = ("reading", "clock", "records")
# Its records begin this many hours ago, which is still under two days, and never reach the present.
OLDEST_HOUR, MOST_RECORDS = 44, 39
HOURS_JUDGED = 3


class Sentinel:
    def __init__(self, meter: Meter, device: str, clock_error: int):
        self.meter, self.device, self._clock_error = meter, device, clock_error
        self.types = {"reading": {"meter_fault"}, "clock": CLOCK_ERRORS[clock_error], "records": OF_RECORDS}
        self.planted: set[str] = set()
        self._spells: dict[str, list[list[float]]] = defaultdict(list)  # from when to when each was planted
        self._first_end = (int(time.time()) // HOUR - OLDEST_HOUR) * HOUR
        self._records = 0
        self._write_spells(False)
        self.wind_clock()

    def config(self, **pace: float) -> Json:
        return self.meter.device(id=self.device, model="sentinel", timezone="UTC", alerts=LIMITS, **pace)

    def wind_clock(self) -> None:
        """Its clock is plain memory, and stands still in between."""
        now = time.gmtime(time.time() + self._clock_error * ("clock" in self.planted))
        self.meter.poke("holding", 10, struct.unpack(">3H", bytes([now.tm_year - 2000, *now[1:6]])))

    def _write_spells(self, *are_bad: bool) -> None:
        """So many hours for each that they alone are judged. The gateway finds all of them at once."""
        for is_bad in (is_bad for is_bad in are_bad for _ in range(HOURS_JUDGED)):
            end = time.gmtime(self._first_end + self._records * HOUR)
            record = struct.pack(">4B5fH", end.tm_year - 2000, *end[1:4], 1, 10, 10, 71, 70 if is_bad else 45, is_bad)
            self.meter.poke("holding", 1000 + len(record) // 2 * self._records, struct.unpack(">13H", record))
            self._records += 1
        self.meter.poke("holding", 1, [self._records - 1])

    def has_room(self) -> bool:
        """For two spells of records, and two more at the end of the run."""
        return self._records + 4 * HOURS_JUDGED <= MOST_RECORDS

    def write_bad_past(self) -> None:
        """Bad hours that are over before anybody reads them, and so are no cause."""
        self._write_spells(True, "records" in self.planted)

    def switch(self, condition: str) -> None:
        """Plants it, or mends it."""
        self.planted ^= {condition}
        is_planted = condition in self.planted
        if is_planted:
            self._spells[condition].append([time.time(), math.inf])
        if condition == "reading":
            self.meter.poke("holding", 0, [int(is_planted)])
        elif condition == "records":
            self._write_spells(is_planted)
        self.wind_clock()
        if not is_planted:
            self._spells[condition][-1][1] = time.time()

    def due(self) -> set[str]:
        return {kind for condition in self.planted for kind in self.types[condition]}

    def unjudged(self) -> set[str]:
        """By a clock that is days ahead, the records are too old to change an alert."""
        return OF_RECORDS if "archive_stalled" in self.due() else set()

    def had_cause(self, kind: str, start: float, end: float) -> bool:
        return any(planted <= end and start <= mended for condition, types in self.types.items() if kind in types
                   for planted, mended in self._spells[condition])
