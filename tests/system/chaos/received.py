"""All that the broker delivered."""
from __future__ import annotations

import json
from collections import defaultdict

import paho.mqtt.client as paho

from harness import Collector, wait_until

from .plant import Json


class Received(Collector):
    def __init__(self, port: int):
        self.records: dict[tuple[str, str], list[bytes]] = defaultdict(list)  # repeats included
        self.readings: dict[str, list[bytes]] = defaultdict(list)
        self.events: dict[str, list[Json]] = defaultdict(list)
        self.alerts: dict[str, set[str]] = defaultdict(set)  # the types that are active
        self.statements: list[Json] = []
        self.arrivals = self.late_readings = self._echoes = 0
        super().__init__(port)

    def drain(self) -> None:
        """Waits until all that the broker has acknowledged so far has come."""
        before = self._echoes
        self.publish("heat2mqtt/test/-/echo", "")
        wait_until(lambda: self._echoes > before, "the broker's echo")

    def _receive(self, _client: paho.Client, _data: None, raw: paho.MQTTMessage) -> None:
        device, kind, archive = (raw.topic.split("/")[2:] + ["", ""])[:3]
        if kind == "archive":
            self.records[device, archive].append(raw.payload)
            self.arrivals += 1
        elif kind in ("state", "history"):
            self.readings[device].append(raw.payload)
            self.late_readings += kind == "history"
        elif kind == "echo":
            self._echoes += 1
        elif kind == "event":
            self.events[device].append(json.loads(raw.payload))
        elif kind == "alerts" and raw.payload:
            self.alerts[device] = {alert["type"] for alert in json.loads(raw.payload)["active"]}
        elif kind == "statement" and raw.payload:
            self.statements.append(json.loads(raw.payload))
