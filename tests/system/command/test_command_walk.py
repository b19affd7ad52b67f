"""Levels x meters x commands, judged from the simulators' side; and the meters' own gates."""
import pytest

from aids.commanding import LEVELS, REMOTE, audit, login, mid_hour_clock, start, user

# For each meter: its simulator, its password, and for each level a point with two values to alternate.
METERS = {
    "tsrv043": ("tsrv043,fill=2,level=setup", None, {
        "operate": (REMOTE, 7.5, 8.25), "service": ("contract_cold_water_temperature", 6.5, 9),
        "setup": ("display_contrast", 27, 37), "console": ("erase_archives", True)}),
    "tvk": ("tvk,fill=2,level=setup", None, {
        "operate": (REMOTE, 7.5, 8.25), "service": ("clock_trim", -3, 4),
        "setup": ("display_pressure_unit", "kgf_cm2", "mpa"), "console": ("erase_archives", True)}),
    "alfalog100m": ("alfalog100m", None, {
        "operate": ("alarm_1_level", 99.5, 101.1), "service": ("channel_1_range_end", 170, 180),
        "setup": ("paper_speed", "600_mm_h", "300_mm_h"), "console": ("port_address", 9)}),
    "etr02m": ("etr02m,fill=2", "1234", {
        "operate": ("circuit_1_setpoint", 61, 62),
        "service": ("archive_period", "every_hour", "every_30_minutes"),
        "setup": ("circuit_1_valve_travel_time", 77, 78), "console": ("erase_archive", True)}),
    "im2300": ("im2300,fill=2,password=77", "77", {
        "operate": ("temperature_1_max_setpoint", 111.5, 112),
        "service": ("system_1_contract_cold_water_temperature", 6.5, 9),
        "setup": ("temperature_1_description", "Подача", "Ввод"), "console": ("network_address", 9)}),
    "generic": ("generic", None, {
        "operate": ("setpoint", 16.4, 21), "service": ("mode", "manual", "auto"),
        "setup": ("backlight", True, False), "console": ("address", 9)}),
}
RANK = {level: rank for rank, level in enumerate([*LEVELS, "console"])}
FAST_LINE = {"im2300": {"baud": 57600}}
USERS = {"users": [user(level, level) for level in LEVELS]}


def start_meter(lab, mqtt, model, **options):
    spec, meter_password, _ = METERS[model]
    return start(lab, mqtt, spec, device={"password": meter_password, "interval": 5, "archive_interval": 60},
                 bus={"adds_ninth_bit": model == "im2300" or None, **FAST_LINE.get(model, {})}, access=USERS,
                 **options)


def refused(mqtt, meter, status, verb, **fields):
    before = meter.writes()
    result = mqtt.command(meter.id, verb, **fields)
    assert (result["status"], result["command"]) == (status, verb), (fields, result)
    assert result["error"]
    assert meter.writes() == before


@pytest.mark.parametrize("model", METERS)
def test_each_level_writes_only_what_it_may(lab, mqtt, model):
    meter, gateway = start_meter(lab, mqtt, model)
    written = []
    for needed, (point, *values) in METERS[model][2].items():
        for stranger in ({}, {"user": "setup", "password": "guess"}, {"user": "setup"}, login("nobody")):
            refused(mqtt, meter, "denied", "set", point=point, value=values[0], **stranger)
        for level in LEVELS:
            if RANK[level] < RANK[needed]:
                refused(mqtt, meter, "denied", "set", point=point, value=values[0], **login(level))
                continue
            refused(mqtt, meter, "invalid", "set", point=point, value={"not": "a value"}, **login(level))
            before, since = len(meter.writes()), mqtt.mark()
            result = mqtt.command(model, "set", point=point, value=values[0], **login(level))
            assert (result["status"], result["point"], result.get("value")) == ("ok", point, values[0])
            assert result["previous"] != values[0] and len(meter.writes()) > before
            mqtt.wait_for(f"{model}/settings", lambda m: m.json["values"][point] == values[0], since)
            written.append((level, point, result["previous"], values[0], "ok"))

            before = meter.writes()
            again = mqtt.command(model, "set", point=point, value=values[0], **login(level))
            assert (again["status"], again["previous"]) == ("ok", values[0]) and meter.writes() == before
            values.reverse()
    refused(mqtt, meter, "invalid", "set", point="no_such_point", value=1, **login("setup"))
    rows = [row for row in audit(lab, gateway) if row["wrote"]]
    assert [(r["user"], r["point"], r["previous"], r["value"], r["status"]) for r in rows] == written


@pytest.mark.parametrize("model", METERS)
def test_each_level_and_the_other_verbs(lab, mqtt, model):
    host, clock = mid_hour_clock(lab)
    meter, _ = start_meter(lab, mqtt, model, clock=clock, env=host.env)
    archive = {"tsrv043": "hourly", "tvk": "hourly", "etr02m": "temperatures", "im2300": "full"}.get(model)
    span = {"archive": archive or "hourly", "from": "2030-01-01", "to": "2030-01-31"}
    for verb, fields in (("read", {}), ("resend", span), ("sync_time", {})):
        refused(mqtt, meter, "denied", verb, **fields)
        refused(mqtt, meter, "denied", verb, **fields, **login("none"))
    for level in LEVELS[1:]:
        assert mqtt.command(model, "read", **login(level))["status"] == "ok"
        result = mqtt.command(model, "resend", **span, **login(level))
        assert result["status"] == ("ok" if archive else "invalid")
    assert meter.writes() == []
    if model == "generic":
        refused(mqtt, meter, "invalid", "sync_time", **login("setup"))
        return

    for step, too_low, enough in ((-100, "none", "operate"), (-900, "operate", "service")):
        meter.clock(step=step)
        refused(mqtt, meter, "denied", "sync_time", **login(too_low))
        since = mqtt.mark()
        result = mqtt.command(model, "sync_time", **login(enough))
        assert result["status"] == "ok" and abs(result["step"] + step) < 60, result
        assert abs(meter.clock()["drift"] - host.offset) <= 1.5
        event = mqtt.wait_for(f"{model}/event", lambda m: m.json["type"] == "clock_set", since)
        assert event.json["by"] == enough
    if archive:
        meter.append(archive, 2)
        refused(mqtt, meter, "denied", "sync_time", **login("setup"))


def test_tsrv_jumper(lab, mqtt):
    meter, _ = start(lab, mqtt, "tsrv043,fill=0")
    refused(mqtt, meter, "locked", "set", point="contract_cold_water_temperature", value=6.5)
    meter.level("service")
    assert mqtt.command(meter.id, "set", point="contract_cold_water_temperature", value=6.5)["status"] == "ok"


def test_tvk_mode(lab, mqtt):
    meter, _ = start(lab, mqtt, "tvk,fill=0")
    assert mqtt.command(meter.id, "set", point="clock_trim", value=4)["status"] == "locked"
    meter.level("setup")
    assert mqtt.command(meter.id, "set", point="clock_trim", value=4)["status"] == "ok"


@pytest.mark.parametrize("model, point, bus", [
    ("tvk", "clock_trim", {}), ("etr02m", "circuit_1_setpoint", {}),
    ("im2300", "temperature_1_max_setpoint", {"adds_ninth_bit": True, "baud": 57600})])
def test_a_wrong_meter_password_is_sent_once(lab, mqtt, model, point, bus):
    meter, gateway = start(lab, mqtt, f"{model},fill=0,password=7531", device={"password": "8642"}, bus=bus,
                           args=["--trace"])
    for _ in range(3):
        result = mqtt.command(model, "set", point=point, value=21)
        assert result["status"] == "locked" and "password" in result["error"], result
    assert meter.call("inspect")["wrong_passwords"] == 1
    assert "38 36 34 32" not in gateway.log and "8642" not in result["error"]

    since = mqtt.mark()
    gateway.config["buses"][0]["devices"][0]["password"] = "7531"
    gateway.reload()
    gateway.wait_log("info: reloaded")
    mqtt.wait_for(f"{model}/state", since=since)
    assert mqtt.command(model, "set", point=point, value=21)["status"] == "ok"
