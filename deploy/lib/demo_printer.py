"""Turns the gateway's messages, as `mosquitto_sub -v` prints them, into a readable line each."""
from __future__ import annotations

import json
import re
import time
from datetime import datetime
from typing import Any

Json = dict[str, Any]

# The values worth a place on one line.
FAVOURITES = re.compile(r"(circuit_1_)?temperature_[12]|power_1|energy_1(_delta)?|channel_[123]"
                        r"|parameter|old_value|new_value")
SHOWN = 4
BACKLOG_SHOWN = 6  # records of each archive


class Printer:
    def __init__(self, meters_started: datetime):
        self.meters_started = meters_started
        self.metas: dict[str, Json] = {}

    def show(self, line: str) -> None:
        topic, _, payload = line.partition(" ")
        levels = topic.split("/")[2:]
        if not levels or levels[1:2] == ["cmd"] or levels == ["diagnostics"]:
            return  # a command may hold a password
        device, kind = ("gateway", levels[0]) if len(levels) == 1 else levels[:2]
        try:
            label, text = self._describe(device, kind, levels[-1], json.loads(payload))
        except (ValueError, LookupError, TypeError, AttributeError):
            label, text = kind, payload
        if label == "backlog" and json.loads(payload)["seq"] > BACKLOG_SHOWN:
            return
        print(f"{time.strftime('%H:%M:%S')}  {device:<11}  {label:<12}  {text}", flush=True)

    def _describe(self, device: str, kind: str, name: str, body: Json) -> tuple[str, str]:
        if kind == "meta":
            self.metas[device] = body
            identity = [f"{key} {body[key]}" for key in ("serial", "firmware") if body.get(key)]
            archives = ", ".join(body["archives"]) or "none"
            contents = f"{len(body['points'])} points; archives: {archives}"
            return kind, ", ".join([body["name"], *identity, contents])
        if kind == "state":
            return "reading", self._values(device, body)
        if kind == "settings":
            return kind, f"{len(body['values'])} values"
        if kind == "statement":
            return kind, f"{name} from {body['start'][:10]}: {body['total']['energy']:.3f} {body['energy_unit']}"
        if kind == "archive":
            closed = datetime.fromisoformat(body.get("end") or body["time"])
            label = "new record" if closed > self.meters_started else "backlog"
            return label, f"{name} #{body['seq']} {body['time'][:19]}  {self._values(device, body)}"
        return kind, json.dumps(body, ensure_ascii=False)

    def _values(self, device: str, body: Json) -> str:
        points = self.metas.get(device, {}).get("points", {})
        values = body["values"]
        names = [name for name in values if FAVOURITES.fullmatch(name)] or list(values)

        def text(name: str) -> str:
            value = values[name]
            number = f"{value:.2f}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
            unit = body.get("energy_unit") if name.startswith("energy") else points.get(name, {}).get("unit")
            return f"{name} {number} {unit or ''}".rstrip()

        return ", ".join(text(name) for name in names[:SHOWN])
