"""deploy/subscribers/to_postgresql.py, as docs/platforms/postgresql.md sets it up, against a real server."""
import itertools
import json
import re
import shutil
import signal
import sys
import tempfile
from datetime import datetime, timezone
from pathlib import Path

import psycopg2
import pytest

from aids.history import counted
from aids.statements import HEATING, HOSTILE, TSRV
from harness import ROOT, wait_until
from harness.gateway import run

SUBSCRIBERS = ROOT / "deploy/subscribers"
PAGE = (ROOT / "docs/platforms/postgresql.md").read_text()
KEY = "a-key-of-thirty-two-characters-or-more"
ACCESS = {"users": [{"name": "database", "level": "operate", "signing_key": KEY, "signed_only": True}]}
AS_POSTGRES = ["setpriv", "--reuid=postgres", "--regid=postgres", "--init-groups"]


class Server:
    """Listens only on a socket in its own folder."""

    def __init__(self, lab):
        programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
        folder = lab.enter_context(tempfile.TemporaryDirectory())
        shutil.chown(folder, "postgres")
        run([*AS_POSTGRES, programs / "initdb", "--no-sync", "--encoding=UTF8", "--locale=C", "-D", folder])
        self.address = f"host={folder} user=postgres dbname=postgres"
        self.process = lab.spawn(*AS_POSTGRES, programs / "postgres", "-D", folder, "-k", folder, "-h", "")
        self.process.wait_log("ready to accept connections")
        lab.callback(lambda: self.process.running and self.stop())

    def stop(self):
        self.process.signal(signal.SIGINT)  # SIGTERM would wait for the clients
        self.process.wait()

    def query(self, sql, *values):
        connection = psycopg2.connect(self.address)
        try:
            with connection, connection.cursor() as cursor:
                cursor.execute(sql, values or None)
                return cursor.fetchall() if cursor.description else None
        finally:
            connection.close()

    def stamps(self, device, archive="hourly"):
        rows = self.query("SELECT time FROM records WHERE (device, archive) = (%s, %s) ORDER BY seq", device, archive)
        return [time for time, in rows]

    def wait_for_all(self, meter, archive="hourly"):
        written = [datetime.fromisoformat(record["time"]) for record in meter.records(archive)]
        wait_until(lambda: self.stamps(meter.id, archive) == written, f"{len(written)} rows of {archive}", 180)


@pytest.fixture
def server(lab):
    server = Server(lab)
    run(["psql", server.address, "-v", "ON_ERROR_STOP=1", "-f", SUBSCRIBERS / "records.sql"])
    return server


def command_line(lab, server):
    return [sys.executable, SUBSCRIBERS / "to_postgresql.py", "--port", lab.broker.port, "--database", server.address,
            "--command-user", "database"]


def subscribe(lab, server, *words, key=KEY):
    subscriber = lab.spawn(*command_line(lab, server), *words, env={"HEAT2MQTT_SIGNING_KEY": key})
    subscriber.wait_log("connected to the broker")
    return subscriber


def start_gateway(lab, mqtt, fill):
    sim = lab.sim("--tcp", 0, f"tsrv043,fill=3,hourly={fill}")
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=5)), access=ACCESS,
                          gateway={"diagnostics_interval": 1, "trust_clock": True})
    mqtt.wait_count("tsrv043/archive/hourly", fill)
    return sim.meter, gateway


def test_it_catches_up_on_what_came_before_it_through_a_small_queue(lab, server):
    lab.broker = lab.new_broker("max_queued_messages 100")
    mqtt = lab.collector(subscribe="heat2mqtt/gw/diagnostics")
    sim = lab.sim("--tcp", 0, "tsrv043,fill=3,hourly=1000")
    lab.gateway(sim.bus(), access=ACCESS, gateway={"diagnostics_interval": 1, "trust_clock": True})

    def wait_published(count):
        mqtt.wait_for("diagnostics", lambda m: m.json["destinations"][0]["backlog"] == 0
                      and m.json["devices"]["tsrv043"]["archives"].get("hourly", {}).get("seq") == count)

    wait_published(1000)
    subscriber = subscribe(lab, server)
    for archive in "hourly", "daily", "monthly":
        server.wait_for_all(sim.meter, archive)

    subscriber.kill()
    sim.meter.append("hourly", 300)  # more than the broker keeps
    wait_published(1300)
    subscriber.start()
    server.wait_for_all(sim.meter)
    assert "messages are being dropped" in lab.broker.log


def test_rows_hold_the_records_and_the_pages_query_gives_daily_heat(lab, mqtt, server):
    subscribe(lab, server)
    meter, _ = start_gateway(lab, mqtt, 60)
    server.wait_for_all(meter)
    rows = server.query("SELECT id, seq, revision, start_time, end_time, energy_unit, fields FROM records "
                        "WHERE archive = 'hourly' ORDER BY seq")
    sent = [message.json for message in mqtt.messages("tsrv043/archive/hourly")[:60]]
    assert rows == [(r["id"], r["seq"], 0, datetime.fromisoformat(r["start"]), datetime.fromisoformat(r["end"]),
                     r["energy_unit"], r["values"]) for r in sent]

    server.wait_for_all(meter, "daily")
    query = re.search(r"```sql\n(.*?)```", PAGE, re.DOTALL)[1]
    totals = [record["values"]["energy_1"] for record in meter.records("daily")]
    days = server.query(query.replace("site-7", "gw").replace("house-12", "tsrv043"))
    assert days[0][1] is None
    assert [float(day[1]) for day in days[1:]] == pytest.approx([b - a for a, b in zip(totals, totals[1:])], abs=0.002)


def test_the_newest_revision_stays_and_bad_messages_are_passed_over(lab, server):
    subscriber = subscribe(lab, server)
    mqtt = lab.collector(subscribe="nothing")

    def publish(name, text, **more):
        record = {"id": name, "seq": 1, "time": "2026-01-31T10:00:00+03:00", "values": {"text": text}, **more}
        mqtt.publish("heat2mqtt/gw/own/archive/log", record)

    hostile = "ИТП '); DROP TABLE records; -- %s"
    publish("a", "first")
    publish("a", hostile, revision=2, time="2026-01-31T10:00:00+05:00")
    publish("a", "older", revision=1)
    publish("a", "first")
    publish("b", "\0")
    publish("b", "too large", seq=10**30)
    for payload in b"", b"\xff", b"[]", json.dumps({"id": "b"}):
        mqtt.publish("heat2mqtt/gw/own/archive/log", payload)
    publish("c", "last")
    wait_until(lambda: server.query("SELECT 1 FROM records WHERE id = 'c'"), "the last row")
    assert server.query("SELECT id, revision, fields->>'text', time FROM records ORDER BY id")[:-1] == [
        ("a", 2, hostile, datetime.fromisoformat("2026-01-31T10:00:00+05:00"))]
    assert subscriber.log.count("passed over") == 6


def test_nothing_is_lost_while_the_server_is_down(lab, mqtt, server):
    subscriber = subscribe(lab, server)
    meter, gateway = start_gateway(lab, mqtt, 5)
    server.wait_for_all(meter)
    server.stop()
    meter.append("hourly", 3)
    mqtt.wait_count("tsrv043/archive/hourly", 8)
    assert subscriber.wait() == 1 and "The broker keeps what is not stored" in subscriber.log
    gateway.stop()  # so the records can come only from the broker
    server.process.start()
    server.process.wait_log("ready to accept connections", count=2)
    subscriber.start()
    server.wait_for_all(meter)


def test_a_wrong_key_and_a_missing_table_are_named(lab, mqtt, server):
    start_gateway(lab, mqtt, 3)
    subscribe(lab, server, key="another-key-of-thirty-two-characters").wait_log("refuses `resend`.*--command-user")
    server.query("DROP TABLE records")
    assert "records.sql" in run(command_line(lab, server), status=1, env={"HEAT2MQTT_SIGNING_KEY": KEY}).stderr


def test_the_summary_has_every_device_of_two_gateways_behind_the_pages_acl(lab, server, tmp_path):
    rules = re.search(r"```\n(user database\n.*?)```", PAGE, re.DOTALL)[1]
    (tmp_path / "acl").write_text("topic readwrite #\n" + rules)  # the first line is for clients without a name
    lab.broker = lab.new_broker(f"acl_file {tmp_path / 'acl'}")
    sim = lab.sim("--freeze", "--tcp", 0, TSRV, "--tcp", 0, TSRV, "--tcp", 0, TSRV)
    sound, gapped, dead = sim.meters
    gapped.corrupt("daily", 30)
    dead.mute()
    for name, meters in ("north", [sound]), ("south", [gapped, dead]):
        lab.gateway(*(meter.line.bus(meter.device(systems=[HEATING], name=HOSTILE)) for meter in meters),
                    gateway={"id": name, "diagnostics_interval": 1, "trust_clock": True},
                    alerts={"clock_drift": 300})
    subscribe(lab, server, "--user", "database")

    def summary():
        return server.query("SELECT gateway, device, name, state, revision FROM summary WHERE month = '2025-12-01' "
                            "ORDER BY 1, 2")

    wait_until(lambda: summary() == [("north", sound.id, HOSTILE, "complete", 1),
                                     ("south", gapped.id, HOSTILE, "incomplete", 1),
                                     ("south", dead.id, HOSTILE, "no_statement", None)], "the summary", 90)
    (heat,), = server.query("SELECT energy FROM summary WHERE state = 'complete'")
    assert float(heat) == pytest.approx(sum(counted(sound, "energy", "2025-12")), abs=0.01)
    to_look_at = server.query(re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)[1])
    assert [(row[1], row[7]) for row in to_look_at] == [(gapped.id, ["missing_records"]), (dead.id, [])]
    # The simulator's clock stands in January 2026.
    wait_until(lambda: server.query("SELECT 1 FROM summary WHERE gateway = 'north' AND 'clock_drift' = ANY (alerts)"),
               "the alert")


def sender(lab, server):
    """Its function publishes a message of the gateway `gw`, and returns once the subscriber has dealt with it."""
    mqtt, marks = lab.collector(subscribe="nothing"), itertools.count(1)

    def send(topic, payload):
        mqtt.publish(f"heat2mqtt/gw/{topic}", payload)
        mark = next(marks)
        mqtt.publish("heat2mqtt/gw/mark/archive/log", {"id": mark, "seq": mark, "time": at(0), "values": {}})
        wait_until(lambda: server.query("SELECT 1 FROM records WHERE seq = %s", mark), "the mark")

    return send


def at(hour):
    return f"2026-01-31T{hour:02}:00:00+03:00"


def statement(revision, energy, start="2025-11-25"):
    return {"start": f"{start}T00:00:00+03:00", "end": "2025-12-25T00:00:00+03:00", "revision": revision,
            "issued": at(revision), "complete": True, "energy_unit": "GJ", "total": {"energy": energy}, "findings": []}


def test_the_summary_keeps_to_the_newest_revision_and_to_the_devices_that_are_there(lab, server):
    subscriber, send = subscribe(lab, server), sender(lab, server)
    topic = "own/statement/heating"

    def summary(months="= '2025-12-01'"):
        return server.query(f"SELECT device, system, state, revision, energy FROM summary "
                            f"WHERE month {months} ORDER BY 1")

    send("diagnostics", {"devices": {"own": {"archives": {}}, "dead": {"archives": {}}}})
    dead = ("dead", None, "no_statement", None, None)
    # The second revision begins in another calendar month, and is of the same billing month.
    for payload in (statement(1, 10), statement(2, 20, "2025-12-01"), statement(1, 10), statement(2, 20, "2025-12-01"),
                    {**statement(2, 5), "issued": at(0)}, statement(3, "many"), statement(3, float("nan")), b"[]",
                    statement(10**30, 1)):
        send(topic, payload)
    assert server.query("SELECT revision FROM statements ORDER BY 1") == [(1,), (2,)]
    assert subscriber.log.count("passed over") == 4
    assert summary() == [dead, ("own", "heating", "complete", 2, 20)]
    assert summary("> '2025-12-01'") == [dead, ("own", "heating", "no_statement", None, None)]

    send(topic, b"")
    assert summary() == [dead, ("own", "heating", "withdrawn", 2, 20)]
    assert summary("> '2025-12-01'") == [dead, ("own", None, "no_statement", None, None)]
    send(topic, statement(2, 20, "2025-12-01"))
    send("diagnostics", {"devices": {}})
    assert summary("IS NOT NULL") == [("own", "heating", "complete", 2, 20)]


def test_alerts_are_kept_while_they_are_active_and_afterwards(lab, server):
    subscribe(lab, server)
    send = sender(lab, server)

    def listed(hour, **since):
        send("own/alerts", {"time": at(hour), "active": [{"type": kind, "since": at(began), "message": HOSTILE}
                                                         for kind, began in since.items()]})

    def kept():
        rows = server.query("SELECT type, since, cleared FROM alerts WHERE message = %s ORDER BY since", HOSTILE)
        return [(kind, *(time and (time.astimezone(timezone.utc).hour + 3) % 24 for time in times))
                for kind, *times in rows]

    listed(1, power=1)
    listed(2, power=1, silent=2)
    listed(3, silent=2)
    listed(1, power=1)  # an old list neither brings an alert back nor ends a later one
    assert kept() == [("power", 1, 3), ("silent", 2, None)]
    for kind, hour in ("alert_raised", 4), ("alert_cleared", 5), ("alert_raised", 4):
        send("own/event", {"type": kind, "time": at(hour), "alert": "power", "since": at(4), "message": HOSTILE})
    assert kept() == [("power", 1, 3), ("silent", 2, None), ("power", 4, 5)]
    send("own/alerts", b"")
    assert not server.query("SELECT 1 FROM alerts WHERE cleared IS NULL")


def test_a_database_of_records_alone_goes_on_and_is_upgraded_by_the_same_file(lab, server):
    server.query("DROP TABLE statements, alerts, devices CASCADE")
    subscriber, send = subscribe(lab, server), sender(lab, server)
    send("own/statement/heating", statement(1, 10))
    assert "psql -f records.sql" in subscriber.log
    subscriber.kill()
    for _ in range(2):
        run(["psql", server.address, "-v", "ON_ERROR_STOP=1", "-f", SUBSCRIBERS / "records.sql"])
    subscribe(lab, server)
    send("own/statement/heating", statement(1, 10))
    assert server.query("SELECT energy FROM summary WHERE complete") == [(10,)]
    assert server.query("SELECT count(*) FROM records") == [(2,)]
