"""Modbus ASCII, against pymodbus and the simulator."""
import pytest

from harness import ZONE, free_port
from harness.modbus import ascii_server, modbus_client

MODEL = """name = "own"; protocol = "modbus";
points = ( { table = "holding"; points = (
  { name = "wide"; address = 0; type = "u32"; }, { name = "limit"; address = 2; type = "u16"; level = "operate"; }
); } );"""


def test_pymodbus_is_read_and_written(lab, cli):
    (lab.folder / "own.cfg").write_text(MODEL)
    target = ["--port", ascii_server(lab, [0x1C, 0xFDE0, 5]), "--framing", "ascii", "--model", "own", "--address", 1,
              "--models-dir", lab.folder, "--json"]
    assert cli("read", *target).json["values"] == {"wide": 1900000}
    cli("set", *target, "limit", 0xABCD)
    assert cli("read", *target, "--settings").json["values"] == {"limit": 0xABCD}


def test_pymodbus_reads_the_simulator(lab):
    sim = lab.sim("--tcp", 0, "generic,framing=ascii")
    sim.meter.poke("holding", 7, [0xABCD, 2])
    with modbus_client(sim.line, is_ascii=True) as client:
        assert client.read_holding_registers(7, count=2, slave=1).registers == [0xABCD, 2]


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "tv7"])
def test_a_vendors_functions_cross_a_faulty_line(lab, cli, model):
    faults = [word for name in ("echo", "noise_before", "foreign", "bad_crc,count=1") for word in ("--fault", name)]
    sim = lab.sim("--tcp", 0, *faults, f"{model},fill=3,framing=ascii")
    records = cli("archive", *sim.target(), "--framing", "ascii", "--timezone", ZONE, "hourly", "--json").json_lines
    assert [r["time"] for r in records] == [r["time"] for r in sim.meter.records("hourly")]


def test_a_modems_heartbeats_are_taken_out(lab, mqtt):
    sim = lab.sim("--dial", free_port(), "--modem", "irz,heartbeat_in_replies,redial_ms=100",
                  "tv7,fill=2,framing=ascii")
    lab.gateway(sim.bus(framing="ascii"))
    assert 20 < mqtt.wait_for("tv7/state").json["values"]["temperature_1"] < 150
    mqtt.wait_count("tv7/archive/hourly", 2)


def check(lab, port, device, status, **bus):
    gateway = lab.gateway({"port": port, "devices": [{"id": "d", "address": 1, **device}], **bus}, start=False,
                          mqtt={"url": "mqtt://127.0.0.1:1"})
    return lab.cli("check", "-c", gateway.config_path, status=status)


@pytest.mark.parametrize("port, device, bus, complaint", [
    ("modbus-tcp://127.0.0.1:1", {"model": "tv7"}, {"framing": "ascii"}, "choose ASCII in the converter"),
    ("tcp://127.0.0.1:1", {"model": "etr02m", "framing": "ascii"}, {}, "does not speak Modbus"),
    ("tcp://127.0.0.1:1", {"model": "tv7"}, {"data_bits": 7}, "only Modbus ASCII fits"),
])
def test_a_framing_that_cannot_work_is_refused(lab, port, device, bus, complaint):
    assert complaint in check(lab, port, device, 2, **bus).stderr


@pytest.mark.parametrize("model, is_ascii", [("tv7", True), ("etr02m", False)])
def test_the_framing_of_a_bus_is_for_its_modbus_devices(lab, model, is_ascii):
    printed = check(lab, "tcp://127.0.0.1:1", {"model": model}, 0, framing="ascii", data_bits=7).stdout
    assert ('framing = "ascii";' in printed, "data_bits = 7;" in printed) == (is_ascii, is_ascii)
