"""tests/run office: LibreOffice opens the XLSX and the CSV, and Chromium prints the HTML on one page."""
import os
import re
import subprocess
from xml.etree import ElementTree

import pytest

from aids.history import counted
from aids.statements import HEATING, HOSTILE, TVK, start, wait_stored

TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
DECEMBER = ("--month", "2025-12")


def opened(path, *options):
    """Each row as LibreOffice understood it: the type and the value of each cell."""
    subprocess.run(["soffice", f"-env:UserInstallation=file://{path.parent}/profile", "--headless", *options,
                    "--convert-to", "fods", "--outdir", path.parent, path],
                   check=True, capture_output=True, timeout=240)
    rows = list(ElementTree.parse(path.with_suffix(".fods")).iter(f"{TABLE}table-row"))
    assert not [cell for row in rows for cell in row if cell.get(f"{TABLE}formula")]
    return [[(cell.get(f"{OFFICE}value-type"),
              cell.get(f"{OFFICE}value") or cell.get(f"{OFFICE}date-value") or "".join(cell.itertext()).strip())
             for cell in row] for row in rows]


def printed_pages(path):
    subprocess.run(["chromium", "--headless", "--disable-gpu", "--disable-background-networking", "--no-proxy-server",
                    "--host-resolver-rules=MAP * ~NOTFOUND", "--no-pdf-header-footer",
                    *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={path.parent / 'profile'}",
                    f"--print-to-pdf={path.with_suffix('.pdf')}", path],
                   check=True, capture_output=True, timeout=240)
    return len(re.findall(rb"/Type\s*/Page\b", path.with_suffix(".pdf").read_bytes()))


@pytest.mark.parametrize("name, words, options", [
    ("s.xlsx", ["--lang", "ru"], []),
    ("s.csv", [], ["--infilter=CSV:44,34,76,1,,1033,false,true"]),
    ("s.csv", ["--lang", "ru", "--semicolon"], ["--infilter=CSV:59,34,76,1,,1049,false,true"])])
def test_libreoffice_finds_dates_numbers_and_text(lab, mqtt, tmp_path, name, words, options):
    sim, gateway = start(lab, mqtt, [TVK], {"statement": {"consumer": HOSTILE}})
    lab.cli("statement", "-c", gateway.config_path, "tvk", *DECEMBER, *words, "-o", tmp_path / name)
    rows = opened(tmp_path / name, *options)
    days = [row for row in rows if row[0][0] == "date"][:31]
    assert [row[0][1][:10] for row in days] == [f"2025-12-{day:02}" for day in range(1, 32)]
    assert {row[1][0] for row in days} == {"float"}
    heat = sum(counted(sim.meter, "energy", "2025-12"))
    assert sum(float(row[1][1]) for row in days) == pytest.approx(heat, abs=0.01)
    assert rows[1][1][0] == "string" and rows[1][1][1].endswith(HOSTILE)


@pytest.mark.parametrize("language, length, is_wide", [
    ("ru", 20, False), ("en", 60, False), ("ru", 150, False), ("ru", 500, False), ("ru", 20, True), ("en", 500, True)])
def test_a_crowded_month_prints_on_one_page(lab, mqtt, tmp_path, language, length, is_wide):
    sim = lab.sim("--freeze", TVK)
    for age in range(15, 45, 4):
        sim.meter.corrupt("daily", age)
    head = dict.fromkeys(["consumer", "address", "contract", "supplier"], ("Ширина " * 99)[:length])
    device = sim.meter.device(systems=[{**HEATING, "open": is_wide, "outdoor_temperature": 5 * is_wide}],
                              alerts={"small_dt": 30, "schedule": [{"return": 50}]})
    gateway = lab.gateway(sim.bus(device), statement={**head, "responsible": "Иванов И. И.", "phone": "00-00"})
    wait_stored(mqtt, sim.meter)
    lab.cli("statement", "-c", gateway.config_path, "tvk", *DECEMBER, "--lang", language, "-o", tmp_path / "s.html")
    assert printed_pages(tmp_path / "s.html") == 1


def test_all_statements_open_as_one_workbook_and_print_on_a_page_each(lab, mqtt, tmp_path):
    sim, gateway = start(lab, mqtt, [TVK] * 3, {"statement": {"consumer": HOSTILE}}, systems=[HEATING], name=HOSTILE)
    for name, outcome in ("all.xlsx", "--one-file"), ("all.html", "--one-file"), ("summary.html", "--summary"):
        lab.cli("statement", "-c", gateway.config_path, "--all", *DECEMBER, "--lang", "ru", outcome,
                "-o", tmp_path / name)
    rows = opened(tmp_path / "all.xlsx")
    for meter in sim.meters:
        row = next(row for row in rows if row[0][1] == meter.id)
        heat = next(float(value) for kind, value in row if kind == "float")
        assert row[1] == ("string", HOSTILE)
        assert heat == pytest.approx(sum(counted(meter, "energy", "2025-12")), abs=0.01)
    assert len([row for row in rows if row[0][0] == "date" and row[0][1].startswith("2025-12-15")]) == 3
    assert (printed_pages(tmp_path / "all.html"), printed_pages(tmp_path / "summary.html")) == (3, 1)
