"""The billing day: the summary of all systems, and all statements in one file."""
import io
import json
import re
import zipfile

import pytest

from aids.history import counted, statement
from aids.statements import GJ_PER_GCAL, HEATING, HOSTILE, TSRV, csv_rows, row_of, wait_stored, xlsx_rows
from harness.payloads import validator

DECEMBER = ("--month", "2025-12")
LONG = "house-with-a-very-long-name-number-"


def test_the_billing_day(lab, mqtt, tmp_path):
    sim = lab.sim("--freeze", *["--tcp", 0, TSRV] * 5)
    sound, in_gj, gapped, _, dead = sim.meters
    gapped.corrupt("daily", 30)
    dead.mute()
    keys = [{"id": "sound", "name": HOSTILE, "group": "Север"},
            {"id": "Sound", "group": "Север", "statement": {"energy_unit": "GJ"}},
            {"id": LONG + "1"}, {"id": LONG + "2", "alerts": {"schedule": [{"return": 20}]}}, {"id": "dead"}]
    for meter, own in zip(sim.meters, keys):
        meter.id = own["id"]
    gateway = lab.gateway(*(meter.line.bus(meter.device(systems=[HEATING], **own))
                            for meter, own in zip(sim.meters, keys)), start=False)

    def made(*words, **options):
        return statement(lab, gateway, *DECEMBER, *words, **options)

    def summary(*words):
        document = made("--summary", "--json", *words).json
        validator("summary").validate(document)
        return document

    def saved(name, *words, **options):
        made("-o", tmp_path / name, *words, **options)
        return (tmp_path / name).read_bytes()

    without_store = summary("--all")["rows"]
    assert [(row["device"], row["start"][:10], row["complete"], row["energy"], row["findings"])
            for row in without_store] == [(own["id"], "2025-12-01", False, None, ["no_data"]) for own in keys]

    gateway.start()
    for meter in sim.meters[:-1]:
        wait_stored(mqtt, meter)
    gateway.stop()
    assert made("--group", "север", "--summary", "--issue").stderr.count("revision 1") == 2
    document = summary("--all")
    rows = {row["device"]: row for row in document["rows"]}
    assert [row["state"] for row in rows.values()] == ["complete", "complete", "incomplete", "has_findings", "no_data"]
    assert rows["sound"]["revision"] == 1
    never_issued = summary("--all", "--revision", 7)["rows"][0]
    assert never_issued["findings"] == ["no_statement"] and "no revision 7" in never_issued["reason"]
    own_statements = made("--all", "--json", status=1).json_lines
    assert len(own_statements) == 4
    for own in own_statements:
        assert own == made(own["device"], "--json").json
        row = rows[own["device"]]
        assert row.items() >= {**own["total"], "complete": own["complete"], "system": own["system"]}.items()
        assert row["findings"] == list(dict.fromkeys(finding["type"] for finding in own["findings"]))

    heat = [sum(counted(meter, "energy", "2025-12")) for meter in (sound, in_gj)]
    assert [(total["energy_unit"], total["systems"], total["complete"]) for total in document["totals"]] == [
        ("Gcal", 4, False), ("GJ", 1, True)]
    assert [total["energy"] for total in summary("--group", "Север")["totals"]] == pytest.approx(
        [heat[0], heat[1] * GJ_PER_GCAL], abs=0.01)

    table = csv_rows(saved("s.csv", "--all", "--summary", "--lang", "ru", "--semicolon"), ";")
    assert [row[0] for row in table if row[0] in rows] == ["dead", LONG + "1", LONG + "2", "sound", "Sound"]
    assert "'" + HOSTILE in row_of(table, "sound") and "пропуски в архиве" in row_of(table, LONG + "1")
    assert HOSTILE in row_of(xlsx_rows(saved("s.xlsx", "--all", "--summary")), "sound")
    assert b"<script>" not in saved("s.html", "--all", "--summary")
    assert re.search(r"-2 .*has findings.*return too hot", made("--all", "--summary").stdout)

    book = saved("all.xlsx", "--all", "--one-file", status=1)
    with zipfile.ZipFile(io.BytesIO(book)) as parts:
        assert re.findall(r'<sheet name="(.*?)"', parts.read("xl/workbook.xml").decode()) == [
            "Summary", "sound.heating", "Sound.heating~2", LONG[:29] + "~3", LONG[:29] + "~4"]
        assert not [name for name in parts.namelist() if b"<f>" in parts.read(name)]
    assert "no data" in row_of(xlsx_rows(book), "dead")
    pages = saved("all.html", "--all", "--one-file", status=1).decode().split("<section")[1:]
    assert len(pages) == 5 and f"{heat[0]:.3f}" in pages[0] and "dead" in pages[4]

    made("--group", "Север", "-o", tmp_path / "each.json")
    assert json.loads((tmp_path / "each.Sound.heating.json").read_bytes())["energy_unit"] == "GJ"
    assert len(list(tmp_path.glob("each.*"))) == 2
    for words, cure in ((["--group", "Юг"], "Север"), (["sound", "--summary"], "--all"),
                        (["--all", "--one-file"], "-o FILE.xlsx")):
        assert cure in made(*words, status=2).stderr

    (gateway.state_dir / "store.db").write_bytes(b"no store" * 1000)
    unreadable = made("--all", "--summary", "--json", status=1).json["rows"]
    assert {row["state"] for row in unreadable} == {"no_statement"}
