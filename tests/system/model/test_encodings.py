"""Keys of a model file that describe how a device keeps and takes its values."""
import json

import pytest


@pytest.fixture
def device(lab):
    """Runs console commands on a simulated device, described by the given points of its holding table."""
    sim = lab.sim("--tcp", 0, "generic")

    def run(points, *words, top="", status=0):
        (models / "own.cfg").write_text(f"""name = "own"; protocol = "modbus"; {top}
            points = ( {{ table = "holding"; type = "u16"; points = ( {points} ); }} );""")
        config = lab.gateway(sim.bus(sim.meter.device(id="d", model="own")), models_dir=str(models), start=False,
                             mqtt={"url": "mqtt://127.0.0.1:1"}).config_path
        return json.loads(lab.cli(words[0], "-c", config, "d", *words[1:], "--json", status=status).stdout)

    models = lab.folder / "models"
    models.mkdir()
    run.meter = sim.meter
    return run


def test_values_in_parts_and_markers(device):
    device.meter.poke("holding", 0, [0x0023, 1, 2, 3, 6553, 0xFFFE, 68, 738, 12, 250, 0x8000, 1])
    values = device("""
        { name = "bcd"; address = 0; type = "bcd16"; }, { name = "long"; address = 1; type = "u48"; },
        { name = "scaled"; address = 4; exponent = "power"; },
        { name = "power"; address = 5; type = "s16"; role = "pointer"; },
        { name = "digits"; address = 6; type = "u32"; radix = 1000; },
        { name = "sum"; address = 8; plus = "part"; }, { name = "part"; address = 9; scale = 0.001; hidden = true; },
        { name = "v"; address = 10; type = "s16"; scale = 0.1; valid_if = "v != 0x8000"; },
        { name = "unscalable"; address = 4; exponent = "v"; },
        { name = "on"; address = 11; flag = true; offset = -1; },
        { name = "when_on"; address = 8; valid_if = "on"; }""", "read")["values"]
    assert values == {"bcd": 23, "long": 4295098371, "scaled": 65.53, "digits": 68738, "sum": 12.25, "v": None,
                      "unscalable": None, "on": False, "when_on": None}


def test_a_write_follows_the_exponent_and_the_offset(device):
    points = """{ name = "limit"; address = 0; exponent = "power"; level = "operate"; max = 90; warning = "mind it"; },
                { name = "power"; address = 1; type = "s16"; },
                { name = "on"; address = 2; flag = true; offset = -1; level = "operate"; }"""
    device.meter.poke("holding", 0, [100, 0xFFFE, 2])
    result = device(points, "set", "limit", "65.53")
    assert (result["previous"], result["value"], result["warning"]) == (1, 65.53, "mind it")
    assert device(points, "set", "on", "false")["previous"] is True
    assert "to 90" in device(points, "set", "limit", "91", status=None)["error"]
    assert device.meter.peek("holding", 0, 3) == [6553, 0xFFFE, 1]


def test_one_alternative_of_an_identity_is_enough(device):
    points = '{ name = "old"; address = 100; }, { name = "new"; address = 0; }'
    device.meter.fault("missing_register", address=100)
    device.meter.poke("holding", 0, [7])
    assert device(points, "read", top='identity = { condition = "old == 1 || new == 7"; };')["values"]["new"] == 7


def test_a_write_during_which_the_mode_changes_is_not_called_ok(device):
    points = """{ name = "word"; address = 0; level = "operate"; present_if = "!other_mode"; },
                { name = "other_mode"; address = 0; bit = 8; }"""
    assert device(points, "set", "word", "256", status=1)["status"] == "unknown"


def test_a_device_that_takes_only_function_6(device):
    points = """{ name = "a"; address = 0; level = "operate"; },
                { name = "b"; address = 1; type = "u32"; level = "operate"; }"""
    device.meter.fault("exception", code=2, function=16)
    assert "write_function = 6" in device(points, "set", "a", "5", status=None)["error"]
    device.meter.clear_requests()
    assert device(points, "set", "a", "5", top="write_function = 6;")["value"] == 5
    assert device(points, "set", "b", "65538", top="write_function = 6;")["value"] == 65538
    assert [write["function"] for write in device.meter.writes()] == [6, 6, 6]
    assert device.meter.peek("holding", 0, 3) == [5, 1, 2]
