"""The Alfalog 100M's model and driver."""
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until

ALARMS = {"main": 0x168, "backup": 0x19A}
LEVEL_1 = 0x169


def poke(meter, register, data, byte=0):
    meter.poke("memory", 2 * register + byte, data)


def read(cli, sim, *options):
    return cli("read", *sim.target(), "--json", *options).json["values"]


def copies(meter):
    report = meter.call("inspect")["alarms"]
    return report["main"], report["backup"], report["same"]


def break_copy(meter, copy):
    poke(meter, ALARMS[copy] + 1, b"\x11\x11")


@pytest.mark.parametrize("order, wire", [("BADC", "48C10000"), ("DCBA", "000048C1")])
def test_both_float_orders(lab, cli, order, wire):
    sim = lab.sim("alfalog100m")
    sim.meter.fault("override", function=4, address=0x0A, hex=wire * 2)
    values = read(cli, sim, *(["--float-order", order] if order != "BADC" else []))
    assert values["channel_6"] == values["cold_junction_temperature"] == -12.5
    assert (values["alarm_3"], values["alarm_12"], values["fault"]) == (True, False, False)


def test_channels_have_their_own_units_and_decimal_points(lab, mqtt):
    sim = lab.sim("alfalog100m,off=4")
    poke(sim.meter, 0x1D3, b"     degC ")
    poke(sim.meter, 0x1DF, "кг/м3".encode("cp1251"), byte=1)
    sim.meter.call("keypad", register=0xCA, value=0xEE2A)
    lab.gateway(sim.bus())
    points = mqtt.wait_for("alfalog100m/meta").json["points"]
    units = {"channel_1": "°C", "channel_2": "degC", "channel_3": "МПа", "channel_6": "кг/м3",
             "alarm_3_level": "МПа"}
    assert {name: points[name]["unit"] for name in units} == units
    assert "channel_4" not in points and "channel_4" not in mqtt.wait_for("alfalog100m/state").json["values"]
    settings = mqtt.wait_for("alfalog100m/settings").json["values"]
    expected = {"alarm_1_level": 105, "alarm_2_level": -30, "alarm_3_level": 0.5, "alarm_3_channel": 3,
                "alarm_2_direction": "below", "channel_5_range_start": -45.66, "channel_5_sensor": "4_20_ma",
                "channel_4_enabled": False}
    assert {name: settings[name] for name in expected} == expected

    three_decimals, filter_time = sim.meter.peek("memory", 2 * 0xB5, 2)
    sim.meter.call("keypad", register=0xB5, value=filter_time << 8 | three_decimals - 2)
    mqtt.wait_for("alfalog100m/settings", lambda message: message.json["values"]["alarm_3_level"] == 50)


def test_write_uses_a_decimal_point_changed_since_the_last_poll(lab, mqtt):
    sim = lab.sim("alfalog100m")
    lab.gateway(sim.bus(sim.meter.device(interval=3600)), access={"anonymous": "operate"})
    mqtt.wait_for("alfalog100m/state")
    one_decimal, filter_time = sim.meter.peek("memory", 2 * 0xA1, 2)
    sim.meter.call("keypad", register=0xA1, value=filter_time << 8 | one_decimal + 1)
    result = mqtt.command("alfalog100m", "set", point="alarm_1_level", value=105)
    assert (result["status"], result["previous"]) == ("ok", 10.5)
    assert bytes(sim.meter.peek("memory", 2 * LEVEL_1, 2)) == struct.pack("<h", 10500)


def test_three_channel_recorder_with_no_undocumented_registers(lab, cli):
    sim = lab.sim("alfalog100m,channels=3,gaps=refuse")
    values = read(cli, sim) | read(cli, sim, "--settings")
    assert "channel_3" in values and None not in values.values()
    assert not [name for name in values if name.startswith(("channel_4", "channel_5", "channel_6"))]


@pytest.mark.parametrize("copy", ALARMS)
def test_broken_copy_is_reported_once_and_repaired_only_by_a_write(lab, mqtt, copy):
    sim = lab.sim("alfalog100m")
    break_copy(sim.meter, copy)
    lab.gateway(sim.bus(sim.meter.device(settings_interval=1)), access={"anonymous": "operate"})
    settings = mqtt.wait_for("alfalog100m/settings").json["values"]
    assert settings["alarm_1_level"] == 105
    states = {name: value for name, value in settings.items() if name.endswith("_checksum_ok")}
    assert len(states) == 6
    assert [name for name in states if not states[name]] == [f"alarms_{copy}_checksum_ok"]
    wait_until(lambda: sum(bytes.fromhex(request["hex"]).startswith(b"\x03\x01\x9a")
                           for request in sim.meter.request_log()) >= 2, "a second reading of the backup")
    assert sim.meter.writes() == []

    assert mqtt.command("alfalog100m", "set", point="alarm_1_level", value=105)["status"] == "ok"
    assert copies(sim.meter) == (True, True, True)
    mqtt.wait_for("alfalog100m/settings", lambda m: m.json["values"][f"alarms_{copy}_checksum_ok"])
    events = mqtt.wait_count("alfalog100m/event", 1, lambda m: m.json["type"] == "settings_copy_broken")
    assert len(events) == 1 and copy in events[0].json["message"]


def test_two_broken_copies_give_null_and_refuse_writes(lab, cli):
    sim = lab.sim("alfalog100m")
    for copy in ALARMS:
        break_copy(sim.meter, copy)
    assert read(cli, sim, "--settings")["alarm_2_level"] is None
    assert "keypad" in cli("set", *sim.target(), "alarm_2_level", 1, status=1).stderr
    assert sim.meter.writes() == []


@pytest.mark.parametrize("broken", [None, "main", "backup"])
def test_power_cut_after_each_step_leaves_a_whole_copy(lab, cli, broken):
    def cut_and_recover(steps, meter):
        if broken:
            break_copy(meter, broken)
        meter.call("cut_after", writes=steps)
        command = ["set", *meter.target(), "alarm_1_level", 99.9]
        while not meter.writes():  # a loaded machine may miss the time-out before any write
            cli(*command, "--timeout-ms", 300, status=None)
        assert meter.call("power_cycle")["writes_leaving_no_copy"] == 0
        meter.call("cut_after", writes=1000)
        assert True in copies(meter)[:2]

        assert cli(*command, "--json").json["previous"] in (105, 99.9)
        assert copies(meter) == (True, True, True)
        assert bytes(meter.peek("memory", 2 * LEVEL_1, 2)) == struct.pack("<h", 999)
        assert {write["function"] for write in meter.writes()} == {16}

    sim = lab.sim(*["--pty", "alfalog100m"] * 6)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(cut_and_recover, range(1, 7), sim.meters))


def test_ignored_write_fails_and_harms_nothing(lab, cli):
    sim = lab.sim("alfalog100m")
    sim.meter.call("read_only", register=LEVEL_1)
    assert "another value" in cli("set", *sim.target(), "alarm_1_level", 99.9, status=1).stderr
    assert copies(sim.meter) == (True, True, True)


def test_writes_leave_their_neighbours_alone(lab, cli):
    sim = lab.sim("alfalog100m")
    before = read(cli, sim, "--settings")
    changes = {"alarm_2_direction": "above", "channel_5_unit": "т/ч", "changed_by_hand": False}
    for name, value in changes.items():
        cli("set", *sim.target(), name, str(value).lower())
    assert read(cli, sim, "--settings") == before | changes
