"""Each assumption on the TVK's page, against a unit that behaves the other way."""
import struct

import pytest
from harness import ZONE
from aids.mending import Unit

ENERGY_UNIT = 0xB3


@pytest.mark.parametrize("options, old, new", [
    ("byte_pointers=1,high_byte=90,hourly_cells=25", 'role = "pointer"; type = "u16"', 'role = "pointer"; type = "u8"'),
    ("crc=high_first", 'address = 254; type = "u16"; order = "DCBA"', 'address = 254; type = "u16"; order = "ABCD"'),
    ("crc=other", 'name = "crc"', 'name = "unchecked"'),
    ("stamps_end=1", 'stamp = "start"', 'stamp = "end"')])
def test_pages(lab, options, old, new):
    unit = Unit(lab, f"tvk,fill=3,{options}")
    assert not unit.intervals_are_right("hourly")
    unit.mend(old, new)
    assert unit.intervals_are_right("hourly") and unit.intervals_are_right("monthly_totals")


@pytest.mark.parametrize("hour, in_id", [(1, "01"), (23, "23"), (24, "00"), (255, "00")])
def test_the_hour_of_a_day_or_month_is_ignored_but_stays_in_the_id(lab, hour, in_id):
    unit = Unit(lab, f"tvk,fill=3,day_hour={hour}")
    assert unit.intervals_are_right("daily") and unit.intervals_are_right("monthly_totals")
    assert unit.records("daily")[-1]["id"].startswith(f"20260114{in_id}0000-")


def test_archives_of_totals_that_hold_amounts(lab):
    unit = Unit(lab, "tvk,fill=2,totals_are_amounts=1")
    unit.mend('each = [""]', 'each = ["_delta"]')
    values, day = unit.records("daily_totals")[-1]["values"], unit.records("daily")[-1]["values"]
    assert "energy_1" not in values and values["energy_1_delta"] == day["energy_1_delta"]
    assert values["operating_time_delta"] == 1440


def test_a_unit_that_gives_one_journal_entry_at_once(lab):
    unit = Unit(lab, "tvk,fill=20,most_pages=1")
    assert unit.intervals_are_right("fault_log")
    unit.mend("per_request = 15", "per_request = 1")
    assert unit.intervals_are_right("fault_log")


def test_journal_type_8_as_an_integer(lab):
    unit = Unit(lab, "tvk,fill=3,type_8_is_integer=1")
    unit.mend('journal_type_8 = "f32"', 'journal_type_8 = "s32"')
    values = unit.records("settings_log")[2]["values"]
    assert (values["old_value"], values["new_value"]) == (100, 10)


def test_a_password_with_its_first_character_in_the_low_byte(lab):
    unit = Unit(lab, "tvk,fill=0,password=12345,password_low_first=1")
    assert "password" in unit.run("set", "clock_trim", 3, *unit.password("12345"), status=1).stderr
    unit.mend('name = "password_entry";', 'name = "password_entry"; order = "BADC";')
    unit.run("set", "clock_trim", 3, *unit.password("12345"))
    assert unit.meter.peek("holding", 6) == [3]


def test_readings_in_other_scales_and_codes(lab):
    unit = Unit(lab, "tvk,fill=0")
    unit.meter.fault("override", function=4, address=0x88, hex="17E6")  # 6.118 kgf/cm²
    unit.meter.call("sensor", kind="temperature", channel=2, status=5)
    unit.mend("divisor = 10000;", "divisor = 10197.16;")
    unit.mend('"off", "hardware_fault"]', '"hardware_fault", "off"]')
    values = unit.values()
    assert values["pressure_1"] == pytest.approx(0.6, abs=1e-4) and "temperature_2" not in values

    unit.meter.fault("override", function=4, address=0x1B7, hex="88B8")
    unit.mend('address = 0x1B7; type = "s16"', 'address = 0x1B7; type = "u16"')
    assert unit.values()["temperature_1_measured"] == 350


def test_settings_with_other_units_names_and_ranges(lab):
    unit = Unit(lab, "tvk,fill=0")
    unit.meter.poke("holding", 0x143, [0])
    unit.run("set", "remote_cold_water_temperature", "--", -60, status=None)
    assert unit.meter.writes() == []
    unit.mend('name = "flow_{n}_max";', 'name = "flow_{n}_max"; unit = "m³";')
    unit.mend('"600_kpa"', '"400_kpa"')
    unit.mend("min = -50;", "min = -70;")
    assert unit.settings()["pressure_1_sensor"] == "400_kpa" and unit.unit_of("flow_1_max", "--settings") == "m³"
    unit.run("set", "remote_cold_water_temperature", "--", -60)
    assert unit.meter.peek("holding", 0xBB) == [65536 - 6000]


def test_a_usb_file_with_a_big_endian_header(lab):
    unit = Unit(lab, "tvk,fill=3,day_hour=23")
    unit.meter.call("usb_file", path=str(lab.folder / "TVK.DAT"), big_endian_header=True)
    imported = lab.cli("import", lab.folder / "TVK.DAT", "--archive", "daily", "--json", "--timezone", ZONE)
    assert imported.json_lines == unit.records("daily")


@pytest.mark.parametrize("point, address, value", [
    ("mass_difference_1", 0xFC, -5.25), ("energy_3", 0x66, -5.25), ("heating_energy_2", 0xDC + 0x53, -5.25),
    ("volume_1", 0x3A, None)])
def test_totals_below_zero(lab, point, address, value):
    unit = Unit(lab, "tvk,fill=0")
    unit.meter.fault("override", function=4, address=address, hex=struct.pack(">if", -5, -0.25).hex())
    assert unit.values()[point] == value


def test_energies_and_records_wait_for_a_refused_energy_unit(lab, mqtt):
    unit = Unit(lab, "tvk,fill=0,energy_unit=gcal", "--tcp", 0)
    lab.gateway(unit.sim.bus(unit.meter.device(settings_interval=3600), baud=57600))
    assert mqtt.wait_for("tvk/state").json["energy_unit"] == "Gcal"
    unit.meter.fault("missing_register", function=3, address=ENERGY_UNIT, code=4)
    state = mqtt.wait_for("tvk/state", lambda m: m.json["values"]["energy_1"] is None).json
    assert state["values"]["temperature_1"] > 0 and "energy_unit" not in state
    unit.meter.poke("holding", ENERGY_UNIT, [1])
    unit.meter.append("hourly")
    mark = mqtt.mark()
    mqtt.wait_count("tvk/state", 4, since=mark)
    assert not mqtt.messages("tvk/archive/#")
    unit.sim.line.clear_faults()
    assert mqtt.wait_for("tvk/state", lambda m: m.json["values"]["energy_1"], mark).json["energy_unit"] == "GJ"
    assert mqtt.wait_for("tvk/archive/hourly").json["energy_unit"] == "GJ"
