"""heat2mqtt statement, against the simulator's own log of its records."""
import re
from datetime import date

import pytest

from harness import ROOT
from harness.payloads import validator
from aids.history import counted
from aids.mending import Unit
from aids.statements import (GJ_PER_GCAL, HEATING, HOSTILE, IM2300, TSRV, TVK, csv_rows, row_of, start, wait_stored,
                             xlsx_rows)

DECEMBER = ("--month", "2025-12")
AMOUNTS = {"energy": "energy", "supply_mass": "mass_1", "return_mass": "mass_2"}


def statement(lab, gateway, *words, **options):
    return lab.cli("statement", "-c", gateway.config_path, *words, **options)


def findings(document):
    return [(finding["type"], finding["start"][:10], finding["end"][:10]) for finding in document["findings"]]


def test_every_model_gives_the_plants_sums_with_the_gateway_running_and_stopped(lab, mqtt):
    sim, gateway = start(lab, mqtt, [TSRV, TVK, IM2300])
    running = statement(lab, gateway, "--all", *DECEMBER, "--json").json_lines
    gateway.stop()
    assert statement(lab, gateway, "--all", *DECEMBER, "--json").json_lines == running
    assert [(s["device"], s["system"], s["scheme"]["source"], s["scheme"]["supply"]) for s in running] == [
        ("tsrv043", "system_1", "meter", 1), ("tsrv043", "system_2", "meter", 3),
        ("tvk", "system_1", "assumed", 1), ("im2300", "system_1", "assumed", 1)]
    for document in (s for s in running if s["system"] == "system_1"):
        validator("statement").validate(document)
        meter = sim[document["device"]]
        assert document["complete"] and document["energy_unit"] == "Gcal" and len(document["rows"]) == 31
        assert (document["start"], document["end"]) == ("2025-12-01T00:00:00+03:00", "2026-01-01T00:00:00+03:00")
        assert document["serial"] == mqtt.messages(f"{meter.id}/meta")[0].json["serial"]
        # The simulated IM2300 meters for 98% of the time.
        assert {kind for kind, _, _ in findings(document)} <= {"short_running_time"}
        for key, name in AMOUNTS.items():
            amounts = counted(meter, name, "2025-12")
            assert [row[key] for row in document["rows"]] == pytest.approx(amounts, rel=5e-4)
            assert document["total"][key] == pytest.approx(sum(amounts), rel=2e-5)
            assert document["closing"][key] - document["opening"][key] == pytest.approx(sum(amounts), rel=2e-5)
        days = [r["values"]["temperature_1"] for r in meter.records("daily") if r["start"].startswith("2025-12")]
        masses = counted(meter, "mass_1", "2025-12")
        mean = sum(celsius * mass for celsius, mass in zip(days, masses)) / sum(masses)
        assert document["total"]["supply_temperature"] == pytest.approx(mean, abs=0.01)


def test_meters_that_are_only_model_files_and_days_summed_from_hours(lab, mqtt):
    sim, gateway = start(lab, mqtt, ["tsrv034,fill=0,daily=3", "tv7,fill=0,daily=3", "tsrv043,fill=0,hourly=62"])

    def days(device, key):
        document = statement(lab, gateway, device, "--from", "2026-01-13", "--to", "2026-01-14", "--json").json
        assert document["complete"] and not document["findings"]
        return [row[key] for row in document["rows"]]

    totals = [record["values"]["mass_1"] for record in sim["tsrv034"].records("daily")]
    assert days("tsrv034", "supply_mass") == pytest.approx([totals[1] - totals[0], totals[2] - totals[1]])
    amounts = [record["values"]["energy_1_delta"] / GJ_PER_GCAL for record in sim["tv7"].records("daily")]
    assert days("tv7", "energy") == pytest.approx(amounts[1:])
    assert days("tsrv043", "energy") == pytest.approx(
        [sum(counted(sim["tsrv043"], "energy", day, "hourly")) for day in ("2026-01-13", "2026-01-14")], rel=5e-4)


def test_an_im2300_whose_days_are_amounts_takes_its_counters_from_the_hours(lab, mqtt):
    sim, gateway = start(lab, mqtt, ["im2300,fill=0,full=100,daily=9,daily_amounts=1"])
    days = statement(lab, gateway, "im2300", "--from", "2026-01-13", "--to", "2026-01-14", "--json").json
    assert days["complete"] and days["total"]["operating_time"] == pytest.approx(48, abs=0.05)
    for key, name in AMOUNTS.items():
        amounts = counted(sim.meter, name)[-2:]
        assert [row[key] for row in days["rows"]] == pytest.approx(amounts, rel=5e-4)
        assert days["closing"][key] - days["opening"][key] == pytest.approx(sum(amounts), rel=1e-3)


def test_a_reread_after_a_change_of_unit_leaves_older_records_in_theirs(lab, mqtt):
    sim, gateway = start(lab, mqtt, ["tvk,fill=0,daily=2"], settings_interval=0.5)
    sim.meter.poke("holding", 179, [1])  # register 40180: GJ
    sim.meter.append("daily")
    assert mqtt.wait_count("tvk/archive/daily", 3)[-1].json["energy_unit"] == "GJ"
    assert lab.cli("reread", "-c", gateway.config_path, "tvk", "daily", "--json").json["revised"] == 0
    gateway.stop()
    gateway.config["buses"][0]["devices"][0]["timezone"] = "Asia/Omsk"
    gateway.write_config()
    assert lab.cli("reread", "-c", gateway.config_path, "tvk", "daily", "--json").json["revised"] == 3
    days = statement(lab, gateway, "tvk", "--from", "2026-01-13", "--to", "2026-01-15", "--json").json
    *in_gcal, in_gj = counted(sim.meter, "energy")
    assert [row["energy"] for row in days["rows"]] == pytest.approx([*in_gcal, in_gj / GJ_PER_GCAL], rel=5e-4)
    assert findings(days) == [("unit_changed", "2026-01-15", "2026-01-16")]


def test_a_reread_takes_the_unit_of_heat_from_a_mended_model_file(lab, mqtt):
    unit = Unit(lab, "tsrv043,fill=0,daily=2")
    gateway = lab.gateway(unit.sim.bus(), models_dir=str(unit.models))
    mqtt.wait_count("tsrv043/archive/daily", 2)
    gateway.stop()
    unit.mend('"GJ', '"Gcal')
    assert lab.cli("reread", "-c", gateway.config_path, "tsrv043", "daily", "--json").json["revised"] == 2
    gateway.start()
    assert mqtt.wait_for("tsrv043/archive/daily", lambda m: "revision" in m.json).json["energy_unit"] == "Gcal"


def test_a_tvk_names_its_own_unit_however_a_copy_of_its_model_spells_gj(lab, mqtt):
    unit = Unit(lab, "tvk,fill=0,daily=2,energy_unit=gcal")
    unit.mend(' unit = "GJ"', ' unit = "ГДж"')
    lab.gateway(unit.sim.bus(), models_dir=str(unit.models))
    assert mqtt.wait_for("tvk/archive/daily").json.get("energy_unit") == "Gcal"
    assert mqtt.wait_for("tvk/meta").json["points"]["energy_1"]["unit"] == "Gcal"


def test_hours_add_up_to_their_billing_day(lab, mqtt):
    sim, gateway = start(lab, mqtt, ["im2300,fill=0,full=60,daily=30,monthly=1,billing_hour=10,billing_day=25"])
    day = ("im2300", "--from", "13.01.2026", "--to", "2026-01-13", "--json")
    whole, hours = statement(lab, gateway, *day).json, statement(lab, gateway, *day, "--hourly").json
    assert whole["start"] == hours["start"] == "2026-01-13T10:00:00+03:00" and len(hours["rows"]) == 24
    [heat] = counted(sim.meter, "energy", "2026-01-13")
    assert hours["total"]["energy"] == pytest.approx(whole["rows"][0]["energy"]) == pytest.approx(heat, abs=0.01)
    month = statement(lab, gateway, "im2300", "--month", "2026-01", "--json").json
    assert (month["start"][:13], month["end"][:13], month["complete"]) == ("2025-12-25T10", "2026-01-25T10", False)


def test_a_lost_day_and_a_replaced_meter_are_shown(lab, mqtt):
    sim = lab.sim("--freeze", TSRV)
    sim.meter.call("no_data", archive="daily", age=35)  # 10 December
    gateway = lab.gateway(sim.bus(sim.meter.device(settings_interval=0.5)))
    wait_stored(mqtt, sim.meter)
    december = statement(lab, gateway, "tsrv043", *DECEMBER, "--json").json
    assert [row["start"][8:10] for row in december["rows"] if row["energy"] is None] == ["10", "11"]
    assert not december["complete"] and ("missing_records", "2025-12-10", "2025-12-11") in findings(december)
    heats = counted(sim.meter, "energy", "2025-12")
    assert december["total"]["energy"] == pytest.approx(sum(heats[:9] + heats[11:]), rel=1e-4)
    assert re.search(r"^2025-12-10 +N$", statement(lab, gateway, "tsrv043", *DECEMBER).stdout, re.M)

    serial = sim.meter.replace()
    mqtt.wait_for("tsrv043/meta", lambda m: m.json["serial"] == str(serial))
    sim.meter.append("daily", 2)
    wait_stored(mqtt, sim.meter)
    days = statement(lab, gateway, "tsrv043", "--from", "2026-01-14", "--to", "2026-01-16", "--json").json
    assert [row["energy"] is None for row in days["rows"]] == [False, True, False]
    assert findings(days) == [("meter_replaced", "2026-01-15", "2026-01-16")] and days["serial"] == str(serial)
    assert statement(lab, gateway, "tsrv043", *DECEMBER, "--json").json == december


def test_every_format_has_the_figures_and_keeps_text_as_text(lab, mqtt, tmp_path):
    hot_water = {"name": "hot", "energy": 2, "supply": 3, "return": 4}
    texts = {"consumer": HOSTILE, "contract": "@A-1", "phone": "\uffff_x0041_"}
    _, gateway = start(lab, mqtt, [TVK], {"statement": texts},
                       systems=[HEATING, hot_water], alerts={"schedule": [{"return": 50}]})

    def saved(name, *words):
        statement(lab, gateway, "tvk", *DECEMBER, "-o", tmp_path / name, *words)
        return (tmp_path / name).read_bytes()

    document = statement(lab, gateway, "tvk", *DECEMBER, "--json").json
    total = document["total"]["energy"]
    assert document["consumer"] == HOSTILE and [kind for kind, _, _ in findings(document)] == ["return_temperature"]
    hot = statement(lab, gateway, "tvk", *DECEMBER, "--system", "hot", "--json").json
    assert findings(hot) == [("mass_imbalance", "2025-12-01", "2026-01-01")]

    text = statement(lab, gateway, "tvk", *DECEMBER).stdout
    for part in (HOSTILE, f"{total:.3f}", "December 2025", "Time balance", "744.00", "For the supplier"):
        assert part in text
    page = saved("s.html", "--lang", "ru").decode()
    assert "<script" not in page and "&#60;script&#62;&#38;amp;" in page
    assert f"{total:.3f}".replace(".", ",") in page and "31.12.2025" in page and "Представитель поставщика" in page

    rows = csv_rows(saved("s.csv"))
    assert row_of(rows, "Consumer")[1] == "'" + HOSTILE and row_of(rows, "Contract")[1] == "'@A-1"
    assert float(row_of(rows, "Total")[1]) == pytest.approx(total) and len({len(row) for row in rows}) == 1
    assert "," in row_of(csv_rows(saved("s.csv", "--semicolon", "--lang", "ru"), ";"), "Итого")[1]

    rows = xlsx_rows(saved("s.xlsx"))
    assert row_of(rows, "Consumer")[1] == HOSTILE and row_of(rows, "Total")[1] == pytest.approx(total)
    assert row_of(rows, "Phone")[1] == "_xFFFF__x005F_x0041_"  # as ECMA-376 escapes them
    assert row_of(rows, (date(2025, 12, 5) - date(1899, 12, 30)).days)[1] == document["rows"][4]["energy"]

    statement(lab, gateway, "--all", *DECEMBER, "-o", tmp_path / "all.html")
    assert sorted(path.name for path in tmp_path.glob("all.*")) == ["all.tvk.heating.html", "all.tvk.hot.html"]


def test_what_cannot_be_made_is_explained(lab, mqtt, tmp_path):
    sim = lab.sim("--freeze", "--pty", TSRV, "--pty", "etr02m,fill=0", "--pty", "tvk,fill=0")
    gateway = lab.gateway(*sim.buses(), start=False)
    assert "no data" in statement(lab, gateway, "tsrv043", *DECEMBER, status=1).stderr
    gateway.start()
    wait_stored(mqtt, sim.meter)
    for words, status, message in [
            (("tsrv043", "--month", "2024-05"), 1, "no data from 2024-05-01 to 2024-05-31.* from 2025-11-30"),
            (("tsrv043", *DECEMBER, "--system", "steam"), 2, 'no system "steam"; choose from system_1, system_2'),
            (("etr02m", *DECEMBER), 2, "counts no heat"),
            (("nobody", *DECEMBER), 2, 'no device "nobody"'),
            (("tsrv043", "--month", "2025-13"), 2, "is not a month"),
            (("tsrv043", "--from", "2025-12-01"), 2, "both --from DATE and --to DATE"),
            (("tsrv043", "--from", "2000-01-01", "--to", "2026-01-01"), 2, "4000 days"),
            (("tsrv043", *DECEMBER, "-o", tmp_path / "s.pdf"), 2, "end it in .xlsx"),
            (("tsrv043", *DECEMBER, "-o", tmp_path / "none" / "s.xlsx"), 1, "cannot write")]:
        result = statement(lab, gateway, *words, status=status)
        assert re.search(message, result.stderr) and not result.stdout
    others = statement(lab, gateway, "--all", *DECEMBER, "--json", status=1)
    assert len(others.json_lines) == 2 and "tvk" in others.stderr and "etr02m" not in others.stderr


def test_a_copy_of_a_model_file_without_its_mapping_borrows_it(lab, mqtt, tmp_path):
    (tmp_path / "models").mkdir()
    text, removed = re.subn(r"^(heat|faults) = \{.*?^\};", "", (ROOT / "conf/models/tvk.cfg").read_text(),
                            flags=re.S | re.M)
    (tmp_path / "models/tvk.cfg").write_text(text)
    _, gateway = start(lab, mqtt, [TVK], {"models_dir": tmp_path / "models"})
    document = statement(lab, gateway, "tvk", *DECEMBER, "--json").json
    assert removed == 2 and document["total"]["normal_time"] == 744 and document["opening"]["energy"] > 0


def test_a_closed_month_is_retained_and_a_removed_system_is_cleared(lab, mqtt):
    sim, gateway = start(lab, mqtt, [TSRV], systems=[HEATING])
    topic = "tsrv043/statement/heating"
    december = mqtt.wait_for(topic, lambda m: m.json["start"].startswith("2025-12")).json
    assert december == statement(lab, gateway, "tsrv043", *DECEMBER, "--json").json
    sim.meter.append("daily", 17)
    assert mqtt.wait_for(topic, lambda m: m.json["start"].startswith("2026-01")).json["complete"]
    late = lab.collector().wait_for(topic)
    assert late.retain and late.json["end"] == "2026-02-01T00:00:00+03:00"

    gateway.stop()
    gateway.config["buses"][0]["devices"][0]["systems"] = [{**HEATING, "name": "renamed"}]
    gateway.write_config()
    gateway.start()
    mqtt.wait_for("tsrv043/statement/renamed")
    mqtt.wait_for(topic, lambda m: not m.payload)
