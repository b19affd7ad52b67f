"""The TSRV-033/034, which is a model file alone. Addresses here are the vendor's logical ones."""
import json
import re
import socketserver
import struct
import threading

import pytest

from aids.tv7_stand_in import Connection
from harness import ROOT, ZONE

MODEL = (ROOT / "conf/models/tsrv034.cfg").read_text(encoding="utf-8")
TIMES = ("time", "start", "end")


def export(cli, sim, name, *options):
    lines = cli("archive", *sim.target(), name, "--json", "--timezone", ZONE, *options).stdout.splitlines()
    return [json.loads(line) for line in lines]


def mended(lab, *changes):
    text = MODEL
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (lab.folder / "models").mkdir()
    (lab.folder / "models/tsrv034.cfg").write_text(text, encoding="utf-8")
    return "--models-dir", lab.folder / "models"


def test_registers_come_out_in_the_published_units(lab, cli):
    sim = lab.sim("tsrv034,fill=0")
    for logical, layout, number in [
        (349153, ">f", 61.7), (349175, ">f", 2.5), (349177, ">f", 3.5), (349229, ">f", 0.125), (332787, ">I", 3600),
        (332769, ">I", 1234567), (349213, ">f", 0.5), (332835, ">I", 999999999), (349239, ">f", 0.25),
        (332777, ">I", 1500), (349209, ">f", 0.75), (332785, ">I", 7), (349205, ">f", 0.5), (316385, ">H", 0x2021),
    ]:
        sim.meter.fault("override", function=4, address=logical - 300001, hex=struct.pack(layout, number).hex())
    values = cli("read", *sim.target(), "--json").json["values"]
    expected = {"temperature_1": 61.7, "mass_flow_3": 2.5, "volume_flow_1": 3.5, "power_4": 0.125,
                "operating_time": 3600, "energy_1": 1234.5675, "energy_6": 999999.99925, "mass_2": 1.50075,
                "volume_3": 0.0075, "temperature_2": None, "temperature_2_fault": True, "fault_1": True,
                "flow_1_power_lost": True, "fault_2": False}
    assert {name: values[name] for name in expected} == expected


def put(sim, logical, layout, *numbers):
    sim.meter.fault("override", function=4, address=logical - 300001, hex=struct.pack(layout, *numbers).hex())


def test_a_zero_that_was_not_measured_is_no_value(lab, cli):
    sim = lab.sim("tsrv034,fill=0,hourly=1,pipes=2")
    sim.meter.call("sensor", channel=1)
    sim.meter.append("hourly")
    sim.meter.call("sensor", channel=1, broken=False)
    sim.meter.call("flow_meter", channel=2)
    put(sim, 349155, ">f", 0)
    put(sim, 349177, ">f", 0)
    values = cli("read", *sim.target(), "--json").json["values"]
    assert not {"temperature_3", "volume_flow_3", "mass_flow_3", "mass_3", "volume_3", "energy_3"} & values.keys()
    assert [values[name] for name in ("temperature_2", "volume_flow_1", "volume_flow_2", "mass_flow_2")] == \
        [0, 0, None, None]
    sound, broken = [record["values"] for record in export(cli, sim, "hourly")]
    assert sound["temperature_1"] > 0 and sound["mass_2"] > 0 and sound["energy_6"] > 0
    assert (sound["temperature_3"], sound["mass_3"], broken["temperature_1"]) == (None, None, None)


def test_an_input_that_is_switched_off_leaves_the_next_reading(lab, mqtt):
    sim = lab.sim("tsrv034,fill=0,pipes=2")
    lab.gateway(sim.bus(sim.meter.device(id="d", interval=3600)), access={"anonymous": "operate"})
    assert mqtt.wait_for("d/state").json["values"]["volume_flow_2"] > 0
    sim.meter.fault("override", function=3, address=15, hex="0000")
    put(sim, 349173, ">f", 0)
    put(sim, 349179, ">f", 0)
    since = mqtt.mark()
    mqtt.command("d", "read")
    assert "volume_flow_2" not in mqtt.wait_for("d/state", since=since).json["values"]


def test_a_unit_that_refuses_its_states_is_still_read(lab, cli):
    sim = lab.sim("tsrv034,fill=0,hourly=1,pipes=2")
    for logical in range(300013, 300021):
        sim.meter.fault("missing_register", function=4, address=logical - 300001)
    put(sim, 349179, ">f", 0)
    values = cli("read", *sim.target(), "--json").json["values"]
    assert values["temperature_1"] > 0 and values["volume_flow_1"] > 0 and values["power_6"] > 0
    assert (values["volume_flow_2"], values["temperature_3"]) == (0, None)
    record = export(cli, sim, "hourly")[0]["values"]
    assert record["temperature_1"] > 0 and record["temperature_3"] is None


@pytest.mark.parametrize("name, written, held", [("hourly", 24, 24), ("daily", 70, 60), ("monthly", 50, 48)])
def test_every_record_is_exported(lab, cli, name, written, held):
    sim = lab.sim(f"tsrv034,fill=0,{name}={written}")
    records, truth = export(cli, sim, name), sim.meter.records(name, present=True)
    assert len(records) == held
    for record, true in zip(records, truth):
        assert [record[key] for key in TIMES] == [true[key] for key in TIMES]
        assert true["values"].items() <= record["values"].items()
    assert sim.meter.writes() == []


def test_a_young_meter_may_refuse_its_unwritten_cells_with_exception_3(cli):
    last_seconds, asked = [1767229199 + 3600 * cell for cell in range(5)], []
    registers = {(4, 316389 - 300001): 4, (4, 332863 - 300001): 1}

    def answer(pdu):
        if pdu[0] == 17:
            return b"\x11\x13VZLJOT 63.01.03.41\0"
        if pdu[0] != 65:
            first, count = struct.unpack(">HH", pdu[1:])
            words = [registers.get((pdu[0], first + i), 0) for i in range(count)]
            return struct.pack(f">BB{count}H", pdu[0], 2 * count, *words)
        asked.append(cell := int.from_bytes(pdu[6:], "big"))
        is_glitch = cell == 2 and asked[-2:] == [1, 2]
        return b"\xC1\3" if cell > 4 or is_glitch else struct.pack(">BBI49x", 65, 53, last_seconds[cell])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as meter:
        meter.answer, meter.tcp = answer, False
        threading.Thread(target=meter.handle_request, daemon=True).start()
        result = cli("archive", "--port", f"tcp://127.0.0.1:{meter.server_address[1]}", "--model", "tsrv034",
                     "--address", 1, "hourly", "--json")
    assert [record["time"][11:19] for record in result.json_lines] == [f"0{hour}:59:59" for hour in range(5)]
    assert "archive_error" not in result.stderr and len(asked) < 100


def test_a_cell_stamped_fffffffe_is_corrupt(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv034,fill=0,hourly=5")
    sim.meter.corrupt("hourly", age=2)
    lab.gateway(sim.bus())
    truth = sim.meter.records("hourly")
    lost = truth.pop(2)
    assert [m.json["time"] for m in mqtt.wait_count("tsrv034/archive/hourly", 4)] == [r["time"] for r in truth]
    event = mqtt.wait_for("tsrv034/event", lambda m: m.json.get("archive") == "hourly").json
    assert (event["type"], event["from"], event["to"]) == ("record_corrupt", lost["start"], lost["end"])
    assert event["raw"].startswith("FFFFFFFE")


def test_a_setting_says_whether_records_hold_mass_or_volume(lab, cli):
    sim = lab.sim("tsrv034,fill=1,volumes=1")
    values = export(cli, sim, "hourly")[0]["values"]
    assert values["volume_1"] == sim.meter.records("hourly")[0]["values"]["volume_1"] and "mass_1" not in values
    sim.meter.fault("missing_register", function=3, address=83)
    result = cli("archive", *sim.target(), "hourly", "--json", status=1)
    assert result.stdout == "" and "archive_flow_1" in result.stderr


def test_the_mends_on_its_page_work(lab, cli):
    sim = lab.sim("tsrv034,fill=5,sums=amounts")
    pointers = [(f'newest = "{name}_newest"; newest_stamp = "{name}_stamp";', 'access = "blind_ring";')
                for name in ("hourly", "daily", "monthly")]
    own = mended(lab, ('name = "mass_{n}"; address = 16;', 'name = "mass_{n}_delta"; address = 16;'), *pointers,
                 (' mass = "mass_{n}";', ""), ("amounts = {", 'amounts = { mass = "mass_{n}_delta";'),
                 (re.search(r'  { table = "input"; role = "pointer";.*?\); },', MODEL, re.S)[0], ""))
    sim.meter.fault("missing_register", function=4, address=16388)
    records = export(cli, sim, "daily", *own)
    assert [r["time"] for r in records] == [r["time"] for r in sim.meter.records("daily")]
    assert all(50 < r["values"]["mass_1_delta"] < 100 for r in records)


def test_siblings_are_told_apart(lab, cli):
    sim = lab.sim("--tcp", 0, "tsrv034:1,fill=0,firmware=61.01.03.54", "tsrv043:2,fill=0", "tv7:3,fill=0")
    for model, address in [("tsrv043", 1), ("tv7", 1), ("tsrv034", 2), ("tsrv034", 3)]:
        assert "wrong model" in cli("read", "--port", sim.port, "--model", model, "--address", address, status=1).stderr
    found = cli("scan", "--port", sim.port, "--address", "1-3").stdout
    for meter in sim.meters:
        assert f"# {meter.model} at address {meter.address}, serial {meter.serial}" in found
        assert meter.writes() == []


@pytest.mark.parametrize("level, left", [("service", 0), ("work", -140)])
def test_the_clock_is_set_as_far_as_the_mode_allows(lab, cli, level, left):
    sim = lab.sim(f"tsrv034,fill=0,level={level},drift=-200", start="now")
    result = cli("sync-time", *sim.target(), "--timezone", ZONE, "--trust-clock", "--json", status=None).json
    assert sim.meter.clock()["drift"] == pytest.approx(left, abs=20)
    assert level == "service" or (result["status"] == "ok" and "slowly" in result["warning"])


def test_a_statement_takes_the_differences_of_the_totals(lab, mqtt, cli):
    sim = lab.sim("--tcp", 0, "tsrv034,fill=3,daily=50")
    systems = [{"name": "heating", "energy": 4, "supply": 1, "return": 2}]
    gateway = lab.gateway(sim.bus(sim.meter.device(systems=systems)))
    mqtt.wait_count("tsrv034/archive/daily", 50)
    statement = cli("statement", "-c", gateway.config_path, "tsrv034", "--month", "2025-12", "--json").json
    mass = {r["end"][:10]: r["values"]["mass_1"] for r in sim.meter.records("daily")}
    assert statement["complete"] and statement["total"]["energy"] > 0
    assert statement["total"]["supply_mass"] == pytest.approx(mass["2026-01-01"] - mass["2025-12-01"])
