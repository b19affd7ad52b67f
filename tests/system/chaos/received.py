"""All that the broker delivered, and how it differs from what the meters wrote."""
from __future__ import annotations

import json
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from datetime import datetime
from typing import Any, Iterator

import paho.mqtt.client as paho

from harness import Collector

from .plant import Json, Plant

FALSE_ALARMS = {"archive_gap", "archive_reset", "record_corrupt", "meter_replaced"}
# A reading is stamped when its last reply has come; its first may be this many seconds older.
LONGEST_READING = 20


def _agrees(value: Any, truth: Any) -> bool:
    """The simulator tells its truth as a double, where the meter keeps a float or thousandths."""
    if isinstance(value, (int, float)) and isinstance(truth, (int, float)):
        return math.isclose(value, truth, rel_tol=1e-6)
    return bool(value == truth)


class Ledger(Collector):
    def __init__(self, port: int):
        self.records: dict[tuple[str, str], dict[str, bytes]] = defaultdict(dict)  # by id, as they first came
        self.readings: dict[str, list[bytes]] = defaultdict(list)
        self.events: Counter[str] = Counter()
        self.arrivals = self.repeats = self.late_readings = 0
        self._faults: list[str] = []
        super().__init__(port)

    def _receive(self, _client: paho.Client, _data: None, raw: paho.MQTTMessage) -> None:
        device, kind, archive = (raw.topic.split("/")[2:] + ["", ""])[:3]
        if kind == "archive":
            known = self.records[device, archive]
            record_id = json.loads(raw.payload)["id"]
            self.arrivals += 1
            self.repeats += record_id in known
            if known.setdefault(record_id, raw.payload) != raw.payload:
                self._faults.append(f"{raw.topic}: {known[record_id]!r} came again as {raw.payload!r}")
        elif kind in ("state", "history"):
            self.readings[device].append(raw.payload)
            self.late_readings += kind == "history"
        elif kind == "event":
            event_type = json.loads(raw.payload)["type"]
            self.events[event_type] += 1
            if event_type in FALSE_ALARMS:
                self._faults.append(f"{raw.topic}: {raw.payload.decode()}")

    def faults(self, plant: Plant) -> Iterator[str]:
        yield from self._faults
        exports = {key: plant.export(*key) for key in plant.rings()}
        yield from (f"{key}: no such archive" for key in self.records.keys() - exports.keys())
        for (device, archive), export in exports.items():
            received = [json.loads(payload) for payload in list(self.records[device, archive].values())]
            faults = _record_faults(received, plant.sim[device].records(archive), export.result())
            yield from (f"{device}/{archive}: {fault}" for fault in faults)
        for device in plant.states:
            yield from (f"{device}: {fault}" for fault in _reading_faults(self.readings[device][:], plant, device))


def _record_faults(received: list[Json], written: list[Json], exported: list[Json]) -> Iterator[str]:
    if len(received) != len(written):
        yield f"{len(written)} records were written, and {len(received)} came"
    for seq, (record, truth) in enumerate(zip(received, written), 1):
        came = {key: record[key] for key in ("seq", "time", "start", "end") if key in record}
        place = {key: {**truth, "seq": seq}.get(key) for key in came}
        if came != place:
            yield f"{came} came in place of {place}"
            return
        yield from (f"{truth['time']}: {name} is {record['values'].get(name)}, not {value}"
                    for name, value in truth["values"].items() if not _agrees(record["values"].get(name), value))
    for record, clean in zip(reversed(received), reversed(exported)):
        if (record["id"], record["values"]) != (clean["id"], clean["values"]):
            yield f"{record} came, but a sound line gives {clean}"


def _reading_faults(payloads: list[bytes], plant: Plant, device: str) -> Iterator[str]:
    states = plant.states[device]
    changes = [state.since for state in states]
    for reading in map(json.loads, payloads):
        taken = datetime.fromisoformat(reading["time"]).timestamp()
        first = max(bisect_right(changes, taken - LONGEST_READING) - 1, 0)
        held = [state.values.result() for state in states[first:bisect_right(changes, taken + 1)]][::-1]
        if reading["values"] in held:
            continue
        # The meter changed between two requests of this reading.
        for name in reading["values"].keys() | held[0].keys():
            value = reading["values"].get(name, "left out")
            if all(values.get(name, "left out") != value for values in held):
                yield f"at {reading['time']} {name} is {value}; it was {[v.get(name) for v in held[:4]]}"
