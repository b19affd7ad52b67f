"""Stores of formats 1 and 2 under this release. Expected values are what the release of format 2 gave."""
import contextlib
import json
import os
import re
import resource
import socket
import time
from collections import Counter

import pytest

from aids.old_stores import (add_delivered, change, copy_fixture, crash, enlarge, first_meters, last_changes, query,
                             resend_all, rewrite_as_format_1, site_gateway, summary, what_format_2_said)
from archive.rings import RINGS, Site
from harness import DEADLINE, wait_until
from harness.gateway import PROGRAM, run, with_files_up_to

SAID = what_format_2_said()
TOPICS = sorted({line.split()[0] for line in SAID["held"] + SAID["dropped"]})
DECEMBER, NOVEMBER = "--all --month 2025-12", "tsrv043 --month 2025-11"
REPLACEMENT = "tsrv034 --from 2026-01-02 --to 2026-01-03"
ADDED_KEYS = ("revision", "issued", "meters")
both_formats = pytest.mark.parametrize("store_format", [1, 2])


def without_additions(document):
    """Format 2's release showed no water drawn, nor that the heat of the fixture's TSRV-034 is 13% off its water."""
    def released(row):
        return {key: row[key] for key in row if not key.startswith("drawn_")}

    findings = [f for f in document["findings"] if (document["device"], f["type"]) != ("tsrv034", "heat_mismatch")]
    return {**document, "rows": list(map(released, document["rows"])), "total": released(document["total"]),
            "findings": findings}


class OldSite:
    """The fixture in a gateway's folder, its meters as they were left, and both destinations up."""

    def __init__(self, lab, store_format=2, **device):
        self.lab, self.store_format = lab, store_format
        self.sim = first_meters(lab)
        self.removed_hours = self.sim["tsrv034"].records("hourly")
        # The fixture's gateway wrote this setting, which the later records show.
        lab.cli("set", *self.sim["tsrv043"].target(), "remote_cold_water_temperature", 7.5, "--confirm")
        last_changes(self.sim)
        cloud = lab.new_broker()
        self.local, self.cloud = lab.collector(), lab.collector(cloud)
        self.gateway = site_gateway(lab, self.sim, lab.broker.url, cloud.url, **device)
        self.path = self.gateway.state_dir / "store.db"
        self.new_hours = set()
        copy_fixture(self.path, store_format)

    def start(self):
        mark = self.local.mark()
        self.gateway.start()
        self.local.wait_for("diagnostics", since=mark)

    def console(self, command, words=""):
        return self.lab.cli(command, "-c", self.gateway.config_path, *words.split(), "--json").json_lines

    def check_statement(self, words):
        def comparable(documents):
            documents = [without_additions(s) for s in documents]
            if self.store_format == 2:
                return [{key: s[key] for key in s if key not in ADDED_KEYS} for s in documents]
            # Format 1 did not keep a meter's settings, which give the head and a TSRV-043's second system.
            keys = ("device", "serial", "start", "end", "complete", "rows", "total", "opening", "closing", "findings")
            return [{key: s[key] for key in keys} for s in documents if s["system"] != "system_2"]

        assert comparable(self.console("statement", words)) == comparable(SAID["statements"][words])

    def check_replacement(self):
        """The day of the replacement was empty. It now has the hours between two records of one meter."""
        [now], [then] = self.console("statement", REPLACEMENT), SAID["statements"][REPLACEMENT]
        assert now["rows"][0] == then["rows"][0] and now["serial"] == then["serial"] and not now["complete"]
        before, after = ({r["end"][8:13]: r["values"]["mass_1"] for r in hours}
                         for hours in (self.removed_hours, self.sim["tsrv034"].records("hourly")))
        known = before["03T12"] - before["03T00"] + after["04T00"] - after["03T13"]
        assert now["rows"][1]["supply_mass"] == pytest.approx(known, abs=0.01)

    def check_statements(self):
        for words in SAID["statements"].keys() - {REPLACEMENT}:
            self.check_statement(words)
        self.check_replacement()

    def sent(self):
        """What "local" and "cloud" were sent of the past. A new hour of each meter, which comes last, ends it."""
        newest = set()
        for meter in self.sim.meters:
            meter.append("hourly")
            topic, stamp = f"{meter.id}/archive/hourly", meter.records("hourly")[-1]["time"]
            for mqtt in (self.local, self.cloud):
                newest.add(mqtt.wait_for(topic, lambda m: m.json["time"] == stamp).payload)
        self.new_hours = {summary(m) for m in self.local.messages("+/archive/+") if m.payload in newest}
        return [{kind: [summary(m) for m in mqtt.messages(topic) if m.payload not in newest and "alert" not in m.json]
                 for kind, topic in (("records", "+/archive/+"), ("events", "+/event"))}
                for mqtt in (self.local, self.cloud)]

    def check_only_the_backlog_is_sent(self, *new_events):
        waiting, events = SAID["waiting"], [summary(event) for event in new_events]
        assert self.sent() == [{"records": [], "events": events},
                               {"records": waiting["records"], "events": waiting["events"] + events}]
        wait_until(lambda: self.waiting_readings() == waiting["readings"], "the waiting readings, once each")

    def waiting_readings(self):
        return [line for line in map(summary, self.cloud.messages("+/history")) if line in SAID["waiting"]["readings"]]

    def held(self):
        """After sent(), whose new hours it leaves out."""
        return sorted(set(resend_all(self.local, TOPICS)) - self.new_hours)

    def check_november_is_whole(self):
        [november] = self.console("statement", NOVEMBER)
        totals = {r["end"][:10]: r["values"]["mass_1"] for r in self.sim["tsrv043"].records("daily")}
        assert november["complete"]
        assert november["total"]["supply_mass"] == pytest.approx(totals["2025-12-01"] - totals["2025-11-01"], abs=0.01)

    def files(self):
        """SQLite may leave an index and an empty journal beside a store that it only read."""
        return {file.name: content for file in self.path.parent.iterdir()
                if file.is_file() and not file.name.endswith("-shm") and (content := file.read_bytes())}


@both_formats
def test_an_old_store_opens_whole_and_only_its_backlog_is_sent(lab, store_format):
    site = OldSite(lab, store_format, verify_interval=0)
    crash(site.path)
    site.start()
    site.check_only_the_backlog_is_sent()
    assert site.console("audit") == SAID["audit"]
    assert site.held() == sorted(SAID["held"])
    site.gateway.stop()
    assert query(site.path, "PRAGMA user_version") == [(3,)] and list(site.files()) == ["store.db"]

    marks = site.local.mark(), site.cloud.mark()
    site.start()
    site.sim["tvk"].append("hourly")
    for mqtt, mark in zip((site.local, site.cloud), marks):
        mqtt.wait_for("tvk/archive/hourly", since=mark)
        assert len(mqtt.messages("+/archive/+", since=mark)) == 1
    assert site.waiting_readings() == SAID["waiting"]["readings"]


@both_formats
def test_statements_are_the_same_before_and_after_the_upgrade(lab, store_format):
    site = OldSite(lab, store_format, verify_interval=0)
    before = site.files()
    site.check_statements()
    assert site.console("audit") == SAID["audit"]
    assert site.files() == before
    site.start()
    for meter in site.sim.meters:
        site.local.wait_for(f"{meter.id}/settings")
    site.check_statements()
    published = site.local.wait_for("tvk/statement/heating").json
    [december] = (s for s in SAID["statements"][DECEMBER] if s["device"] == "tvk")
    assert {key: published[key] for key in published if key not in ADDED_KEYS} == december


@both_formats
def test_reread_restores_dropped_records_without_sending_them(lab, store_format):
    site = OldSite(lab, store_format, verify_interval=0)
    site.start()
    site.local.wait_for("tsrv043/state")
    dropped = Counter(line.split()[0].split("/")[-1] for line in SAID["dropped"])
    for archive, count in [*dropped.items(), ("daily", 0)]:
        result = site.local.command("tsrv043", "reread", archive=archive)
        assert (result["status"], result["restored"], result["late"], result["revised"]) == ("ok", count, 0, 0)
    site.check_november_is_whole()
    site.check_only_the_backlog_is_sent()
    assert "second reading" not in site.gateway.log
    held, published = site.held(), sorted(SAID["held"] + SAID["dropped"])
    if store_format == 1:  # which kept no `seq` of a dropped record, so only topics and times can be compared
        held, published = ([line.split()[:2] for line in lines] for lines in (held, published))
    assert held == published


def test_a_second_reading_restores_dropped_records_at_once(lab):
    site = OldSite(lab)
    site.start()
    for archive in ("hourly", "daily", "monthly"):
        site.gateway.wait_log(f"tsrv043: archive {archive}: the second reading has ended")
    site.check_november_is_whole()
    site.check_only_the_backlog_is_sent()
    assert site.held() == sorted(SAID["held"] + SAID["dropped"])


def damage(site, device, archive, stamp):
    """Changes one byte of a record's payload."""
    change(site.path, f"""UPDATE log SET payload = replace(payload, '"mass_1', '"mass_9') WHERE device = '{device}'
                          AND archive = '{archive}' AND payload ->> 'time' LIKE '{stamp}%'""")


def test_a_damaged_row_is_named_and_fetched_again(lab):
    site = OldSite(lab)
    damage(site, "tvk", "daily", "2025-12-10")
    site.start()
    site.gateway.wait_log(r"(?=.*\btvk\b)(?=.*daily)(?=.*2025-12-(09|10))(?=.*(damaged|checksum))")
    site.gateway.wait_log("tvk: archive daily: the second reading has ended")
    site.check_statement(DECEMBER)
    event = site.local.wait_for("tvk/event", lambda m: m.json["type"] == "record_damaged")
    assert (event.json["archive"], event.json["from"][:10], event.json["count"]) == ("daily", "2025-12-10", 1)
    site.check_only_the_backlog_is_sent(event)
    assert site.console("audit") == SAID["audit"]
    assert set(site.held()) >= set(SAID["held"]) and not list(site.path.parent.glob("*damaged*"))


def test_a_damaged_row_still_reaches_the_destination_that_waited_for_it(lab):
    site = OldSite(lab)
    damage(site, "tsrv034", "hourly", "2026-01-03T15")
    site.start()
    site.gateway.wait_log("tsrv034: archive hourly: the second reading has ended")
    assert sorted(site.sent()[1]["records"]) == sorted(SAID["waiting"]["records"])


def test_a_kill_at_any_point_of_the_upgrade_loses_nothing(lab):
    site = OldSite(lab, verify_interval=0)
    enlarge(site.path, 12)
    [(records,)] = query(site.path, "SELECT count(stream) FROM log")
    crash(site.path)
    old_file, new = site.path.stat().st_ino, site.path.with_name("store.db.new")
    # The brokers are out of reach until the end, since a kill may repeat what was being delivered.
    destinations = site.gateway.config["mqtt"]
    site.gateway.config["mqtt"] = [{**entry, "url": lab.new_broker(start=False).url} for entry in destinations]
    site.gateway.write_config()

    def built():
        """When the new file was last written, and its size."""
        with contextlib.suppress(FileNotFoundError):
            status = new.stat()
            return status.st_mtime_ns, status.st_size
        return None, -1

    # Each start meets what the one before left. The last size is never reached: that kill follows the rename.
    for size in (0, 1, 300_000, 600_000, 2**40):
        left = built()
        site.gateway.start()
        wait_closely(lambda: site.path.stat().st_ino != old_file or left != built() and built()[1] >= size)
        site.gateway.kill()
        site.check_statement(DECEMBER)
    site.gateway.config["mqtt"] = destinations
    site.gateway.write_config()
    site.start()
    site.check_only_the_backlog_is_sent()
    assert site.console("audit") == SAID["audit"] and site.held() == sorted(SAID["held"])
    site.gateway.stop()
    assert query(site.path, "SELECT count(*) FROM records") == [(records + len(site.new_hours),)]
    assert query(site.path, "PRAGMA integrity_check") == [("ok",)] and list(site.files()) == ["store.db"]


def wait_closely(condition):
    """wait_until pauses for longer than a step of the upgrade lasts."""
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end, "the upgrade did not get so far"
        time.sleep(0.0005)


@both_formats
def test_too_small_a_disk_is_refused_and_leaves_the_old_store(lab, store_format):
    site = OldSite(lab, store_format, verify_interval=0)
    before = site.files()
    # Room for SQLite's index of the journal, which has 32 KiB, but not for a second store.
    error = run([*with_files_up_to(40000), PROGRAM, "run", "-c", site.gateway.config_path], status=1).stderr
    assert re.search(rf"{re.escape(str(site.path))} cannot be upgraded.*unchanged.*\d MB of free space", error), error
    assert site.files() == before and not site.path.with_name("store.db.new").exists()
    site.start()
    site.check_only_the_backlog_is_sent()


def test_on_a_disk_that_takes_no_writes_readings_flow_and_the_upgrade_follows_its_cure(lab):
    site = OldSite(lab, verify_interval=0)
    before = site.files()
    site.gateway.argv[:0] = with_files_up_to(20000)  # room for the log alone
    site.start()
    site.local.wait_for("tvk/state")
    site.gateway.wait_log("cannot open the store.*free space")
    assert site.files() == before
    resource.prlimit(site.gateway.pid, resource.RLIMIT_FSIZE, resource.getrlimit(resource.RLIMIT_FSIZE))
    site.check_only_the_backlog_is_sent()
    assert site.held() == sorted(SAID["held"])


def test_a_stop_during_the_upgrade_is_no_failure(lab):
    site = OldSite(lab, verify_interval=0)
    enlarge(site.path, 12)
    site.gateway.start()
    wait_closely(lambda: "store: upgrading" in site.gateway.log)
    assert site.gateway.stop() == 0 and "error" not in site.gateway.log
    site.check_statement(DECEMBER)


def test_the_log_and_systemd_hear_of_the_upgrades_progress(lab, tmp_path):
    site = OldSite(lab, verify_interval=0)
    enlarge(site.path, 12)
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{tmp_path}"[:100])
        manager.settimeout(DEADLINE)
        site.gateway.env.update(NOTIFY_SOCKET=f"@{tmp_path}"[:100], WATCHDOG_USEC=400_000)
        site.gateway.start()
        while "READY=1" not in heard:
            heard += manager.recv(4096).decode().splitlines()
    early = "\n".join(heard[:heard.index("READY=1")])
    for pattern in ("WATCHDOG=1", r"EXTEND_TIMEOUT_USEC=[1-9]\d*", r"STATUS=.*\d%.*"):
        assert re.search(f"^{pattern}$", early, re.MULTILINE), early
    shares = [int(share) for share in re.findall(r"store: upgrading .*?(\d+)%", site.gateway.log)]
    assert shares and shares == sorted(shares) and shares[-1] <= 100


# Format 1 did not note what `backfill_days` had left out, so these need stores with such a past.

OPEN = {"access": {"anonymous": "operate"}, "gateway": {"log_level": "debug"}}
# Few cells beside the watched archive, so that a second reading is short.
SMALL = {**RINGS, "tsrv043": ("fill=0", "daily", 0), "tvk": ("fill=0", "hourly", 0)}
# A heat2mqtt program that writes store format 1. Without one, a new store is rewritten in that format.
FORMAT_1_PROGRAM = os.environ.get("HEAT2MQTT_FORMAT_1_PROGRAM")


def fill_a_store_of_format_1(lab, site, count):
    path = site.gateway.state_dir / "store.db"
    if FORMAT_1_PROGRAM:
        alerts = site.gateway.config.pop("alerts")  # a key that it does not know
        site.gateway.write_config()
        process = lab.spawn(FORMAT_1_PROGRAM, "run", "-c", site.gateway.config_path)
    else:
        process = site.gateway
        process.start()
    site.mqtt.wait_count(site.topic, count)
    table = "log" if FORMAT_1_PROGRAM else "records"
    wait_until(lambda: query(path, f"SELECT min(position) >= (SELECT max(id) FROM {table}) FROM destinations")[0][0])
    process.stop()
    if FORMAT_1_PROGRAM:
        site.gateway.config["alerts"] = alerts
        site.gateway.write_config()
    else:
        [(stored,)] = query(path, "SELECT count(*) FROM records")
        rewrite_as_format_1(path, site.mqtt.wait_count("+/archive/+", stored))
    assert query(path, "PRAGMA user_version") == [(1,)]
    return path


@pytest.mark.parametrize("model, written, days", [("tvk", 30, 0.25), ("etr02m", 482, 1)])
def test_an_upgrade_keeps_the_window_without_its_key(lab, mqtt, model, written, days):
    site = Site(lab, mqtt, model, written, SMALL, start=False, settings=OPEN, backfill_days=days)
    site.meter.clock(set="now", jump=True)
    site.append(3)
    fill_a_store_of_format_1(lab, site, 3)
    site.configure(backfill_days=None)
    mark = mqtt.mark()
    site.gateway.start()
    site.gateway.wait_log(f"archive {site.archive}: the second reading has ended")
    site.append()
    assert [m.json["time"] for m in mqtt.wait_count(site.topic, 1, since=mark)] == site.written()[-1:]


def test_an_upgrade_brings_what_the_window_took_from_a_replaced_meter(lab, mqtt):
    site = Site(lab, mqtt, "tvk", 6, start=False, backfill_days=0.25)
    site.meter.clock(set="now", jump=True)
    site.append(3)
    path = fill_a_store_of_format_1(lab, site, 3)
    # Format 1 applied the window to every meter, and only this event shows that one was not the first.
    event = {"time": site.written()[-1], "type": "meter_replaced", "previous_serial": "1",
             "serial": mqtt.wait_for("tvk/meta").json["serial"]}
    add_delivered(path, [("tvk", "", json.dumps(event).encode())])
    [(sent,)] = query(path, "SELECT seq FROM streams WHERE archive = 'hourly'")
    site.gateway.start()
    records = site.expect(site.written()[-sent:] + site.written()[:-sent])
    assert {record.get("late") for record in records[sent:]} == {True}


# Each transfer of an IM2300 ends with a second of silence, so it takes part only in the run with a real program.
@pytest.mark.parametrize("model, days, count", [("tsrv043", 9, 9), ("tvk", None, 30), ("etr02m", None, 30),
                                                *[("im2300", 5, 5)] * bool(FORMAT_1_PROGRAM)])
def test_an_upgrade_sends_nothing_again_and_its_records_can_be_revised(lab, mqtt, model, days, count):
    site = Site(lab, mqtt, model, 30, SMALL, start=False, settings=OPEN, archive_interval=5, backfill_days=days)
    fill_a_store_of_format_1(lab, site, count)
    before = site.written()[-count:]
    site.append()
    site.gateway.start()
    site.gateway.wait_log(f"archive {site.archive}: the second reading has ended")
    site.expect(before + site.written()[-1:])
    assert not site.events()
    site.stop()
    site.configure(verify_interval=0, timezone="Asia/Omsk")
    mark = mqtt.mark()
    site.gateway.start()
    mqtt.wait_count(f"{model}/state", 2, since=mark)
    result = mqtt.command(model, "reread", archive=site.archive, **{"from": before[-1][:19]})
    assert (result["status"], result["held"], result["late"], result["revised"]) == ("ok", 2, 0, 2)
    assert [m.json["seq"] for m in mqtt.wait_count(site.topic, count + 3)[-2:]] == [count, count + 1]
