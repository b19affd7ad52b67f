"""The device key `serial`, and what does and does not make a meter another one."""
import pytest
from harness import wait_until

OPEN = {"anonymous": "service"}
WRITES = {"tsrv043": ("remote_cold_water_temperature", 7), "tvk": ("clock_trim", 3),
          "alfalog100m": ("alarm_1_level", 90), "etr02m": ("circuit_1_setpoint", 50),
          "im2300": ("temperature_1_max_setpoint", 90)}


def serial_of(cli, sim):
    return cli("read", *sim.target()).stdout.split("serial number ")[1].split()[0].rstrip(",")


@pytest.mark.parametrize("model", WRITES)
def test_another_meter_is_left_alone(lab, mqtt, cli, model):
    sim = lab.sim(f"{model},fill=0,serial=1027")
    password = {"password": "1234"} if model in ("tvk", "etr02m", "im2300") else {}
    device = sim.meter.device(serial=serial_of(cli, sim), settings_interval=3600, baud=57600, **password)
    lab.gateway(sim.bus(device), access=OPEN)
    mqtt.wait_for(f"{model}/state")
    sim.meter.replace(serial=2048, fill=3)
    event = mqtt.wait_for(f"{model}/event", lambda m: m.json["type"] == "wrong_model").json
    assert "048" in event["message"] and "`serial`" in event["message"]
    mqtt.wait_value(f"{model}/availability", "offline")
    point, value = WRITES[model]
    assert mqtt.command(model, "set", point=point, value=value)["status"] != "ok"
    assert sim.meter.writes() == []
    assert not mqtt.messages(f"{model}/archive/#")
    assert len({m.json["serial"] for m in mqtt.messages(f"{model}/meta")}) == 1

    sim.meter.replace(serial=1027)
    mqtt.wait_value(f"{model}/availability", "online")


def test_a_meter_swapped_between_readings_gets_no_write(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tvk,fill=0,serial=1027,password=1234")
    device = sim.meter.device(serial=1027, password="1234", interval=3600, archive_interval=3600)
    gateway = lab.gateway(sim.bus(device), access=OPEN)
    mqtt.wait_for("tvk/state")
    sim.meter.replace(serial=2048)
    assert "2048" in mqtt.command("tvk", "set", point="clock_trim", value=3)["error"]
    gateway.stop()
    assert "2048" in lab.cli("set", "-c", gateway.config_path, "tvk", "clock_trim", 3, status=1).stderr
    assert sim.meter.writes() == []


def test_another_model_swapped_in_between_readings_gets_no_write(lab, mqtt):
    proxy = lab.proxy(lab.sim("--tcp", 0, "tsrv043,fill=0").lines[0].tcp_port)
    device = {"id": "meter", "model": "tsrv043", "address": 1, "interval": 3600, "archive_interval": 3600}
    lab.gateway({"port": f"tcp://127.0.0.1:{proxy.port}", "devices": [device]}, access=OPEN)
    mqtt.wait_for("meter/state")
    other = lab.sim("--tcp", 0, "generic")
    proxy.target_port = other.lines[0].tcp_port
    proxy.cut()
    point, value = WRITES["tsrv043"]
    assert mqtt.command("meter", "set", point=point, value=value)["status"] != "ok"
    assert other.meter.writes() == []
    mqtt.wait_for("meter/event", lambda m: m.json["type"] == "wrong_model")


def test_no_reading_of_a_swapped_device_is_published(lab, mqtt):
    (lab.folder / "models").mkdir()
    model = lab.folder / "models" / "own.cfg"
    text = '''name = "own"; protocol = "modbus"; points = ( { table = "holding"; type = "u16"; points = (
        { name = "a"; address = 0; }, { name = "serial_number"; address = 1; role = "setting"; } ); } );'''
    model.write_text(text)
    sim = lab.sim("--modbus-tcp", 0, "generic")
    sim.meter.poke("holding", 0, [1, 27])
    device = sim.meter.device(id="own", model="own", serial="00027", interval=0.05, settings_interval=3600)
    gateway = lab.gateway(sim.bus(device), models_dir=str(model.parent))
    mqtt.wait_for("own/state")
    sim.meter.poke("holding", 0, [2, 28])
    mqtt.wait_value("own/availability", "offline")
    assert {m.json["values"]["a"] for m in mqtt.messages("own/state")} == {1}

    model.write_text(text.replace("serial_number", "b"))
    assert "serial_number" in lab.cli("check", "-c", gateway.config_path, status=2).stderr


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "alfalog100m"])
def test_a_stray_exception_is_no_other_model(lab, cli, model):
    sim = lab.sim(f"{model},fill=0")
    sim.line.fault("exception", code=2, count=1)
    assert cli("read", *sim.target(), "--json").json["values"]
    wait_until(lambda: sim.line.stats()["faults"] == 1, "the fault to have struck")
