"""Alerts that were raised before the host's clock was set."""
import time

from aids.commanding import HostClock

MODEL = """name = "generic"; protocol = "modbus"; faults = { meter = ["trouble"]; };
points = ( { name = "trouble"; table = "holding"; type = "u16"; address = 0; } );
"""


def year_raised(message):
    return [int(alert["since"][:4]) for alert in message.json["active"]]


def test_a_step_of_the_hosts_clock_dates_an_alert_again(lab, mqtt):
    host = HostClock(lab, offset=1000 - time.time())
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "generic.cfg").write_text(MODEL, encoding="utf-8")
    sim = lab.sim("generic")
    sim.meter.poke("holding", 0, [3])
    lab.gateway(sim.bus(), env=host.env, models_dir=str(lab.folder / "models"))
    assert year_raised(mqtt.wait_for("generic/alerts", year_raised)) == [1970]
    host.set(0)
    mqtt.wait_for("generic/alerts", lambda m: year_raised(m) > [1970])
    assert [m.json["type"] for m in mqtt.messages("generic/event")] == ["alert_raised"]
