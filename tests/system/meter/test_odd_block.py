"""A request that never gets a fitting reply, in a gateway whose meter answers the others."""
import pytest


@pytest.mark.parametrize("fault, from_start", [("bad_crc", True), ("drop", False)])
def test_the_rest_flows_and_the_block_comes_back(lab, mqtt, fault, from_start):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=1")
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=0.1), timeout_ms=150, baud=115200), start=not from_start)
    if not from_start:
        mqtt.wait_for("tsrv043/state")
    sim.meter.fault(fault, function=2)  # the discrete inputs
    if from_start:
        gateway.start()

    def nulls(message):
        return {name for name, value in message.json["values"].items() if value is None}

    gateway.wait_log("no fitting reply for discrete")
    spoilt = nulls(mqtt.wait_next("tsrv043/state"))
    assert "temperature_1" not in spoilt
    mqtt.wait_for("tsrv043/settings")
    sim.meter.append("hourly")
    mqtt.wait_count("tsrv043/archive/hourly", 2)
    sim.meter.fault(fault, count=0)
    mqtt.wait_next("tsrv043/state", lambda message: nulls(message) < spoilt)
    assert "offline" not in gateway.log


def test_a_meter_whose_only_reading_is_odd_keeps_its_settings_until_it_dies(lab, mqtt):
    sim = lab.sim("--modbus-tcp", 0, "--fault", "drop,function=4", "generic")
    (lab.folder / "models").mkdir()
    (lab.folder / "models/own.cfg").write_text("""name = "own"; protocol = "modbus"; timeout_ms = 150; points = (
      { name = "t"; table = "input"; address = 0; type = "f32"; },
      { name = "limit"; table = "holding"; address = 0; type = "u16"; level = "operate"; } );""")
    lab.gateway(sim.bus(sim.meter.device(model="own")), models_dir=str(lab.folder / "models"))
    assert mqtt.wait_for("generic/state").json["values"] == {"t": None}
    assert mqtt.wait_for("generic/settings").json["values"] == {"limit": 0}
    sim.meter.mute()
    mqtt.wait_value("generic/availability", "offline")
    sim.meter.unmute()
    mqtt.wait_value("generic/availability", "online")
