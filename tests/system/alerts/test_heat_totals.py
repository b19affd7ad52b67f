"""A TSRV-034 that counts in W6 alone, in its alerts and in its statement."""
import pytest

from aids.commanding import mid_hour_clock
from aids.statements import GJ_PER_GCAL, HEATING, wait_stored


def test_the_alerts_judge_the_total_that_the_statement_takes(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("tsrv034,pipes=2,fill=0,hourly=30,daily=4", start=clock)
    # A sound meter raises nothing to wait for, so this limit shows when its records have been judged.
    gateway = lab.gateway(sim.bus(), env=host.env, alerts={"small_dt": 90})
    wait_stored(mqtt, sim.meter)
    mqtt.wait_for("tsrv034/alerts", lambda m: [a["type"] for a in m.json["active"]] == ["small_dt"])

    day = sim.meter.records("daily")[-1]["start"][:10]
    words = "statement", "-c", gateway.config_path, "tsrv034", "--from", day, "--to", day, "--json"
    document = lab.cli(*words).json
    [row] = document["rows"]
    water = row["supply_mass"] * (row["supply_temperature"] - row["return_temperature"]) * 0.0041868 / GJ_PER_GCAL
    assert document["scheme"]["energy"] == 6 and row["energy"] == pytest.approx(water, rel=0.02)
    assert not mqtt.messages("tsrv034/event", lambda m: m.json.get("alert") == "heat_mismatch")

    gateway.config["buses"][0]["devices"][0]["systems"] = [{**HEATING, "energy": 4}]
    gateway.reload()
    raised = mqtt.wait_for("tsrv034/event", lambda m: m.json.get("alert") == "heat_mismatch").json
    assert raised["message"].startswith("heating: The meter counted 0 Gcal")
    assert "heat_mismatch" in [finding["type"] for finding in lab.cli(*words).json["findings"]]

    gateway.config["buses"][0]["devices"][0]["systems"][0]["alerts"] = {"heat_mismatch": 0}
    gateway.reload()
    mqtt.wait_for("tsrv034/event", lambda m: m.json["type"] == "alert_cleared" and "doctor" in m.json["message"])
