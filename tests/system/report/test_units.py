"""A model file's units, from `check` to the statement. Each day of November has the same codes."""
import calendar

import pytest

from aids.statements import GJ_PER_GCAL
from harness import to_libconfig

FIELDS = ("energy_1_delta", "mass_1_delta", "volume_1_delta", "temperature_1", "pressure_1", "worked")
CODES = (7, 2000, 500, 176, 6, 1440)
TOTALS = ("energy", "supply_mass", "supply_volume", "supply_temperature", "supply_pressure", "operating_time")
HEAT = {"amounts": {"energy": "energy_{s}_delta", "mass": "mass_{n}_delta", "volume": "volume_{n}_delta",
                    "operating_time": "worked"}}
USUAL = ("Gcal", "t", "m³", "°C", "MPa", "min")


def write_model(lab, name, units, heat=HEAT, **field_keys):
    fields = [{"name": field, "address": 4 + 2 * i, "type": "u16", "unit": unit, **field_keys.get(field, {})}
              for i, (field, unit) in enumerate(zip(FIELDS, units))]
    archive = {"name": "daily", "period": "day", "stamp": "start", "fetch": "registers", "table": "holding",
               "address": 0, "cells": 32, "access": "blind_ring", "record_size": 16, "time": {"format": "unix"},
               "fields": fields}
    points = [{"name": "flow_1_max", "table": "holding", "address": 5, "type": "u16", "unit": "л/ч", "role": "setting"},
              {"name": "level", "table": "input", "address": 0, "type": "u16", "unit": "%"}]
    model = {"name": name, "protocol": "modbus", "points": points, "archives": [archive]}
    (lab.folder / "models").mkdir(exist_ok=True)
    (lab.folder / "models" / f"{name}.cfg").write_text(to_libconfig(model | ({"heat": heat} if heat else {})), "utf-8")


def start(lab, mqtt, *names):
    sim = lab.sim(*("--pty", "generic") * len(names))
    stamps = (divmod(calendar.timegm((2025, 11, 1 + day, 0, 0, 0)), 0x10000) for day in range(30))
    words = [word for stamp in stamps for word in (*stamp, *CODES)]
    for meter in sim.meters:
        meter.poke("holding", 0, words)
    buses = (meter.line.bus(meter.device(id=name, model=name)) for meter, name in zip(sim.meters, names))
    gateway = lab.gateway(*buses, models_dir=str(lab.folder / "models"))
    for name in names:
        mqtt.wait_count(f"{name}/archive/daily", 30)
    return gateway


def november(lab, gateway, name, *words):
    return lab.cli("statement", "-c", gateway.config_path, name, "--month", "2025-11", *words, status=None)


def messages(statement, kind):
    return [finding["message"] for finding in statement["findings"] if finding["type"] == kind]


def test_each_quantity_is_converted_from_its_spelling(lab, mqtt):
    write_model(lab, "russian", ("Гкал", "кг", "л", "°С", "кгс/см2", "мин"))
    write_model(lab, "variants", ("GCal", "KG", "m3", "°F", "Bar", "sec"))
    write_model(lab, "unmapped", ("kJ", "т", "м3", "K", "кПа", "ч"), heat=None, energy_1_delta={"scale": 1e6})
    gateway = start(lab, mqtt, "russian", "variants", "unmapped")
    expected = {"russian": [210, 60, 15, 176, 0.588399, 720], "variants": [210, 60, 15000, 80, 0.6, 12],
                "unmapped": [210 / GJ_PER_GCAL, 60000, 15000, 176 - 273.15, 0.006, None]}
    for name, totals in expected.items():
        statement = november(lab, gateway, name, "--json").json
        assert [statement["total"].get(key) for key in TOTALS] == pytest.approx(totals) and statement["complete"]
    assert "Gmax 176" not in (text := november(lab, gateway, "russian").stdout) and "Gmax 0.176 m³/h" in text
    assert "unit" not in lab.cli("check", "-c", gateway.config_path).stderr
    assert mqtt.wait_for("russian/meta").json["archives"]["daily"]["fields"]["energy_1_delta"] == "Гкал"


def test_an_unknown_unit_is_warned_of_and_never_billed(lab, mqtt):
    cases = {"heat": (0, "therm"), "power": (0, "Gcal/h"), "water": (2, "gal"), "gauge": (4, "torr")}
    for name, (index, unit) in cases.items():
        write_model(lab, name, (*USUAL[:index], unit, *USUAL[index + 1:]))
    gateway = start(lab, mqtt, *cases)
    warnings = lab.cli("check", "-c", gateway.config_path).stderr
    for name, (index, unit) in cases.items():
        assert warnings.count(f'"{FIELDS[index]}": the unit "{unit}" is unknown') == 1
        statement = november(lab, gateway, name, "--json", "--issue").json
        assert (statement["total"][TOTALS[index]], statement["complete"]) == (None, name == "gauge")
        [message] = messages(statement, "unknown_unit")
        assert message.endswith(f': {FIELDS[index]} "{unit}"')

    gateway.stop()
    write_model(lab, "heat", ("Гкал", *USUAL[1:]))
    assert lab.cli("reread", "-c", gateway.config_path, "heat", "daily", "--json").json["revised"] == 30
    mended = november(lab, gateway, "heat", "--json").json
    assert (mended["total"]["energy"], mended["complete"]) == (210, True) and messages(mended, "differs_from_issued")


def test_a_counter_that_a_reread_adds_is_no_late_record(lab, mqtt):
    write_model(lab, "own", USUAL, heat={"counters": {"energy": "energy_1_delta"}})
    gateway = start(lab, mqtt, "own")
    november(lab, gateway, "own", "--issue")
    gateway.stop()
    write_model(lab, "own", USUAL, heat={"counters": {"energy": "energy_1_delta", "mass": "mass_{n}"}},
                mass_1_delta={"name": "mass_1"})
    counts = lab.cli("reread", "-c", gateway.config_path, "own", "daily", "--json").json
    assert (counts["revised"], counts["late"]) == (30, 0)
    [message] = messages(november(lab, gateway, "own", "--json").json, "differs_from_issued")
    assert "records were revised" in message and "late" not in message
