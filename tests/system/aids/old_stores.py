"""Stores that earlier releases wrote, and the site that tests/fixtures/store-format-2.db comes from."""
import hashlib
import json
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import datetime

from harness import ROOT
from aids.statements import HEATING

FIXTURES = ROOT / "tests/fixtures"
EVER = {"from": "2020-01-01", "to": "2029-12-31"}
METERS = ("tsrv043,serial=1712001,fill=0,hourly=4,daily=64,monthly=3",
          "tvk,serial=1712002,fill=0,hourly=4,daily=34,daily_totals=34,monthly=2,fault_log=3,settings_log=3",
          "tsrv034,serial=1712003,fill=0,hourly=14,daily=34,monthly=2")


def restore_records(sim):
    """Record ids are hashes of the meters' bytes, so each record gets those from which the stores were filled."""
    old = json.loads((FIXTURES / "old-meters.json").read_bytes())
    for meter in sim.meters:
        for archive in meter.archives():
            for record in meter.records(archive, present=True):
                if "start" in record:
                    was = old[f"{record['serial']} {archive} {record['start']}"]
                    meter.call("overwrite", archive=archive, cell=record["cell"], **was)
    return sim


def first_meters(lab):
    """The meters as the gateway first met them, at noon on 3 January 2026."""
    lines = (word for meter in METERS for word in ("--tcp", 0, meter))
    return restore_records(lab.sim("--freeze", "--seed", 1, *lines, start="2026-01-03T12:00:30"))


def last_changes(sim):
    """What happened while the destination "cloud" was away."""
    sim["tsrv034"].replace(serial=1712004)
    sim["tsrv034"].append("hourly", 13)
    sim["tsrv043"].append("hourly", 3)
    restore_records(sim)


def site_gateway(lab, sim, local, cloud, **device):
    """Not started. `local` and `cloud` are URLs."""
    systems = {"tvk": [HEATING]}
    buses = (meter.line.bus(meter.device(interval=3600, systems=systems.get(meter.id), **device), baud=115200)
             for meter in sim.meters)
    return lab.gateway(*buses, start=False, mqtt=[{"name": "local", "url": local}, {"name": "cloud", "url": cloud}],
                       access={"anonymous": "operate"}, alerts={"clock_drift": 0, "archive_stalled": 0},
                       gateway={"log_level": "debug", "diagnostics_interval": 0.2})


def summary(message):
    """A message as store-format-2.json lists it: topic, time and a hash of the payload."""
    topic = message.topic.removeprefix("heat2mqtt/gw/")
    return f"{topic} {message.json['time']} {hashlib.sha256(message.payload).hexdigest()[:16]}"


def resend_all(mqtt, topics):
    """The summaries of what `resend` gives for each DEVICE/archive/NAME."""
    found = []
    for topic in topics:
        device, _, archive = topic.split("/")
        mark = mqtt.mark()
        result = mqtt.command(device, "resend", archive=archive, **EVER)
        assert result["status"] == "ok", result
        found += map(summary, mqtt.wait_count(topic, result["count"], since=mark) if result["count"] else [])
    return found


def query(path, sql):
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as store:
        return store.execute(sql).fetchall()


def change(path, script):
    with closing(sqlite3.connect(path)) as store:
        store.executescript(script)


def what_format_2_said():
    return json.loads((FIXTURES / "store-format-2.json").read_bytes())


def copy_fixture(path, store_format=2):
    """Format 1 is the same store without what format 2 added."""
    shutil.copyfile(FIXTURES / "store-format-2.db", path)
    path.with_name("store.db.made").touch()
    # The note begins with the time of the last second reading. Once that is a week old, the next is due anyway.
    change(path, f"UPDATE notes SET text = {int(time.time())} || substr(text, 11) WHERE key = 'archive_verified'")
    if store_format == 1:
        columns = "covered_utc covered_wall blanks interrupted head_is_proven past is_kept_longest".split()
        change(path, "DROP TABLE notes; DROP TABLE units; DROP TABLE editions; ALTER TABLE seen DROP fate;"
               + "".join(f"ALTER TABLE streams DROP {column};" for column in columns) + "PRAGMA user_version = 1")


def enlarge(path, copies):
    """Puts delivered copies of the site's records, under other devices' names, before the site's own."""
    step = 1000  # above every id in the fixture
    own = copies * step
    change(path, f"""
        CREATE TEMP TABLE copies AS WITH RECURSIVE numbers(n) AS
            (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {copies})
            SELECT '-' || n AS suffix, n * {step} AS streams, (n - 1) * {step} - {own} AS ids FROM numbers;
        BEGIN;
        UPDATE log SET id = id + {own};
        UPDATE editions SET source = source + {own};
        UPDATE units SET since = since + {own};
        UPDATE destinations SET position = position + {own};
        INSERT INTO streams SELECT id + copies.streams, device || suffix, archive, meter_print, anchored, anchor_cell,
            anchor_print, anchor_utc, seq, prints, covered_utc, covered_wall, blanks, interrupted, head_is_proven, past,
            is_kept_longest FROM streams, copies;
        INSERT INTO log SELECT id + ids, stream + streams, utc, device || suffix, archive, checksum, payload, raw
            FROM log, copies;
        INSERT INTO seen SELECT stream + streams, print, number, fate FROM seen, copies;
        INSERT INTO editions SELECT stream + streams, print, seq, revision, digest, shift, source + ids
            FROM editions, copies;
        INSERT INTO units SELECT device || suffix, since + ids, serial FROM units, copies;
        INSERT INTO serials SELECT device || suffix, serial FROM serials, copies;
        COMMIT""")


def crash(path):
    """Leaves the newest rows only in store.db-wal, as a gateway does that is killed."""
    with closing(sqlite3.connect(path)) as store:
        store.executescript("""
            CREATE TEMP TABLE newest AS SELECT * FROM log ORDER BY id DESC LIMIT 30;
            DELETE FROM log WHERE id IN (SELECT id FROM newest);
            PRAGMA wal_checkpoint(TRUNCATE);
            INSERT INTO log SELECT * FROM newest""")
        files = {file: file.read_bytes() for file in (path, path.with_name("store.db-wal"))}
    for file, content in files.items():
        file.write_bytes(content)


def checksum(payload):
    """That of formats 1 and 2: the top 31 bits of FNV-1a over the text and its NUL."""
    value = 0xCBF29CE484222325
    for byte in payload + b"\0":
        value = (value ^ byte) * 0x100000001B3 % 2**64
    return value >> 33


def add_delivered(path, messages):
    """Appends (device, archive, payload) to the log of a store of format 1. An event's archive is ""."""
    with closing(sqlite3.connect(path)) as store, store:
        for device, archive, payload in messages:
            utc = int(datetime.fromisoformat(json.loads(payload)["time"]).timestamp())
            store.execute("INSERT INTO log VALUES (NULL, (SELECT id FROM streams WHERE device = :device AND"
                          " archive = :archive), :utc, :device, :archive, :checksum, :payload, NULL)",
                          {"device": device, "archive": archive, "utc": utc, "checksum": checksum(payload),
                           "payload": payload.decode()})
        store.execute("UPDATE destinations SET position = (SELECT max(id) FROM log)")


def rewrite_as_format_1(path, records):
    """Replaces a store of the present format, all delivered, with one of format 1 that has these messages."""
    draft = path.with_name("draft.db")
    shutil.copyfile(FIXTURES / "store-format-1.db", draft)
    with closing(sqlite3.connect(draft)) as store, store:
        store.execute("ATTACH ? AS present", [str(path)])
        for (table,) in store.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'").fetchall():
            store.execute(f"DELETE FROM main.{table}")
        for table in ("streams", "seen", "serials"):
            columns = ", ".join(row[1] for row in store.execute(f"PRAGMA main.table_info({table})"))
            store.execute(f"INSERT INTO main.{table} SELECT {columns} FROM present.{table}")
        store.execute("INSERT INTO main.destinations (name, position) SELECT name, 0 FROM present.destinations")
    add_delivered(draft, [(m.topic.split("/")[-3], m.topic.split("/")[-1], m.payload) for m in records])
    draft.replace(path)


def tv7_meter(lab):
    """The meter that tests/fixtures/store-tv7.db comes from."""
    return restore_records(lab.sim("--freeze", "--seed", 1, "--tcp", 0, "tv7,serial=1712005,fill=4,hourly=60",
                                   start="2026-01-15T12:00:30"))


def tv7_gateway(lab, sim):
    """Not started. The backfill leaves older records in the meter."""
    return lab.gateway(sim.bus(sim.meter.device(backfill_days=2)), start=False, gateway={"log_level": "debug"},
                       alerts={"clock_drift": 0, "archive_stalled": 0})
