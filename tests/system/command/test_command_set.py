"""`set`: values, outcomes, and its place on the bus. Then `read` and `resend`."""
import struct

import pytest

from aids.commanding import OPEN, REMOTE, audit, in_seconds, models_dir, send_all, start, topic
from harness import wait_until

IMPATIENT = {"timeout_ms": 400}


def set_point(mqtt, point, value, device="generic", **fields):
    return mqtt.command(device, "set", point=point, value=value, **fields)


def test_values_are_checked_and_rounded(lab, mqtt):
    meter, _ = start(lab, mqtt, device={"limits": [{"point": "setpoint", "max": 60}]})
    for text in ("nan", "1e99", "1e999", '"21,5"', '"21.5"', "true", "null", "[21]", "4.9", "60.1"):
        result = mqtt.command("generic", "set", f'{{"point":"setpoint","value":{text}}}')
        assert result["status"] == "invalid", text
    assert "from 5 to 60" in result["error"]
    assert "did you mean setpoint" in set_point(mqtt, "set_point", 20)["error"]
    assert "read-only" in set_point(mqtt, "temperature_1", 20)["error"]
    assert "off, auto, manual" in set_point(mqtt, "mode", "fast")["error"]
    assert set_point(mqtt, "pin", 1234)["status"] == "denied"
    assert meter.writes() == []

    assert "mode == auto" in set_point(mqtt, "setpoint", 16.4)["warning"]
    assert meter.peek("holding", 0) == [164]
    meter.poke("holding", 1, [1, 0xF0F0])
    assert set_point(mqtt, "setpoint", 20.26, id="c-1") == {
        "id": "c-1", "command": "set", "status": "ok", "point": "setpoint", "previous": 16.4, "value": 20.3}
    assert set_point(mqtt, "backlight", True)["status"] == set_point(mqtt, "pump", True)["status"] == "ok"
    assert (meter.peek("holding", 2), meter.peek("coil", 3)) == ([0xF0F8], [1])


def test_the_tsrv_gets_the_documented_bytes(lab, mqtt):
    meter, _ = start(lab, mqtt, "tsrv043,fill=0")
    assert set_point(mqtt, REMOTE, 7.5, "tsrv043")["status"] == "ok"
    assert meter.peek("holding", 449229 - 400001, 2) == list(struct.unpack(">2H", struct.pack(">f", 7.5)))


def test_a_weekly_schedule(lab, mqtt):
    meter, _ = start(lab, mqtt, "etr02m,fill=0", device={"password": "1234"})
    hours = list(range(30, 54))
    for wrong in (hours[1:], [*hours[1:], 99], 40):
        assert set_point(mqtt, "circuit_1_schedule_monday", wrong, "etr02m")["status"] == "invalid"
    assert meter.writes() == []
    assert set_point(mqtt, "circuit_1_schedule_monday", hours, "etr02m")["value"] == hours
    assert meter.peek("eeprom", 0x98, 24) == hours


def test_a_decimal_point_changed_on_the_keypad_is_followed(lab, mqtt):
    meter, _ = start(lab, mqtt, "alfalog100m", device={"interval": 600})
    before = meter.peek("memory", 2 * 0xA0, 20)
    assert set_point(mqtt, "channel_1_decimals", 2, "alfalog100m")["previous"] == 1
    assert set_point(mqtt, "alarm_1_level", 12.34, "alfalog100m")["value"] == 12.34
    mqtt.wait_for("alfalog100m/settings", lambda m: m.json["values"]["alarm_1_level"] == 12.34)

    after = meter.peek("memory", 2 * 0xA0, 20)
    word = next(n // 2 for n in range(20) if before[n] != after[n])
    meter.call("keypad", register=0xA0 + word, value=before[2 * word] | before[2 * word + 1] << 8)
    result = set_point(mqtt, "alarm_1_level", 50, "alfalog100m")
    assert (result["status"], result["previous"], result["value"]) == ("ok", 123.4, 50)


def test_the_same_setpoint_a_thousand_times_is_one_write(lab, mqtt):
    meter, _ = start(lab, mqtt, bus={"baud": 115200})
    since = mqtt.mark()
    send_all(mqtt, "generic", "set", ({"id": n, "point": "pump", "value": True} for n in range(1000)))
    results = [m.json for m in mqtt.wait_count("generic/result", 1000, timeout=180)]
    assert sorted((r["id"], r["status"]) for r in results) == [(n, "ok") for n in range(1000)]
    assert len(meter.writes()) == 1
    order = [m.topic.rsplit("/", 1)[1] for m in mqtt.messages("generic/+", since=since)]
    last_result = len(order) - order[::-1].index("result")
    assert "state" in order[order.index("result"):last_result], "polling stood still"


def test_a_lost_acknowledgement_is_settled_by_reading_back(lab, mqtt):
    meter, _ = start(lab, mqtt, bus=IMPATIENT)
    for function in (6, 16):
        meter.fault("drop", function=function)
    assert set_point(mqtt, "setpoint", 21)["status"] == "ok"
    assert len(meter.writes()) == 1


def test_a_write_that_does_not_take_has_failed(lab, mqtt):
    meter, _ = start(lab, mqtt)
    meter.fault("override", address=0, hex="0064")
    result = set_point(mqtt, "setpoint", 21)
    assert (result["status"], result["value"]) == ("failed", 10)
    for function in (6, 16):
        meter.fault("exception", code=3, function=function)
    assert set_point(mqtt, "mode", "auto")["status"] == "failed"


@pytest.mark.parametrize("acknowledge", [False, True])
def test_silence_after_a_write_is_unknown_and_before_it_unreachable(lab, mqtt, acknowledge):
    meter, _ = start(lab, mqtt, bus=IMPATIENT)
    meter.fault("silent_after_write", acknowledge=acknowledge, count=1)
    assert set_point(mqtt, "setpoint", 21)["status"] == "unknown"
    assert set_point(mqtt, "setpoint", 22)["status"] == "unreachable"
    meter.unmute()
    assert set_point(mqtt, "setpoint", 23)["previous"] == 21
    assert len(meter.writes()) == 2


def test_mistakes_are_named_while_the_meter_is_silent(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tvk,fill=0")
    sim.meter.mute()
    lab.gateway(sim.bus(timeout_ms=100), access={"anonymous": "operate"})
    mqtt.wait_value("tvk/availability", "offline")
    cases = [("clock_trim", 1, "denied"), (REMOTE, 999, "invalid"), ("nothing", 1, "invalid"),
             (REMOTE, 7, "unreachable")]
    for point, value, status in cases:
        assert set_point(mqtt, point, value, "tvk")["status"] == status
    since = mqtt.mark()
    send_all(mqtt, "tvk", "read", [{}] * 200)
    results = [m.json for m in mqtt.wait_count("tvk/result", 200, since=since)]
    assert {r["status"] for r in results} == {"unreachable"}
    assert sum("three commands" in r["error"] for r in results) > 100


def test_expiry_is_checked_again_just_before_the_write(lab, mqtt):
    meter, _ = start(lab, mqtt, bus={"timeout_ms": 20000}, device={"interval": 600})
    assert set_point(mqtt, "setpoint", 21, expires=in_seconds(-1))["status"] == "expired"
    meter.fault("delay", ms=2500, count=1, function=3)
    assert set_point(mqtt, "setpoint", 21, expires=in_seconds(2))["status"] == "expired"
    meter.fault("delay", ms=3500, count=1, function=3)
    mqtt.publish(topic("generic", "set"), {"id": 5, "point": "mode", "value": 1}, MessageExpiryInterval=3)
    assert mqtt.wait_for("generic/result", lambda m: m.json["id"] == 5).json["status"] == "expired"
    assert meter.writes() == []


def test_a_command_goes_next_during_a_backfill(lab, mqtt):
    meter, _ = start(lab, mqtt, "tsrv043", "--baud", 19200, bus={"baud": 19200},
                     device={"interval": 600, "archive_interval": 600})
    mqtt.wait_count("tsrv043/archive/+", 3)
    assert set_point(mqtt, REMOTE, 7.5, "tsrv043")["status"] == "ok"
    log = meter.request_log()
    write = next(n for n, request in enumerate(log) if request["write"])
    assert log[write - 1]["hex"][:8] == "03 C0 4C"  # the value; it is writable whatever the jumpers say
    assert any(request["function"] == 65 for request in log[:write])
    assert len(mqtt.messages("tsrv043/archive/hourly")) < 1000


def test_devices_on_one_bus_take_turns(lab, mqtt):
    sim = lab.sim("--tcp", 0, "--reply-delay", 20, "generic:1-2")
    lab.gateway(sim.bus(), models_dir=models_dir(lab), access=OPEN)
    mqtt.wait_count("+/settings", 2)
    send_all(mqtt, "generic", "read", [{}] * 500)
    assert mqtt.command("generic-2", "read")["status"] == "ok"
    assert len(mqtt.messages("generic/result")) < 500


def test_read_polls_now(lab, mqtt):
    meter, _ = start(lab, mqtt, "generic,floats=0", device={"interval": 600})
    mqtt.wait_for("generic/state")
    meter.poke("input", 0, [0x4148, 0])
    assert mqtt.command("generic", "read", "")["status"] == "ok"
    mqtt.wait_for("generic/state", lambda m: m.json["values"]["temperature_1"] == 12.5)


def test_resend_repeats_a_range_without_the_meter(lab, mqtt):
    meter, gateway = start(lab, mqtt, "tsrv043,fill=0,hourly=48")
    records = [m.json for m in mqtt.wait_count("tsrv043/archive/hourly", 48)]
    meter.mute()

    def resend(first, last, archive="hourly"):
        return mqtt.command("tsrv043", "resend", archive=archive, **{"from": first, "to": last})

    since = mqtt.mark()
    result = resend("14.01.2026", "2026-01-14")
    assert (result["status"], result["count"], result.get("warning")) == ("ok", 24, None)
    again = [m.json for m in mqtt.wait_count("tsrv043/archive/hourly", 24, since=since)]
    assert again == [r for r in records if r["time"].startswith("2026-01-14")]
    assert resend(records[3]["time"], records[5]["time"])["count"] == 3
    assert "heat2mqtt archive" in resend("2025-01-01", "2025-12-31")["warning"]
    assert "hourly, daily" in resend("2026-01-14", "2026-01-14", "weekly")["error"]
    assert resend("2026-01-15", "2026-01-14")["status"] == resend("yesterday", "today")["status"] == "invalid"
    wait_until(lambda: [row["status"] for row in audit(lab, gateway)] == ["ok"] * 3 + ["invalid"] * 3)
