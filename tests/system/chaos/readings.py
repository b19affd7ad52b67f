"""The verdict on readings: each value is one that the meter showed at about that time."""
from __future__ import annotations

import json
import time
from bisect import bisect_right
from typing import Iterator

from .plant import State
from .verdict import instant


def true_time(stamp: str, host_offsets: set[int]) -> float:
    """When the gateway made that stamp, by whichever wrong clock it had then."""
    return min((instant(stamp) - offset for offset in host_offsets), key=lambda moment: abs(moment - time.time()))


def reading_faults(payloads: list[bytes], states: list[State], host_offsets: set[int], longest_reading: int,
                   may_doubt: bool) -> Iterator[str]:
    """`may_doubt`: the meter's totals have fallen, so null is a right answer."""
    changes = [state.since for state in states]
    for reading in map(json.loads, payloads):
        taken = true_time(reading["time"], host_offsets)
        first = max(bisect_right(changes, taken - longest_reading) - 1, 0)
        held = [state.values.result() for state in states[first:bisect_right(changes, taken + 1)]][::-1]
        if reading["values"] in held:
            continue
        # The meter changed between two requests of this reading.
        for name in reading["values"].keys() | held[0].keys():
            value = reading["values"].get(name, "left out")
            if all(values.get(name, "left out") != value for values in held) and not (value is None and may_doubt):
                yield f"at {reading['time']} {name} is {value}; it was {[v.get(name) for v in held[:4]]}"
