"""deploy/subscribers/to_postgresql.py, as docs/platforms/postgresql.md sets it up, against a real server."""
import json
import re
import shutil
import signal
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import psycopg2
import pytest

from harness import ROOT, wait_until
from harness.gateway import run

SUBSCRIBERS = ROOT / "deploy/subscribers"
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


def subscribe(lab, server, key=KEY):
    subscriber = lab.spawn(*command_line(lab, server), env={"HEAT2MQTT_SIGNING_KEY": key})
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
    query = re.search(r"```sql\n(.*?)```", (ROOT / "docs/platforms/postgresql.md").read_text(), re.DOTALL)[1]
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
