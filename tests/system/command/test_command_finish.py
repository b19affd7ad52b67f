"""A write is seen through: a meter that shows it late, and a reload or a stop in the middle of it."""
import pytest

from aids.commanding import send_all, start
from harness import wait_until


def test_a_write_that_shows_late_is_ok(lab, mqtt):
    meter, _ = start(lab, mqtt, device={"interval": 3600})
    meter.fault("override", address=0, hex="0064", count=4)  # the read before the write, and three after it
    result = mqtt.command("generic", "set", point="setpoint", value=21)
    assert (result["status"], result["previous"], result["value"]) == ("ok", 10, 21)
    assert len(meter.writes()) == 1


@pytest.mark.parametrize("interruption", ["reload", "stop"])
def test_a_schedule_is_written_whole(lab, mqtt, interruption):
    meter, gateway = start(lab, mqtt, "etr02m,fill=0", device={"password": "1234"}, bus={"timeout_ms": 20000})
    meter.fault("delay", ms=250)
    day = list(range(30, 54))
    send_all(mqtt, "etr02m", "set", [{"id": 1, "point": "circuit_1_schedule_monday", "value": day}])
    wait_until(lambda: meter.peek("eeprom", 0x98) == day[:1])
    gateway.config["buses"][0]["devices"][0]["name"] = "Renamed"
    getattr(gateway, interruption)()
    assert mqtt.wait_for("etr02m/result").json["status"] == "ok"
    assert meter.peek("eeprom", 0x98, 24) == day
