"""Points of one name, so that a register chooses the unit, as a Kamstrup MULTICAL's does."""
import calendar
import socketserver
import struct
import threading

import pytest

from harness.home_assistant import entities, render

UNIT = 500  # too far from the values for one request
MODEL = """name = "own"; protocol = "modbus";
points = ( { table = "holding"; type = "u16"; points = (
  { name = "unit"; address = 500; enum = ["metric", "other"]; level = "operate"; },
  { name = "energy_1"; address = 0; unit = "GJ"; scale = 0.1; present_if = "unit == metric"; label = "E, GJ"; },
  { name = "energy_1"; address = 0; unit = "MWh"; present_if = "unit == other"; label = "E, MWh"; },
  { name = "setpoint"; address = 100; level = "operate"; points = (
    { unit = "°C"; scale = 0.1; min = 5; max = 30; present_if = "unit == metric"; },
    { unit = "°F"; min = 41; max = 86; present_if = "unit == other"; } ); }
); } );"""
HELD = {"energy_1": {"GJ": 360, "MWh": 100}, "setpoint": {"°C": 20, "°F": 68}}


def in_registers(unit):
    return {"GJ": [3600, 200, 0], "MWh": [100, 68, 1]}[unit]


def switch(meter, unit):
    """In one step, as a device would."""
    words = [0] * (UNIT + 1)
    words[0], words[100], words[UNIT] = in_registers(unit)
    meter.poke("holding", 0, words)


@pytest.fixture
def start(lab, mqtt):
    def run(**device):
        (lab.folder / "models").mkdir()
        (lab.folder / "models" / "own.cfg").write_text(MODEL, encoding="utf-8")
        sim = lab.sim("--tcp", 0, "generic")
        switch(sim.meter, "GJ")
        gateway = lab.gateway(sim.bus(sim.meter.device(id="d", model="own", **device)),
                              models_dir=str(lab.folder / "models"), access={"anonymous": "operate"},
                              mqtt={"home_assistant": True})
        mqtt.wait_for("d/settings")
        return sim.meter, gateway
    return run


def wait_for_value(mqtt, topic, name, value, since):
    return mqtt.wait_for(f"d/{topic}", lambda m: m.json["values"].get(name, "absent") == value, since)


def test_no_value_goes_out_under_another_unit(lab, mqtt, start):
    meter, gateway = start(interval=0.1)
    for unit, setpoint in [("MWh", 68), ("GJ", 20), ("MWh", 68)]:
        since = mqtt.mark()
        switch(meter, unit)
        wait_for_value(mqtt, "state", "energy_1", HELD["energy_1"][unit], since)
        wait_for_value(mqtt, "settings", "setpoint", setpoint, since)
    since = mqtt.mark()
    meter.fault("missing_register", address=UNIT)
    wait_for_value(mqtt, "state", "energy_1", None, since)
    assert not mqtt.messages("d/meta", since=since)

    points = {}
    for message in mqtt.messages("d/+"):
        if message.topic.endswith("/meta"):
            points = message.json["points"]
        elif message.topic.endswith(("/state", "/settings")):
            for name, unit in message.json["units"].items():
                assert points[name]["unit"] == unit and message.json["values"][name] in (HELD[name][unit], None)
    assert not mqtt.messages("d/event")

    energy = [e for e in entities(mqtt.messages("homeassistant/device/gw/d/config")[-1].json).values()
              if "energy_1" in e.get("value_template", "")][0]
    assert energy["unit_of_measurement"] == "MWh"
    assert [render(energy["value_template"], value_json={"values": {"energy_1": 7}, "units": {"energy_1": unit}})
            for unit in ("MWh", "GJ")] == ["7", "None"]


def test_a_write_takes_the_unit_and_range_of_the_present_point(lab, mqtt, start):
    meter, gateway = start(interval=3600)
    since = mqtt.mark()
    switch(meter, "MWh")
    assert "41 to 86 °F" in mqtt.command("d", "set", point="setpoint", value=22)["error"]
    wait_for_value(mqtt, "state", "energy_1", 100, since)
    result = mqtt.command("d", "set", point="setpoint", value=70)
    assert (result["previous"], result["value"], meter.peek("holding", 100)) == (68, 70, [70])
    rows = lab.cli("read", "-c", gateway.config_path, "d").stdout
    assert ["energy_1", "100", "MWh", "E,", "MWh"] in [row.split() for row in rows.splitlines()]
    assert "if unit == other" in lab.cli("models", "own", "--models-dir", lab.folder / "models").stdout


def test_a_write_is_not_taken_in_a_unit_that_meta_has_not_told(mqtt, start):
    meter, _ = start(interval=3600)
    since = mqtt.mark()
    switch(meter, "MWh")
    result = mqtt.command("d", "set", point="setpoint", value=60)
    assert result["status"] == "invalid" and "from °C to °F" in result["error"] and not meter.writes()
    mqtt.wait_for("d/meta", since=since)
    assert mqtt.command("d", "set", point="setpoint", value=60)["status"] == "ok"
    assert mqtt.command("d", "set", point="unit", value="metric")["status"] == "ok"
    assert mqtt.command("d", "set", point="setpoint", value=21)["status"] == "ok"


def test_a_unit_that_changes_before_the_read_back_leaves_the_write_unknown(lab):
    held = {100: 200, UNIT: 0}

    class Device(socketserver.StreamRequestHandler):
        def handle(self):
            while head := self.rfile.read(7):
                request = self.rfile.read(head[5] - 1)
                function, address, count = struct.unpack(">BHH", request[:5])
                if function == 3:
                    reply = struct.pack(f">BB{count}H", 3, 2 * count, *(held.get(address + n, 0) for n in range(count)))
                else:
                    held.update({100: 77, UNIT: 1})
                    reply = request[:5]
                self.wfile.write(head[:5] + bytes([len(reply) + 1]) + head[6:] + reply)

    (lab.folder / "own.cfg").write_text(MODEL, encoding="utf-8")
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Device) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            result = lab.cli("set", "--port", f"modbus-tcp://127.0.0.1:{server.server_address[1]}", "--model", "own",
                             "--address", 1, "--models-dir", lab.folder, "--json", "setpoint", 25, status=None).json
        finally:
            server.shutdown()
    assert result["status"] == "unknown" and "value" not in result


def test_a_limit_is_not_read_in_another_unit(mqtt, start):
    meter, _ = start(interval=3600, limits=[{"point": "setpoint", "min": 18}])
    switch(meter, "MWh")
    assert mqtt.command("d", "set", point="setpoint", value=45)["status"] == "denied"
    assert not meter.writes()


RECORDS = """name = "own"; protocol = "modbus";
points = ( { name = "temperature_1"; table = "input"; address = 0; type = "f32"; unit = "°C"; } );
archives = ( { name = "daily"; period = "day"; stamp = "start"; fetch = "registers"; table = "holding"; address = 0;
  cells = 40; access = "blind_ring"; record_size = 12; time = { format = "unix"; }; fields = (
    { name = "unit"; address = 4; type = "u16"; hidden = true; },
    { name = "energy_1_delta"; address = 6; type = "u16"; points = (
      { unit = "GJ"; scale = 0.1; present_if = "unit == 1"; }, { unit = "MWh"; present_if = "unit == 2"; },
      { unit = "Gcal"; present_if = "unit == 3"; } ); },
    { name = "mass_1_delta"; address = 8; type = "u16"; points = (
      { unit = "lb"; present_if = "unit == 2"; }, { unit = "t"; present_if = "unit != 2"; } ); },
    { name = "temperature_1"; address = 10; type = "u16"; points = (
      { unit = "°F"; present_if = "unit == 2"; }, { unit = "°C"; present_if = "unit != 2"; } ); } ); } );
heat = { amounts = { energy = "energy_{s}_delta"; mass = "mass_{n}_delta"; };
         means = { temperature = "temperature_{n}"; }; };"""


def test_a_statement_converts_each_record_from_its_own_unit(lab, mqtt):
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "own.cfg").write_text(RECORDS, encoding="utf-8")
    sim = lab.sim("--tcp", 0, "generic")
    for day in range(30):
        stamp = divmod(calendar.timegm((2025, 11, 1 + day, 0, 0, 0)), 0x10000)
        sim.meter.poke("holding", 6 * day, [*stamp, *[(1, 36), (2, 1), (3, 1)][day // 10], 20, 80])
    device = sim.meter.device(id="d", model="own", systems=[{"name": "heating", "energy": 1, "supply": 1}],
                              statement={"energy_unit": "GJ"})
    gateway = lab.gateway(sim.bus(device), models_dir=str(lab.folder / "models"), access={"anonymous": "operate"})
    records = mqtt.wait_count("d/archive/daily", 30)
    assert [(r.json["values"]["energy_1_delta"], r.json["energy_unit"]) for r in records[::10]] == [
        (3.6, "GJ"), (1, "MWh"), (1, "Gcal")]
    statement = lab.cli("statement", "-c", gateway.config_path, "d", "--month", "2025-11", "--json", status=None).json
    assert statement["total"]["energy"] == pytest.approx(36 + 36 + 41.868)
    assert [(row["supply_mass"], row["supply_temperature"]) for row in statement["rows"][::10]] == [
        (20, 80), (None, None), (20, 80)]
    assert mqtt.command("d", "reread", archive="daily")["revised"] == 0
