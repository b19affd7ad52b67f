"""The console says what an installer would otherwise find out too late."""
import re

import pytest

from aids.commanding import models_dir


def test_scan_gives_the_zone_that_a_meter_keeps(lab):
    sim = lab.sim("--tcp", 0, "tsrv043", start="now", timezone="Asia/Yekaterinburg")
    scan = ("scan", "--port", sim.port, "--model", "tsrv043", "--address", 1)
    found = lab.cli(*scan, env={"TZ": "UTC"})
    assert "UTC+05:00, which is not this host's timezone" in found.stderr
    (lab.folder / "found.cfg").write_text(found.stdout)
    reading = lab.cli("read", "-c", lab.folder / "found.cfg", "tsrv043-1", "--json", env={"TZ": "UTC"}).json
    assert reading["time"].endswith("+05:00") and abs(reading["clock_drift"]) < 60
    assert "timezone" not in lab.cli(*scan, env={"TZ": "Asia/Yekaterinburg"}).stdout


def test_scan_names_the_rates_that_it_left_out(lab):
    sim = lab.sim("--pty", "--strict-baud", "silence", "tsrv043:1,baud=4800", "tsrv043:2,baud=1200")
    found = lab.cli("scan", "--port", sim.port, "--model", "tsrv043", "--address", "1-2")
    assert "not tried: 1200, 2400 baud" in found.stderr and "--all" in found.stderr


def test_archive_says_which_part_of_the_range_is_missing(lab):
    sim = lab.sim("tsrv043,fill=0,daily=5")  # 10 to 14 January
    archive = ("archive", *sim.target(), "daily")
    told = lab.cli(*archive, "--from", "01.01.2026", "--to", "31.01.2026").stderr
    assert re.findall(r"missing: from (\S{10})\S+ to (\S{10})", told) == [
        ("2026-01-01", "2026-01-09"), ("2026-01-15", "2026-01-31")]
    assert "5 records written" in told
    assert "missing" not in lab.cli(*archive, "--from", "10.01.2026", "--to", "14.01.2026").stderr
    assert "missing: the whole range" in lab.cli(*archive, "--to", "31.12.2025").stderr
    sim.meter.call("no_data", archive="daily", age=2)
    assert re.findall(r"missing: from (\S{10})\S+ to (\S{10})", lab.cli(*archive).stderr) == [("2026-01-12",) * 2]


def test_a_decimal_comma_is_named(lab):
    sim = lab.sim("generic")
    refusal = lab.cli("set", *sim.target(), "--models-dir", models_dir(lab), "setpoint", "7,5", status=2)
    assert "not a comma" in refusal.stderr and sim.meter.writes() == []


@pytest.mark.parametrize("model, point", [("etr02m", "circuit_1_setpoint"), ("tvk", "clock_trim")])
def test_blanks_around_a_password_in_a_file_are_dropped(lab, model, point):
    sim = lab.sim(f"{model},fill=0,password=1234")
    path = lab.folder / "password"
    path.write_text("1234 \r\n")
    lab.cli("set", *sim.target(), "--password-file", path, point, 21)


@pytest.mark.parametrize("typed, model", [("ТСРВ-043", "tsrv043"), ("твк", "tvk"), ("ЭТР-02М", "etr02m"),
                                          ("ИМ2300", "im2300"), ("Альфалог 100М", "alfalog100m")])
def test_a_model_may_be_spelled_as_on_its_panel(cli, typed, model):
    assert cli("models", typed).stdout == cli("models", model).stdout


def test_each_commands_help_has_an_example_that_it_can_parse(cli):
    commands = re.findall(r"^  ([a-z-]+) ", cli("--help").stdout, re.MULTILINE)
    assert len(commands) >= 12
    for command in commands:
        example = cli(command, "--help").stdout.split("\nExample:\n")[1]
        words = re.split("[<>]", example)[0].split()
        assert words[:2] == ["heat2mqtt", command]
        cli(*words[1:], "--help")
