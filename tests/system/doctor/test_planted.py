"""Each wrong assumption that data can reveal is planted in each heat meter, and `doctor` must name it.

A seed chooses the meter's serial number, and so its weather, the date, and the size of the mistake.
$HEAT2MQTT_DOCTOR_SEEDS is how many seeds are tried.
"""
import os
import random

import pytest
from aids.doctoring import HEAT_METERS, Patient, failures, moment, systems_line

GJ_IN = {"GJ": 1, "Gcal": 4.1868, "MWh": 3.6, "kWh": 0.0036}
COUNTS_IN = {"tsrv043": "GJ", "tvk": "Gcal", "im2300": "Gcal", "tsrv034": "GJ", "tv7": "GJ"}


@pytest.fixture(params=range(int(os.environ.get("HEAT2MQTT_DOCTOR_SEEDS", 1))))
def dice(request):
    return random.Random(request.node.name)


def patient(lab, dice, model, options=""):
    return Patient(lab, ",".join(filter(None, [model, options])), "--seed", dice.randrange(1000), start=moment(dice))


@pytest.mark.parametrize("model", HEAT_METERS)
def test_a_unit(lab, dice, model):
    true_unit = dice.choice([unit for unit in ("GJ", "Gcal", "MWh") if unit != COUNTS_IN[model]])
    unit = patient(lab, dice, model, f"heat_factor={GJ_IN[COUNTS_IN[model]] / GJ_IN[true_unit]}")
    failed = failures(unit.doctor())
    assert list(failed) == ["heat"] and "unit" in failed["heat"] and true_unit in failed["heat"]
    if COUNTS_IN[model] == "GJ":
        assert f'unit = "{true_unit}"' in failed["heat"]
        unit.mend(r' unit = "GJ', f' unit = "{true_unit}')
        unit.text = unit.text.replace("MWh/h", "MW")
        unit.mend("protocol", "protocol")
        assert failures(unit.doctor()) == {}


@pytest.mark.parametrize("model", HEAT_METERS)
def test_a_scale(lab, dice, model):
    option, factor = dice.choice(["heat_factor", "mass_factor"]), dice.choice([0.1, 10])
    failed = failures(patient(lab, dice, model, f"{option}={factor}").doctor())
    assert list(failed) == ["heat"] and "factor of 10," in failed["heat"] and "scale" in failed["heat"]
    if model != "im2300":
        name = "energy_" if option == "heat_factor" else "mass_1"
        cure = failed["heat"][failed["heat"].index(name, failed["heat"].index("factor")):]
        assert cure.split("model file, ")[1].startswith("multiply" if factor < 1 else "divide")


@pytest.mark.parametrize("model, true_order", zip(HEAT_METERS, ["ABCD", "DCBA", "DCBA", "ABCD", "CDAB"]))
def test_a_byte_order(lab, dice, model, true_order):
    unit = patient(lab, dice, model)
    wrong = dice.choice([order for order in ("ABCD", "BADC", "CDAB", "DCBA") if order != true_order])
    if model == "tvk":  # its present values are integers, and its records floats
        unit.mend('type = "f32"; unit = "GJ"; points', f'type = "f32"; order = "{wrong}"; unit = "GJ"; points')
    words = {"tvk": [], "im2300": ["--order", wrong]}.get(model, ["--float-order", wrong])
    failed = failures(unit.doctor(*words))
    assert f'order = "{true_order}"' in failed["heat"]


@pytest.mark.parametrize("model, option, stamp", [
    ("tsrv043", "stamps_start=1", "start"), ("tvk", "stamps_end=1", "end"), ("im2300", "stamps_start=1", "start"),
    ("tsrv034", "stamps_start=1", "start"), ("tv7", "stamps_end=1", "end")])
def test_a_stamp(lab, dice, model, option, stamp):
    unit = patient(lab, dice, model, option)
    assert f'stamp = "{stamp}"' in failures(unit.doctor())["stamps"]
    if model == "im2300":
        unit.mend('access = "stream";', f'access = "stream"; stamp = "{stamp}";')
    else:
        unit.mend(r'\bstamp = "(start|last_second|last_hour)"', f'stamp = "{stamp}"', regex=True)
    if model == "tv7":
        unit.mend(r'last_(hour|day) = "\w+";', "", regex=True)
    assert failures(unit.doctor()) == {}


@pytest.mark.parametrize("model, option, holds", [
    ("tsrv043", "sums=amounts", "the amounts"), ("tsrv034", "sums=amounts", "the amounts"),
    ("tvk", "sums=totals", "running totals"), ("tv7", "sums=totals", "running totals"),
    ("tvk", "totals_are_amounts=1", "the amounts"), ("tv7", "totals_are_amounts=1", "the amounts"),
    ("im2300", "full_amounts=1", "the amounts")])
def test_totals_for_amounts(lab, dice, model, option, holds):
    unit = patient(lab, dice, model, option)
    if model == "im2300":  # it tells the two apart itself, unless its file says otherwise
        unit.mend('full = "auto"', 'full = "totals"')
    failed = failures(unit.doctor())
    archive = "daily_totals" if "are_amounts" in option else "full" if model == "im2300" else "hourly"
    assert f"{archive} holds {holds}" in failed["totals"]
    assert ('driver.sums.full = "amounts"' if model == "im2300" else "_delta") in failed["totals"]


@pytest.mark.parametrize("model", HEAT_METERS)
def test_swapped_pipes(lab, dice, model):
    unit = patient(lab, dice, model, "swapped_pipes=1")
    failed = failures(unit.doctor())
    assert list(failed) == ["heat"] and "swapped" in failed["heat"] and "supply = 2; return = 1;" in failed["heat"]
    verdicts = unit.doctor_with(systems_line(failed["heat"]))
    assert verdicts["heat"]["status"] == "ok" and failures(verdicts) == {}


@pytest.mark.parametrize("model, wrong, right", [
    ("tsrv034,pipes=2", "energy = 4; supply = 1; return = 2;", "energy = 6; supply = 1; return = 2;"),
    ("tsrv034", "energy = 6; supply = 1; return = 2;", "energy = 4; supply = 1; return = 2;"),
    ("tsrv043", "energy = 2; supply = 1; return = 2;", "energy = 1; supply = 1; return = 2;"),
    ("tvk", "energy = 1; supply = 1; return = 3;", "energy = 1; supply = 1; return = 2;")])
def test_another_total_or_pipe(lab, dice, model, wrong, right):
    failed = failures(patient(lab, dice, model).doctor_with(f'systems = ( {{ name = "heating"; {wrong} }} );'))
    assert systems_line(failed["heat"]) == f'systems = ( {{ name = "heating"; {right} }} );'
