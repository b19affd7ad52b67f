"""All that the broker delivered."""
from __future__ import annotations

import json
from collections import defaultdict

import paho.mqtt.client as paho

from harness import Collector

from .plant import Json


class Received(Collector):
    def __init__(self, port: int):
        self.records: dict[tuple[str, str], list[bytes]] = defaultdict(list)  # repeats included
        self.readings: dict[str, list[bytes]] = defaultdict(list)
        self.events: dict[str, list[Json]] = defaultdict(list)
        self.arrivals = self.late_readings = 0
        super().__init__(port)

    def _receive(self, _client: paho.Client, _data: None, raw: paho.MQTTMessage) -> None:
        device, kind, archive = (raw.topic.split("/")[2:] + ["", ""])[:3]
        if kind == "archive":
            self.records[device, archive].append(raw.payload)
            self.arrivals += 1
        elif kind in ("state", "history"):
            self.readings[device].append(raw.payload)
            self.late_readings += kind == "history"
        elif kind == "event":
            self.events[device].append(json.loads(raw.payload))
