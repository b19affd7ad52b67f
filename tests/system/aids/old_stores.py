"""Stores that earlier releases wrote, and the site that tests/fixtures/store-format-2.db comes from."""
import hashlib

from harness import ROOT
from aids.statements import HEATING

FIXTURES = ROOT / "tests/fixtures"
EVER = {"from": "2020-01-01", "to": "2029-12-31"}
# Record ids are hashes of the meters' bytes, so the simulator must go on giving these meters the same ones.
METERS = ("tsrv043,serial=1712001,fill=0,hourly=4,daily=64,monthly=3",
          "tvk,serial=1712002,fill=0,hourly=4,daily=34,daily_totals=34,monthly=2,fault_log=3,settings_log=3",
          "tsrv034,serial=1712003,fill=0,hourly=14,daily=34,monthly=2")


def first_meters(lab):
    """The meters as the gateway first met them, at noon on 3 January 2026."""
    lines = (word for meter in METERS for word in ("--tcp", 0, meter))
    return lab.sim("--freeze", "--seed", 1, *lines, start="2026-01-03T12:00:30")


def last_changes(sim):
    """What happened while the destination "cloud" was away."""
    sim["tsrv034"].replace(serial=1712004)
    sim["tsrv034"].append("hourly", 13)
    sim["tsrv043"].append("hourly", 3)


def site_gateway(lab, sim, local, cloud, **device):
    """Not started. `local` and `cloud` are URLs."""
    systems = {"tvk": [HEATING]}
    buses = (meter.line.bus(meter.device(interval=3600, systems=systems.get(meter.id), **device))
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
