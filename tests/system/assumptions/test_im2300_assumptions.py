"""Each assumption on the IM2300's page, against a unit that behaves the other way."""
import struct

import pytest
from aids.mending import Unit

FAST = ("--baud", 57600)


def assert_values_are_right(unit, archive, records=None):
    records, written = records or unit.records(archive), unit.meter.records(archive)
    assert len(records) == len(written) > 0
    for record, expected in zip(records, written):
        assert {name: record["values"].get(name) for name in expected["values"]} == pytest.approx(expected["values"])


@pytest.mark.parametrize("count", [1, 2, 30])
def test_daily_amounts_are_told_from_totals(lab, count):
    unit = Unit(lab, f"im2300,fill={count},daily_amounts=1")
    records = unit.records("daily")
    assert_values_are_right(unit, "daily", records)
    values = records[-1]["values"]
    assert "energy_1" not in values and values["operating_time_1_delta"] == 24 and values["temperature_1"] > 0
    assert_values_are_right(unit, "monthly")


def test_amounts_are_named_in_meta_records_and_csv(lab, mqtt):
    unit = Unit(lab, "im2300,fill=4,daily_amounts=1")
    assert "energy_1_delta" in unit.run("archive", "daily").stdout.splitlines()[0]
    lab.gateway(unit.sim.bus(unit.meter.device(archive_interval=3600), baud=57600))
    assert_values_are_right(unit, "daily", [message.json for message in mqtt.wait_count("im2300/archive/daily", 4)])
    meta = mqtt.wait_for("im2300/meta", lambda m: "energy_1_delta" in m.json["archives"]["daily"]["fields"]).json
    assert "energy_1" in meta["archives"]["full"]["fields"]


def test_each_archive_has_a_switch_for_its_sums(lab):
    unit = Unit(lab, "im2300,fill=3,daily_amounts=1")
    unit.mend('daily = "auto"; monthly = "auto"', 'daily = "totals"; monthly = "amounts"')
    assert "energy_1" in unit.records("daily")[0]["values"]
    assert {"energy_1_delta", "temperature_1"} <= unit.records("monthly")[0]["values"].keys()
    unit.mend('daily = "totals"', 'dayly = "totals"')
    assert 'did you mean "daily"? (it is passed over)' in unit.run("read").stderr


@pytest.mark.parametrize("options, old, new", [
    ("stamps_start=1", 'period = "day";', 'period = "day"; stamp = "start";'),
    ("first_block=7", "first_block = 1", "first_block = 7")])
def test_stamps_and_block_numbers(lab, options, old, new):
    unit = Unit(lab, f"im2300,fill=14,empty=170,{options}")
    unit.mend(old, new)
    assert unit.intervals_are_right("daily")


def test_records_beyond_a_run_of_empty_ones(lab):
    unit = Unit(lab, "im2300,fill=20")
    for age in (10, 11):  # the first block's last two
        unit.meter.erase_cell("daily", age)
    unit.mend("empty_run = 2", "empty_run = 12")
    assert len(unit.records("daily", status=None)) == 18


def test_other_archived_rows(lab):
    unit = Unit(lab, "im2300,fill=3,archived=3,skipped_rows=4")
    unit.mend("# archived_rows = [1, 2, 7]", "archived_rows = [5, 6, 7]")
    assert_values_are_right(unit, "daily")


def test_a_multiplier_setpoints_and_text_of_another_kind(lab):
    unit = Unit(lab, "im2300,fill=0", "--freeze")
    plain = unit.values(*FAST)["temperature_2"]
    unit.meter.poke("passport", 64 + 32, struct.pack("<f", 0.5))
    unit.meter.poke("setpoints", 7, struct.pack("<f", 955))
    unit.meter.poke("descriptions", 66, "Подъём".encode("cp866").ljust(64))
    unit.mend("apply_multiplier = false", "apply_multiplier = true")
    unit.mend('name = "{name}_max_setpoint";', 'name = "{name}_max_setpoint"; scale = 0.1;')
    unit.mend('text = "cp1251"', 'text = "cp866"')
    assert unit.values(*FAST)["temperature_2"] == pytest.approx(plain / 2)
    settings = unit.settings()
    assert (settings["temperature_1_max_setpoint"], settings["temperature_1_description"]) == (95.5, "Подъём")
    unit.run("set", "temperature_1_description", "Ёлка", *FAST)
    assert bytes(unit.meter.peek("descriptions", 66, 4)) == "Ёлка".encode("cp866")


def test_a_wider_constant_and_a_password_kept_as_digits(lab):
    unit = Unit(lab, f"im2300,fill=0,password={0x1234}")
    unit.meter.poke("constants", 0, bytes([1]) + struct.pack("<Hf", 0x0002, 5))
    unit.mend('unit = "°C"; min = 0; max = 100;', 'unit = "°C"; min = 0; max = 150;')
    unit.run("set", "contract_cold_water_temperature", 120, *FAST, *unit.password("4660"))
    assert bytes(unit.meter.peek("constants", 3, 4)) == struct.pack("<f", 120)
