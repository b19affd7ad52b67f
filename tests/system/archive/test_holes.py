"""Intervals tile time, every hole has an event, and no clock or silence decides what is published."""
import pytest

from harness import wait_until
from rings import MODELS, Site, every_ring, pointer_rings

YEAR_2000 = "2000-01-01T00:00:30"


def export(lab, sim, archive, *words, **options):
    return lab.cli("archive", *sim.target(), "--timezone", "Europe/Moscow", archive, "--json", *words, **options)


def bounds(records):
    return [(record["start"], record["end"]) for record in records]


def assert_names(event, before, after):
    assert (event["from"], event["to"]) == (before["end"], after["start"])


def test_a_month_starts_where_the_last_one_ended(lab):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0,monthly=1", start="2026-09-02T12:00:30")
    sim.meter.call("billing", day=25)
    sim.meter.append("monthly", 2)
    days = [(start[:10], end[:10]) for start, end in bounds(export(lab, sim, "monthly").json_lines)]
    assert days == [("2026-08-01", "2026-09-01"), ("2026-09-01", "2026-09-25"), ("2026-09-25", "2026-10-25")]
    only = export(lab, sim, "monthly", "--from", "2026-09-20", "--to", "2026-09-30").json_lines
    assert [record["start"][:10] for record in only] == ["2026-09-01"]


@pytest.mark.parametrize("model", ["tsrv043", "im2300"])
def test_days_tile_across_a_new_billing_hour_and_a_restart(lab, mqtt, model):
    site = Site(lab, mqtt, model, 2, {model: ("fill=0" + ",full_cells=16" * (model == "im2300"), "daily", 0)})
    site.expect(site.written())
    site.stop()
    site.meter.call("billing", hour=15)
    site.append(2)
    site.gateway.start()
    assert bounds(site.expect(site.written())) == bounds(site.meter.records("daily"))
    assert not site.events()


def test_a_tvks_newest_month_ends_on_its_new_billing_day(lab):
    sim = lab.sim("--tcp", 0, "tvk,fill=0,monthly=1", start="2026-09-02T12:00:30")
    sim.meter.call("billing", day=25)
    sim.meter.poke("holding", 0xB5, [25])
    sim.meter.append("monthly", 1)
    assert [end[:10] for _, end in bounds(export(lab, sim, "monthly").json_lines)] == ["2026-09-01", "2026-09-25"]


def test_a_tvks_months_end_on_the_31st_or_the_last_day(lab):
    sim = lab.sim("--tcp", 0, "tvk,fill=0")
    sim.meter.call("billing", day=31)
    sim.meter.poke("holding", 0xB5, [31])
    sim.meter.append("monthly", 3)
    ends = [end[:10] for _, end in bounds(export(lab, sim, "monthly").json_lines)]
    assert ends == ["2026-01-31", "2026-02-28", "2026-03-31"]


def test_an_im2300s_records_keep_the_period_that_they_were_written_with(lab):
    sim = lab.sim("--tcp", 0, "im2300,fill=0,full=5")
    line = ["--baud", 57600, "--adds-ninth-bit"]
    lab.cli("set", *sim.target(), *line, "archive_period", 600, "--confirm")
    sim.meter.append("full", 2)
    result = export(lab, sim, "full", *line)
    assert [(start[11:16], end[11:16]) for start, end in bounds(result.json_lines)] == [
        ("07:00", "08:00"), ("08:00", "09:00"), ("09:00", "10:00"), ("10:00", "11:00"), ("11:00", "12:00"),
        ("12:00", "12:10"), ("12:10", "12:20")]
    assert "record_missing" not in result.stderr


def test_empty_records_that_come_one_at_a_time_are_a_hole_across_a_restart(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 2)
    site.expect(site.written())
    site.stop()
    site.append(5)
    for age in range(5):
        site.meter.call("no_data", archive="hourly", age=age)
    reads = site.meter.archives()["hourly"]["reads"]
    site.gateway.start()
    wait_until(lambda: site.meter.archives()["hourly"]["reads"] > reads + 5, "the empty records")
    mqtt.wait_count("tsrv043/state", 2, since=mqtt.mark())
    site.gateway.restart()
    site.append()
    records = site.expect(site.written()[:2] + site.written()[-1:])
    (event,) = site.events()
    assert (event["type"], event["count"]) == ("record_missing", 5)
    assert_names(event, *records[1:])


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "im2300"])
def test_time_that_the_meter_skipped_is_a_hole(lab, mqtt, model):
    site = Site(lab, mqtt, model, 2)
    site.expect(site.written())
    site.jump("2026-01-19T12:00:30")
    site.append(2)
    records = site.expect(site.written())
    holes = [pair for pair in zip(records, records[1:]) if pair[0]["end"] != pair[1]["start"]]
    assert len(holes) == len(site.events()) == 1
    assert_names(site.event("record_missing"), *holes[0])
    site.stop()
    if model != "im2300":
        assert "record_missing" in export(lab, site.sim, site.archive).stderr


def test_a_hole_that_begins_at_the_first_second_of_1970_has_its_event(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 0, start=False, timezone="Asia/Yekaterinburg")
    site.jump("1970-01-01T03:00:30")
    site.append(2)
    site.jump("2026-01-15T12:00:30")
    site.append()
    site.gateway.start()
    records = [m.json for m in mqtt.wait_count(site.topic, 3)]
    assert records[1]["end"] == "1970-01-01T05:00:00+05:00"
    assert_names(site.event("record_missing"), *records[1:])


def test_a_long_run_of_erased_cells_hides_no_older_record(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 90, {"tsrv043": ("fill=0,hourly_first=700", "hourly", 0)}, start=False)
    for age in range(2, 40):
        site.meter.erase_cell("hourly", age)
    site.gateway.start()
    site.expect(site.written()[:50] + site.written()[-2:])
    assert site.event("record_missing")["count"] == 38


@pointer_rings
@pytest.mark.parametrize("age", [0, 7, 11])
def test_a_refused_cell_is_reported_and_passed(lab, mqtt, model, age):
    site = Site(lab, mqtt, model, 12, {model: ("fill=0", "hourly", 0)}, start=False)
    site.meter.call("refuse_cell", archive="hourly", age=age)
    site.gateway.start()
    others = [time for place, time in enumerate(site.written()) if place != 11 - age]
    site.expect(others)
    assert site.event("archive_error")["error"] == "refused"
    site.append()
    records = site.expect(others + site.written()[-1:])
    if age < 11:
        assert_names(site.event("record_missing"), *records[10 - age:12 - age])


@pytest.mark.parametrize("cells, cell", [(24, 23), (48, 6)])
def test_a_refused_cell_does_not_stop_the_survey_of_a_tsrvs_monthly_ring(lab, cells, cell):
    sim = lab.sim("--tcp", 0, f"tsrv043,fill=0,monthly_cells={cells},monthly={cells + 7}")
    sim.meter.call("refuse_cell", archive="monthly", cell=cell)
    assert len(export(lab, sim, "monthly", status=1).json_lines) == cells - 1


def test_an_archive_that_is_refused_whole_loses_nothing(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 3)
    site.expect(site.written())
    site.meter.fault("exception", function=65, code=4)
    site.append(3)
    site.event("archive_error")
    site.sim.line.clear_faults()
    site.expect(site.written())
    assert not site.events("record_missing")


def test_late_acknowledgements_are_an_error_and_not_the_archives_end(lab, mqtt):
    sim = lab.sim("--tcp", 0, "im2300,fill=0,archived=3,full=130,ack_ms=1")
    sim.line.fault("delay", ms=30)
    lab.gateway(sim.bus(sim.meter.device(timeout_ms=300), baud=57600, adds_ninth_bit=True))
    event = mqtt.wait_for("im2300/event", lambda m: m.json.get("archive") == "full").json
    assert event["type"] == "archive_error" and "raise the baud rate" in event["message"]
    assert not mqtt.messages("im2300/archive/full")


@pointer_rings
def test_stamps_from_2000_do_not_move_the_window_or_an_export(lab, mqtt, model):
    site = Site(lab, mqtt, model, 100, {model: ("fill=0", "hourly", 0)}, start=False, backfill_days=2)
    site.jump(YEAR_2000)
    site.append(12)
    site.jump("2026-01-16T00:00:30")
    site.append(20)
    site.gateway.start()
    site.expect(site.written()[-48:])
    site.stop()
    wanted = [time for time in site.written() if time >= "2026-01-15"]
    assert [r["time"] for r in export(lab, site.sim, "hourly", "--from", "2026-01-15").json_lines] == wanted


@pointer_rings
def test_an_export_has_both_passes_of_a_time_that_the_clock_went_through_twice(lab, model):
    sim = lab.sim("--tcp", 0, f"{model},fill=0,hourly=40")
    sim.meter.clock(set="2026-01-14T12:00:30", jump=True)
    sim.meter.append("hourly", 70)
    times = [r["time"] for r in sim.meter.records("hourly") if "2026-01-15T02" < r["time"] < "2026-01-15T05"]
    got = export(lab, sim, "hourly", "--from", "2026-01-15T02:00:00", "--to", "2026-01-15T04:59:59").json_lines
    assert len(times) == 6 and [record["time"] for record in got] == times


@pytest.mark.parametrize("set_right", ["before", "after"])
def test_an_etr_goes_on_after_its_clock_fell_to_2000(lab, mqtt, set_right):
    site = Site(lab, mqtt, "etr02m", 500, start=False)
    site.jump(YEAR_2000)
    site.append(24)
    if set_right == "before":
        site.jump("2026-01-15T16:00:30")
    site.gateway.start()
    mqtt.wait_count(site.topic, 480)
    site.jump("2026-01-15T16:00:30")
    site.append(2)
    site.expect(site.written()[-482:])


@every_ring
def test_the_window_is_not_for_a_replaced_meter(lab, mqtt, model):
    site = Site(lab, mqtt, model, 3, backfill_days=0)
    wait_until(lambda: site.meter.archives()[site.archive]["reads"] > 0, "the first check")
    mqtt.wait_count(f"{model}/state", 3, since=mqtt.mark())
    site.meter.replace(fill=5)
    site.expect(site.held())


@pointer_rings
def test_a_meter_that_comes_back_goes_on_where_it_was(lab, mqtt, model):
    site = Site(lab, mqtt, model, 10, backfill_days=0.125)
    times = site.written()[-3:]
    site.expect(times)
    site.stop()
    stand_in = lab.sim("--tcp", 0, f"{model},fill=0,hourly=10,serial=77")
    stand_in.meter.append("hourly", 2)
    site.gateway.config["buses"][0]["port"] = stand_in.port
    site.configure()
    site.gateway.start()
    times += [record["time"] for record in stand_in.meter.records("hourly")]
    site.expect(times)
    site.stop()
    site.append(3)
    for age in (1, 2):  # it was off while the other one counted
        site.meter.erase_cell("hourly", age)
    site.gateway.config["buses"][0]["port"] = site.sim.port
    site.configure()
    site.gateway.start()
    site.expect(times + site.written()[-1:])
    assert [event["type"] for event in site.events()] == ["meter_replaced"] * 2


@pytest.mark.parametrize("left", ["This is no database, whatever its name may say." * 9, ""], ids=["text", "empty"])
def test_the_window_is_not_for_a_store_that_replaces_a_damaged_one(lab, mqtt, left):
    site = Site(lab, mqtt, "tsrv043", 40, backfill_days=0.25)
    site.expect(site.written()[-6:])
    site.stop()
    (site.gateway.state_dir / "store.db").write_text(left)
    site.gateway.start()
    assert [m.json["time"] for m in mqtt.wait_count(site.topic, 46)[6:]] == site.written()


def test_check_names_the_least_store_limit(lab):
    sim = lab.sim("--tcp", 0, *["tsrv043,fill=0"] * 6)
    gateway = lab.gateway(sim.bus(), gateway={"store_limit_mb": 0.25}, start=False)
    least = float(lab.cli("check", "-c", gateway.config_path).stderr.split("store_limit_mb = ")[1])
    gateway.config["gateway"]["store_limit_mb"] = least
    gateway.write_config()
    assert "store_limit_mb" not in lab.cli("check", "-c", gateway.config_path).stderr


def test_a_mended_stamp_makes_no_hole(lab, mqtt, tmp_path):
    right = (MODELS / "tvk.cfg").read_text()
    assert 'stamp = "start"' in right
    (tmp_path / "models").mkdir()
    (tmp_path / "models/tvk.cfg").write_text(right.replace('stamp = "start"', 'stamp = "end"'))
    site = Site(lab, mqtt, "tvk", 3, settings={"models_dir": str(tmp_path / "models")})
    site.expect(site.written())
    site.stop()
    (tmp_path / "models/tvk.cfg").write_text(right)
    site.append()
    site.gateway.start()
    site.expect(site.written())
    assert not site.events()
