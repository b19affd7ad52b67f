"""The verdict on readings: each value is one that the meter showed at about that time."""
from __future__ import annotations

import json
from bisect import bisect_right
from datetime import datetime
from typing import Iterator

from .plant import State

# A reading is stamped when its last reply has come; its first may be this many seconds older.
LONGEST_READING = 20


def reading_faults(payloads: list[bytes], states: list[State], host_offsets: set[int],
                   may_doubt: bool) -> Iterator[str]:
    """`may_doubt`: the meter's totals have fallen, so null is a right answer."""
    changes = [state.since for state in states]
    for reading in map(json.loads, payloads):
        stamp = datetime.fromisoformat(reading["time"]).timestamp()
        taken = min((stamp - offset for offset in host_offsets), key=lambda time: abs(time - changes[0]))
        first = max(bisect_right(changes, taken - LONGEST_READING) - 1, 0)
        held = [state.values.result() for state in states[first:bisect_right(changes, taken + 1)]][::-1]
        if reading["values"] in held:
            continue
        # The meter changed between two requests of this reading.
        for name in reading["values"].keys() | held[0].keys():
            value = reading["values"].get(name, "left out")
            if all(values.get(name, "left out") != value for values in held) and not (value is None and may_doubt):
                yield f"at {reading['time']} {name} is {value}; it was {[v.get(name) for v in held[:4]]}"
