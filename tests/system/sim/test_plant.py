"""The plant of the five simulated heat meters obeys physics and varies, as the gateway's own exports show."""
import json
import re
import struct
from datetime import datetime

import pytest

from harness import ZONE
from harness.modbus import modbus_client

GJ_A_TONNE_DEGREE = 4.1868e-3
MODELS = ["tsrv043", "tvk", "im2300", "tsrv034", "tv7"]
IN_GJ = {"tvk": ",energy_unit=gj", "im2300": ",energy_unit=gj"}
# An IM2300 keeps its totals as floats, and the TSRV meters as whole kg and MJ.
STEP = {"im2300": {"energy": 0.04, "mass": 0.3}}
USUAL_STEP = {"energy": 0.003, "mass": 0.003}
BREAK_SUPPLY = {"tsrv043": ({"name": "temperature_1", "state": 4}, {"name": "temperature_1", "state": 1}),
                "tvk": ({"kind": "temperature", "channel": 1, "status": 5},
                        {"kind": "temperature", "channel": 1, "status": 0}),
                "tsrv034": ({"channel": 1}, {"channel": 1, "broken": False}),
                "tv7": ({"channel": 1}, {"channel": 1, "broken": False})}


def growth(before, values):
    return {name.removesuffix("_delta"): value if name.endswith("_delta") else value - before[name]
            for name, value in values.items() if value is not None and re.fullmatch(r"(energy|mass)_\d(_delta)?", name)}


class Unit:
    def __init__(self, lab, model, options, start="2026-01-15T00:00:00"):
        self.lab, self.model = lab, model
        line = ["--pty"] if model == "im2300" else ["--tcp", 0]
        self.sim = lab.sim("--freeze", *line, f"{model},{options}{IN_GJ.get(model, '')}", start=start)
        self.hourly = "full" if model == "im2300" else "hourly"
        self.heating = "energy_4" if model == "tsrv034" else "energy_1"
        self.step = STEP.get(model, USUAL_STEP)

    def live(self):
        return self.lab.cli("read", *self.sim.target(), "--json").json["values"]

    def records(self, archive):
        lines = self.lab.cli("archive", *self.sim.target(), archive, "--json", "--timezone", ZONE).stdout
        return [json.loads(line) for line in lines.splitlines()]

    def amounts(self, archive):
        """Each record but the first, with amounts in place of running totals."""
        records = self.records(archive)
        return [{**record["values"], **growth(before["values"], record["values"]), "start": record["start"]}
                for before, record in zip(records, records[1:])]

    def about(self, kind, expected, rel=0.0):
        return pytest.approx(expected, rel=rel, abs=self.step[kind])

    def check_heating(self, amounts, factor=1):
        cooling = amounts["temperature_1"] - amounts["temperature_2"]
        expected = factor * amounts["mass_1"] * cooling * GJ_A_TONNE_DEGREE
        assert amounts[self.heating] == self.about("energy", expected, rel=0.01)
        assert amounts["mass_2"] == self.about("mass", amounts["mass_1"], rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_records_obey_physics_add_up_and_differ(lab, model):
    unit = Unit(lab, model, f"fill=0,{'full' if model == 'im2300' else 'hourly'}=25,daily=32,monthly=2",
                start="2026-02-01T00:00:00")
    hours, days, (month,) = map(unit.amounts, (unit.hourly, "daily", "monthly"))
    for amounts in (*hours, *days, month):
        unit.check_heating(amounts)
        assert amounts["temperature_1"] - amounts["temperature_2"] > 20
    for parts, whole in ((hours, days[-1]), (days, month)):
        assert sum(part[unit.heating] for part in parts) == unit.about("energy", whole[unit.heating], rel=1e-5)
        assert sum(part["mass_1"] for part in parts) == unit.about("mass", whole["mass_1"], rel=1e-5)
        weighted = sum(part["mass_1"] * part["temperature_1"] for part in parts) / whole["mass_1"]
        assert weighted == pytest.approx(whole["temperature_1"], abs=0.03)
    heats = [day[unit.heating] for day in days]
    assert 1.1 < max(heats) / min(heats) < 1.5


@pytest.mark.parametrize("model", MODELS)
def test_records_lead_up_to_the_live_totals_and_rates(lab, model):
    unit = Unit(lab, model, "fill=3")
    before = unit.live()
    newest = unit.records("daily_totals" if model in ("tvk", "tv7") else "daily")[-1]["values"]
    assert newest[unit.heating] == unit.about("energy", before[unit.heating], rel=1e-7)
    cooling = before["temperature_1"] - before["temperature_2"]
    power = before[unit.heating.replace("energy", "power")]
    assert power == pytest.approx(before["mass_flow_1"] * cooling * GJ_A_TONNE_DEGREE, rel=0.01)
    assert before["mass_flow_1"] / before["volume_flow_1"] == pytest.approx(0.967, abs=0.006)
    unit.sim.meter.clock(step=3600)
    assert unit.live()[unit.heating] - before[unit.heating] == pytest.approx(power, rel=0.04)


@pytest.mark.parametrize("start, heats_first", [("2026-05-09T00:00:00", True), ("2026-10-05T00:00:00", False)])
def test_the_heating_season_ends_and_begins_within_a_day(lab, start, heats_first):
    unit = Unit(lab, "tvk", "fill=0,daily=9,season=year", start=start)
    days = unit.amounts("daily")
    for day in days:
        unit.check_heating(day)
    masses = [day["mass_1"] for day in (days if heats_first else reversed(days))]
    assert masses[0] > 250 and masses[-1] == 0 and sum(0 < mass < 250 for mass in masses) == 1


@pytest.mark.parametrize("model", ["tsrv043", "tvk"])
def test_in_summer_only_hot_water_runs(lab, model):
    hours = Unit(lab, model, "fill=0,hourly=25,season=summer").amounts("hourly")
    for hour in hours:
        assert (hour["mass_1"], hour["energy_1"]) == (0, 0) and 19 < hour["temperature_1"] < 23
        carried = [hour[f"mass_{n}"] * (hour[f"temperature_{n}"] - 5) * GJ_A_TONNE_DEGREE for n in (3, 4)]
        assert hour["energy_2"] == pytest.approx(carried[0] - carried[1], abs=0.002)
    drawn = {datetime.fromisoformat(hour["start"]).hour: hour["mass_3"] - hour["mass_4"] for hour in hours}
    assert drawn[19] > 2 * drawn[2] > 0


@pytest.mark.parametrize("model", MODELS)
def test_planted_mistakes(lab, model):
    sound, wrong = (Unit(lab, model, f"fill=3,serial=77{options}")
                    for options in ("", ",heat_factor=4.1868,mass_factor=0.5,swapped_pipes=1"))
    for true, false in (sound.live(), wrong.live()), (sound.amounts("daily")[-1], wrong.amounts("daily")[-1]):
        assert false[sound.heating] == pytest.approx(4.1868 * true[sound.heating], rel=0.003)
        assert false["mass_2"] == pytest.approx(0.5 * true["mass_1"], rel=0.001)
        assert (false["temperature_1"], false["temperature_2"]) == (true["temperature_2"], true["temperature_1"])


@pytest.mark.parametrize("model, options, name, seconds_later", [
    ("tsrv043", "sums=amounts,stamps_start=1", "mass_1", -3599),
    ("tsrv034", "sums=amounts,stamps_start=1", "mass_1", -3599),
    ("tvk", "sums=totals,stamps_end=1", "mass_1_delta", 3600),
    ("tv7", "sums=totals,stamps_end=1", "mass_1_delta", 3600)])
def test_the_other_sums_and_stamps(lab, model, options, name, seconds_later):
    sound, wrong = (Unit(lab, model, f"fill=1,{words}").records("hourly")[0] for words in ("serial=77", options))
    assert (sound["values"][name] < 20) != (wrong["values"][name] < 20)
    later = datetime.fromisoformat(wrong["time"]) - datetime.fromisoformat(sound["time"])
    assert later.total_seconds() == seconds_later


@pytest.mark.parametrize("model", BREAK_SUPPLY)
def test_a_broken_thermometer_marks_its_hours_and_their_day(lab, model):
    unit = Unit(lab, model, "fill=1")
    for args in BREAK_SUPPLY[model]:
        unit.sim.meter.append("hourly", 2)
        total = unit.live()[unit.heating]
        unit.sim.meter.call("sensor", **args)
        assert unit.live()[unit.heating] == total
    unit.sim.meter.append("daily")
    hours, (day,) = unit.amounts("hourly"), unit.amounts("daily")
    broken = [hour for hour in hours if hour["temperature_1_fault"]]
    assert broken == hours[2:4] and day["temperature_1_fault"]
    if model != "tv7":
        assert {hour["temperature_1"] for hour in broken} == {None if model == "tsrv034" else 70}
    for hour in hours[:2] + hours[4:]:
        unit.check_heating(hour)


def test_a_new_cold_water_temperature_leaves_past_heat_alone(lab):
    unit = Unit(lab, "tsrv043", "fill=1")
    unit.sim.meter.clock(step=1800)
    total = unit.live()["energy_2"]
    for celsius in range(6, 46):  # more changes than the plant keeps apart
        with modbus_client(unit.sim.line) as client:
            words = struct.unpack(">2H", struct.pack(">f", celsius))
            assert not client.write_registers(449229 - 400001, list(words), slave=1).isError()
        unit.sim.meter.clock(step=1)
    assert unit.live()["energy_2"] == pytest.approx(total, abs=0.003)
    unit.sim.meter.append("hourly")
    (hour,) = unit.amounts("hourly")
    carried = [hour[f"mass_{n}"] * (hour[f"temperature_{n}"] - hour["cold_water_temperature"]) for n in (3, 4)]
    assert 15 < hour["cold_water_temperature"] < 30
    assert hour["energy_2"] == pytest.approx((carried[0] - carried[1]) * GJ_A_TONNE_DEGREE, abs=0.002)
