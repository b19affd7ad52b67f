"""`doctor` on a meter that is only a model file, with whole numbers and one archive."""
import math
import struct
from datetime import datetime, timedelta

import pytest
from aids.doctoring import failures, statuses
from harness import ZONE

NOW = datetime(2026, 1, 15, 12, 20)
CELLS, HEAD = 60, 17
MODEL = '''name = "own"; protocol = "modbus"; order = "ABCD";
points = ( { table = "holding"; points = (
  { count = 2; step = 1; name = "temperature_{n}"; address = 20; type = "s16"; scale = 0.01; unit = "°C"; },
  { name = "energy_1"; address = 22; type = "u32"; divisor = 1000; unit = "GJ"; },
  { name = "volume_1"; address = 24; type = "u32"; divisor = 100; unit = "m³"; },
  { name = "newest"; address = 30; type = "u16"; role = "pointer"; } ); } );
clock = { table = "holding"; address = 10; format = "year month day hour minute second"; };
archives = ( { name = "hourly"; period = "hour"; stamp = "end"; newest = "newest";
  fetch = "registers"; table = "holding"; address = 1000; cells = 60; record_size = 16; per_request = 6;
  time = { address = 0; format = "year month day hour"; };
  fields = (
    { name = "energy_1"; address = 4; type = "u32"; divisor = 1000; unit = "GJ"; },
    { name = "volume_1"; address = 8; type = "u32"; divisor = 100; unit = "m³"; },
    { count = 2; step = 2; name = "temperature_{n}"; address = 12; type = "s16"; scale = 0.01; unit = "°C"; } ); } );
'''


def poke(meter, address, data):
    meter.poke("holding", address, struct.unpack(f">{len(data) // 2}H", data))


def examine(lab, old="", new="", heat_step=0.001):
    """Water at 80 °C weighs 0.972 t/m³, and gives 4.187 MJ for each tonne and degree."""
    sim = lab.sim("--tcp", 0, "generic")
    heat, volume = 5123.456, 40321.5
    for age in reversed(range(CELLS)):
        flow, back = 3 + 0.5 * math.sin(age / 3), 55 + 3 * math.cos(age / 5)
        heat, volume = heat + flow * 0.972 * (80 - back) * 0.004187, volume + flow
        shown = round(heat // heat_step * heat_step * 1000)
        end = NOW - timedelta(hours=age)
        stamp = bytes([end.year - 2000, end.month, end.day, end.hour])
        poke(sim.meter, 1000 + 8 * ((HEAD - age) % CELLS),
             stamp + struct.pack(">IIhh", shown, round(volume * 100), 8000, round(back * 100)))
    poke(sim.meter, 10, bytes([NOW.year - 2000, NOW.month, NOW.day, NOW.hour, NOW.minute, 0]))
    poke(sim.meter, 20, struct.pack(">hhII", 8000, 5800, shown + 100, round(volume * 100) + 100))
    sim.meter.poke("holding", 30, [HEAD])
    assert old in MODEL
    (lab.folder / "own.cfg").write_text(MODEL.replace(old, new), encoding="utf-8")
    result = lab.cli("doctor", "--port", sim.port, "--models-dir", lab.folder, "--model", "own", "--address", 1,
                     "--timezone", ZONE, "--json", status=1)  # its clock is not the host's
    return {line["check"]: line for line in result.json_lines[1:]}


@pytest.mark.parametrize("old, new, heat_step", [
    ("", "", 0.001), ('newest = "newest";', 'access = "blind_ring";', 0.001), ("", "", 0.1)])
def test_a_right_file_passes(lab, old, new, heat_step):
    assert statuses(examine(lab, old, new, heat_step)) == {
        "stamps": "ok", "heat": "ok", "sums": "unjudged", "totals": "ok"}


@pytest.mark.parametrize("old, new, check, cure", [
    ('order = "ABCD"', 'order = "CDAB"', "heat", 'order = "ABCD"'),
    ('address = 22; type = "u32";', 'address = 22; type = "u32"; order = "CDAB";', "totals", 'order = "ABCD"'),
    ('22; type = "u32"; divisor = 1000;', '22; type = "u32"; divisor = 100;', "totals", "divide its `scale` by 10"),
    ('unit = "GJ"', 'unit = "Gcal"', "heat", 'unit = "GJ"'),
    ('unit = "GJ"', 'unit = "therm"', "heat", "units are unknown"),
    ('unit = "m³"', 'unit = "L"', "heat", 'volume_1 is in m³'),
    ("scale = 0.01", "scale = 0.1", "heat", "temperature has a wrong scale: in the model file, divide"),
    ('stamp = "end"', 'stamp = "start"', "stamps", 'stamp = "end"'),
    ('_1"; address = 4;', '_1_delta"; address = 4;', "totals", "hourly holds running totals"),
    ('time = { address = 0;', 'time = { address = 4;', "stamps", "`time`")])
def test_a_mistake_is_named(lab, old, new, check, cure):
    verdicts = examine(lab, old, new)
    assert cure in failures(verdicts).get(check, ""), verdicts
