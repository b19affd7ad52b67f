"""heat2mqtt scan against meters at unknown addresses and baud rates."""
import re
import signal

import pytest

from harness import BUILD


def devices_in(config):
    pattern = r'^ *\{ id = "[^"]+"; model = "(\w+)"; address = (\d+);(?: baud = (\d+);)?'
    found = re.findall(pattern, config, re.MULTILINE)
    return {(model, int(address), int(baud or 0)) for model, address, baud in found}


def scan(lab, sim, *options, until=None):
    """Returns the configuration, once checked. `until` is a number of finds to interrupt the scan at."""
    path = lab.folder / "found.cfg"
    if until:
        process = lab.spawn("sh", "-c", 'exec "$@" > "$0"', path, BUILD / "heat2mqtt", "scan", "--port",
                            sim.port, *options)
        process.wait_log("^heat2mqtt: found ", until)
        process.signal(signal.SIGINT)
        assert process.wait() == 0
    else:
        path.write_text(lab.cli("scan", "--port", sim.port, *options).stdout)
    assert [meter.writes() for meter in sim.meters] == [[]] * len(sim.meters)
    lab.cli("check", "-c", path)
    return path.read_text()


def test_a_meter_at_an_unknown_address_and_rate_is_found_and_can_be_read(lab, cli):
    sim = lab.sim("--pty", "--strict-baud", "silence", "tsrv043:3,baud=2400")
    config = scan(lab, sim, "--address", "2-4", "--model", "tsrv043", until=1)
    assert devices_in(config) == {("tsrv043", 3, 2400)}
    assert str(sim.meter.serial) in config
    reading = cli("read", "-c", lab.folder / "found.cfg", "tsrv043-3", "--json").json
    assert reading["values"]["temperature_1"] > 20


def test_a_tvk_is_found_through_address_zero(lab):
    sim = lab.sim("--pty", "--strict-baud", "silence", "tvk:201,baud=19200")
    assert devices_in(scan(lab, sim, until=1)) == {("tvk", 201, 19200)}


def test_an_etr_is_found_by_its_serial_number(lab):
    sim = lab.sim("--pty", "etr02m:77,serial=1000000")
    assert devices_in(scan(lab, sim, "--model", "etr02m", until=1)) == {("etr02m", 77, 9600)}


def test_every_protocol_is_told_apart(lab):
    sim = lab.sim("--tcp", 0, "tsrv043:1", "tvk:2", "alfalog100m:3", "generic:4", "etr02m:2")
    config = scan(lab, sim, "--address", "1-4")
    assert devices_in(config) == {("tsrv043", 1, 0), ("tvk", 2, 0), ("alfalog100m", 3, 0), ("etr02m", 2, 0)}
    assert "an unknown Modbus device at address 4" in config
    assert sim.line.stats()["connections"] == 1


@pytest.mark.parametrize("line", [["--pty", "--strict-baud", "silence"], ["--tcp", 0]], ids=["pty", "tcp"])
def test_a_meter_that_is_set_to_ascii_is_found_and_can_be_read(lab, cli, line):
    sim = lab.sim(*line, "tv7:27,framing=ascii,fill=0")
    assert 'framing = "ascii"; ' in scan(lab, sim, "--address", 27, "--model", "tv7", until=1)
    assert cli("read", "-c", lab.folder / "found.cfg", "tv7-27", "--json").json["values"]["temperature_1"] > 20


@pytest.mark.parametrize("model, baud", [("im2300", 9600), ("tsrv043", 4800)])
def test_a_slow_meter_is_found_by_looking_back(lab, model, baud):
    sim = lab.sim("--pty", "--fault", "delay,ms=400", f"{model}:4")
    config = scan(lab, sim, "--model", model, "--baud", baud, "--address", "2-20", until=1)
    assert devices_in(config) == {(model, 4, baud)}


def test_no_find_is_explained(lab, cli):
    sim = lab.sim("--pty", "--fault", "echo", "tsrv043:9")
    result = cli("scan", "--port", sim.port, "--model", "tsrv043", "--baud", 4800, "--address", 1, status=1)
    assert "only the echo" in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize("words, complaint", [
    ("", "--port is missing"),
    ("--port nowhere --address 9-3", "--address"),
    ("--port nowhere --model alfalog100m --address 200", "widen --address"),
    ("--port modbus-tcp://127.0.0.1:1 --model etr02m", "does not speak Modbus"),
])
def test_bad_usage_is_refused(cli, words, complaint):
    assert complaint in cli("scan", *words.split(), status=2).stderr
