"""The morning's list, the billing day and the page's past faults, on one gateway of 205 devices."""
import html
import http.client
import io
import json
import re
import zipfile
from urllib.parse import quote

import pytest

from aids.browsing import chromium
from aids.history import counted
from aids.statements import GJ_PER_GCAL, csv_rows, wait_stored, xlsx_rows
from harness import free_port, wait_until

DEAD = 201
QUIET = {"clock_drift": 0, "archive_stalled": 0, "heat_mismatch": 0, "mass_imbalance": 0, "small_dt": 0}
METERS = {"tvk,fill=0,hourly=30,daily=55,daily_totals=55,monthly=2": {"name": "Лесная, 12", "group": "Север"},
          "im2300,fill=0,full=60,daily=70,monthly=2,billing_day=20": {"name": "Полевая, 3", "group": "Юг & <i>"},
          "tsrv043,fill=0,hourly=30,daily=40,monthly=1": {"name": "Школа", "group": "Север"},
          "etr02m,fill=0": {"name": "Регулятор"}}
PAGES = ["/", "/?state=ok", "/alerts", "/summary?month=2025-12", "/device/tvk", "/device/tsrv043", "/device/dead-1",
         "/device/tvk/history?month=2025-12", "/device/tvk/history?day=2026-01-23", "/device/tvk/statement.html",
         "/device/tvk/statement.html?month=2020-01", "/device/nobody"]


class Site:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def ask(self, path, status=200, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        answer.body = answer.read()
        assert answer.status == status, (path, answer.body[:300])
        return answer

    def text(self, path, status=200, **headers):
        return self.ask(path, status, **headers).body.decode()

    def listed(self, path):
        return re.findall(r'class="name"><a href="./device/([\w-]+)', self.text(path))

    def file_name(self, path):
        return self.ask(path).headers.get_filename()


def start_fleet(lab, mqtt):
    site = Site(free_port())
    sim = lab.sim("--freeze", *(word for meter in METERS for word in ("--pty", meter)), start="2026-01-24T10:30:00")
    sim["tsrv043"].call("sensor", name="temperature_1", state=4)
    buses = [meter.line.bus(meter.device(interval=3600, alerts=QUIET, **keys))
             for meter, keys in zip(sim.meters, METERS.values())]
    sheet = lab.folder / "dead.csv"
    sheet.write_text("id;port;address;name;Ключи\n" + "".join(
        f"dead-{n};{lab.folder}/no-tty-{n // 100};{n % 100 + 1};Дом {n};у <i>вахтёра\n" for n in range(DEAD)))
    lab.gateway(*buses, web={"port": site.port},
                sheet={"file": str(sheet), "defaults": {"model": "etr02m", "group": "Запад"}})
    for meter in sim.meters:
        wait_stored(mqtt, meter)
        mqtt.wait_for(f"{meter.id}/settings")
    mqtt.wait_for("tsrv043/alerts", lambda m: m.json["active"])
    wait_until(lambda: not site.listed("/?state=waiting"), "every device to be tried")
    return site, sim


def check_list(site):
    first, second = site.listed("/"), site.listed("/?page=2")
    assert first + second == [f"dead-{n}" for n in range(DEAD)] + ["tsrv043", "tvk", "im2300", "etr02m"]
    top = site.text("/?state=ok").split('class="counts"')[0]
    assert re.search(r"No contact.*and 200 more.*since \d{4}-", top) and re.search(r"Школа.*since \d{4}-", top)
    assert "Школа" in site.text("/alerts?page=2") and "Дом" not in site.text("/alerts?type=meter_fault")
    assert site.listed("/?group=" + quote("север")) == ["tsrv043", "tvk"]
    assert site.listed("/?state=ok&group=" + quote("Север")) == ["tvk"]
    assert site.listed("/?search=" + quote("ПОЛЕВ")) == ["im2300"] and "<i>" not in site.text("/?page=2")
    assert re.search(r">Запад</a></dd><dt>Ключи</dt><dd>у &#60;i&#62;вахтёра<", site.text("/device/dead-7"))
    for query in ("state=asleep", "page=0", "page=x", "search=%00", "grup=x"):
        site.ask("/?" + query, 400)


def check_queries(site):
    route = "/device/tvk/statement.json?"
    hours = json.loads(site.text(route + "month=2026-01&hourly"))
    assert hours["start"].startswith("2026-01-01") and len(hours["rows"]) == 31 * 24
    assert len(json.loads(site.text(route + "from=2025-12-05&to=2025-12-07&_=17"))["rows"]) == 3
    for query in ("month", "mnth=2026-01", "month=2026-01&month=2025-12", "month=2026-01;hourly", "day=2026-01-05",
                  "Month=2026-01", "period=2026-01", "date=2026-01-05", "startDate=2026-01-05"):
        assert site.ask(route + query, 400).headers.get_content_type() == "text/plain"
    site.ask("/device/tvk/archive/hourly.csv?start=2026-01-22&end=2026-01-23", 400)
    site.ask("/device/tvk/archive/hourly.csv?billing=1&from=2026-01-23&to=2026-01-22", 400)
    assert len(csv_rows(site.ask("/device/tvk/archive/hourly.csv?from=2026-01-23&to=2026-01-22&t=1&nocache").body)) == 1
    assert "counts no heat" in site.text("/device/etr02m/statement.json", 400)


def check_russian(site):
    readings, settings = site.text("/device/tsrv043?lang=ru").split('id="settings"')
    assert "<td>обрыв <" in readings and not re.findall(r"</td><td>[a-z_]+ <", readings) and "<td>water <" in settings
    summary = site.text("/summary.txt?month=2025-12&lang=ru")
    assert "система 1" in summary and "system_1" not in summary


def check_downloads(site):
    route = "/device/im2300/archive/full.csv?from=2026-01-23&to=2026-01-23"
    head, *rows = csv_rows(site.ask(route).body)
    assert [row[head.index("start")][:13] for row in rows] == [f"2026-01-23T{hour:02}" for hour in range(24)]
    _, stamped = csv_rows(site.ask("/device/im2300/archive/full.csv?from=2026-01-23T08:00&to=2026-01-23T08:00").body)
    assert stamped[head.index("time")].startswith("2026-01-23T08:00")
    titled, *same_rows = csv_rows(site.ask(route + "&units=1").body)
    assert same_rows == rows and titled[head.index("temperature_1")] == "temperature_1, °C"
    assert site.file_name(route) == "im2300.full.2026-01-23_2026-01-23.csv"
    assert site.file_name("/device/tvk/archive/daily.jsonl?from=2026-01-05T08:00") == \
        "tvk.daily.from-2026-01-05T0800.jsonl"
    assert site.file_name("/device/tvk/archive/daily.csv") == "tvk.daily.csv"
    assert site.file_name("/device/tvk/statement.csv?month=2026-01&hourly=1").endswith(".2026-01.hourly.csv")


def check_plots(site, sim, mqtt):
    for query in ("", "?day=2026-01-22"):
        assert re.findall(r"statement.html[^\"]*month=([\d-]+)", site.text("/device/im2300/history" + query)) == \
            ["2026-02"]
    assert "2026-01-20 00:00</time> – <time>2026-02-20" in site.text("/device/im2300/history")

    page = site.text("/device/tvk/history?month=2025-12")
    total = re.search(r'class="total"><td>Total</td><td>([\d.]+)', page)[1]
    assert float(total) == pytest.approx(sum(counted(sim["tvk"], "energy", "2025-12")), abs=0.002)
    returns = [m.json["values"]["temperature_2"] for m in mqtt.messages("tvk/archive/daily")]
    assert min(returns) - 10 < min(float(degrees) for degrees in re.findall(r">([\d.]+)°<", page))

    gigajoules = mqtt.wait_for("tsrv043/state").json["values"]["energy_1"]
    above_values = site.text("/device/tsrv043").split('id="values"')[0]
    tile = re.search(r"energy 1</dt><dd>([\d.]+) <small>Gcal", above_values)[1]
    assert float(tile) == pytest.approx(gigajoules / GJ_PER_GCAL, abs=0.06) and "GJ" not in above_values
    assert re.search(r"Read <time>[^<]+</time>, \d+ (s|min) ago", above_values)


def check_billing_day(site):
    rows = json.loads(site.text("/summary.json?month=2025-12"))["rows"]
    assert {row["device"]: row["complete"] for row in rows} == {"tvk": True, "im2300": True, "tsrv043": False}
    assert site.listed("/summary?month=2025-12")[0] == "tsrv043"
    assert set(site.listed("/summary?month=2025-12&group=" + quote("Север"))) == {"tsrv043", "tvk"}
    assert any("tvk" in row for row in xlsx_rows(site.ask("/summary.xlsx?month=2025-12").body))
    assert site.file_name("/summary.csv?month=2025-12") == "gw.summary.2025-12.csv"
    book = zipfile.ZipFile(io.BytesIO(site.ask("/statements.xlsx?month=2025-12").body))
    assert book.read("xl/workbook.xml").count(b"<sheet ") == 1 + len(rows)
    printout = site.text("/statements.html?month=2025-12")
    assert printout.count("<section lang") == len(rows) and printout.endswith("</html>\n")
    for path, status in ("/summary?group=x", 400), ("/summary?month=x", 400), ("/statements.csv", 404):
        site.ask(path, status)


def check_on_a_phone(site, browser):
    for path in PAGES:
        browser.open(site.url + path + ("&" if "?" in path else "?") + "lang=ru")
        assert browser.value("[innerWidth, document.documentElement.scrollWidth]") == [360, 360], path
        assert not browser.each("meta[http-equiv=refresh]"), path
        assert min(browser.each("nav a, button, .name a, #figures a", "e.offsetHeight")) >= 40, path
        assert min(browser.each("td, p", "parseFloat(getComputedStyle(e).fontSize)")) >= 12, path
        assert max(browser.each("#figures td", "e.offsetHeight"), default=0) < 50, "a figure is broken across lines"
        text = "\n".join(browser.each("h1, h2, p, li, nav, th, dt, figure, .list, .tiles, .figures"))
        assert not re.findall(r"[A-Za-z]{2,} [a-z]{2,} |\d{4}-\d\d-\d\d|(?<![\d.])\d+\.\d+ (?:°C|Гкал)", text), path
    browser.click("section nav a")
    assert browser.each("#alerts", "e.getBoundingClientRect().top")[0] < 200

    browser.fill("search", "лесная")
    browser.click("form button")
    browser.click(".name a")
    assert browser.each("h1") == ["Лесная, 12"] and browser.value("document.body.scrollHeight") < 4000
    browser.fill("search", "dt_min тс1")
    browser.click("form button")
    assert browser.each("#settings td:first-child", "e.firstChild.data") == ["ТС1.dt_min", "ТС1.Реакция.dt < dt_min"]
    browser.click("a[href*='statement.html']")
    browser.click("nav a")
    assert browser.each("h1") == ["Лесная, 12"]


def test_a_site_of_many_buildings(lab, mqtt, tmp_path):
    site, sim = start_fleet(lab, mqtt)
    check_list(site)
    check_queries(site)
    check_russian(site)
    check_downloads(site)
    check_plots(site, sim, mqtt)
    check_billing_day(site)
    with chromium(tmp_path / "profile") as browser:
        check_on_a_phone(site, browser)


def test_the_top_of_the_page_tells_of_a_dead_broker_and_a_dead_meter(lab, broker, mqtt):
    site = Site(free_port())
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0", start="now")
    gateway = lab.gateway(sim.bus(timeout_ms=200, retries=1), web={"port": site.port})
    mqtt.wait_for("tsrv043/state")

    def top():
        return site.text("/").split('class="cards"')[0]

    wait_until(lambda: "All is well" in top(), "the line that says so")
    sim.meter.call("sensor", name="temperature_1", state=4)
    mqtt.wait_for("tsrv043/alerts", lambda m: m.json["active"])
    sim.meter.mute()
    wait_until(lambda: re.search(r"No contact.*tsrv043.*since \d{4}-", top()), "the dead meter")
    assert "broker" not in top()
    gateway.config["alerts"] = {"silent": 1}
    gateway.reload()
    silent, fault = (alert["message"] for alert in sorted(
        mqtt.wait_for("tsrv043/alerts", lambda m: len(m.json["active"]) == 2).json["active"],
        key=lambda alert: alert["type"] != "silent"))
    for path in ("/", "/alerts", "/device/tsrv043"):
        page = html.unescape(site.text(path))
        assert page.index(silent) < page.index(fault), path
    broker.stop()
    wait_until(lambda: re.search(r"<ul>\n<li>.*No connection to the broker.*since \d{4}-", top()), "the dead broker")
