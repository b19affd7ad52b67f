"""Refused reads, impossible values, falling totals and silence: nothing is published that is not known."""
import struct
import time

import pytest
from commanding import HostClock
from harness import wait_until


def own_device(lab, points, *faults, **settings):
    """Starts nothing but the simulator; returns it, and a function that starts the gateway."""
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "own.cfg").write_text(
        f'name = "own"; protocol = "modbus"; points = ( {{ table = "holding"; type = "u16"; points = ({points}); }} );',
        encoding="utf-8")
    sim = lab.sim("--modbus-tcp", 0, *(word for fault in faults for word in ("--fault", fault)), "generic")
    device = sim.meter.device(**{"id": "own", "model": "own", "interval": 0.1, **settings})
    return sim, lambda: lab.gateway(sim.bus(device), models_dir=str(lab.folder / "models"))


def values(mqtt, device="own", since=0):
    return [m.json["values"] for m in mqtt.messages(f"{device}/state", since=since)]


def floats(*numbers, order=">"):
    return list(struct.unpack(f">{2 * len(numbers)}H", struct.pack(f"{order}{len(numbers)}f", *numbers)))


TWO_POINTS = '{ name = "a"; address = 10; }, { name = "b"; address = 12; }'


@pytest.mark.parametrize("code", [1, 2, 3, 4, 9])
def test_a_read_across_a_hole_is_split_whatever_the_exception(lab, mqtt, code):
    sim, start = own_device(lab, TWO_POINTS, f"missing_register,address=11,code={code}")
    sim.meter.poke("holding", 10, [1, 0, 2])
    gateway = start()
    mqtt.wait_count("own/state", 5)
    assert all(reading == {"a": 1, "b": 2} for reading in values(mqtt))
    assert gateway.log.count("addresses 10 to 12") == 1
    assert sim.line.stats()["faults"] == 2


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


def test_a_device_that_refuses_everything_is_offline_until_it_stops(lab, mqtt):
    sim, start = own_device(lab, TWO_POINTS)
    start()
    mqtt.wait_value("own/availability", "online")
    sim.line.fault("exception", code=4)
    mqtt.wait_value("own/availability", "offline")
    sim.line.clear_faults()
    mqtt.wait_value("own/availability", "online")


def test_a_channel_whose_switch_is_refused_is_unknown_and_asked_for_again_soon(lab, mqtt):
    points = '{ name = "a"; address = 0; present_if = "on"; }, { name = "on"; address = 50; role = "setting"; }'
    sim, start = own_device(lab, points, "missing_register,address=50,code=4", settings_interval=3600)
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
