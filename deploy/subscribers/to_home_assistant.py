"""Feeds the heat of hourly records into Home Assistant's long-term statistics. The token goes in HASS_TOKEN."""
from __future__ import annotations

import json
import os
import re
import sqlite3
import time
import zlib
from collections import defaultdict
from contextlib import closing
from datetime import datetime, timezone
from typing import Any, Iterable

import websocket

from record_feed import Archive, Feed, Record, argument_parser, log

HOURLY_ARCHIVES = ("hourly", "full")  # the IM2300 calls it "full"
HEAT = re.compile(r"(energy_\d+)(_delta)?")
GIGAJOULES = {"GJ": 1.0, "Gcal": 4.1868, "kWh": 0.0036, "MWh": 3.6}  # by a record's `energy_unit`
HOUR = 3600
HISTORY_START = datetime(2000, 1, 1, tzinfo=timezone.utc)  # an earlier record comes from a clock that has fallen
SMALL_STEP, LARGE_STEP = 5.0, 100.0  # GJ in an hour
SEND_SECONDS = 10  # between two imports, so that a backlog goes in few
ROWS_PER_MESSAGE = 2000

SCHEMA = """
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS records (
        gateway, device, archive, id, seq, revision, time, start, end, heat,
        PRIMARY KEY (gateway, device, archive, id))"""
KEEP = """
    INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
    SET (seq, revision, time, start, end, heat) =
        (excluded.seq, excluded.revision, excluded.time, excluded.start, excluded.end, excluded.heat)
    WHERE excluded.revision >= revision"""
OF_ARCHIVE = "FROM records WHERE (gateway, device, archive) = (?, ?, ?)"

Hours = dict[int, float]  # GJ, by the Unix time at which the hour starts


def is_jump(before: float, after: float, follows_jump: bool) -> bool:
    """Whether a total went from one to the other by a reset or a change of meter, not by heat."""
    if abs(after) < abs(before) / 2:
        return abs(after - before) > SMALL_STEP  # a signed total may well fall through zero
    return abs(after) > 2 * abs(before) and abs(after - before) > (SMALL_STEP if follows_jump else LARGE_STEP)


def heat_by_hour(records: Iterable[tuple[int, int, dict[str, float]]]) -> dict[str, Hours]:
    """Takes start, end and heat, by rising start. What cannot be placed in one hour is left out."""
    points: dict[str, Hours] = defaultdict(lambda: defaultdict(float))
    previous_end = 0
    previous: dict[str, float] = {}
    jumped: dict[str, bool] = defaultdict(bool)
    for start, end, heat in records:
        for name, value in heat.items():
            point = name.removesuffix("_delta")
            if name != point:
                points[point][start - start % HOUR] += value
            elif name in previous and start <= previous_end and name + "_delta" not in heat:
                jumped[name] = is_jump(previous[name], value, jumped[name])
                if not jumped[name]:
                    points[point][start - start % HOUR] += value - previous[name]
        previous_end, previous = end, heat
    return points


def rows_to_import(hours: Hours, sums_there: Hours) -> list[dict[str, object]]:
    """The running sums that Home Assistant lacks or has otherwise. They go on from what it holds of earlier times."""
    first = min(hours)
    earlier = [hour for hour in sums_there if hour < first]
    total = sums_there[max(earlier)] if earlier else 0.0
    rows: list[dict[str, object]] = []
    for hour in sorted({*hours, *sums_there} - {*earlier}):
        total = round(total + hours.get(hour, 0.0), 9)
        if sums_there.get(hour) != total:
            rows.append({"start": datetime.fromtimestamp(hour, timezone.utc).isoformat(), "sum": total})
    return rows


def statistic_id(archive: Archive, point: str) -> str:
    name = f"{archive.gateway}/{archive.device}/{point}"
    # The checksum tells "house-1" from "House_1", which Home Assistant's few letters cannot.
    return f"heat2mqtt:{'_'.join(re.findall('[a-z0-9]+', name.lower()))}_{zlib.crc32(name.encode()):08x}"


class Refused(Exception):
    pass


class HomeAssistant:
    """One connection to its WebSocket API."""

    def __init__(self, url: str, token: str):
        self.socket = websocket.create_connection(re.sub("^http", "ws", url.rstrip("/")) + "/api/websocket", timeout=30)
        self.last_id = 0
        self.socket.recv()
        self.socket.send(json.dumps({"type": "auth", "access_token": token}))
        welcome = json.loads(self.socket.recv())
        if welcome["type"] != "auth_ok":
            self.close()
            raise Refused("it does not accept HASS_TOKEN; make a long-lived access token as an administrator")
        self.release = tuple(int(part) for part in welcome["ha_version"].split(".")[:2])

    def close(self) -> None:
        self.socket.close()

    def call(self, kind: str, **arguments: object) -> Any:
        self.last_id += 1
        self.socket.send(json.dumps({"id": self.last_id, "type": kind, **arguments}))
        reply = json.loads(self.socket.recv())
        if not reply["success"]:
            raise Refused(f"{kind}: {reply['error']['message']}")
        return reply["result"]

    def update(self, archive: Archive, point: str, hours: Hours) -> None:
        key, name = statistic_id(archive, point), f"{archive.gateway} {archive.device} {point}"
        there = self.call("recorder/statistics_during_period", start_time=HISTORY_START.isoformat(),
                          statistic_ids=[key], period="hour", types=["sum"])
        rows = rows_to_import(hours, {int(row["start"]) // 1000: row["sum"] for row in there.get(key, [])})
        kind = {"mean_type": 0, "unit_class": "energy"} if self.release >= (2025, 11) else {"has_mean": False}
        metadata = {"source": "heat2mqtt", "statistic_id": key, "name": name, "unit_of_measurement": "GJ",
                    "has_sum": True, **kind}
        for at in range(0, len(rows), ROWS_PER_MESSAGE):
            self.call("recorder/import_statistics", metadata=metadata, stats=rows[at:at + ROWS_PER_MESSAGE])
        log.info("%s: imported %d of %d hours", name, len(rows), len(hours))


class Statistics:
    """Keeps the records' heat in a file, because a late or revised record changes every sum after it."""

    def __init__(self, path: str, url: str, token: str):
        self.url, self.token = url, token
        self.file = sqlite3.connect(path, isolation_level=None)
        self.file.executescript(SCHEMA)
        self.changed = {Archive(*row) for row in self.file.execute("SELECT gateway, device, archive FROM records")}
        self.next_send = 0.0
        self.without_unit: set[Archive] = set()

    def wants(self, archive: Archive) -> bool:
        return archive.name in HOURLY_ARCHIVES

    def keep(self, archive: Archive, record: Record) -> None:
        start, end = (int(moment.timestamp()) if moment else None for moment in (record.start, record.end))
        factor = GIGAJOULES.get(record.energy_unit or "")
        if not factor and archive not in self.without_unit and any(map(HEAT.fullmatch, record.values)):
            self.without_unit.add(archive)
            log.warning("%s: records without an energy_unit of %s get no heat; check `unit` in the model file",
                        "/".join(archive), ", ".join(GIGAJOULES))
        heat = {name: value * factor for name, value in record.values.items()
                if factor and HEAT.fullmatch(name) and type(value) in (int, float)}
        self.file.execute(KEEP, (*archive, record.id, record.seq, record.revision, record.time.isoformat(), start, end,
                                 json.dumps(heat, allow_nan=False)))
        self.changed.add(archive)

    def held(self, archive: Archive, from_seq: int) -> list[tuple[int, datetime]]:
        rows = self.file.execute(f"SELECT seq, time {OF_ARCHIVE} AND seq >= ? ORDER BY seq", (*archive, from_seq))
        return [(seq, datetime.fromisoformat(stamp)) for seq, stamp in rows]

    def tick(self) -> None:
        if not self.changed or time.monotonic() < self.next_send:
            return
        try:
            with closing(HomeAssistant(self.url, self.token)) as home_assistant:
                for archive in sorted(self.changed):
                    for point, hours in self._heat(archive).items():
                        home_assistant.update(archive, point, hours)
                    self.changed.remove(archive)
        except (OSError, ValueError, websocket.WebSocketException, Refused) as error:
            log.warning("Home Assistant at %s: %s. The records are kept, and tried again", self.url, error)
        self.next_send = time.monotonic() + SEND_SECONDS

    def _heat(self, archive: Archive) -> dict[str, Hours]:
        rows = self.file.execute(f"SELECT start, end, heat {OF_ARCHIVE} AND end - start <= ? AND start >= ?"
                                 " ORDER BY start, seq", (*archive, HOUR, HISTORY_START.timestamp()))
        return heat_by_hour((start, end, json.loads(heat)) for start, end, heat in rows)


def main() -> None:
    parser = argument_parser(__doc__, "heat2mqtt-to-home-assistant")
    parser.add_argument("--url", default="http://127.0.0.1:8123", help="Home Assistant's address (%(default)s)")
    parser.add_argument("--file", default="hourly-heat.db", help="where the hours are kept (%(default)s)")
    options = parser.parse_args()
    if not os.environ.get("HASS_TOKEN"):
        parser.error("put a long-lived access token of Home Assistant in HASS_TOKEN")
    try:
        Feed(options, Statistics(options.file, options.url, os.environ["HASS_TOKEN"])).run()
    except sqlite3.Error as error:
        raise SystemExit(f"{options.file}: {error}. The broker keeps what is not stored.") from None


if __name__ == "__main__":
    main()
