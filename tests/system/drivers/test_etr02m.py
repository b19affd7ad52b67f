"""The ETR-02M against its simulator. Raw bytes and their meanings are from the vendor's document."""
import pytest

from harness import ZONE, wait_until

ARCHIVE = "etr02m/archive/temperatures"
OPEN = {"anonymous": "setup"}
PAGE, UNLOCK, WRITE_RUN, WRITE_BYTE = map(ord, "APWO")


def values(cli, sim, *options):
    return cli("read", *sim.target(), "--json", *options).json["values"]


def start(lab, mqtt, sim, **device):
    gateway = lab.gateway(sim.bus(sim.meter.device(**device)), access=OPEN, gateway={"trust_clock": True})
    mqtt.wait_for("etr02m/settings")
    return gateway


def memory_writes(sim):
    return [bytes.fromhex(w["hex"]) for w in sim.meter.writes() if w["function"] in (WRITE_RUN, WRITE_BYTE)]


def test_readings_and_an_absent_sensor(lab, cli):
    sim = lab.sim("etr02m,fill=0,sensors=79")
    sim.meter.call("pin", channel=1, value=21.75)
    sim.meter.call("pin", channel=7, value=-22.125)
    state = values(cli, sim)
    assert (state["circuit_1_temperature_1"], state["circuit_2_temperature_3"]) == (21.75, -22.125)
    assert [state[f"circuit_2_temperature_{m}"] for m in (1, 2, 4)] == [None] * 3
    assert state["circuit_2_sensor_1_connected"] is False
    assert 0 <= state["circuit_1_valve_position"] <= 100


def test_each_flag_is_its_own_bit(lab, cli):
    sim = lab.sim("etr02m,fill=0")
    sim.meter.poke("memory", 0x21, [0x7F, 0x80, 0x25])
    sim.meter.poke("memory", 0x25, [0x92])
    raised = {name for name, value in values(cli, sim).items()
              if value is True and not any(part in name for part in ("sensor", "pump", "valve"))}
    assert raised == {"circuit_2_pressure_error", "circuit_1_alarm", "circuit_1_abnormal_mode",
                      "circuit_2_temperature_error", "circuit_1_dry_pipe", "circuit_2_pressure_alarm",
                      "circuit_2_make_up_pressure_high"}


def test_settings_of_the_vendors_memory_map(lab, cli):
    sim = lab.sim("etr02m,fill=0")
    circuit = bytes.fromhex("00 0B 18 12 3C 02 01 20 32 3D 31 01 05 58 02 00 01 01 05 02 00 0A 01")
    sim.meter.poke("eeprom", 0x13, [3, 0])
    sim.meter.poke("eeprom", 0x20, circuit + b"\x00")
    sim.meter.poke("eeprom", 0x40, circuit + bytes.fromhex("02 02 1B 00 03 00 06"))
    sim.meter.poke("eeprom", 0x80 + 24, range(24))
    sim.meter.poke("eeprom", 0x140 + 6 * 24, range(30, 54))
    each = {"mode": "manual", "hot_water_on_hour": 11, "hot_water_off_hour": 24, "setpoint": 18,
            "valve_travel_time": 60, "adjustment_period": 2, "temperature_rate_limit": 1,
            "max_return_temperature": 32, "heat_loss_factor": 1, "min_control_temperature": 11,
            "input_p1_alarm_on": "closing", "input_p2_alarm_on": "opening", "return_control": True,
            "heating_curve": "curve_105_70", "control_type": "hot_water", "valve_min_position": 5,
            "valve_max_position": 88, "manual_valve": "open", "manual_pump": False,
            "pump_function": "circulating", "pump_supervision": 1, "pump_max_temperature_difference": 5,
            "pump_check_period": 2, "pump_changeover_period": 0, "pump_changeover_hour": 10,
            "pump_algorithm": 1}
    expected = {f"circuit_{n}_{name}": value for n in (1, 2) for name, value in each.items()} | {
        "archive_period": "every_10_minutes", "valve_output": "relay",
        "circuit_1_valve_on_pump_failure": "hold", "circuit_2_valve_on_pump_failure": "close",
        "circuit_2_make_up_pressure_range": "up_to_6_bar", "circuit_2_design_outdoor_temperature": -27,
        "circuit_2_input_1": "temperature", "circuit_2_input_4": "pressure_25_bar",
        "circuit_1_schedule_monday": list(range(24)), "circuit_2_schedule_saturday": list(range(30, 54))}
    settings = values(cli, sim, "--settings")
    assert {name: settings.get(name) for name in expected} == expected


def test_monitoring_mode_turns_inputs_into_pressures(lab, mqtt):
    sim = lab.sim("etr02m,fill=1,sensors=255")
    sim.meter.call("pin", channel=6, value=55)
    start(lab, mqtt, sim)
    mqtt.wait_for(ARCHIVE)
    sim.meter.poke("eeprom", 0x5A, [0, 3, 0, 0])
    sim.meter.poke("eeprom", 0x4B, [4])
    sim.meter.call("pin", channel=6, value=4)
    state = mqtt.wait_for("etr02m/state", lambda m: m.json["values"].get("circuit_2_pressure_2") == 0.4)
    assert "circuit_2_temperature_2" not in state.json["values"]
    assert mqtt.messages("etr02m/meta")[-1].json["points"]["circuit_2_pressure_2"]["unit"] == "MPa"
    sim.meter.append("temperatures")
    record = mqtt.wait_count(ARCHIVE, 2)[1].json["values"]
    assert record["circuit_2_pressure_2"] == 0.4 and "circuit_2_temperature_2" not in record


def test_a_wrapped_archive_is_followed_and_idles_cheaply(lab, mqtt):
    sim = lab.sim("etr02m,temperatures=500")
    start(lab, mqtt, sim, interval=3600, archive_interval=1)
    mqtt.wait_count(ARCHIVE, 480)
    sim.meter.append("temperatures", 2)
    records = [m.json for m in mqtt.wait_count(ARCHIVE, 482)]
    written = sim.meter.records("temperatures")[20:]
    assert [r["time"] for r in records] == [w["time"] for w in written]
    for record, expected in zip(records, written):
        assert expected["values"] and expected["values"].items() <= record["values"].items()

    sim.meter.clear_requests()
    wait_until(lambda: len(sim.meter.request_log()) >= 5, "idle checks")
    times = [request["at"] for request in sim.meter.request_log()]
    assert len(times) <= 2 * (times[-1] - times[0] + 2)


def test_a_late_page_is_not_taken_for_another(lab, cli):
    sim = lab.sim("etr02m,fill=40")
    clean = values(cli, sim, "--settings")
    sim.line.fault("late", function=PAGE, skip=2, count=1)
    assert values(cli, sim, "--settings") == clean
    assert sim.line.stats()["faults"]


def test_a_corrupt_record_is_an_event(lab, mqtt):
    sim = lab.sim("etr02m,fill=6")
    sim.meter.corrupt("temperatures", age=2)
    start(lab, mqtt, sim)
    mqtt.wait_for("etr02m/event", lambda m: m.json["type"] == "record_corrupt")
    times = [r["time"] for r in sim.meter.records("temperatures")]
    assert [m.json["time"] for m in mqtt.wait_count(ARCHIVE, 5)] == times[:3] + times[4:]


@pytest.mark.parametrize("fault, cause", [("bad_crc", "checksum"), ("short", "short reply")])
def test_a_damaged_reply_gives_no_value(lab, cli, fault, cause):
    sim = lab.sim("etr02m,fill=0")
    sim.line.fault(fault, function=ord("G"))
    result = cli("read", *sim.target(), "--json", "--timeout-ms", 150, status=1)
    assert cause in result.stderr and not result.stdout


def test_another_device_is_named(lab, cli):
    sim = lab.sim("etr02m,fill=0")
    sim.meter.poke("eeprom", 0x10, [0x12])
    assert "not an ETR-02M" in cli("read", *sim.target(), status=1).stderr


def test_only_what_changed_is_written(lab, mqtt):
    sim = lab.sim("etr02m,fill=0")
    sim.meter.poke("eeprom", 0x98, [20] * 24)
    start(lab, mqtt, sim, password="1234")
    result = mqtt.command("etr02m", "set", point="circuit_1_setpoint", value=61)
    assert (result["status"], result["value"], "warning" in result) == ("ok", 61, False)
    day = [20] * 8 + [22] * 8 + [20] * 8
    result = mqtt.command("etr02m", "set", point="circuit_1_schedule_monday", value=day)
    assert result["status"] == "ok" and "circuit_1_mode" in result["warning"]
    assert sim.meter.peek("eeprom", 0x98, 24) == day
    assert [frame[2:6] for frame in memory_writes(sim)] == [b"O\x00\x23\x3D", b"W\x00\xA0\x16"]

    assert mqtt.command("etr02m", "set", point="circuit_1_setpoint", value=76)["status"] == "invalid"
    for point, value in ("erase_archive", True), ("network_address", 9):
        assert mqtt.command("etr02m", "set", point=point, value=value)["status"] == "denied"
    sim.meter.call("seal", cell=0x43)
    result = mqtt.command("etr02m", "set", point="circuit_2_setpoint", value=33)
    assert result["status"] == "locked" and "sealed" in result["error"]


@pytest.mark.parametrize("device, tries", [({}, 0), ({"password": "4321"}, 1)])
def test_without_the_right_password_it_is_locked(lab, mqtt, device, tries):
    sim = lab.sim("etr02m,fill=0")
    start(lab, mqtt, sim, **device)
    for value in 40, 41:
        result = mqtt.command("etr02m", "set", point="circuit_1_setpoint", value=value)
        assert result["status"] == "locked" and "`password`" in result["error"]
    assert sim.meter.requests().get(UNLOCK, 0) == tries and not memory_writes(sim)


def test_console_writes_and_their_trace(lab, cli, tmp_path):
    sim = lab.sim("etr02m,fill=3,drift=-90,clock_protected=1", start="now")
    secret = tmp_path / "password"
    secret.touch(0o600)
    secret.write_text("1234")
    target = [*sim.target(), "--password-file", secret, "--timezone", ZONE]
    trace = cli("sync-time", *target, "--trust-clock", "--trace").stderr
    assert "50 03 53 ** ** ** **" in trace and "31 32 33 34" not in trace
    assert abs(sim.meter.clock()["drift"]) < 2
    cli("set", *target, "erase_archive", "true", "--confirm")
    assert not sim.meter.records("temperatures", present=True)
    cli("set", *target, "network_address", 9, "--confirm")
    assert sim.meter.peek("eeprom", 0x11) == [9]


def test_an_address_is_assigned_by_serial_number(lab, cli):
    sim = lab.sim("etr02m:1,fill=0,serial=27", "etr02m:2,fill=0,serial=28")
    assign = ["assign-address", "--port", sim.port, "--serial"]
    assert "--confirm" in cli(*assign, "01000027", "--address", 5, status=2).stderr
    assert "another device" in cli(*assign, "01000027", "--address", 2, "--confirm", status=1).stderr
    assert "8 digits" in cli(*assign, "27", "--address", 5, "--confirm", status=2).stderr
    assert "cannot find" in cli(*assign, "01000029", "--address", 5, "--timeout-ms", 50, status=1).stderr
    assert sim.meter.peek("eeprom", 0x11) == [1]
    cli(*assign, "01000027", "--address", 5, "--confirm")
    assert [meter.peek("eeprom", 0x11) for meter in sim.meters] == [[5], [2]]


def test_regulators_that_share_an_address_are_found_by_serial_number(lab, cli):
    sim = lab.sim("etr02m:9,fill=0,serial=27", "etr02m:10,fill=0,serial=28")
    sim.meters[1].poke("eeprom", 0x11, [9])
    sim.line.fault("delay", function=ord("Q"), skip=8, count=1, ms=150)  # past the quickened wait
    found = cli("scan", "--port", sim.port, "--model", "etr02m", "--baud", 9600, status=None)
    assert all(serial in found.stdout + found.stderr for serial in ("01000027", "01000028"))
    assert not any(meter.writes() for meter in sim.meters)
