"""The TV7, which is a model file alone, and with it the archives that are asked for by date."""
import json
import re
import struct

import pytest

from harness import ROOT, ZONE

TIMES = ("time", "start", "end")


def export(cli, sim, name, *options, status=0):
    result = cli("archive", *sim.target(), name, "--json", "--timezone", ZONE, *options, status=status)
    return [json.loads(line) for line in result.stdout.splitlines()]


def times(records):
    return [[record[key] for key in TIMES] for record in records]


def low_word_first(layout, number):
    data = struct.pack(layout, number)
    return b"".join(data[i:i + 2] for i in reversed(range(0, len(data), 2))).hex()


@pytest.mark.parametrize("firmware", ["2.2", "1.0"])
def test_registers_come_out_in_the_published_units(lab, cli, firmware):
    sim = lab.sim(f"tv7,fill=0,firmware={firmware}")
    places = {"temperature_2": (3545, ">f", 61.7), "pressure_6": (3565, ">f", 0.63), "volume_flow_1": (3567, ">f", 3.5),
              "mass_flow_3": (3583, ">f", 2.5), "volume_2": (3423, ">d", 1234.567), "mass_6": (3459, ">d", 7.25),
              "energy_1": (3467, ">d", 5963.157), "hot_water_energy_2": (3498, ">d", 0.5)}
    for address, layout, number in places.values():
        sim.meter.fault("override", address=address, hex=low_word_first(layout, number))
    state = cli("read", *sim.target(), "--json").json
    assert {name: state["values"][name] for name in places} == {name: place[2] for name, place in places.items()}
    assert state["values"]["temperature_3"] is None and "clock_drift" in state
    assert sim.meter.writes() == []


def test_totals_outside_the_scheme_are_no_values(lab, cli):
    sim = lab.sim("tv7,fill=1")
    totals = export(cli, sim, "daily_totals")[0]["values"]
    sim.meter.fault("override", address=3423, hex=low_word_first(">d", 0))
    values = cli("read", *sim.target(), "--json").json["values"]
    assert values["volume_2"] == 0 and totals["volume_2"] > 0
    for name in ("volume_3", "mass_6", "energy_2", "system_2_mass", "hot_water_energy_1", "system_2_normal_time",
                 "system_2_low_dt_time"):
        assert values.get(name) is None and totals[name] is None
    assert (totals["system_1_low_dt_time"], totals["system_1_low_flow_time"]) == (194 * 3600, 0)
    hour = export(cli, sim, "hourly")[0]["values"]
    assert [hour[f"system_{s}_{name}_time_delta"] for s in (1, 2) for name in ("normal", "stop")] == [
        3600, 0, None, None]


def test_power_present_faults_and_fault_hours(lab, cli):
    sim = lab.sim("tv7,fill=0")
    for address, data in [(3615, low_word_first(">f", 0.75)), (3625, "8004 0400 0000 0102"),
                          (3481, "0001 0002 0003 0004 0005")]:
        sim.meter.fault("override", address=address, hex=data.replace(" ", ""))
    values = cli("read", *sim.target(), "--json").json["values"]
    assert values["power_1"] == 0.75 and "power_2" not in values
    assert {name for name, value in values.items() if value is True} == {
        "temperature_1_fault", "flow_2_fault", "temperature_4_fault", "system_1_mass_fault",
        "system_1_outdoor_temperature_fault"}
    hours = [values[f"system_1_{name}_time"] for name in ("low_flow", "high_flow", "low_dt", "power_loss", "fault")]
    assert hours == [3600, 7200, 10800, 14400, 18000]


@pytest.mark.parametrize("billing", ["", ",billing_day=25,billing_hour=9"])
def test_every_record_is_exported(lab, cli, billing):
    sim = lab.sim(f"tv7,fill=30{billing}")
    for name in ("hourly", "daily", "monthly", "daily_totals"):
        records, truth = export(cli, sim, name), sim.meter.records(name)
        assert times(records) == times(truth)
        for record, true in zip(records, truth):
            assert {key: record["values"][key] for key in true["values"]} == pytest.approx(true["values"], rel=1e-6)
    assert sim.meter.requests().keys() == {3, 72}


@pytest.mark.parametrize("missing", ["refused", "stale"])
def test_a_missing_record_is_reported_and_no_other_takes_its_place(lab, mqtt, missing):
    sim = lab.sim("--tcp", 0, f"tv7,fill=6,missing={missing}")
    sim.meter.erase_cell("hourly", age=2)
    lab.gateway(sim.bus())
    truth = sim.meter.records("hourly")
    lost = truth.pop(-3)
    assert times(m.json for m in mqtt.wait_count("tv7/archive/hourly", 5)) == times(truth)
    event = mqtt.wait_for("tv7/event", lambda m: m.json.get("archive") == "hourly").json
    assert (event["from"], event["to"]) == (lost["start"], lost["end"])


def test_an_hour_left_in_the_window_does_not_pass_for_its_day(lab, cli):
    sim = lab.sim("tv7,fill=48,daily=3,missing=stale")
    sim.meter.erase_cell("daily", age=1)
    day = sim.meter.records("daily")[1]
    hour = export(cli, sim, "hourly")
    assert day["time"] in [record["time"] for record in hour]
    sim.meter.poke("memory", 2 * 2740, [1, 13, 23, 26, *[0x40] * 180])
    days = export(cli, sim, "daily", "--from", day["time"], status=None)
    assert times(days) == times(sim.meter.records("daily")[2:])


def test_records_are_followed_across_a_restart_and_a_fallen_clock(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tv7,fill=2")
    (lab.folder / "models").mkdir()
    text = (ROOT / "conf/models/tv7.cfg").read_text(encoding="utf-8")
    (lab.folder / "models/tv7.cfg").write_text(re.sub(r"cells = \d+", "cells = 24", text), encoding="utf-8")
    gateway = lab.gateway(sim.bus(), models_dir=str(lab.folder / "models"))
    mqtt.wait_count("tv7/archive/hourly", 2)
    gateway.stop()
    sim.meter.append("hourly", 3)
    sim.meter.clock(set="2000-01-01T00:00:30", jump=True)
    sim.meter.append("hourly", 2)
    gateway.start()
    stamps = {record["time"] for record in sim.meter.records("hourly")}
    records = mqtt.wait_count("tv7/archive/hourly", len(stamps))
    assert {message.json["time"] for message in records} == stamps


def test_nothing_can_be_set(lab, cli):
    sim = lab.sim("tv7,fill=0", start="now")
    assert "read-only" in cli("set", *sim.target(), "last_hour_of_day", 3, "--json", status=None).json["error"]
    assert "no clock" in cli("sync-time", *sim.target(), "--trust-clock", "--json", status=None).json["error"]
    assert sim.meter.writes() == []


def test_a_meter_that_tells_no_dates_is_asked_by_its_clock(lab, cli):
    sim = lab.sim("tv7,fill=5")
    text = (ROOT / "conf/models/tv7.cfg").read_text(encoding="utf-8")
    text = re.sub(r"(first|last)_date = .*|optional = true;", "", text)
    (lab.folder / "tv7.cfg").write_text(re.sub(r"cells = \d+", "cells = 8", text), encoding="utf-8")
    for name in ("hourly", "daily", "monthly"):
        assert times(export(cli, sim, name, "--models-dir", lab.folder)) == times(sim.meter.records(name))


def test_a_wrong_description_is_an_error_and_no_empty_archive(lab, cli):
    sim = lab.sim("tv7,fill=5")
    text = (ROOT / "conf/models/tv7.cfg").read_text(encoding="utf-8")
    (lab.folder / "tv7.cfg").write_text(text.replace('99; format = "month day', '99; format = "day month'), "utf-8")
    assert "check select" in cli("archive", *sim.target(), "hourly", "--models-dir", lab.folder, status=1).stderr


def test_a_statement_adds_up_the_days(lab, mqtt, cli):
    sim = lab.sim("--tcp", 0, "tv7,fill=3,daily=50")
    systems = [{"name": "heating", "energy": 1, "supply": 1, "return": 2}]
    gateway = lab.gateway(sim.bus(sim.meter.device(systems=systems)))
    mqtt.wait_count("tv7/archive/daily", 50)
    statement = cli("statement", "-c", gateway.config_path, "tv7", "--month", "2025-12", "--json").json
    days = [r["values"]["energy_1_delta"] for r in sim.meter.records("daily") if r["start"].startswith("2025-12")]
    assert statement["complete"] and len(statement["rows"]) == 31
    per_unit = {"GJ": 1, "Gcal": 4.1868}[statement["energy_unit"]]
    assert statement["total"]["energy"] * per_unit == pytest.approx(sum(days), rel=1e-6)
