"""Every ring case, on every meter that it applies to. The simulator's log of records is the truth."""
import calendar
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime, timezone

import pytest

from harness import wait_until
from harness.modbus import modbus_client
from rings import LAPS, Site, every_ring, pointer_rings

READ_ARCHIVE = 65  # the TSRV-043's function


@every_ring
def test_empty_then_one_record_at_a_time(lab, mqtt, model):
    site = Site(lab, mqtt, model, 0)
    mqtt.wait_count(f"{model}/state", 3)
    for _ in range(2):
        site.append()
        site.expect(site.written())
    assert not site.events()


@every_ring
@pytest.mark.parametrize("beyond", [0, 5], ids=["exactly_full", "wrapped"])
def test_a_full_ring_comes_oldest_first_and_a_restart_resumes(lab, mqtt, model, beyond):
    site = Site(lab, mqtt, model, lambda holds: holds + beyond, LAPS)
    site.expect(site.held())
    site.stop()
    site.append(2)
    site.gateway.start()
    site.expect(site.written()[beyond:])
    assert not site.events()


def test_the_oldest_is_found_by_bisection_and_an_idle_check_reads_no_record(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0,hourly=30,hourly_first=700")
    lab.gateway(sim.bus(baud=57600))
    records = mqtt.wait_count("tsrv043/archive/hourly", 30)
    for record, truth in zip(records, sim.meter.records("hourly")):
        assert record.qos == 1 and not record.retain
        assert [record.json[key] for key in ("time", "start", "end")] == [truth[k] for k in ("time", "start", "end")]
        assert {name: record.json["values"][name] for name in truth["values"]} == pytest.approx(truth["values"])
    reads = sim.meter.requests()[65]
    assert reads <= 30 + 20
    mqtt.wait_count("tsrv043/state", 4, since=mqtt.mark())
    assert sim.meter.requests()[65] == reads


def test_readings_go_on_during_the_backfill_of_a_whole_meter(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043")
    lab.gateway(sim.bus(sim.meter.device(interval=0.2), baud=115200))
    for archive, facts in sim.meter.archives().items():
        records = mqtt.wait_count(f"tsrv043/archive/{archive}", facts["count"], timeout=120)
        assert [r.json["time"] for r in records] == [r["time"] for r in sim.meter.records(archive, present=True)]
    hourly = mqtt.messages("tsrv043/archive/hourly")
    assert len(hourly) == 1440
    assert mqtt.messages("tsrv043/state", lambda m: hourly[0].at < m.at < hourly[-1].at)


@pointer_rings
def test_a_pointer_out_of_range_is_reported_and_outlived(lab, mqtt, model):
    site = Site(lab, mqtt, model, 3)
    site.expect(site.written())
    site.meter.pointer(site.archive, 5000)
    assert site.event("archive_error")["error"] == "bad_reply"
    site.append()
    site.meter.pointer(site.archive, None)
    site.expect(site.written())


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "etr02m"])
@pytest.mark.parametrize("reads", [1, 3, 9])
def test_the_head_moves_while_a_full_ring_is_read(lab, mqtt, model, reads):
    site = Site(lab, mqtt, model, lambda holds: holds, LAPS, start=False)
    site.meter.append_after_reads(site.archive, reads, 3)
    site.gateway.start()
    wait_until(lambda: len(site.written()) == site.holds + 3)
    newest = site.written()[-1]
    mqtt.wait_for(site.topic, lambda m: m.json["time"] == newest)
    times = [m.json["time"] for m in mqtt.messages(site.topic)]
    assert times == sorted(set(times)) and times[-site.holds:] == site.held()


@every_ring
@pytest.mark.parametrize("lost", [0, 4], ids=["one_lap", "more"])
def test_an_outage_of_a_lap(lab, mqtt, model, lost):
    site = Site(lab, mqtt, model, 3, LAPS, timeout_ms=500, retries=1)
    before = site.expect(site.written())
    site.meter.mute()
    mqtt.wait_value(f"{model}/availability", "offline")
    site.append(site.holds + lost)
    site.meter.unmute()
    records = site.expect([r["time"] for r in before] + site.held())
    if lost:
        gap = site.event("archive_gap")
        assert gap["from"] == before[-1].get("end", before[-1]["time"])
        assert gap["to"] == records[3].get("start", records[3]["time"])
    assert len(site.events()) == bool(lost)


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "etr02m"])
@pytest.mark.parametrize("damage, event", [("erase_cell", "record_missing"), ("corrupt", "record_corrupt")])
def test_a_damaged_cell_is_reported_and_passed(lab, mqtt, model, damage, event):
    site = Site(lab, mqtt, model, 9, start=False)
    getattr(site.meter, damage)(site.archive, age=4)
    site.gateway.start()
    site.expect(site.written()[:4] + site.written()[5:])
    assert [e["type"] for e in site.events()] == [event]


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "etr02m"])
def test_a_record_that_reads_corrupt_once_is_read_again(lab, mqtt, model):
    site = Site(lab, mqtt, model, 6, start=False)
    site.meter.corrupt(site.archive, age=2, reads=1)
    site.gateway.start()
    site.expect(site.written())
    assert not site.events()


@every_ring
def test_a_cleared_archive(lab, mqtt, model):
    site = Site(lab, mqtt, model, 4)
    site.expect(site.written())
    site.meter.erase(site.archive)
    site.event("archive_reset")
    site.append(2)
    site.expect(site.written())
    assert len(site.events()) == 1


@every_ring
def test_a_replaced_meter(lab, mqtt, model):
    site = Site(lab, mqtt, model, 3)
    old = [r["time"] for r in site.expect(site.written())]
    previous = mqtt.wait_for(f"{model}/meta").json["serial"]
    site.meter.replace(fill=5)
    event = site.event("meter_replaced")
    assert event["previous_serial"] == previous != event["serial"]
    mqtt.wait_for(f"{model}/meta", lambda m: m.json["serial"] == event["serial"])
    site.expect(old + site.held())
    assert len(site.events()) == 1


def test_a_meter_that_is_replaced_unheard_lends_no_record_to_the_one_before(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 0, start=False, interval=3600)
    site.meter.replace(fill=300)
    site.meter.fault("delay", ms=50)
    site.gateway.start()
    mqtt.wait_count(site.topic, 1)
    site.meter.replace(fill=300)
    site.sim.line.clear_faults()
    site.event("meter_replaced")
    newest = site.held()[-1]
    mqtt.wait_for(site.topic, lambda m: m.json["time"] == newest and m.json["seq"] > 300)
    assert [record["time"] for record in site.records()].count(newest) == 1


@pytest.mark.parametrize("model", ["tvk", "etr02m"])
def test_a_clock_set_back_repeats_stamps_but_not_ids(lab, mqtt, model):
    site = Site(lab, mqtt, model, 5)
    site.expect(site.written())
    site.meter.clock(step=-2 * 3600 if model == "tvk" else -20 * 60)
    site.append(3)
    assert len(set(site.written())) < len(site.written())
    site.expect(site.written())


def test_a_clock_step_that_erases_the_newest_records(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 9)
    site.expect(site.written())
    site.stop()
    wall = datetime(2026, 1, 15, 9, 30, tzinfo=timezone.utc)  # two and a half hours back
    with modbus_client(site.sim.line) as client:
        assert not client.write_registers(0x8004, [*divmod(int(wall.timestamp()), 0x10000)], slave=1).isError()
    site.gateway.start()
    assert site.event("archive_reset")["partial"]
    site.meter.call("sensor", name="temperature_1", state=2)  # so that the hours differ the second time
    site.append(4)
    site.expect(site.written())


@pytest.mark.parametrize("model", ["tsrv043", "tvk"])
def test_the_repeated_autumn_hour_keeps_both_records(lab, mqtt, model):
    sim = lab.sim("--tcp", 0, f"{model},fill=0", start="2026-10-25T00:30:00", timezone="Europe/Berlin")
    sim.meter.append("hourly", 5)
    lab.gateway(sim.bus(sim.meter.device(timezone="Europe/Berlin")))
    records = [m.json for m in mqtt.wait_count(f"{model}/archive/hourly", 5)]
    assert [r["time"] for r in records] == [w["time"] for w in sim.meter.records("hourly")]
    starts = [r["start"][11:] for r in records]
    assert starts == ["00:00:00+02:00", "01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00"]


@every_ring
def test_ids_outlive_the_state_folder(lab, mqtt, model):
    site = Site(lab, mqtt, model, 3)
    first = site.expect(site.written())
    site.stop()
    shutil.rmtree(site.gateway.state_dir)
    site.gateway.start()
    assert [m.json for m in mqtt.wait_count(site.topic, 6)[3:]] == first


def test_ids_are_made_the_same_way_in_every_release(lab, mqtt):
    def fnv1a(value, data):
        for byte in data:
            value = (value ^ byte) * 0x100000001B3 % 2 ** 64
        return value

    def expand(runs):
        """A count of bytes, those bytes, and a count of zeros; each count here is under 128."""
        return runs and runs[1:1 + runs[0]] + bytes(runs[1 + runs[0]]) + expand(runs[2 + runs[0]:])

    site = Site(lab, mqtt, "tsrv043", 1)
    record = site.expect(site.written())[0]
    site.stop()
    with closing(sqlite3.connect(site.gateway.state_dir / "store.db")) as store:
        (body,), = store.execute("SELECT body FROM records JOIN streams ON streams.id = stream"
                                 " WHERE archive = 'hourly'")
    # The meter's bytes end the body, and begin with the stamp.
    raw = expand(body[body.rindex(calendar.timegm((2026, 1, 15, 11, 59, 59)).to_bytes(4, "big")) - 1:])
    assert len(raw) == 149
    meter = fnv1a(0xCBF29CE484222325, f"tsrv043\0{site.meter.serial}\0".encode()) | 1
    assert record["id"] == f"20260115115959-{fnv1a(meter, b'hourly' + bytes(1) + bytes(4) + raw):016x}"  # cell 0


@pytest.mark.parametrize("model", ["tsrv043", "tvk"])
def test_backfill_days(lab, mqtt, model):
    sim = lab.sim("--tcp", 0, f"{model},fill=0,hourly=200")
    lab.gateway(sim.bus(sim.meter.device(backfill_days=1), baud=57600))
    newest = sim.meter.records("hourly")[-1]["time"]
    mqtt.wait_for(f"{model}/archive/hourly", lambda m: m.json["time"] == newest)
    assert len(mqtt.messages(f"{model}/archive/hourly")) in (23, 24)
    assert sim.meter.archives()["hourly"]["reads"] < 70


def test_a_lap_hidden_by_a_short_silence_is_noticed(lab, mqtt):
    site = Site(lab, mqtt, "tvk", 3, timeout_ms=500, retries=10)
    before = site.written()
    site.expect(before)
    site.append(site.holds + 1)
    site.meter.fault("drop", count=1)
    site.expect(before + site.held())
    site.event("archive_gap")


def unanswered_archive(lab, mqtt, archive_interval):
    site = Site(lab, mqtt, "tsrv043", 3, start=False, timeout_ms=1500, retries=0, archive_interval=archive_interval)
    site.meter.fault("drop", function=READ_ARCHIVE)
    site.gateway.start()
    return site


def test_an_archive_that_is_never_answered_is_seldom_asked_for(lab, mqtt):
    site = unanswered_archive(lab, mqtt, 0.1)
    wait_until(lambda: site.meter.requests().get(READ_ARCHIVE, 0) >= 3, "three tries")
    asked = [request["at"] for request in site.meter.request_log() if request["function"] == READ_ARCHIVE]
    assert len(asked) <= 2 + (asked[-1] - asked[0]) // 5  # two tries, then rests of 5 s or more


def test_an_archive_is_asked_for_again_when_its_rest_ends(lab, mqtt):
    site = unanswered_archive(lab, mqtt, 3600)
    wait_until(lambda: site.meter.requests().get(READ_ARCHIVE, 0) >= 2, "two tries")
    site.sim.line.clear_faults()
    site.expect(site.written())
