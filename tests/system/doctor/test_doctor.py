"""`doctor` as a command: what it costs, what it leaves alone, its report, and what it does not judge."""
import json

import pytest
from aids.doctoring import CHECKS, HEAT_METERS, MOST_EXCHANGES, Patient, failures, statuses, systems_line
from harness import ZONE, free_port

ALL_OK = dict.fromkeys(CHECKS, "ok")
SELECT_A_DATE = 99


def requests_in(result):
    return sum(" > " in line for line in result.stderr.splitlines())


@pytest.mark.parametrize("spec", [*HEAT_METERS, "tv7,function_72=no"])
def test_a_sound_meter_passes_within_the_limit_and_its_report_replays(lab, spec):
    """Late on the month's last day, the newest closed day and month lie furthest back."""
    unit = Patient(lab, spec, start="2027-01-31T23:30:00")
    report = lab.folder / "report.txt"
    verdicts = unit.doctor("--report", report)
    assert statuses(verdicts) == ALL_OK
    lines = report.read_text().splitlines()
    assert [json.loads(line) for line in lines if line.startswith('{"check"')] == list(verdicts.values())
    assert unit.sim.port not in report.read_text()
    connecting = requests_in(unit.run("read", "--settings", "--trace"))
    assert sum(" > " in line for line in lines) <= connecting + MOST_EXCHANGES
    assert [write for write in unit.meter.writes() if write.get("address") != SELECT_A_DATE] == []

    replay = lab.sim("--pty", "--replay", report)
    again = lab.cli("doctor", "--port", replay.port, "--model", unit.meter.model, "--address", 1, "--timezone", ZONE,
                    "--json", status=None)
    assert again.json_lines[1:] == list(verdicts.values())[1:]


def test_lost_replies_do_not_take_it_past_the_limit(lab):
    unit = Patient(lab, "tv7,function_72=no", start="2027-01-31T23:30:00")
    connecting = requests_in(unit.run("read", "--settings", "--trace"))
    unit.sim.line.fault("garble", skip=connecting, probability=0.2)
    result = unit.run("doctor", "--json", "--trace", "--timeout-ms", 100, status=None)
    assert MOST_EXCHANGES - 20 < requests_in(result) - connecting <= MOST_EXCHANGES
    assert result.json_lines[2]["status"] == "ok"


def test_beside_a_gateway_it_gives_a_report_that_replays(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tvk,fill=60,password=4711,heat_factor=10", start="now")
    gateway = lab.gateway(sim.bus(sim.meter.device(password="4711")))
    mqtt.wait_count("tvk/archive/hourly", 60)
    report = lab.folder / "report.txt"
    beside = lab.cli("doctor", "-c", gateway.config_path, "tvk", "--json", "--report", report, status=1).json_lines
    assert beside[2]["status"] == "failed" and sim.line.stats()["connections"] == 1
    assert sim.meter.writes() == [] and "34 37 31 31" not in report.read_text()
    replay = lab.sim("--tcp", 0, "--replay", report)
    again = lab.cli("doctor", "--port", replay.port, "--model", "tvk", "--address", 1, "--timezone", ZONE, "--json",
                    status=1)
    assert again.json_lines[2:4] == beside[2:4]
    sim.meter.append("hourly")
    mqtt.wait_count("tvk/archive/hourly", 61)


def test_behind_a_modem_it_goes_on_from_call_to_call(lab, mqtt):
    sim = lab.sim("--dial", free_port(), "--modem", "text,id=house,call_requests=30,redial_ms=50", "tsrv034,fill=60")
    gateway = lab.gateway(sim.bus())
    mqtt.wait_value("tsrv034/availability", "online")
    report = lab.folder / "report.txt"
    lines = lab.cli("doctor", "-c", gateway.config_path, "tsrv034", "--json", "--report", report, status=1).json_lines
    assert [line["status"] for line in lines[1:]] == ["ok"] * 4
    again = lab.cli("doctor", "--port", lab.sim("--tcp", 0, "--replay", report).port, "--model", "tsrv034",
                    "--address", 1, "--timezone", ZONE, "--json", status=1)
    assert again.json_lines[1:] == lines[1:]


@pytest.mark.parametrize("model", ["tsrv043", "tsrv034", "tv7"])
def test_summer_is_not_judged_even_beside_hot_water(lab, model):
    verdicts = Patient(lab, f"{model},season=summer").doctor()
    assert verdicts["heat"]["status"] == "unjudged" and failures(verdicts) == {}


def test_a_new_meter_has_only_its_present_values_judged(lab):
    verdicts = Patient(lab, "tsrv043,fill=0").doctor()
    assert statuses(verdicts) == {**dict.fromkeys(CHECKS, "unjudged"), "clock": "ok", "heat": "ok"}


def test_without_systems_the_total_that_fits_is_no_failure(lab):
    heat = Patient(lab, "tsrv034,pipes=2").doctor()["heat"]
    assert heat["status"] == "ok" and "energy = 6;" in systems_line(heat["message"])


def test_a_mass_flow_in_kilograms_is_told_from_a_wrong_power(lab):
    message = failures(Patient(lab, "tsrv043,flows_in_kg=1").doctor())["heat"]
    assert 'mass_flow_1 is in kg/h' in message and "power_1 is in" not in message


@pytest.mark.parametrize("drift, words", [(7200, ["`timezone`", "UTC+05:00"]), (-900, ["15 min behind", "sync-time"])])
def test_a_clock_that_is_off(lab, drift, words):
    sim = lab.sim(f"tsrv043,fill=0,drift={drift}", start="now")
    line = lab.cli("doctor", *sim.target(), "--timezone", ZONE, "--json", status=1).json_lines[0]
    assert line["status"] == "failed" and all(word in line["message"] for word in words)


def test_a_controller_has_only_its_clock_judged(lab):
    verdicts = Patient(lab, "etr02m,fill=0").doctor()
    assert statuses(verdicts) == {**dict.fromkeys(CHECKS, "unjudged"), "clock": "ok"}


def test_a_silent_meter_leaves_a_report_of_what_was_asked(lab):
    sim = lab.sim("tvk,fill=0")
    sim.meter.mute()
    result = lab.cli("doctor", *sim.target(), "--timeout-ms", 100, "--report", lab.folder / "report.txt", status=1)
    assert result.stdout == "" and "no reply" in result.stderr
    assert " > 01 " in (lab.folder / "report.txt").read_text()


def test_the_line_to_paste_stands_alone_on_the_screen(lab):
    sim = lab.sim("tv7,swapped_pipes=1", start="now")
    lines = lab.cli("doctor", *sim.target(), "--timezone", ZONE, status=1).stdout.splitlines()
    assert [line.split()[0] for line in lines if line[0] != " "] == CHECKS
    assert 'systems = ( { name = "system_1"; energy = 1; supply = 2; return = 1; } );' in map(str.strip, lines)


@pytest.mark.parametrize("model, factor, words", [
    ("tsrv043", 1.4, "no one `unit`"), ("tv7", 1.3, "no one `unit`"), ("tvk", 0.5, "no one `unit`"),
    ("tsrv034", 4.1868, "factor of 4.187")])
def test_no_cure_is_offered_that_fits_by_chance(lab, model, factor, words):
    unit = Patient(lab, f"{model},heat_factor={factor}", "--seed", 1, start="2027-01-02T12:58:00")
    message = failures(unit.doctor())["heat"]
    assert words in message and not [chance for chance in ("systems =", "order =", "_delta to") if chance in message]


def test_two_exchanged_totals_get_one_line(lab):
    def line(heating, hot_water):
        return (f'systems = ( {{ name = "heating"; energy = {heating}; supply = 1; return = 2; }}, '
                f'{{ name = "hot_water"; energy = {hot_water}; supply = 3; return = 4; open = true; }} );')

    message = failures(Patient(lab, "tvk").doctor_with(line(2, 1)))["heat"]
    assert message.count("systems =") == 1 and systems_line(message) == line(1, 2)


def test_a_system_whose_check_is_off_is_not_judged(lab):
    verdicts = Patient(lab, "tv7,heat_factor=0.85").doctor_with("alerts = { heat_mismatch = 0; };")
    assert verdicts["heat"]["status"] == "unjudged"


def test_a_wrong_stamp_shows_in_a_meter_that_tells_no_dates(lab):
    unit = Patient(lab, "tv7,stamps_end=1")
    unit.mend(r"(first|last)_date = \{.*?\};|optional = true;", "", regex=True)
    assert 'hourly ends at 2027-01-15 13:00' in failures(unit.doctor())["stamps"]
