"""Archives that are read by date, when the meter's clock or billing time changes and across an upgrade."""
import shutil
from datetime import datetime, timedelta

import pytest

from aids.old_stores import FIXTURES, tv7_gateway, tv7_meter
from harness import ZONE, wait_until

SYSTEMS = [{"name": "heating", "energy": 1, "supply": 1, "return": 2}]


def bounds(records):
    return [(record["start"], record["end"]) for record in records]


def received(mqtt, archive, count):
    return [message.json for message in mqtt.wait_count(f"tv7/archive/{archive}", count)]


def events(mqtt, archive):
    return [m.json for m in mqtt.messages("tv7/event") if m.json.get("archive") == archive and "alert" not in m.json]


def hours(record):
    return (datetime.fromisoformat(record["end"]) - datetime.fromisoformat(record["start"])) / timedelta(hours=1)


def set_billing(sim, hour, day=1):
    """Days and months close at this hour from now on. The meter's settings name the hour and the day before."""
    sim.meter.call("billing", hour=hour, day=day)
    sim.meter.poke("memory", 2 * 105, [day if hour else (day - 2) % 31 + 1, (hour - 1) % 24])


@pytest.mark.parametrize("repeated", ["older", "newer"])
def test_a_clock_that_is_set_back_three_days_is_reported_once(lab, mqtt, repeated):
    sim = lab.sim("--tcp", 0, f"tv7,fill=0,daily=6,repeated={repeated}")
    gateway = lab.gateway(sim.bus(sim.meter.device(archive_interval=0.1)))
    before = received(mqtt, "daily", 6)
    sim.meter.clock(step=-3 * 86400)
    event = wait_until(lambda: events(mqtt, "daily"), "the event")[0]
    assert (event["type"], event["reason"], event["from"]) == ("archive_reset", "dates_repeat", before[-1]["end"])
    assert event["to"][:10] == before[-3]["start"][:10]
    gateway.stop()
    sim.meter.call("sensor", channel=1)  # so that a date's second record differs from its first
    sim.meter.append("daily", 1)
    gateway.start()
    sim.meter.append("daily", 3)
    written = sim.meter.records("daily")
    expected = written if repeated == "newer" else written[:6] + written[9:]
    records = received(mqtt, "daily", len(expected))
    assert bounds(records) == bounds(expected) and len({record["id"] for record in records}) == len(expected)
    assert events(mqtt, "daily") == [event]


def test_a_clock_that_is_set_back_ten_years_leaves_no_hole(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tv7,fill=0,daily=3")
    lab.gateway(sim.bus(sim.meter.device(archive_interval=0.1)))
    received(mqtt, "daily", 3)
    sim.meter.clock(step=-3650 * 86400)
    sim.meter.append("daily", 2)
    assert bounds(received(mqtt, "daily", 5))[-1] == bounds(sim.meter.records("daily"))[-1]
    assert {event["type"] for event in wait_until(lambda: events(mqtt, "daily"), "the event")} == {"archive_reset"}


@pytest.mark.parametrize("is_watched", [True, False], ids=["while it runs", "before the first start"])
@pytest.mark.parametrize("old, new, changed_at, length", [(0, 10, 12, 34), (0, 10, 5, 10), (10, 0, 5, 38)])
def test_a_day_starts_where_the_one_before_ended(lab, mqtt, cli, is_watched, old, new, changed_at, length):
    sim = lab.sim("--tcp", 0, f"tv7,fill=0,daily=3,daily_totals=3,monthly=2,billing_hour={(old - 1) % 24}",
                  start=f"2026-01-15T{changed_at:02}:00:30")
    gateway = lab.gateway(sim.bus(sim.meter.device(archive_interval=0.1, systems=SYSTEMS)), start=is_watched,
                          alerts={"clock_drift": 0})
    if is_watched:
        received(mqtt, "daily", 3)
    set_billing(sim, new)
    sim.meter.append("daily", 3)
    if not is_watched:
        gateway.start()
    truth = sim.meter.records("daily")
    assert hours(truth[3]) == length
    for archive in ("daily", "daily_totals"):
        assert bounds(received(mqtt, archive, 6)) == bounds(truth) and events(mqtt, archive) == []
    assert cli("reread", "-c", gateway.config_path, "tv7", "daily", "--json").json["revised"] == 0
    statement = cli("statement", "-c", gateway.config_path, "tv7", "--from", "2026-01-13", "--to", "2026-01-16",
                    "--json", status=None).json
    per_unit = {"GJ": 1, "Gcal": 4.1868}[statement["energy_unit"]]
    row, = (row for row in statement["rows"] if row["start"] == truth[3]["start"])
    days = truth[3:5] if length == 10 else truth[3:4]  # a row has all records that begin on its date
    assert row["end"] == days[-1]["end"] and statement["complete"]
    assert row["energy"] * per_unit == pytest.approx(sum(day["values"]["energy_1_delta"] for day in days), rel=1e-5)


@pytest.mark.parametrize("first, passing, last, changed_at", [(1, 11, 1, 12), (10, 0, 10, 5), (0, 15, 5, 5)])
def test_days_of_a_billing_hour_that_came_and_went_are_billed(lab, mqtt, cli, first, passing, last, changed_at):
    sim = lab.sim("--tcp", 0, f"tv7,fill=0,daily=3,billing_hour={(first - 1) % 24}",
                  start=f"2026-01-15T{changed_at:02}:00:30")
    for hour in (passing, last):
        set_billing(sim, hour)
        sim.meter.append("daily", 4)
    gateway = lab.gateway(sim.bus(sim.meter.device(systems=SYSTEMS)), alerts={"clock_drift": 0})
    truth = sim.meter.records("daily")
    wait_until(lambda: mqtt.messages("tv7/archive/daily", lambda m: m.json["end"] == truth[-1]["end"]), "the last day")
    days = [message.json for message in mqtt.messages("tv7/archive/daily")]
    statement = cli("statement", "-c", gateway.config_path, "tv7", "--from", days[0]["start"][:10],
                    "--to", days[-1]["start"][:10], "--json", status=None).json
    per_unit = {"GJ": 1, "Gcal": 4.1868}[statement["energy_unit"]]
    assert statement["total"]["energy"] * per_unit == pytest.approx(
        sum(day["values"]["energy_1_delta"] for day in days), rel=1e-5)


def test_a_new_setting_does_not_move_records_that_bear_hour_0(lab, mqtt, cli):
    sim = lab.sim("--tcp", 0, "tv7,fill=0,daily=3,monthly=2,billing_hour=0", start="2026-01-15T12:00:30")
    gateway = lab.gateway(sim.bus(sim.meter.device()))
    received(mqtt, "daily", 3)
    received(mqtt, "monthly", 2)
    gateway.stop()
    set_billing(sim, 11, 31)
    for archive, held in (("daily", 3), ("monthly", 2)):
        counts = cli("reread", "-c", gateway.config_path, "tv7", archive, "--json").json
        assert (counts["held"], counts["revised"]) == (held, 0)


def test_a_reread_corrects_a_first_start_between_a_new_setting_and_its_first_day(lab, mqtt, cli):
    sim = lab.sim("--tcp", 0, "tv7,fill=0,daily=3,billing_hour=0", start="2026-01-15T12:00:30")
    set_billing(sim, 11)
    gateway = lab.gateway(sim.bus(sim.meter.device(archive_interval=0.1)))
    received(mqtt, "daily", 3)
    sim.meter.append("daily", 1)
    received(mqtt, "daily", 4)
    assert cli("reread", "-c", gateway.config_path, "tv7", "daily", "--json").json["revised"] == 4
    assert bounds(received(mqtt, "daily", 8)[4:]) == bounds(sim.meter.records("daily"))


def test_the_days_tell_that_months_of_hour_0_bear_their_own_hour(lab, cli):
    sim = lab.sim("tv7,fill=0,daily=3,monthly=2,billing_hour=0", start="2026-01-15T12:00:30")
    set_billing(sim, 11, 31)
    sim.meter.append("daily", 1)
    result = cli("archive", *sim.target(), "monthly", "--json", "--timezone", ZONE)
    assert [record["end"] for record in result.json_lines] == [month["end"] for month in sim.meter.records("monthly")]


@pytest.mark.parametrize("days", [0, 3])
def test_a_day_of_hour_0_that_closes_before_the_settings_are_read_again(lab, mqtt, days):
    sim = lab.sim("--tcp", 0, f"tv7,fill=0,daily={days},hourly=1,billing_hour=10", start="2026-01-15T12:00:30")
    lab.gateway(sim.bus(sim.meter.device(archive_interval=0.1, settings_interval=3600)))
    received(mqtt, "hourly", 1)
    received(mqtt, "daily", days)
    set_billing(sim, 1)
    sim.meter.append("daily", 1)
    assert received(mqtt, "daily", days + 1)[-1]["end"] == sim.meter.records("daily")[-1]["end"]


def test_a_short_day_that_the_meter_names_and_does_not_give_is_a_hole(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tv7,fill=0,daily=3,billing_hour=9")
    lab.gateway(sim.bus(sim.meter.device(archive_interval=0.1)))
    received(mqtt, "daily", 3)
    set_billing(sim, 0)
    sim.meter.append("daily", 1)
    sim.meter.clear_requests()
    wait_until(lambda: sum(sim.meter.requests().values()) > 100, "some checks")
    sim.meter.append("daily", 1)
    truth = sim.meter.records("daily")
    hidden = truth.pop(3)
    assert hours(hidden) == 14 and bounds(received(mqtt, "daily", 4)) == bounds(truth)
    event, = wait_until(lambda: events(mqtt, "daily"), "the hole")
    assert (event["type"], event["from"], event["to"]) == ("record_missing", hidden["start"], hidden["end"])


@pytest.mark.parametrize("repeated, hidden", [("older", 3), ("newer", 2)])
def test_a_records_own_hours_tell_it_from_a_long_day(lab, cli, repeated, hidden):
    sim = lab.sim(f"tv7,fill=0,daily=3,billing_hour=9,repeated={repeated}")
    set_billing(sim, 0)
    sim.meter.append("daily", 3)
    truth = sim.meter.records("daily")
    del truth[hidden]
    result = cli("archive", *sim.target(), "daily", "--json", "--timezone", ZONE)
    assert bounds(result.json_lines) == bounds(truth) and "record_missing" in result.stderr


@pytest.mark.parametrize("day", [10, 20])
def test_a_month_starts_where_the_one_before_ended(lab, cli, day):
    """The month that began on 26 December ends on 10 February, so that January has no record, or on 20 January."""
    sim = lab.sim("tv7,fill=0,monthly=2,billing_day=25")
    set_billing(sim, 10, day)
    sim.meter.append("monthly", 2)
    result = cli("archive", *sim.target(), "monthly", "--json", "--timezone", ZONE)
    assert bounds(result.json_lines) == bounds(sim.meter.records("monthly")) and "record_missing" not in result.stderr


def test_a_store_that_an_earlier_release_filled_goes_on(lab, mqtt, cli):
    sim = tv7_meter(lab)
    gateway = tv7_gateway(lab, sim)
    shutil.copyfile(FIXTURES / "store-tv7.db", gateway.state_dir / "store.db")
    (gateway.state_dir / "store.db.made").touch()
    sim.meter.append("daily", 1)
    gateway.start()
    for archive, taken, new in (("hourly", 48, 12), ("daily", 2, 1), ("daily_totals", 2, 1)):
        records = received(mqtt, archive, new)
        assert bounds(records) == bounds(sim.meter.records(archive)[-new:]) and records[0]["seq"] == taken + 1
    gateway.wait_log("archive daily_totals: the second reading has ended")
    assert len(mqtt.messages("tv7/archive/#")) == 14 and not mqtt.messages("tv7/event", lambda m: "archive" in m.json)
    counts = cli("reread", "-c", gateway.config_path, "tv7", "hourly", "--from", "2026-01-13T12:00", "--json").json
    assert (counts["held"], counts["late"]) == (60, 0)
