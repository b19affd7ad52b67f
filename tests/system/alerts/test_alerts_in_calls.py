"""Alerts from records and the clock, where readings are rare: behind a modem that calls briefly, or on a wire."""
import pytest

from aids.commanding import mid_hour_clock
from harness import free_port, wait_until

HOURLY = {"interval": 3600, "archive_interval": 3600}
HEATING = [{"name": "heating", "energy": 1, "supply": 1, "return": 2}]
HOUR = 3600


class Site:
    """A meter whose clock agrees with the gateway's, behind a modem that calls only when it is told to."""

    def __init__(self, lab, mqtt, meter, modem="redial_ms=86400000", device=None, **sections):
        self.mqtt, (self.host, clock) = mqtt, mid_hour_clock(lab)
        sim = lab.sim("--dial", free_port(), "--modem", f"text,id=house,{modem}", meter, start=clock)
        self.line, self.meter = sim.line, sim.meter
        self.line.unplug()
        self.gateway = lab.gateway(sim.bus(sim.meter.device(**{"id": "d", **HOURLY, **(device or {})})),
                                   env=self.host.env, **sections)
        mqtt.wait_for("status", lambda m: m.text == "online")

    def call(self, *types):
        """One call, which has one reading, and lasts until these alerts are the active ones."""
        since = self.mqtt.mark()
        self.line.replug()
        self.mqtt.wait_for("d/state", since=since)
        wait_until(lambda: self.active() == list(types), f"the alerts {types}")

    def hang_up(self):
        since = self.mqtt.mark()
        self.line.unplug()
        self.mqtt.wait_for("d/availability", lambda m: m.text == "offline", since)

    def active(self):
        return [alert["type"] for m in self.mqtt.messages("d/alerts")[-1:] for alert in m.json["active"]]

    def changes(self):
        """Of the events that come before the records written so far."""
        self.mqtt.wait_count("d/archive/hourly", len(self.meter.records("hourly")))
        return [(m.json["type"], m.json["alert"]) for m in self.mqtt.messages("d/event") if "alert" in m.json]


def test_a_records_fault_is_raised_and_cleared_in_the_call_that_brings_it(lab, mqtt):
    site = Site(lab, mqtt, "tv7,fill=0,hourly=2", alerts={"clock_drift": 0})
    site.meter.fault("override", address=3625, hex="0000")  # so that no reading shows it
    for broken, alerts in (True, ["meter_fault"]), (False, []):
        site.meter.call("sensor", channel=1, broken=broken)
        site.meter.append("hourly")
        site.call(*alerts)
        site.hang_up()


def test_a_systems_limits_are_judged_in_one_call_and_again_after_a_restart(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043,fill=0,hourly=5", device={"systems": HEATING}, alerts={"small_dt": 90})
    site.call("small_dt")
    site.hang_up()
    site.gateway.kill()
    site.gateway.config["alerts"] = {}
    site.gateway.write_config()
    since = mqtt.mark()
    site.gateway.start()
    mqtt.wait_for("d/alerts", lambda m: m.json["active"], since)
    site.call()


def test_a_stalled_archive_is_raised_and_cleared_in_one_call_each(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043,fill=0,hourly=3", alerts={"clock_drift": 0})
    site.meter.clock(step=9 * HOUR, jump=True)
    site.call("archive_stalled")
    site.hang_up()
    site.meter.append("hourly")
    site.call()


def test_an_archive_that_is_refused_has_stalled(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043,fill=0,hourly=3", alerts={"clock_drift": 0})
    site.call()
    assert site.changes() == []
    site.hang_up()
    site.line.fault("exception", function=65)
    site.meter.append("hourly", 9)
    site.host.set(site.host.offset + 9 * HOUR)
    site.call("archive_stalled")
    site.hang_up()
    site.line.clear_faults()
    site.call()


def test_records_do_not_confirm_one_bad_reading(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043,fill=0,hourly=3", device={"interval": 300, "systems": HEATING},
                alerts={"small_dt": 90})
    site.meter.call("sensor", name="temperature_4", state=4)
    site.call("small_dt")
    site.hang_up()
    site.call("meter_fault", "small_dt")


def test_a_day_between_calls_is_no_stall(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043,fill=0,hourly=3")
    site.call()
    assert site.changes() == []
    site.hang_up()
    site.meter.clock(step=24 * HOUR)
    site.host.set(site.host.offset + 24 * HOUR)
    site.call()
    assert site.changes() == []


def test_a_backfill_over_many_calls_raises_nothing_of_the_past(lab, mqtt):
    site = Site(lab, mqtt, "tv7,fill=0,hourly=1", "redial_ms=20,call_requests=20", alerts={"clock_drift": 0})
    site.meter.call("sensor", channel=1)
    site.meter.append("hourly", 40)  # all under two days old, and the first batches end among them
    site.meter.call("sensor", channel=1, broken=False)
    site.meter.append("hourly", 3)
    site.call()
    assert site.changes() == []


def test_alerts_are_turned_off_while_the_modem_is_away(lab, mqtt):
    site = Site(lab, mqtt, "tvk,fill=0,drift=-1000")
    site.call("clock_drift")
    site.hang_up()
    site.gateway.config["alerts"] = {"enabled": False}
    site.gateway.reload()
    wait_until(lambda: not site.active())


@pytest.mark.parametrize("line", ["--tcp", "--dial"])
def test_the_clock_is_judged_between_rare_readings(lab, mqtt, line):
    host, clock = mid_hour_clock(lab)
    modem = ["--modem", "text,id=house,redial_ms=50,call_requests=30"] * (line == "--dial")
    sim = lab.sim(line, free_port(), *modem, "tvk,fill=0", start=clock)
    lab.gateway(sim.bus(sim.meter.device(settings_interval=1, **HOURLY)), env=host.env)
    mqtt.wait_for("tvk/state")
    for step, alerts in (1000, ["clock_drift"]), (-1000, []):
        since = mqtt.mark()
        sim.meter.clock(step=step)
        mqtt.wait_for("tvk/alerts", lambda m: [a["type"] for a in m.json["active"]] == alerts, since)
