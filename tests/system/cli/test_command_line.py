"""Usage, and the commands `read`, `archive` and `models`."""
import csv
import io
import json
import re
import struct

import pytest

from harness import ROOT, ZONE

TARGET = ["--port", "/dev/no-such-port", "--model", "tsrv043", "--address", "1"]
MODELS = sorted(path.stem for path in (ROOT / "conf/models").glob("*.cfg"))
OWN_MODEL = """name = "my-meter"; protocol = "modbus";
points = (
  { name = "count"; table = "holding"; address = 100; type = "u64"; },
  { name = "outside"; label = "Улица"; table = "holding"; address = 104; type = "f32"; unit = "°C"; },
  { name = "broken"; table = "holding"; address = 106; type = "f32"; },
  { name = "setpoint"; table = "holding"; address = 108; type = "u16"; level = "operate"; min = 5; max = 75; }
);"""


def rows(text, **options):
    assert text.startswith("\ufeff") and text.count("\n") == text.count("\r\n")
    return list(csv.DictReader(io.StringIO(text[1:], newline=""), **options))


@pytest.fixture
def archive(lab, cli):
    sim = lab.sim("tsrv043,fill=40")

    def run(*args, **options):
        return cli("archive", *sim.target(), "--timezone", ZONE, *args, **options)
    run.meter = sim.meter
    return run


def test_help_and_version(cli):
    overview = cli("--help").stdout
    assert {"run", "check", "read", "archive", "set", "sync-time", "scan", "import", "models", "passwd",
            "audit"} <= set(re.findall(r"^  ([a-z-]+)", overview, re.MULTILINE))
    assert cli(status=2).stderr == overview
    assert "--semicolon" in cli("archive", "--help").stdout
    assert cli("help", "read").stdout == cli("read", "-h").stdout
    assert re.fullmatch(r"heat2mqtt \d+\.\d+\.\d+\n", cli("--version").stdout)


@pytest.mark.parametrize("args, cure", [
    (["raed"], 'did you mean "read"'),
    (["read", "--prot", "x"], "did you mean --port"),
    (["read", "--password=hunter2"], "--password-file"),
    (["check", "--json"], "check --help"),
    (["check", "site.cfg"], "-c FILE"),
    (["check", "-c"], "needs a value"),
    (["run", "-c", "/no/such.cfg"], "No such file"),
    (["read", *TARGET[:4]], "--address is missing"),
    (["read", *TARGET[:5], "010"], "leading zero"),
    (["read", *TARGET, "--baud", "fast"], "whole number"),
    (["read", *TARGET, "--parity", "8N1"], "even"),
    (["read", *TARGET, "--timezone", "Mars/Base"], "time zone"),
    (["read", *TARGET, "-c", "site.cfg"], "either"),
    (["archive", *TARGET], "hourly, daily"),
    (["archive", *TARGET, "weekly"], "hourly, daily"),
    (["archive", *TARGET, "daily", "--from", "30.02.2026"], "not a date"),
    (["archive", *TARGET, "daily", "--from", "2026-02-02", "--to", "2026-02-01"], "swap"),
    (["models", "tsrv43"], "tsrv043"),
])
def test_bad_usage_is_refused_before_the_port_is_touched(cli, args, cure):
    result = cli(*args, status=2)
    assert cure in result.stderr and "hunter2" not in result.stderr and not result.stdout


def test_a_missing_port_and_a_silent_meter_fail(lab, cli):
    assert "/dev/no-such-port" in cli("read", *TARGET, status=1).stderr
    sim = lab.sim("tsrv043,fill=1")
    sim.meter.mute()
    assert cli("read", *sim.target(), "--timeout-ms", 20, "--json", status=1).stdout == ""


def test_read_takes_a_device_from_the_configuration(lab, cli):
    sim = lab.sim("tsrv043,fill=1")
    path = lab.gateway(sim.bus(), start=False, mqtt={"url": "tcp://127.0.0.1:1"}).config_path
    result = cli("--trace", "read", "-c", path, "tsrv043", "--json")
    assert result.json["time"].endswith("+03:00") and result.json["values"]["temperature_1"] > 0
    assert "TRACE" in result.stderr
    settings = cli("read", "tsrv043", f"--config={path}", "--settings", "--json").json["values"]
    assert "remote_cold_water_temperature" in settings and "temperature_1" not in settings
    assert 'did you mean "tsrv043"' in cli("read", "-c", path, "tsrv", status=2).stderr


def test_read_prints_a_table_with_units_and_exact_digits(lab, cli, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/my.cfg").write_text(OWN_MODEL)
    own = ["--models-dir", tmp_path / "models"]
    sim = lab.sim("generic")
    sim.meter.poke("holding", 100, struct.unpack(">8H", struct.pack(">Qff", 2**53 + 1, -61.7, float("nan"))))
    table = cli("read", "--port", sim.port, "--model", "my-meter", "--address", 1, *own).stdout
    assert [line.split() for line in table.splitlines()[-3:]] == [
        ["count", "9007199254740993"], ["outside", "-61.7", "°C", "Улица"], ["broken", "-"]]
    assert "my-meter" in cli("models", *own).stdout
    assert re.search(r"setpoint +operate +5 to 75", cli("models", "my-meter", *own).stdout)


def test_csv_has_the_payloads_digits(archive, tmp_path):
    lines = archive("hourly", "--json").stdout.splitlines()
    records = [json.loads(line, parse_float=str, parse_int=str) for line in lines]
    assert [r["time"] for r in records] == [r["time"] for r in archive.meter.records("hourly")]
    spelling = {None: "", True: "true", False: "false"}
    expected = [{**{key: r[key] for key in ("id", "seq", "time", "start", "end")},
                 **{key: spelling.get(value, value) for key, value in r["values"].items()},
                 "energy_unit": "GJ"} for r in records]
    table = rows(archive("hourly").stdout)
    assert table == expected and list(table[0]) == list(expected[0])

    assert archive("hourly", "--semicolon", "-o", tmp_path / "out.csv").stdout == ""
    assert rows((tmp_path / "out.csv").read_bytes().decode(), delimiter=";") == [
        {key: value.replace(".", ",") for key, value in row.items()} for row in expected]


def test_a_range_of_dates_covers_whole_days(archive):
    day = rows(archive("hourly", "--from", "14.01.2026", "--to", "2026-01-14").stdout)
    assert [row["start"] for row in day] == [f"2026-01-14T{hour:02}:00:00+03:00" for hour in range(24)]
    assert len(archive("hourly", "--from", "2026-01-15 10:00", "--json").json_lines) == 2
    empty = archive("hourly", "--to", "2020-01-01").stdout
    assert empty.split(",")[:5] == ["\ufeffid", "seq", "time", "start", "end"] and rows(empty) == []


def test_a_journal_keeps_every_field(archive):
    records = archive("settings_log", "--json").json_lines
    table = rows(archive("settings_log").stdout)
    assert len(table) == len(records) > 0
    assert {key for record in records for key in record["values"]} <= set(table[0])


def test_a_corrupt_record_is_told_and_the_rest_are_kept(archive):
    archive.meter.corrupt("hourly", age=3)
    result = archive("hourly", status=1)
    assert "record_corrupt" in result.stderr and len(rows(result.stdout)) == 39


def test_a_full_disk_is_noticed(archive):
    assert "No space left" in archive("hourly", "-o", "/dev/full", status=1).stderr


def test_models_lists_the_five(cli):
    listed = {line.split()[0] for line in cli("models").stdout.splitlines()}
    assert {"tsrv043", "tvk", "alfalog100m", "etr02m", "im2300"} <= listed
    assert re.search(r"^temperature_1 +°C", cli("models", "TSRV-043").stdout, re.MULTILINE)


@pytest.mark.parametrize("model", MODELS)
def test_the_point_tables_are_current(cli, model):
    page = (ROOT / f"docs/meters/{model}-points.md").read_text()
    current = cli("models", model, "--markdown").stdout == page  # spares pytest a slow diff
    assert current, "run docs/meters/update-points"
