"""Each assumption on the Alfalog 100M's page, against a unit that behaves the other way."""
import pytest
from harness import BUILD
from aids.mending import Unit


def assert_works(unit):
    """Reads, writes a protected setting of one byte and one of a word, and sets the clock."""
    settings = unit.settings()
    assert (settings["firmware_version"], settings["channel_4_sensor"]) == (1.08, "tc_k")
    assert (settings["alarm_1_level"], settings["display_contrast"]) == (105, 4)
    unit.run("set", "display_contrast", 6)
    unit.run("set", "alarm_1_level", 90.5)
    assert unit.meter.peek("memory", 2 * 0x41, 2) == [1, 6] and unit.meter.peek("memory", 2 * 0x169, 2) == [137, 3]
    copies = unit.meter.call("inspect")
    assert all(all(copies[area].values()) for area in ("general", "channels", "alarms"))
    unit.run("sync-time", "--trust-clock")
    assert abs(unit.meter.clock()["drift"]) < 30


def recorder(lab, options):
    return Unit(lab, f"alfalog100m,drift=-200,{options}", start="now")


@pytest.mark.parametrize("keys, parity", [({}, "even"), ({"parity": "odd"}, "odd")])
def test_the_parity_of_the_bus_reaches_the_wire(lab, mqtt, keys, parity):
    """A pty carries no parity, so the shim tells what a unit would get."""
    sim, sent = lab.sim("alfalog100m"), lab.folder / "bytes.log"
    lab.gateway(sim.bus(**keys), env={"LD_PRELOAD": BUILD / "tests/libserial_shim.so", "SERIAL_SHIM_LOG": sent})
    mqtt.wait_for("alfalog100m/state")
    assert {line.split()[2] for line in sent.read_text().split("\n")[:-1]} == {parity}


def test_floats_in_the_other_order(lab):
    unit = recorder(lab, "float_order=DCBA")
    result = unit.run("read", "--json")
    assert {result.json["values"][f"channel_{n}"] for n in range(1, 7)} == {None}
    assert 'float_order = "DCBA"' in result.stderr
    assert 70 < unit.values("--float-order", "DCBA")["channel_1"] < 100


@pytest.mark.parametrize("by_switch", [True, False])
def test_hi_and_lo_the_other_way_round(lab, by_switch):
    unit = recorder(lab, "lo_first=1")
    assert "hi_byte_first" in unit.run("sync-time", "--trust-clock", status=1).stderr
    assert unit.meter.writes() == []
    if by_switch:
        unit.mend("hi_byte_first = true", "hi_byte_first = false")
    else:
        unit.mend(r'\bbyte = ([01]);(?! type = "string")', lambda found: f"byte = {1 - int(found[1])};", regex=True)
    assert_works(unit)


@pytest.mark.parametrize("options, old, new", [("bcd_clock=1", 'clock = "binary"', 'clock = "bcd"'),
                                               ("first_year=1900", "first_year = 2000", "first_year = 1900")])
def test_other_clocks(lab, options, old, new):
    unit = recorder(lab, options)
    unit.mend(old, new)
    assert unit.run("read", "--json").json["clock_drift"] == pytest.approx(-200, abs=30)
    assert_works(unit)


def test_areas_that_lie_elsewhere(lab):
    unit = recorder(lab, "area_shift=2")
    assert unit.settings()["display_contrast"] is None
    unit.mend(r"\b(main|backup) = (0x\w+)", lambda found: f"{found[1]} = {int(found[2], 16) + 2}", regex=True)
    assert_works(unit)


def test_levels_that_the_decimal_point_does_not_scale(lab):
    unit = recorder(lab, "channels=6")
    unit.meter.call("keypad", register=0x169, value=105)
    unit.mend("scale_by_decimals = true", "scale_by_decimals = false")
    assert unit.settings()["alarm_1_level"] == 105
    unit.run("set", "alarm_1_level", 90)
    assert unit.meter.peek("memory", 2 * 0x169, 2) == [90, 0]


def test_unit_texts_that_lie_otherwise_or_do_not_apply(lab):
    unit = recorder(lab, "channels=3")
    unit.meter.poke("memory", 2 * 0x1D3, "мВ\0\0\0\0°C\0\0\0\0кПа\0\0\0".encode("cp1251"))
    unit.mend("byte_step = 5", "byte_step = 6")
    assert (unit.unit_of("channel_1"), unit.unit_of("channel_3")) == ("мВ", "кПа")
    unit.mend('name = "channel_{n}";', 'name = "channel_{n}"; unit = "°C";')
    assert unit.unit_of("channel_1") == "°C"


def test_a_unit_text_that_is_refused_is_not_guessed(lab):
    unit = recorder(lab, "channels=3")
    unit.meter.fault("missing_register", function=3, address=0x1D3, code=0x81)
    assert unit.unit_of("channel_1") != "°C" and unit.unit_of("channel_3") == "МПа"


def test_each_sensor_has_its_own_range_codes(lab):
    unit = recorder(lab, "channels=6")
    for point, code in (("channel_4_range_code", 12), ("channel_4_range_code", 11), ("channel_2_range_code", 6)):
        assert "invalid" in str(vars(unit.run("set", point, code, "--json", status=None)))
    assert unit.meter.writes() == []
    unit.run("set", "channel_4_range_code", 10)
    unit.meter.clear_requests()
    assert "channel_4_range_code" in unit.run("set", "channel_4_sensor", "tc_s", status=None).stderr
    assert unit.meter.writes() == []
    unit.run("set", "channel_4_sensor", "tc_n")
    unit.run("set", "channel_4_range_code", 12)


def test_a_device_that_only_looks_like_a_recorder_gets_no_write(lab, cli):
    sim = lab.sim("generic")
    sim.meter.poke("holding", 0, [0x6C00])
    result = cli("sync-time", "--port", sim.port, "--model", "alfalog100m", "--address", 1, "--trust-clock", status=1)
    assert "wrong model" in result.stderr and sim.meter.writes() == []
