"""What the tests of the statement share: a filled store, and readers of its formats."""
import csv
import io
import zipfile
from xml.etree import ElementTree

from harness import wait_until

GJ_PER_GCAL = 4.1868
HEATING = {"name": "heating", "energy": 1, "supply": 1, "return": 2}
HOSTILE = '=1+1,"<script>&amp;</script>; ООО'
# The simulator's clock stands at 2026-01-15, so 46 days reach back to 2025-11-30.
TSRV = "tsrv043,fill=0,daily=46,monthly=2"
TVK = "tvk,fill=0,daily=46,daily_totals=46,monthly=2"
IM2300 = "im2300,fill=0,daily=46,monthly=2"
SHEET = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


def wait_stored(mqtt, meter):
    """A record is published only after it is in the store."""
    for archive, info in meter.archives().items():
        newest = meter.records(archive)[-1]["time"] if info["count"] else None
        if newest:
            mqtt.wait_for(f"{meter.id}/archive/{archive}", lambda m: m.json["time"] == newest)


def start(lab, mqtt, meters, sections=None, **keys):
    """One line for each meter, and a gateway that has stored all their records."""
    sim = lab.sim("--freeze", *(word for meter in meters for word in ("--pty", meter)))
    gateway = lab.gateway(*(m.line.bus(m.device(interval=30, **keys)) for m in sim.meters), **(sections or {}))
    for meter in sim.meters:
        wait_stored(mqtt, meter)
        wait_until(lambda: mqtt.messages(f"{meter.id}/settings"), "the settings")
    return sim, gateway


def csv_rows(data, delimiter=","):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""), delimiter=delimiter))


def xlsx_rows(data):
    """Each row's cells: text as str, numbers and dates as float. A formula fails the test."""
    sheet = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(data)).read("xl/worksheets/sheet1.xml"))
    assert not list(sheet.iter(f"{SHEET}f"))

    def value(cell):
        text = "".join(cell.itertext())
        return text if cell.get("t") or not text else float(text)

    return [[value(cell) for cell in row] for row in sheet.iter(f"{SHEET}row")]


def row_of(rows, first):
    return next(row for row in rows if row and row[0] == first)
