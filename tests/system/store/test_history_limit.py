"""What the store's limit and `keep_hourly_days` may take from the history, and how it comes back."""
import re

import pytest

from aids.commanding import mid_hour_clock
from aids.history import (DECEMBER, assert_whole_december, december, held, hourly, lines, page, published, spec,
                          statement, wait_acknowledged, wait_held, wait_published)
from harness import free_port, wait_until

MIB = 2**20
NEWEST_KEPT = 26


def start(lab, sim, settings, device=None, **sections):
    buses = [m.line.bus(m.device(**{"interval": 30, "baud": 57600, **(device or {})})) for m in sim.meters]
    return lab.gateway(*buses, gateway={"diagnostics_interval": 0.2, **settings}, web={"port": free_port()}, **sections)


def disk_usage(gateway):
    return sum(path.stat().st_size for path in gateway.state_dir.iterdir())


def times(records):
    return [record["time"] for record in records]


def wait_alert(mqtt, device, kind, active=True):
    def is_so():
        latest = mqtt.messages(f"{device}/alerts")[-1:]
        return latest and (kind in [alert["type"] for alert in latest[0].json["active"]]) == active

    wait_until(is_so, f"{device}'s {kind} to be {'raised' if active else 'cleared'}")


def test_readings_that_wait_for_the_broker_push_out_no_record(lab, mqtt):
    sim = lab.sim("--freeze", *lines(spec("tsrv043", hours=40), spec("tvk", hours=40)))
    proxy = lab.proxy()
    gateway = start(lab, sim, {"store_limit_mb": 1}, {"interval": 0.01, "settings_interval": 3600},
                    mqtt={"url": proxy.url})
    for meter in sim.meters:
        wait_published(mqtt, meter)
    wait_acknowledged(mqtt)
    proxy.target_port = free_port()
    proxy.cut()
    wait_until(lambda: re.search(r"^heat2mqtt_store_dropped_readings_total [1-9]", page(gateway, "/metrics"), re.M),
               "the readings to fill their share")
    for meter in sim.meters:
        assert_whole_december(december(lab, gateway, meter.id), meter)
        assert times(held(gateway, meter.id, "hourly")) == times(meter.records("hourly"))
    assert disk_usage(gateway) <= MIB


def test_a_first_start_that_overfills_the_store_drops_only_the_oldest_hours(lab, mqtt):
    models = ["tsrv043", "tsrv043", "tsrv043", "tvk", "im2300", "tv7"]
    sim = lab.sim("--freeze", *lines(*(spec(model, hours=200) for model in models)))
    gateway = start(lab, sim, {"store_limit_mb": 0.75})
    for meter in sim.meters:
        wait_published(mqtt, meter)
    kept = 0
    for meter in sim.meters:
        assert_whole_december(december(lab, gateway, meter.id), meter)
        for archive in ("daily", "monthly"):
            assert times(held(gateway, meter.id, archive)) == times(meter.records(archive))
        written, hours = times(meter.records(hourly(meter.model))), times(held(gateway, meter.id, hourly(meter.model)))
        assert times(published(mqtt, meter.id, hourly(meter.model))) == written
        assert len(hours) >= NEWEST_KEPT and hours == written[-len(hours):]
        kept += len(hours)
    assert kept < 200 * len(models) and disk_usage(gateway) <= 0.75 * MIB
    assert all(s["complete"] for s in statement(lab, gateway, "--all", *DECEMBER, "--json").json_lines)


def check(lab, meters, others=0, **settings):
    """With that many TSRV-043s, and Alfalogs, which have no archive."""
    models = ["tsrv043"] * meters + ["alfalog100m"] * others
    buses = [{"port": str(lab.folder / f"tty-{n}"), "devices": [{"id": f"house-{n}", "model": model, "address": 1}]}
             for n, model in enumerate(models)]
    return lab.cli("check", "-c", lab.gateway(*buses, gateway=settings, start=False).config_path)


@pytest.mark.parametrize("meters, others, limit", [(171, 0, 171 * 16), (17, 5, 17 * 16), (3, 30, 256)])
def test_the_default_limit_grows_with_the_meters_that_have_archives(lab, meters, others, limit):
    result = check(lab, meters, others)
    assert float(re.search(r"store_limit_mb = ([\d.]+)", result.stdout)[1]) == limit
    assert re.search(r"^\s*# The store's limit.*\d", result.stdout, re.M) and "store_limit_mb" not in result.stderr


def test_check_warns_of_a_limit_that_cannot_hold_the_meters_days(lab):
    """Ten TSRV-043s hold thousands of days, months and journal entries."""
    assert "store_limit_mb" in check(lab, 10, store_limit_mb=4).stderr
    roomy = check(lab, 10, store_limit_mb=64)
    assert "store_limit_mb = 64" in roomy.stdout and "store_limit_mb" not in roomy.stderr


def test_reread_restores_dropped_hours_once_the_limit_is_raised(lab, mqtt):
    hours = 800
    sim = lab.sim("--freeze", spec("tsrv043", days=3, hours=hours))
    gateway = start(lab, sim, {"store_limit_mb": 0.5}, access={"anonymous": "operate"})
    wait_published(mqtt, sim.meter)
    wait_acknowledged(mqtt)
    first = published(mqtt, "tsrv043", "hourly")
    since = mqtt.mark()

    def reread():
        result = lab.cli("reread", "-c", gateway.config_path, "tsrv043", "hourly", "--json").json
        assert (result["status"], result["held"], result["late"], result["revised"]) == ("ok", hours, 0, 0)
        return result

    # Without room, the old hours must not come back at the cost of newer ones.
    before = held(gateway, "tsrv043", "hourly")
    reread()
    kept = held(gateway, "tsrv043", "hourly")
    assert len(kept) < hours and kept[-len(before):] == before

    gateway.config["gateway"]["store_limit_mb"] = 8
    gateway.write_config()
    gateway.restart()
    mqtt.wait_next("diagnostics", lambda m: m.json["store"]["limit"] == 8 * MIB)
    result = reread()
    assert times(held(gateway, "tsrv043", "hourly")) == times(sim.meter.records("hourly"))
    assert held(gateway, "tsrv043", "hourly") == first and result["restored"] == hours - len(kept)
    assert mqtt.command("tsrv043", "reread", archive="daily")["restored"] == 0
    sim.meter.append("hourly")
    wait_published(mqtt, sim.meter)
    assert [record["seq"] for record in published(mqtt, "tsrv043", "hourly", since)] == [hours + 1]


def test_a_store_full_of_days_says_so_and_still_judges_new_hours(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("--freeze", *lines(*[spec("tv7", days=120, hours=2)] * 6), start=clock)
    gateway = start(lab, sim, {"store_limit_mb": 0.5}, {"interval": 1}, env=host.env)
    mqtt.wait_for("diagnostics", lambda m: m.json["store"]["full"] or m.json["store"]["dropped_delivered"])
    for meter in sim.meters:
        meter.call("sensor", channel=1, broken=True)
        meter.append("hourly", 3)
    for meter in sim.meters:
        wait_alert(mqtt, meter.id, "meter_fault")

    for meter in sim.meters:
        wait_alert(mqtt, meter.id, "store_full")
    assert "the store takes no records" in page(gateway, "/healthz") and "the store is full" in gateway.log
    assert re.search(r"The store is full.*since \d{4}-", page(gateway, "/"))
    assert disk_usage(gateway) <= 0.5 * MIB

    gateway.config["gateway"]["store_limit_mb"] = 8
    gateway.reload()
    for meter in sim.meters:
        wait_published(mqtt, meter)
        for archive in ("daily", "daily_totals", "monthly"):
            records = published(mqtt, meter.id, archive)
            assert times(records) == times(meter.records(archive)) and held(gateway, meter.id, archive) == records
        wait_alert(mqtt, meter.id, "store_full", active=False)
    assert page(gateway, "/healthz") == "ok\n"


def test_keep_hourly_days_drops_delivered_hours_and_the_second_reading_restores_them(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("--freeze", *lines(spec("tsrv034", days=9, hours=100), spec("im2300", days=9, hours=100),
                                     spec("tvk", days=9, hours=100, settings_log=100)), start=clock)
    proxy = lab.proxy(free_port())
    gateway = start(lab, sim, {"keep_hourly_days": 2}, mqtt={"url": proxy.url}, env=host.env)
    for meter in sim.meters:
        wait_held(gateway, meter.id, hourly(meter.model), 100)  # old, but not yet delivered

    def wait_kept(oldest):
        for meter in sim.meters:
            stamps = times(meter.records(hourly(meter.model)))
            count = max(NEWEST_KEPT, sum(stamp >= oldest for stamp in stamps))
            records = wait_held(gateway, meter.id, hourly(meter.model), count)
            assert records == published(mqtt, meter.id, hourly(meter.model))[-count:]

    proxy.target_port = lab.broker.port
    for meter in sim.meters:
        wait_published(mqtt, meter)
        assert times(published(mqtt, meter.id, hourly(meter.model))) == times(meter.records(hourly(meter.model)))
    wait_kept("2030-01-13T12:20")
    host.set(host.offset + 400 * 86400)
    wait_kept("2031-02-17T12:20")
    for meter in sim.meters:
        assert len(held(gateway, meter.id, "daily")) == 9
    assert len(held(gateway, "tvk", "settings_log")) == 100

    since = mqtt.mark()
    gateway.config["gateway"]["keep_hourly_days"] = None
    for bus in gateway.config["buses"]:
        bus["devices"][0].update(verify_interval=1, archive_interval=3600)
    gateway.reload()
    wait_kept("2000")
    wait_acknowledged(mqtt)
    assert not mqtt.messages("+/archive/#", since=since)


@pytest.mark.parametrize("days", [0, -1, "week"])
def test_keep_hourly_days_is_a_day_at_least(lab, days):
    gateway = lab.gateway(gateway={"keep_hourly_days": days}, start=False)
    message = lab.cli("check", "-c", gateway.config_path, status=2).stderr
    assert "keep_hourly_days" in message and "unknown key" not in message
