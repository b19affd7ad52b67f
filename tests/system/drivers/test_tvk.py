"""The TVK's model and driver. Addresses here are the vendor's decimal ones."""
import struct

import pytest

from harness import ZONE

ARCHIVES = ["hourly", "daily", "monthly", "daily_totals", "monthly_totals", "fault_log", "settings_log"]


def serve(meter, logical, data):
    """From now on, the registers at this address read as these bytes."""
    table, number = divmod(logical, 10000)
    meter.fault("override", function={3: 4, 4: 3}[table], address=number - 1, hex=data.hex())


def archive(cli, sim, name, *options, status=0):
    return cli("archive", *sim.target(), name, "--json", "--timezone", ZONE, *options, status=status)


@pytest.mark.parametrize("option, unit", [("gcal", "Gcal"), ("gj", "GJ")])
def test_registers_come_out_in_the_published_units(lab, cli, option, unit):
    sim = lab.sim(f"tvk,fill=0,high_byte=255,energy_unit={option}")
    for logical, layout, *numbers in [
        (30419, ">6H", 0, 0, 0, 4, 2, 0), (30445, ">5H", 0, 1, 4, 0, 0), (30468, ">6H", 0, 0, 0, 0, 3, 0),
        (30079, ">If", 1234567, 0.891), (30103, ">Iff", 30, 0.5, 4.5), (30129, ">fh", 0.75, 6170),
        (30135, ">hhH", -1225, 550, 6001), (30217, ">If", 10, 0.25), (30300, ">If", 20, 0.125),
        (30340, ">f", 0.375), (30348, ">hhHI", -150, -1000, 0x4008, 70000), (30365, ">I", 9),
        (30197, ">5H", 0xFF82, 0x2000, 0x1000, 0xFF80, 0x8000), (30438, ">I", 138505),
    ]:
        serve(sim.meter, logical, struct.pack(layout, *numbers))
    state = cli("read", *sim.target(), "--json").json
    expected = {
        "volume_6": 1234567.891, "energy_3": 30.5, "volume_flow_1": 4.5, "power_3": 0.75,
        "temperature_5": -12.25, "cold_water_temperature": 5.5, "pressure_1": 0.6001, "energy_1": 10.25,
        "energy_2": 20.125, "power_2": 0.375, "temperature_difference_2": -1.5, "pressure_difference_2": -0.1,
        "system_2_stopped": True, "system_2_low_dt": True, "system_2_low_dp": False,
        "system_2_counting_time": 70000, "system_2_low_flow_time": 9, "pipe_6_empty": True,
        "pressure_6_fault": True, "flow_6_fault": False, "battery_low": True, "summer": True, "event_8": True,
        "signal_g": True, "temperature_5_resistance": 138.505, "access_mode": "work",
        "temperature_1": 61.7,
        "temperature_2": None, "volume_flow_5": None, "pressure_5": None, "pressure_5_state": "no_current",
    }
    assert {name: state["values"][name] for name in expected} == expected
    assert not {"temperature_3", "volume_4", "volume_flow_4"} & state["values"].keys()
    assert state["energy_unit"] == unit


def test_settings_decode_and_passwords_are_not_read(lab, cli):
    sim = lab.sim("tvk,fill=0,high_byte=255,password=Secret77")
    for logical, data in [(40167, b"\xff\x02"), (40188, struct.pack(">h", 750)),
                          (40280, struct.pack(">f", 0.5)),
                          (40335, struct.pack(">H", 25000)), (40369, b"\0\7"), (40584, b"\1\0"),
                          (40377, "ИТП 1".encode("cp1251").ljust(16, b"\0"))]:
        serve(sim.meter, logical, data)
    result = cli("read", *sim.target(), "--json", "--settings", "--trace")
    expected = {"system_2_on_supply_excess": 2, "remote_cold_water_temperature": 7.5, "flow_6_cutoff": 0.5,
                "contract_pressure_6": 2.5, "port_2_baud": "115200", "signal_g_timer_off": 256,
                "site_name": "ИТП 1", "serial_number": sim.meter.serial}
    assert {name: result.json["values"][name] for name in expected} == expected
    assert None not in result.json["values"].values()
    for request in sim.meter.request_log():
        if request["function"] == 3:
            first, count = struct.unpack(">HH", bytes.fromhex(request["hex"])[1:5])
            assert not set(range(first, first + count)) & {*range(0x0A, 0x12), *range(0x1A6, 0x1B2)}


@pytest.mark.parametrize("name", ARCHIVES)
def test_wrapped_archive_equals_what_the_meter_wrote(lab, cli, name):
    sim = lab.sim(f"tvk,fill=0,{name}_cells=21,{name}=30")
    written = sim.meter.records(name, present=True)
    records = archive(cli, sim, name).json_lines
    assert [record["time"] for record in records] == [record["time"] for record in written]
    assert len(records) == 20
    for record, original in zip(records, written):
        if name.endswith("_log"):
            assert "unknown" not in record["values"]["parameter"]
        else:
            assert (record["start"], record["end"]) == (original["start"], original["end"])
            values = {key: record["values"][key] for key in original["values"]}
            assert values == pytest.approx(original["values"])


@pytest.mark.parametrize("search_works", [True, False])
def test_date_range_is_found_without_reading_the_ring(lab, cli, search_works):
    sim = lab.sim("tvk,fill=0,hourly=1000")
    if not search_works:
        sim.meter.fault("exception", function=0x42, code=1)
    records = archive(cli, sim, "hourly", "--from", "2026-01-05", "--to", "2026-01-05").json_lines
    assert [record["time"] for record in records] == [f"2026-01-05T{h:02}:00:00+03:00" for h in range(24)]
    assert sim.meter.requests()[0x42] >= 1
    assert sim.meter.requests()[0x41] < 50


@pytest.mark.parametrize("name", ["hourly", "fault_log"])
def test_bad_page_checksum_or_impossible_date_is_reported(lab, cli, name):
    sim = lab.sim("tvk,fill=3")
    times = [record["time"] for record in sim.meter.records(name)]
    sim.meter.corrupt(name, age=1)
    result = archive(cli, sim, name, status=1)
    assert [record["time"] for record in result.json_lines] == [times[0], times[2]]
    assert "bad checksum or an impossible date" in result.stderr


def test_page_that_a_modbus_tcp_converter_drops_gets_a_hint(lab, cli):
    sim = lab.sim("--modbus-tcp", 0, "tvk,fill=3")
    assert len(archive(cli, sim, "hourly").json_lines) == 3
    sim.meter.fault("exception", function=0x41, code=11)
    assert "raw TCP" in archive(cli, sim, "hourly", status=1).stderr


def test_change_of_energy_unit_is_followed(lab, mqtt):
    sim = lab.sim("tvk,fill=0")
    lab.gateway(sim.bus())
    assert mqtt.wait_for("tvk/meta").json["points"]["power_1"]["unit"] == "Gcal/h"
    sim.meter.poke("holding", 0xB3, [1])
    mqtt.wait_for("tvk/meta", lambda meta: meta.json["points"]["power_1"]["unit"] == "GJ/h")
    mqtt.wait_for("tvk/state", lambda state: state.json["energy_unit"] == "GJ")


def test_wrong_password_is_entered_once(lab, mqtt):
    sim = lab.sim("tvk:1-3,fill=0,password=1234")
    right, wrong, without = sim.meters
    lab.gateway(sim.bus(right.device(password="1234"), wrong.device(password="4321"), without.device()),
                access={"anonymous": "service"})
    for meter, status in (right, "ok"), (wrong, "locked"), (wrong, "locked"), (without, "locked"):
        mqtt.wait_for(f"{meter.id}/state")
        assert mqtt.command(meter.id, "set", point="billing_day", value=25)["status"] == status
    assert right.peek("holding", 0xB5) == [25]
    assert wrong.call("inspect")["wrong_passwords"] == 1
    assert without.writes() == []
