"""Refused reads, impossible values, falling totals and silence: nothing is published that is not known."""
import struct
import time

import pytest
from aids.commanding import OPEN, HostClock
from harness import ZONE, wait_until


def own_device(lab, points, *faults, **settings):
    """Starts nothing but the simulator; returns it, and a function that starts the gateway."""
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "own.cfg").write_text(
        f'name = "own"; protocol = "modbus"; points = ( {{ table = "holding"; type = "u16"; points = ({points}); }} );',
        encoding="utf-8")
    sim = lab.sim("--modbus-tcp", 0, *(word for fault in faults for word in ("--fault", fault)), "generic")
    device = sim.meter.device(**{"id": "own", "model": "own", "interval": 0.1, **settings})
    return sim, lambda: lab.gateway(sim.bus(device), models_dir=str(lab.folder / "models"), access=OPEN)


def values(mqtt, device="own", since=0):
    return [m.json["values"] for m in mqtt.messages(f"{device}/state", since=since)]


def floats(*numbers, order=">"):
    return list(struct.unpack(f">{2 * len(numbers)}H", struct.pack(f"{order}{len(numbers)}f", *numbers)))


TWO_POINTS = '{ name = "a"; address = 10; }, { name = "b"; address = 12; }'


@pytest.mark.parametrize("code", [1, 2, 3, 4, 6, 9])
def test_a_read_across_a_hole_is_split_whatever_the_exception(lab, mqtt, code):
    sim, start = own_device(lab, TWO_POINTS, f"missing_register,address=11,code={code}")
    sim.meter.poke("holding", 10, [1, 0, 2])
    gateway = start()
    mqtt.wait_count("own/state", 5)
    assert all(reading == {"a": 1, "b": 2} for reading in values(mqtt))
    assert gateway.log.count("addresses 10 to 12") == 1
    assert sim.line.stats()["faults"] == (7 if code == 6 else 2)  # "busy" is believed five times


def test_a_stray_exception_costs_no_value(lab, mqtt):
    sim, start = own_device(lab, TWO_POINTS)
    start()
    mqtt.wait_for("own/state")
    sim.line.fault("exception", code=2, count=1)
    wait_until(lambda: sim.line.stats()["faults"], "the fault to strike")
    mqtt.wait_count("own/state", 3, since=mqtt.mark())
    assert all(reading == {"a": 0, "b": 0} for reading in values(mqtt))


def test_a_refused_value_is_null_alone_and_back_within_a_few_polls(lab, mqtt):
    sim, start = own_device(lab, TWO_POINTS)
    gateway = start()
    mqtt.wait_for("own/state")
    sim.line.fault("missing_register", address=12, code=4)
    mqtt.wait_count("own/state", 20, lambda m: m.json["values"] == {"a": 0, "b": None})
    sim.line.clear_faults()
    sim.meter.poke("holding", 10, [7])
    mqtt.wait_for("own/state", lambda m: m.json["values"] == {"a": 7, "b": 0})
    assert values(mqtt).count({"a": 7, "b": None}) <= 4
    assert gateway.log.count("so b is null") == 1
    wait_until(lambda: sim.meter.request_log()[-1]["hex"].replace(" ", "").upper() == "03000A0003",
               "one request for both again")


@pytest.mark.parametrize("code", [4, 6])
def test_a_device_that_refuses_everything_is_offline_until_it_stops(lab, mqtt, code):
    sim, start = own_device(lab, TWO_POINTS)
    start()
    mqtt.wait_value("own/availability", "online")
    sim.line.fault("exception", code=code)
    mqtt.wait_value("own/availability", "offline")
    sim.line.clear_faults()
    mqtt.wait_value("own/availability", "online")


def test_a_later_request_that_stays_busy_does_not_end_the_readings(lab, mqtt):
    sim, start = own_device(lab, '{ name = "a"; address = 0; }, { name = "b"; address = 50; }',
                            "missing_register,address=50,code=6")
    start()
    assert mqtt.wait_count("own/state", 8)[-1].json["values"] == {"a": 0, "b": None}


def test_a_meter_that_is_too_busy_to_name_itself_is_reported(lab):
    sim = lab.sim("--tcp", 0, "--fault", "exception,code=6", "tvk,fill=0")
    lab.gateway(sim.bus(sim.meter.device(interval=0.1))).wait_log(r"offline \(busy\)")


@pytest.mark.parametrize("code", [4, 5])
def test_a_channel_whose_switch_is_refused_is_unknown_and_asked_for_again_soon(lab, mqtt, code):
    points = '{ name = "a"; address = 0; present_if = "on"; }, { name = "on"; address = 50; role = "setting"; }'
    sim, start = own_device(lab, points, f"missing_register,address=50,code={code}", settings_interval=3600)
    sim.meter.poke("holding", 0, [5])
    sim.meter.poke("holding", 50, [1])
    start()
    assert mqtt.wait_for("own/state").json["values"] == {"a": None}
    sim.line.clear_faults()
    assert mqtt.wait_for("own/state", lambda m: m.json["values"] == {"a": 5})


@pytest.mark.parametrize("point", ['role = "setting";', 'role = "action"; level = "operate";'])
def test_a_model_without_readings_is_online_only_while_it_answers(lab, mqtt, point):
    sim, start = own_device(lab, f'{{ name = "a"; address = 0; {point} }}', timeout_ms=300, settings_interval=3600)
    start()
    mqtt.wait_value("own/availability", "online")
    sim.meter.mute()
    mqtt.wait_value("own/availability", "offline")
    mark = mqtt.mark()
    sim.meter.clear_requests()
    wait_until(lambda: sum(sim.meter.requests().values()) >= 2, "two probes")
    assert not mqtt.messages("own/state", since=mark) and not mqtt.messages("own/availability", since=mark)
    sim.meter.unmute()
    mqtt.wait_value("own/availability", "online")


def test_a_long_interval_does_not_keep_a_silent_meter_online(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    lab.gateway(sim.bus(sim.meter.device(interval=3600, timeout_ms=300), baud=57600))
    mqtt.wait_for("tsrv043/state")
    sim.meter.mute()
    mqtt.wait_value("tsrv043/availability", "offline")


def test_impossible_values_are_null_with_a_hint(lab, mqtt):
    points = '''{ name = "t"; address = 0; type = "s16"; scale = 0.1; unit = "°C"; },
        { name = "level"; address = 1; possible = [0, 100]; }, { name = "count"; address = 2; },
        { name = "flow"; address = 4; type = "f32"; unit = "m³/h"; }'''
    sim, start = own_device(lab, points)
    sim.meter.poke("holding", 0, [0x8000, 101, 0xFFFF, 0, *floats(2.7e23)])
    gateway = start()
    mqtt.wait_count("own/state", 3)
    assert values(mqtt)[0] == {"t": None, "level": None, "count": 65535, "flow": None}
    assert gateway.log.count("t reads -3276.8 °C") == 1 and "float_order" in gateway.log
    sim.meter.poke("holding", 0, [0xFF85, 100, 0, 0, *floats(1.5)])
    assert mqtt.wait_for("own/state", lambda m: m.json["values"] == {"t": -12.3, "level": 100, "count": 0, "flow": 1.5})


def test_a_total_is_null_while_a_meter_restarts(lab, mqtt):
    sim, start = own_device(lab, '{ name = "energy_1"; address = 0; scale = 0.001; }, { name = "a"; address = 1; }')
    sim.meter.poke("holding", 0, [3737, 1])
    start()
    mqtt.wait_for("own/state")
    sim.meter.poke("holding", 0, [0, 2])
    mqtt.wait_count("own/state", 5, lambda m: m.json["values"]["a"] == 2)
    sim.meter.poke("holding", 0, [3746, 3])
    mqtt.wait_for("own/state", lambda m: m.json["values"]["a"] == 3)
    assert {(v["a"], v["energy_1"]) for v in values(mqtt)} == {(1, 3.737), (2, None), (3, 3.746)}
    assert not mqtt.messages("own/event")


def test_a_reload_keeps_the_totals_unless_it_mends_them(lab, mqtt):
    sim, start = own_device(lab, '{ name = "energy_1"; address = 0; scale = 0.001; }')
    sim.meter.poke("holding", 0, [3737])
    gateway = start()
    mqtt.wait_for("own/state")
    sim.meter.poke("holding", 0, [0])
    gateway.config["buses"][0]["devices"][0]["name"] = "renamed"
    gateway.reload()
    mqtt.wait_for("own/meta", lambda m: m.json["name"] == "renamed")
    mqtt.wait_count("own/state", 2, since=mqtt.mark())
    assert {v["energy_1"] for v in values(mqtt)} == {3.737, None}

    sim.meter.poke("holding", 0, [3746])
    model = lab.folder / "models" / "own.cfg"
    model.write_text(model.read_text().replace("0.001", "0.0001"))
    gateway.reload()
    mqtt.wait_for("own/state", lambda m: m.json["values"]["energy_1"] == 0.3746)


def test_a_reload_that_names_another_meter_ends_online_at_once(lab, mqtt):
    sim, start = own_device(lab, TWO_POINTS)
    gateway = start()
    mqtt.wait_value("own/availability", "online")
    silent = lab.sim("--tcp", 0, "--fault", "drop", "generic")
    gateway.config["buses"][0]["port"] = silent.port
    gateway.config["buses"][0]["devices"][0]["timeout_ms"] = 60000
    gateway.reload()
    mqtt.wait_value("own/availability", "offline")


def test_silence_at_a_joined_read_names_the_keys(lab):
    _, start = own_device(lab, TWO_POINTS, "drop,function=3", timeout_ms=300)
    start().wait_log("addresses 10 to 12, set max_gap = 0 or a lower max_registers")


def test_possible_holds_for_arrays_names_and_parts(lab, mqtt):
    points = '''{ name = "row"; address = 0; length = 2; possible = [0, 100]; },
        { name = "mode"; address = 1; enum = ["off", "on"]; possible = [0, 1]; },
        { name = "sum"; address = 0; plus = "part"; }, { name = "part"; address = 1; possible = [0, 99]; },
        { name = "heat"; address = 2; type = "f32"; length = 2; unit = "°C"; }'''
    sim, start = own_device(lab, points)
    sim.meter.poke("holding", 0, [7, 500, *floats(20, 2.7e23)])
    start().wait_log("row reads 500")
    assert set(mqtt.wait_for("own/state").json["values"].values()) == {None}
    sim.meter.poke("holding", 0, [7, 1, *floats(20, 21)])
    right = {"row": [7, 1], "mode": "on", "sum": 8, "part": 1, "heat": [20, 21]}
    mqtt.wait_for("own/state", lambda m: m.json["values"] == right)


def test_a_write_neither_shows_nor_takes_what_is_no_value(lab, mqtt):
    points = '''{ name = "v"; address = 0; type = "s16"; scale = 0.1; valid_if = "v != 0x8000"; level = "operate"; },
        { name = "w"; address = 1; possible = [0, 100]; level = "operate"; watch = true; }'''
    sim, start = own_device(lab, points)
    sim.meter.poke("holding", 0, [0x8000, 500])
    start()
    mqtt.wait_count("own/state", 2)
    assert mqtt.command("own", "set", point="w", value=101)["status"] == "invalid"
    result = mqtt.command("own", "set", point="v", value=5)
    assert (result["status"], result["previous"], result["value"]) == ("ok", None, 5)
    assert mqtt.wait_for("own/settings", lambda m: m.json["values"]["v"] == 5).json["values"]["w"] is None


@pytest.mark.parametrize("code", [2, 6])
def test_a_stray_exception_costs_no_write(lab, mqtt, code):
    sim, start = own_device(lab, '{ name = "v"; address = 0; level = "operate"; }', interval=3600)
    start()
    mqtt.wait_for("own/state")
    sim.line.fault("exception", code=code, count=1)
    assert mqtt.command("own", "set", point="v", value=5)["status"] == "ok"


def test_a_stray_exception_does_not_keep_the_clock_from_being_set(lab, cli):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0,drift=-100", start="now")
    sim.line.fault("missing_register", function=3, address=32772, skip=1, count=1)  # the settings cover it too
    cli("sync-time", *sim.target(), "--timezone", ZONE, "--trust-clock")
    assert abs(sim.meter.clock()["drift"]) < 30


def test_a_key_without_effect_is_named(lab):
    _, start = own_device(lab, '{ name = "a"; address = 0; step = 2; write_function = 6; }')
    gateway = start()
    gateway.wait_log("step: has no effect without count")
    gateway.wait_log("write_function: has no effect on a point that is not written")


def test_a_step_of_the_hosts_clock_voids_the_drift(lab, mqtt):
    host = HostClock(lab, offset=1000 - time.time())
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0", start="now")
    lab.gateway(sim.bus(sim.meter.device(settings_interval=3600), baud=57600), env=host.env)
    assert mqtt.wait_for("tsrv043/state").json["clock_drift"] > 1e9
    host.set(0)

    def after_the_step(message):
        return not message.json["time"].startswith("1970")

    mqtt.wait_for("tsrv043/state", lambda m: after_the_step(m) and "clock_drift" in m.json)
    assert all(abs(m.json.get("clock_drift", 0)) < 60 for m in mqtt.messages("tsrv043/state", after_the_step))
    assert mqtt.wait_for("tsrv043/settings", after_the_step)
