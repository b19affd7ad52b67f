"""Each assumption on the ETR-02M's page, against a unit that behaves the other way."""
from datetime import datetime

import pytest
from aids.commanding import HostClock
from aids.mending import Unit


def test_another_baud_rate_type_and_read_command(lab):
    unit = Unit(lab, "etr02m,fill=0,baud=19200,read_command=66", "--pty", "--strict-baud", "silence")
    unit.meter.poke("eeprom", 0x10, [0x84])
    unit.meter.poke("eeprom", 0x12, [0])
    unit.mend("eeprom_read_command = 0x52", "eeprom_read_command = 0x42")
    assert "0x84" in unit.run("read", "--baud", 19200, status=1).stderr
    unit.mend("device_types = [", "device_types = [0x84, ")
    unit.mend('"baud_300"', '"baud_19200"')
    assert unit.values("--settings", "--baud", 19200)["baud_rate"] == "baud_19200"


def test_another_checksum_and_filler(lab):
    unit = Unit(lab, "etr02m,fill=5,plain_checksum=1,empty=170")
    assert not unit.intervals_are_right("temperatures")
    unit.mend('name = "checksum"', 'name = "unchecked"')
    assert unit.intervals_are_right("temperatures") and len(unit.records("temperatures")) == 5


def test_pressures_in_another_scale_and_without_a_connected_bit(lab):
    unit = Unit(lab, "etr02m,fill=0,monitoring=1")
    unit.meter.call("pin", channel=6, value=45)  # hundredths of MPa
    unit.meter.append("temperatures")
    unit.mend("scale = 0.1; offset = -6.4;", "scale = 0.01; offset = -0.64;")
    unit.mend("scale = 0.1;", "scale = 0.01;")
    assert unit.values()["circuit_2_pressure_2"] == 0.45
    assert unit.records("temperatures")[-1]["values"]["circuit_2_pressure_2"] == 0.45

    unit.meter.poke("memory", 0x24, [0x0F])
    assert unit.values()["circuit_2_pressure_2"] is None
    unit.mend('valid_if = "circuit_2_sensor_{m}_connected";', "")
    assert unit.values()["circuit_2_pressure_2"] == 0


def test_a_pressure_in_make_up_mode(lab):
    unit = Unit(lab, "etr02m,fill=0")
    unit.meter.poke("eeprom", 0x4B, [3])
    unit.meter.call("pin", channel=6, value=4.5)
    unit.mend("  # Current values\n", '  { each = ["2"]; var = "m"; use = "pressure"; base = 4; },\n')
    assert unit.values()["circuit_2_pressure_2"] == 0.45


def test_a_wider_setpoint_on_a_unit_without_password_or_command_o(lab):
    unit = Unit(lab, "etr02m,fill=0,password=none,no_single_writes=1")
    before = unit.meter.peek("eeprom", 0x20, 16)
    unit.mend("max = 75", "max = 95")
    unit.run("set", "circuit_1_setpoint", 90, *unit.password("0000"), status=1)
    unit.mend("single_byte_write = true", "single_byte_write = false")
    unit.run("set", "circuit_1_setpoint", 90, *unit.password("0000"))
    assert unit.meter.peek("eeprom", 0x20, 16) == [*before[:3], 90, *before[4:]]


def test_a_clock_that_needs_the_password(lab):
    unit = Unit(lab, "etr02m,fill=0,clock_protected=1,drift=-200", start="now")
    assert "password" in unit.run("sync-time", "--trust-clock", status=1).stderr
    unit.run("sync-time", "--trust-clock", *unit.password("1234"))
    assert abs(unit.meter.clock()["drift"]) < 30


def weekday_written(unit, host_time):
    host = HostClock(unit.lab, datetime.fromisoformat(f"{host_time}+03:00").timestamp() - datetime.now().timestamp())
    unit.run("sync-time", "--confirm", env=host.env)
    return bytes.fromhex(unit.meter.writes()[-1]["hex"])[8]


# 12 January 2026 is a Monday.
@pytest.mark.parametrize("sunday, meter_time, host_time, weekday", [
    (1, "12T10:20:00", "12T10:23:00", 2), (0, "12T10:20:00", "12T10:23:00", 1), (7, "11T10:20:00", "11T10:23:00", 7),
    (1, "16T23:57:00", "17T00:01:00", 7), (1, "17T23:57:00", "18T00:01:00", 1), (6, "11T23:57:00", "12T00:01:00", 0),
    (1, "12T00:01:00", "11T23:57:00", 1)])
def test_the_units_own_weekday_numbering_is_kept(lab, sunday, meter_time, host_time, weekday):
    unit = Unit(lab, f"etr02m,fill=0,sunday={sunday}", start=f"2026-01-{meter_time}")
    assert weekday_written(unit, f"2026-01-{host_time}") == weekday


def test_a_unit_whose_date_is_wrong_gets_the_weekday_of_the_model_file(lab):
    unit = Unit(lab, "etr02m,fill=0,sunday=1", start="2000-01-01T00:10:00")
    unit.mend("weekdays = [0, 1, 2, 3, 4, 5, 6]", "weekdays = [1, 2, 3, 4, 5, 6, 7]")
    assert weekday_written(unit, "2026-01-12T10:23:00") == 2


@pytest.mark.parametrize("old, new, cure", [("single_byte_write", "single_byte_writes", "single_byte_write"),
                                            ("[0, 1, 2, 3, 4, 5, 6]", "[1, 2]", "seven numbers"),
                                            ("[0x83, 0x53]", "0x83", "in brackets")])
def test_a_mistaken_switch_is_named_and_passed_over(lab, old, new, cure):
    unit = Unit(lab, "etr02m,fill=0")
    unit.mend(old, new)
    [warning] = [line for line in unit.run("read").stderr.splitlines() if "passed over" in line]
    assert cure in warning
