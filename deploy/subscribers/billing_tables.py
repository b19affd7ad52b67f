"""Keeps statements, alerts and the list of devices in the tables of records.sql, for to_postgresql.py."""
from __future__ import annotations

import json
from datetime import date, datetime, timedelta
from typing import Any, Callable

KEEP_STATEMENT = """
    INSERT INTO statements AS old (gateway, device, system, month, revision, issued, start_time, end_time, complete,
                                   energy_unit, findings, document)
    VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %s::text[], %s)
    ON CONFLICT (gateway, device, system, month, revision) DO UPDATE
    SET issued = excluded.issued, start_time = excluded.start_time, end_time = excluded.end_time,
        complete = excluded.complete, energy_unit = excluded.energy_unit, findings = excluded.findings,
        document = excluded.document, withdrawn = false
    WHERE (excluded.issued < old.issued) IS NOT true AND excluded IS DISTINCT FROM old"""
WITHDRAW = """
    UPDATE statements SET withdrawn = true WHERE (gateway, device, system, month) = (
        SELECT gateway, device, system, month FROM statements WHERE (gateway, device, system) = (%s, %s, %s)
        ORDER BY month DESC LIMIT 1)"""
# Only a list that is newer than an alert's end can say that it goes on.
KEEP_ACTIVE = """
    INSERT INTO alerts AS old (gateway, device, type, since, message) VALUES (%s, %s, %s, %s, %s)
    ON CONFLICT (gateway, device, type, since) DO UPDATE SET message = excluded.message, cleared = NULL
    WHERE old.cleared IS NULL AND old.message <> excluded.message OR old.cleared < %s"""
CLEAR_OTHERS = """
    UPDATE alerts SET cleared = %(time)s
    WHERE (gateway, device) = (%(gateway)s, %(device)s) AND cleared IS NULL AND since <= %(time)s
    AND (type, since) NOT IN (SELECT * FROM unnest(%(types)s::text[], %(sinces)s::timestamptz[]))"""
CLEAR_ALL = "UPDATE alerts SET cleared = greatest(since, now()) WHERE (gateway, device) = (%s, %s) AND cleared IS NULL"
KEEP_EVENT = """
    INSERT INTO alerts (gateway, device, type, since, message, cleared) VALUES (%s, %s, %s, %s, %s, %s)
    ON CONFLICT (gateway, device, type, since) DO UPDATE SET cleared = excluded.cleared
    WHERE excluded.cleared IS NOT NULL"""
KEEP_DEVICES = """
    WITH listed AS (SELECT * FROM jsonb_to_recordset(%(listed)s)
                    AS _ (device text, name text, model text, online boolean)),
    gone AS (UPDATE devices SET configured = false, online = NULL
             WHERE gateway = %(gateway)s AND configured AND device NOT IN (SELECT device FROM listed))
    INSERT INTO devices AS old SELECT %(gateway)s, *, true FROM listed
    ON CONFLICT (gateway, device) DO UPDATE
    SET name = excluded.name, model = excluded.model, online = excluded.online, configured = true
    WHERE excluded IS DISTINCT FROM old"""


def billing_month(start: datetime) -> date:
    """The calendar month whose 15th the billing month contains."""
    first = start.date().replace(day=1)
    return first if start.day <= 15 else (first + timedelta(days=31)).replace(day=1)


class BillingTables:
    """A record_feed.Listener. A message that comes again changes nothing."""
    filters = ("+/+/statement/+", "+/+/alerts", "+/+/event")

    def __init__(self, execute: Callable[[str, Any], None]):
        self.execute = execute

    def take(self, gateway: str, levels: list[str], payload: Any) -> None:
        if levels == ["diagnostics"]:
            self._devices(gateway, payload["devices"])
        elif levels[1] == "statement" and payload is None:
            self.execute(WITHDRAW, (gateway, levels[0], levels[2]))
        elif levels[1] == "statement":
            self._statement(gateway, levels[0], levels[2], payload)
        elif levels[1] == "alerts" and payload is None:
            self.execute(CLEAR_ALL, (gateway, levels[0]))
        elif levels[1] == "alerts":
            self._alerts(gateway, levels[0], payload)
        elif levels[1] == "event" and payload["type"] in ("alert_raised", "alert_cleared"):
            self._event(gateway, levels[0], payload)

    def _devices(self, gateway: str, devices: dict[str, Any]) -> None:
        listed = [{"device": device, **{key: figures.get(key) for key in ("name", "model", "online")}}
                  for device, figures in devices.items()]
        self.execute(KEEP_DEVICES, {"gateway": gateway, "listed": json.dumps(listed)})

    def _statement(self, gateway: str, device: str, system: str, statement: dict[str, Any]) -> None:
        start, end = (datetime.fromisoformat(statement[key]) for key in ("start", "end"))
        issued = datetime.fromisoformat(statement["issued"]) if "issued" in statement else None
        # The view reads these as numbers, so one text among them would break it for all.
        if any(type(value) not in (int, float, type(None))
               for key, value in statement["total"].items() if key not in ("start", "end")):
            raise ValueError("a figure of the total is no number")
        findings = list(dict.fromkeys(str(finding["type"]) for finding in statement["findings"]))
        self.execute(KEEP_STATEMENT, (gateway, device, system, billing_month(start), int(statement.get("revision", 0)),
                                      issued, start, end, statement["complete"] is True, str(statement["energy_unit"]),
                                      findings, json.dumps(statement)))

    def _alerts(self, gateway: str, device: str, payload: dict[str, Any]) -> None:
        time = datetime.fromisoformat(payload["time"])
        active = [(str(alert["type"]), datetime.fromisoformat(alert["since"]), str(alert["message"]))
                  for alert in payload["active"]]
        for alert in active:
            self.execute(KEEP_ACTIVE, (gateway, device, *alert, time))
        self.execute(CLEAR_OTHERS, {"gateway": gateway, "device": device, "time": time,
                                    "types": [alert[0] for alert in active], "sinces": [alert[1] for alert in active]})

    def _event(self, gateway: str, device: str, event: dict[str, Any]) -> None:
        """Events also tell of alerts that came and went while the gateway had no broker."""
        cleared = datetime.fromisoformat(event["time"]) if event["type"] == "alert_cleared" else None
        self.execute(KEEP_EVENT, (gateway, device, str(event["alert"]), datetime.fromisoformat(event["since"]),
                                  str(event["message"]), cleared))
