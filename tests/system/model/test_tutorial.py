"""The model file of docs/model-tutorial.md, against a device that holds the tutorial's table."""
import re
import struct
from datetime import datetime, timedelta

import pytest

from harness import ROOT, ZONE

FIRST_END = datetime(2026, 1, 10, 1)
CELLS = 720


def poke(meter, address, data):
    meter.poke("holding", address, struct.unpack(f">{len(data) // 2}H", data))


def write_record(meter, number, first_cell, status=0):
    end, cell = FIRST_END + timedelta(hours=number), (first_cell + number) % CELLS
    poke(meter, 1000 + 7 * cell,
         struct.pack(">4BIhhH", end.year - 2000, end.month, end.day, end.hour, 1000 + number, 7050, -125, status))
    meter.poke("holding", 30, [(cell + 1) % CELLS])


@pytest.fixture
def site(lab):
    page = (ROOT / "docs/model-tutorial.md").read_text(encoding="utf-8")
    (lab.folder / "models").mkdir()
    (lab.folder / "models/my-heat.cfg").write_text("".join(re.findall(r"```\n(.*?)```", page, re.S)), encoding="utf-8")
    sim = lab.sim("--tcp", 0, "generic")
    poke(sim.meter, 0, struct.pack(">HI", 0x0A12, 1712001))
    poke(sim.meter, 10, bytes([26, 1, 15, 12, 0, 30]))
    return sim, lab.folder / "models"


def test_the_ring_is_followed_round_its_end(lab, mqtt, site):
    sim, models = site
    for number in range(20):
        write_record(sim.meter, number, CELLS - 20, status=number == 7)
    lab.gateway(sim.bus(sim.meter.device(id="d", model="my-heat")), models_dir=str(models))
    mqtt.wait_count("d/archive/hourly", 19)
    write_record(sim.meter, 20, CELLS - 20)
    records = [message.json for message in mqtt.wait_count("d/archive/hourly", 20)]
    assert [record["values"] for record in records] == [
        {"energy_1": (1000 + number) / 1000, "temperature_1": 70.5, "temperature_2": -1.25}
        for number in range(21) if number != 7]
    assert (records[0]["start"][:16], records[0]["end"][:16]) == ("2026-01-10T00:00", "2026-01-10T01:00")
    mqtt.wait_for("d/event", lambda m: m.json["type"] == "record_corrupt")
    meta = mqtt.wait_for("d/meta").json
    assert (meta["serial"], meta["has_clock"]) == ("1712001", True)
    assert sim.meter.writes() == []


def test_a_count_of_records_and_the_order_of_floats_are_heeded(cli, site):
    sim, models = site
    path = models / "my-heat.cfg"
    text = path.read_text(encoding="utf-8").replace('4; type = "u32"; divisor = 1000;', '4; type = "f32";')
    text = text.replace('"pointer"; }', '"pointer"; }, { name = "n"; address = 31; type = "u16"; role = "pointer"; }')
    text = text.replace('newest = ', 'held = "n"; newest = ')
    path.write_text(text, encoding="utf-8")
    for number in range(6):  # the first two are left over from before an erase
        write_record(sim.meter, number, CELLS - 3)
        poke(sim.meter, 1002 + 7 * ((number - 3) % CELLS), struct.pack("<f", number + 0.5))
    sim.meter.poke("holding", 31, [4])
    records = cli("archive", "--port", sim.port, "--model", "my-heat", "--address", 1, "--models-dir", models,
                  "--float-order", "DCBA", "hourly", "--json").json_lines
    assert [record["values"]["energy_1"] for record in records] == [2.5, 3.5, 4.5, 5.5]


def test_it_is_found_and_its_clock_set(cli, site):
    sim, models = site
    found = cli("scan", "--port", sim.port, "--address", 1, "--models-dir", models).stdout
    assert 'model = "my-heat"' in found and f'models_dir = "{models.resolve()}"' in found
    target = ["--port", sim.port, "--model", "my-heat", "--address", 1, "--models-dir", models]
    result = cli("sync-time", *target, "--timezone", ZONE, "--trust-clock", "--confirm", "--json", status=None).json
    shown = struct.pack(">3H", *sim.meter.peek("holding", 10, 3))
    assert result["previous"].startswith("2026-01-15T12:00:30")
    assert result["value"].startswith("20{:02}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*shown)) and result["step"] != 0
    sim.meter.poke("holding", 0, [0x0A13])
    assert "wrong model" in cli("read", *target, status=1).stderr
