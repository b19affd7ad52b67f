"""Model files that a release accepted. Today's program may warn of them, but never refuses one."""
import pytest

from harness import ROOT

RECORD = ROOT / "tests/fixtures/released-points.txt"
NEIGHBOURS = """{ table = "holding"; address = 9; type = "u16"; points = (
  { name = "other"; }, { name = "reset"; role = "action"; level = "operate"; } ); }"""


def model(name, *points, top=""):
    return f'name = "{name}"; protocol = "modbus"; {top} points = (\n' + ",\n".join([*points, NEIGHBOURS]) + ");"


def point(name, keys):
    suffix = "_{n}" if "count =" in keys else ""
    return f'{{ name = "{name}{suffix}"; address = 1; {keys} }}'


def recorded_points():
    """For each row of the record: the keys of the points that were tried with it, and the verdicts."""
    lines = [line for line in RECORD.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
    types = lines[:lines.index("")]
    rows = [line.split(" ", 1) for line in lines[len(types) + 1:]]
    for index, (verdicts, keys) in enumerate(rows):
        partners = types + [f'table = "holding"; type = "u16"; {earlier}' for _, earlier in rows[:index]]
        assert len(verdicts) == len(partners)
        yield [f"{partner} {keys}" for partner in partners], verdicts


@pytest.fixture
def check(cli, tmp_path):
    def run(files, device):
        (tmp_path / "models").mkdir()
        for number, text in enumerate(files):
            (tmp_path / f"models/{number}.cfg").write_text(text, encoding="utf-8")
        (tmp_path / "site.cfg").write_text(
            'gateway = { id = "gw"; }; mqtt = { url = "tcp://127.0.0.1:1883"; }; models_dir = "models";'
            f'buses = ( {{ port = "/dev/null"; devices = ( {{ id = "a"; model = "{device}"; address = 1; }} ); }} );')
        return cli("check", "-c", tmp_path / "site.cfg").stderr
    return run


def test_every_pair_of_keys_that_a_release_accepted_is_accepted(check):
    files = [model(f"m{row}", *[point(f"p{i}", keys) for i, keys in enumerate(tried) if verdicts[i] == "y"])
             for row, (tried, verdicts) in enumerate(recorded_points())]
    assert "scale: does not apply to a string" in check(files, "m0")


def test_as_many_files_as_the_first_release_had_room_for(check):
    assert check([model(f"m{number}") for number in range(251)] + [model("tvk")], "m250") == ""


@pytest.mark.parametrize("name, old, new, warning", [
    ("etr02m", "driver = {", "driver = { eeprom_read_comand = 0x42;", 'did you mean "eeprom_read_command"?'),
    ("etr02m", "[0x83, 0x53]", "[0x83, 0x153]", "device_types: write numbers from 0 to 255"),
    ("im2300", "cache_seconds = 3600;", "cache_seconds = -1;", "cache_seconds: must be a whole number"),
    ("alfalog100m", "backup = 0x06E;", "", "backup is missing"),
])
def test_a_faulty_switch_of_a_driver_is_passed_over(check, name, old, new, warning):
    text = (ROOT / f"conf/models/{name}.cfg").read_text(encoding="utf-8")
    assert old in text and warning in check([text.replace(old, new, 1)], name)


def test_the_gateway_starts_warns_and_reads_as_the_release_did(lab, mqtt):
    points = {"text": 'type = "string"; length = 2; scale = 0.1; min = 5;',
              "both": 'type = "u16"; flag = true; enum = ["a", "b"];',
              "named": 'type = "u16"; enum = ( (0x4142, "ab") ); offset = 0.5;',
              "state": 'type = "u16"; flag = true; offset = 5;',
              "stepped": 'type = "u16"; count = 20; bit_step = 1;',
              "guarded": 'type = "u16"; valid_if = "reset";',
              "huge": 'type = "u16"; valid_if = "other < 99999999999999999999";'}
    (lab.folder / "models").mkdir()
    (lab.folder / "models/generic.cfg").write_text(
        model("generic", *[point(name, 'table = "holding"; ' + keys) for name, keys in points.items()]))
    sim = lab.sim("--tcp", 0, "generic")
    sim.meter.fault("override", function=3, address=1, hex="4142")
    gateway = lab.gateway(sim.bus(), models_dir=str(lab.folder / "models"))
    expected = {"text": "AB", "both": True, "named": "ab", "state": True, "stepped_1": 0x4142, "stepped_20": 0x4142,
                "guarded": None, "huge": 0x4142}
    values = mqtt.wait_for("generic/state").json["values"]
    assert {name: values[name] for name in expected} == expected
    for line in range(2, 2 + len(points)):
        assert f"generic.cfg:{line}:" in gateway.log
