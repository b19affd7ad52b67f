"""The TSRV-043's model and driver. Addresses here are the vendor's logical ones."""
import struct

import pytest

from harness import ZONE


def serve(meter, logical, data):
    """From now on, the registers at this logical address read as these bytes."""
    table, number = divmod(logical, 100000)
    meter.fault("override", function={3: 4, 4: 3}[table], address=number - 1, hex=data.hex())


def read(cli, sim, *options):
    return cli("read", *sim.target(), "--json", *options).json


def archive(cli, sim, name, status=0):
    return cli("archive", *sim.target(), name, "--json", "--timezone", ZONE, status=status)


def test_registers_come_out_in_the_published_units(lab, cli):
    sim = lab.sim("tsrv043,fill=0,all_channels=1")
    for logical, layout, *numbers in [
        (349163, ">f", 61.7), (349171, ">ff", -12.25, 70), (349183, ">f", 5.5), (349201, ">f", 0.63),
        (349217, ">fff", 0.7, 0.1, 0.101), (349269, ">ff", 3.5, 4.5), (349293, ">ff", 6.5, -7.5),
        (349309, ">f", 0.125), (332771, ">IIf", 3600, 1234567, 0.891), (332817, ">If", 999999999, 0.5),
        (332849, ">if", -1500, -0.25), (300002, ">H", 0x48), (300072, ">H", 0x20), (316423, ">H", 0x80),
    ]:
        serve(sim.meter, logical, struct.pack(layout, *numbers))
    state = read(cli, sim)
    expected = {
        "temperature_1": 61.7, "temperature_5": -12.25, "temperature_1_applied": 70,
        "cold_water_temperature": 5.5, "pressure_4": 0.63, "pressure_4_applied": 0.7,
        "cold_water_pressure": 0.1, "atmospheric_pressure": 0.101, "volume_flow_6_measured": 3.5,
        "volume_flow_1": 4.5, "mass_flow_6": 6.5, "system_1_mass_flow": -7.5, "power_4": 0.125,
        "operating_time": 3600, "volume_1": 1234.567891, "mass_6": 999999.9995, "energy_4": -1.50025,
        "adc_fault": True, "clock_lost": True, "timer_fault": False, "clock_year_fault": True,
        "memory_9_write_fault": True, "memory_9_read_fault": False, "access_mode": "work",
    }
    assert {name: state["values"][name] for name in expected} == expected
    assert state["energy_unit"] == "GJ"


def test_invalid_values_are_null_and_unused_channels_left_out(lab, cli):
    sim = lab.sim("tsrv043,fill=0,all_channels=1")
    serve(sim.meter, 300003, struct.pack(">HH", 4, 0))  # t1 open, t2 unused
    serve(sim.meter, 300010, struct.pack(">H", 0))      # t3 invalid
    serve(sim.meter, 300036, struct.pack(">HH", 0, 1))  # flow 6 unused; flow 1 valid in volume only
    serve(sim.meter, 300047, struct.pack(">H", 0))
    values = read(cli, sim)["values"]
    assert values["temperature_1_state"] == "open_circuit"
    for name in "temperature_1", "temperature_3", "temperature_3_applied", "mass_flow_1", "power_1":
        assert values[name] is None, name
    assert None not in (values["temperature_1_applied"], values["volume_flow_1"], values["temperature_4"])
    assert not {"temperature_2", "volume_flow_6", "volume_6", "mass_6"} & values.keys()


def test_settings_decode(lab, cli):
    sim = lab.sim("tsrv043,fill=0")
    formula = 5 | 2 << 3 | 3 << 6 | 4 << 9 | 1 << 12 | 1 << 15
    for logical, layout, number in [
        (400017, ">H", 5), (400023, ">H", 2), (400180, ">H", 1), (416406, ">H", 0x0A0F),
        (416422, ">H", formula), (432805, ">I", 7654321), (449227, ">f", 4.5), (449347, ">f", 0.02),
        (449455, ">f", -1.5),
    ]:
        serve(sim.meter, logical, struct.pack(layout, number))
    values = read(cli, sim, "--settings")["values"]
    expected = {
        "temperature_5_sensor": "1000p", "cold_water_temperature_source": "seasonal",
        "flow_6_on_low": "measured", "winter_start_month": 10, "winter_start_day": 15, "system_3_template": 5,
        "system_3_supply_flow": 3, "system_3_return_flow": 4, "system_3_supply_enthalpy": 5,
        "system_3_return_enthalpy": 2, "system_3_return_sign": "plus", "flow_6_serial": 7654321,
        "contract_cold_water_temperature": 4.5, "flow_6_cutoff": 0.02, "temperature_5_zero_1000": -1.5,
        "serial_number": sim.meter.serial,
    }
    assert {name: values[name] for name in expected} == expected
    assert None not in values.values()


@pytest.mark.parametrize("name", ["hourly", "daily", "monthly", "settings_log"])
def test_archive_equals_what_the_meter_wrote(lab, cli, name):
    sim = lab.sim("tsrv043,fill=20")
    written = sim.meter.records(name, present=True)
    records = archive(cli, sim, name).json_lines
    assert len(records) == len(written) == 20
    for record, original in zip(records, written):
        assert record["time"] == original["time"]
        if name == "settings_log":
            assert record["values"]["parameter"] != "unknown"
        else:
            assert (record["start"], record["end"]) == (original["start"], original["end"])
            values = {key: record["values"][key] for key in original["values"]}
            assert values == pytest.approx(original["values"])


@pytest.mark.parametrize("cells, written, index", [(48, 30, None), (48, 55, None), (24, 30, None),
                                                   (48, 30, 5), (48, 80, 7)])
def test_monthly_ring_of_either_size(lab, cli, cells, written, index):
    sim = lab.sim(f"tsrv043,fill=0,monthly_cells={cells},monthly={written}")
    sim.meter.pointer("monthly", index)  # an index that counts modulo 24
    times = [record["time"] for record in archive(cli, sim, "monthly").json_lines]
    assert times == [record["time"] for record in sim.meter.records("monthly", present=True)]
    assert len(times) == min(cells, written)


@pytest.mark.parametrize("cells", [24, 48])
def test_months_are_followed_past_cell_23(lab, mqtt, cells):
    sim = lab.sim(f"tsrv043,fill=0,monthly_cells={cells},monthly=23,hourly_cells=2,daily_cells=2")
    lab.gateway(sim.bus())
    for count in 23, 24:
        mqtt.wait_count("tsrv043/archive/monthly", count)
        sim.meter.append("monthly")
    records = mqtt.wait_count("tsrv043/archive/monthly", 25)
    assert [r.json["time"] for r in records] == [r["time"] for r in sim.meter.records("monthly")]
    assert not mqtt.messages("tsrv043/event", lambda event: event.json.get("archive") == "monthly")


def test_corrupt_record_is_reported_and_never_printed(lab, cli):
    sim = lab.sim("tsrv043,fill=3")
    times = [record["time"] for record in sim.meter.records("hourly")]
    sim.meter.corrupt("hourly", age=1)
    result = archive(cli, sim, "hourly", status=1)
    assert [record["time"] for record in result.json_lines] == [times[0], times[2]]
    assert "checksum" in result.stderr


def test_jumper_is_checked_before_a_write(lab, cli):
    sim = lab.sim("tsrv043,fill=0")
    assert "jumper" in cli("set", *sim.target(), "contract_cold_water_temperature", 7.5, status=1).stderr
    assert sim.meter.writes() == []
    sim.meter.level("service")
    cli("set", *sim.target(), "contract_cold_water_temperature", 7.5)
    assert sim.meter.peek("holding", 449227 - 400001, 2) == [0x40F0, 0]
    assert [write["function"] for write in sim.meter.writes()] == [16]


def test_a_new_meters_records_know_its_channels_before_its_first_reading(lab, mqtt):
    sim = lab.sim("tsrv043,fill=1")
    lab.gateway(sim.bus(sim.meter.device(interval=3600)))
    mqtt.wait_for("tsrv043/archive/hourly")
    sim.meter.replace(fill=2)
    records = mqtt.wait_count("tsrv043/archive/hourly", 3)
    assert [record.json["values"]["temperature_5"] for record in records] == [None] * 3
