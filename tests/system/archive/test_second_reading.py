"""The periodic second reading, and `reread`."""
import sqlite3
from contextlib import closing

import pytest

from harness import wait_until
from rings import MODELS, RINGS, Site

OPEN = {"access": {"anonymous": "operate"}, "gateway": {"log_level": "debug"}}
# Few cells beside the watched archive, so that a round is short.
SMALL = {**RINGS, "tsrv043": ("fill=0", "daily", 0), "tvk": ("fill=0", "hourly", 0)}
# Each transfer of an IM2300 ends with a second of silence, so it is left out.
but_streams = pytest.mark.parametrize("model", ["tsrv043", "tvk", "etr02m"])


def reread(site, **fields):
    result = site.mqtt.command(site.meter.id, "reread", archive=site.archive, **fields)
    assert result["status"] == "ok", result
    return result["held"], result["late"], result["revised"]


@pytest.mark.parametrize("model, damage", [("tsrv043", "refuse_cell"), ("tvk", "corrupt"), ("tvk", "erase_cell")])
def test_a_record_that_the_follower_passed_comes_late(lab, mqtt, model, damage):
    site = Site(lab, mqtt, model, 6, SMALL, start=False, settings=OPEN, verify_interval=0)
    site.meter.call(damage, archive=site.archive, age=3, reads=5)
    site.gateway.start()
    others = site.written()[:2] + site.written()[3:]
    site.expect(others)
    site.configure(verify_interval=0.2)
    site.gateway.sighup()
    records = site.expect(others + site.written()[2:3])
    assert [record.get("late") for record in records] == [None] * 5 + [True]
    assert (records[-1]["start"], records[-1]["end"]) == (records[1]["end"], records[2]["start"])


@but_streams
def test_what_lies_before_the_window_comes_only_when_asked_for(lab, mqtt, model):
    site = Site(lab, mqtt, model, 8, SMALL, settings=OPEN, backfill_days=0, verify_interval=0.2, archive_interval=5)
    site.wait_second_readings(1)
    assert not site.records()
    old = site.written()
    assert reread(site, **{"from": old[2], "to": old[3]}) == (2, 2, 0)
    assert all(record["late"] for record in site.expect(old[2:4]))
    site.wait_second_readings()
    assert len(site.records()) == 2


def test_a_second_reading_goes_on_after_a_restart(lab, mqtt):
    site = Site(lab, mqtt, "tvk", 400, SMALL, settings=OPEN, backfill_days=0.25, verify_interval=0.5)
    site.expect(site.written()[-6:])
    site.sim.line.fault("delay", ms=3)

    def reads():
        return site.meter.archives()["hourly"]["reads"]

    wait_until(lambda: reads() > 150, "some of the second reading")
    site.stop()
    site.configure(verify_interval=3600)
    site.sim.line.clear_faults()
    site.gateway.start()
    wait_until(lambda: "archive hourly: the second reading has ended" in site.gateway.log, "its end")
    assert 400 <= reads() < 400 + 150 and len(site.records()) == 6


def test_a_host_clock_that_went_back_does_not_put_the_second_reading_off(lab, mqtt):
    site = Site(lab, mqtt, "tvk", 2, settings=OPEN)
    site.expect(site.written())
    site.stop()
    with closing(sqlite3.connect(site.gateway.state_dir / "store.db")) as store, store:
        # The note begins with the time of the last round, which now lies centuries ahead.
        assert store.execute("UPDATE notes SET text = '1' || text WHERE key = 'archive_verified'").rowcount == 1
    site.configure(verify_interval=0.5)
    site.gateway.start()
    site.wait_second_readings()


@but_streams
def test_reread_revises_records_after_the_zone_is_mended(lab, mqtt, model):
    site = Site(lab, mqtt, model, 4, SMALL, settings=OPEN, timezone="Asia/Omsk", archive_interval=60)
    wrong = [m.json for m in mqtt.wait_count(site.topic, 4)]
    site.stop()
    site.configure(timezone="Europe/Moscow")
    site.append()
    site.gateway.start()
    mqtt.wait_count(site.topic, 5)
    assert reread(site, **{"from": site.written()[1]}) == (4, 0, 3)
    revised = [m.json for m in mqtt.wait_count(site.topic, 8)[5:]]
    assert [(r["id"], r["seq"], r["revision"]) for r in revised] == [(r["id"], r["seq"], 1) for r in wrong[1:]]
    assert [r["time"] for r in revised] == site.written()[1:4]
    assert reread(site) == (5, 0, 1)
    # A revision takes the place of the one before it.
    kept = mqtt.command(model, "resend", archive=site.archive, **{"from": "2020-01-01", "to": "2029-12-31"})
    assert kept["count"] == 5
    assert not site.events()


def test_records_come_late_once_a_wrong_checksum_in_the_model_is_mended(lab, mqtt, tmp_path):
    right = (MODELS / "tvk.cfg").read_text()
    wrong = right.replace('address = 254; type = "u16"; order = "DCBA"', 'address = 254; type = "u16"; order = "ABCD"')
    (tmp_path / "models").mkdir()
    (tmp_path / "models/tvk.cfg").write_text(wrong)
    site = Site(lab, mqtt, "tvk", 5, settings={"models_dir": str(tmp_path / "models")})
    wait_until(lambda: len(site.events("record_corrupt")) == 5, "five corrupt records")
    (tmp_path / "models/tvk.cfg").write_text(right)
    site.gateway.sighup()
    assert all(record["late"] for record in site.expect(site.written()))


def test_an_etr_finds_its_head_once_its_records_can_be_read(lab, mqtt, tmp_path):
    (tmp_path / "models").mkdir()
    site = Site(lab, mqtt, "etr02m", 800, {"etr02m": ("plain_checksum=1", "temperatures", 480)},
                settings={"models_dir": str(tmp_path / "models")})
    mqtt.wait_count("etr02m/event", 480)
    mended = (MODELS / "etr02m.cfg").read_text().replace('name = "checksum"', 'name = "unchecked"')
    (tmp_path / "models/etr02m.cfg").write_text(mended)
    site.gateway.sighup()
    mqtt.wait_count(site.topic, 480)
    reads = site.meter.archives()[site.archive]["reads"]
    site.append()
    assert mqtt.wait_count(site.topic, 481)[-1].json["time"] == site.written()[-1]
    assert site.meter.archives()[site.archive]["reads"] < reads + 200


def test_reread_refuses_bad_input_and_answers_when_the_meter_falls_silent(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 2, settings=OPEN, timeout_ms=200, retries=0)
    site.expect(site.written())
    assert "name one of hourly" in mqtt.command("tsrv043", "reread", archive="weekly")["error"]
    assert mqtt.command("tsrv043", "reread", archive="hourly", to="soon")["status"] == "invalid"
    site.meter.fault("drop", function=65)
    assert mqtt.command("tsrv043", "reread", archive="hourly")["status"] == "unreachable"


def test_a_reread_ends_when_the_meter_stays_busy(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 2, settings=OPEN)
    site.expect(site.written())
    site.meter.fault("exception", function=65, code=6)
    assert "busy" in mqtt.command("tsrv043", "reread", archive="hourly")["error"]


def test_other_commands_go_on_during_a_reread_and_a_reload_ends_it_with_a_result(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 2, settings=OPEN)
    site.expect(site.written())
    site.meter.fault("delay", ms=300, function=65)
    mqtt.publish(f"{mqtt.base}/tsrv043/cmd/reread", {"id": "long", "archive": "hourly"})
    assert mqtt.command("tsrv043", "read")["status"] == "ok"
    site.configure(retries=1)
    site.gateway.sighup()
    result = mqtt.wait_for("tsrv043/result", lambda m: m.json["id"] == "long").json
    assert (result["status"], result["late"]) == ("unreachable", 0)
