"""`doctor` fails no sound meter in a year of winter, summer, hot water and faults.

$HEAT2MQTT_DOCTOR_VISITS is how often in that year it is run.
"""
import os
import random

import pytest
from aids.doctoring import HEAT_METERS, Patient, failures, statuses

VISITS = int(os.environ.get("HEAT2MQTT_DOCTOR_VISITS", 8))
YEAR = 365 * 86400


def set_sensor(unit, dice, broken):
    """Breaks a thermometer, a gauge or a flow meter, or mends them all. An IM2300 reports none."""
    model = unit.meter.model
    sensors = {
        "tsrv043": [("sensor", {"name": f"{kind}_{n}", "state": 3 if broken else 1})
                    for kind in ("temperature", "pressure") for n in (1, 2, 3)],
        "tvk": [("sensor", {"kind": kind, "channel": n, "status": 2 if broken else 0})
                for kind in ("temperature", "pressure", "flow") for n in (1, 2)],
        "tsrv034": [(op, {"channel": n, "broken": broken}) for op in ("sensor", "flow_meter") for n in (1, 2)],
        "tv7": [("sensor", {"channel": n, "broken": broken}) for n in (1, 2)], "im2300": []}[model]
    for op, arguments in dice.sample(sensors, min(len(sensors), 1)) if broken else sensors:
        unit.meter.call(op, **arguments)


def upset(unit, dice):
    """What happens in the hours before a visit."""
    archive = dice.choice(["full" if unit.meter.model == "im2300" else "hourly", "daily"])
    fault = dice.choice(["none", "broken", "mended", "corrupt", "zero_total"])
    if fault in ("broken", "mended"):
        set_sensor(unit, dice, True)
    unit.meter.clock(step=dice.randrange(40 * 3600))
    if fault == "mended":
        set_sensor(unit, dice, False)
        unit.meter.clock(step=dice.randrange(10 * 3600))
    if fault == "corrupt":
        unit.meter.corrupt(archive, age=dice.randrange(6))
    if fault == "zero_total":
        unit.meter.fault("zero_total")
    return fault


@pytest.mark.parametrize("spec", [*HEAT_METERS, "tsrv034,pipes=2,volumes=1", "tv7,function_72=no,billing_day=25"])
def test_a_year(lab, spec):
    dice = random.Random(spec)
    unit = Patient(lab, f"{spec},season=year", start="2027-01-01T00:20:00")
    began = unit.meter.clock()["instant"]
    visits = VISITS // 2 if spec == "im2300" else VISITS  # it has to be waited for
    seen = set()
    for visit in range(visits):
        unit.meter.clock(step=max(0, began + (visit + 0.5) * YEAR // visits - unit.meter.clock()["instant"]))
        fault = upset(unit, dice)
        verdicts = unit.doctor()
        assert failures(verdicts) == {}, (unit.meter.clock()["time"], fault)
        seen |= set(statuses(verdicts).items())
        set_sensor(unit, dice, False)
    assert seen >= {(check, "ok") for check in verdicts} | {("heat", "unjudged")}
