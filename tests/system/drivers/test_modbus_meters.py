"""What holds for each of the three Modbus meters: a doubtful reply gives a named error, never a value."""
import itertools

import pytest

MODELS = ["tsrv043", "tvk", "alfalog100m"]


@pytest.mark.parametrize("asked, present", itertools.permutations(MODELS, 2))
def test_wrong_model(lab, cli, asked, present):
    sim = lab.sim(f"{present},fill=0")
    result = cli("read", "--port", sim.port, "--model", asked, "--address", 1, status=1)
    assert "wrong model" in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fault, cause", [("bad_crc", "checksum"), ("short", "short")])
def test_damaged_reply(lab, cli, model, fault, cause):
    sim = lab.sim(f"{model},fill=0")
    sim.meter.fault(fault)
    result = cli("read", *sim.target(), "--timeout-ms", 700, status=1)
    assert cause in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize("model", MODELS)
def test_clock_is_set(lab, cli, model):
    sim = lab.sim(f"{model},fill=0,drift=-200", start="now")
    if model == "tvk":
        sim.meter.level("setup")
    cli("sync-time", *sim.target(), "--trust-clock", "--timezone", "Europe/Moscow", status=None)
    assert abs(sim.meter.clock()["drift"]) < 30
    assert {write["function"] for write in sim.meter.writes()} == {16}
