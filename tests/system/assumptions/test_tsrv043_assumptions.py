"""Each assumption on the TSRV-043's page, against a unit that behaves the other way."""
import pytest
from aids.mending import Unit


@pytest.mark.parametrize("name, is_own", [
    ("VZLJOT TSRV-043 76.30.09.01", True), ("VZLJOT 76.30.04.05", True), ("VZLJOT 76.30.05.11", True),
    ("VZLJOT 76.30.03.07", False), ("VZLJOT TSRV-0431", False), ("VZLJOT", False)])
def test_identity_is_strict(lab, name, is_own):
    result = Unit(lab, f"tsrv043,fill=0,name={name}").run("read", status=0 if is_own else 1)
    assert ("wrong model" in result.stderr) != is_own


def test_a_sibling_gets_no_write_until_the_model_file_names_it(lab):
    unit = Unit(lab, "tsrv043,fill=0,drift=-200,name=VZLJOT 76.90.01.55", start="now")
    assert "names" in unit.run("sync-time", "--trust-clock", status=1).stderr
    assert unit.meter.writes() == []
    unit.mend(r"names = \[", 'names = ["VZLJOT 76.90.*", ', regex=True)
    assert "76.90.01.55" in unit.run("read").stdout


def test_a_unit_that_gives_fewer_registers_at_once(lab):
    unit = Unit(lab, "tsrv043,fill=0,most_registers=32")
    split = unit.run("read", "--json")
    assert "max_registers" in split.stderr and split.json["values"]["energy_1"] > 0
    unit.mend("max_registers = 124", "max_registers = 32")
    mended = unit.run("read", "--json")
    assert mended.stderr == "" and mended.json["values"].keys() == split.json["values"].keys()


def test_mass_flows_in_kilograms(lab):
    unit = Unit(lab, "tsrv043,fill=0,flows_in_kg=1")
    unit.mend('name = "mass_flow_{n}";', 'name = "mass_flow_{n}"; divisor = 1000;')
    values = unit.values()
    assert values["mass_flow_1"] == pytest.approx(values["volume_flow_1"], rel=0.1)


def test_a_monthly_ring_of_24(lab):
    unit = Unit(lab, "tsrv043,fill=0,monthly_cells=24,monthly=30")
    unit.mend("cells = 48", "cells = 24")
    assert unit.intervals_are_right("monthly")


def test_a_unit_that_keeps_no_time_of_its_newest_record(lab):
    unit = Unit(lab, "tsrv043,fill=5,no_stamps=1")
    assert not unit.intervals_are_right("hourly")
    unit.mend(r'newest_stamp = "\w+";', "", regex=True)
    assert unit.intervals_are_right("hourly") and unit.intervals_are_right("monthly")


def test_flags_that_start_at_the_highest_bit(lab):
    unit = Unit(lab, "tsrv043,fill=0,flags_from_high_bit=1")
    unit.meter.call("sensor", name="temperature_2", state=4)
    unit.meter.append("hourly")

    def raised():
        return [name for name, value in unit.records("hourly")[-1]["values"].items() if value is True]

    assert "temperature_2_fault" not in raised()
    unit.mend("flags_from_high_bit = false", "flags_from_high_bit = true")
    assert raised() == ["temperature_2_fault"]


def test_the_sensors_use_and_type_change_places(lab):
    unit = Unit(lab, "tsrv043,fill=0")
    unit.meter.poke("holding", 7, [3, 3, 3, 3, 3, 1, 1, 2, 0, 0])
    unit.mend(r'(name = "temperature_\{n\}_(?:use|sensor|type)"; address = )(7|12);',
              lambda found: f"{found[1]}{19 - int(found[2])};", regex=True)
    settings = unit.settings()
    assert [settings[f"temperature_{n}_use"] for n in range(1, 6)] == ["water", "water", "air", "off", "off"]


def test_a_sensor_that_is_off_is_null_in_a_record(lab, mqtt):
    unit = Unit(lab, "tsrv043,fill=0,all_channels=1")
    unit.meter.append("hourly")
    unit.meter.poke("holding", 11, [0])  # 400012, the use of ПТ5
    unit.meter.append("hourly")
    exported = unit.records("hourly")
    lab.gateway(unit.sim.bus(baud=57600))
    published = [message.json for message in mqtt.wait_count("tsrv043/archive/hourly", 2)]
    for while_on, while_off in (exported, published):
        assert while_on["values"]["temperature_5"] > 0 and while_off["values"]["temperature_5"] is None
        assert while_off["values"]["power_loss_time_delta"] == 0
