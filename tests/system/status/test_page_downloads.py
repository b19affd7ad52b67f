"""The status page's alerts, languages, history and downloads."""
import html
import http.client
import json
import re
import socket
from urllib.parse import urlencode, urljoin

import pytest

from harness import free_port, wait_until
from aids.history import counted
from aids.statements import HEATING, IM2300, TVK, csv_rows, row_of, start, wait_stored, xlsx_rows


@pytest.fixture
def port():
    return free_port()


def get(port, path, status=200, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    answer = connection.getresponse()
    body = answer.read()
    assert status in (None, answer.status), (path, answer.status, body[:300])
    return body if status else answer.status


def bars(page):
    return [float(amount) for amount in re.findall(r"<title>([\d.]+) Gcal</title>", page.decode())]


def test_languages_plots_and_every_link(lab, mqtt, port):
    sim, _ = start(lab, mqtt, [TVK + ",hourly=40", IM2300], {"web": {"port": port}}, systems=[HEATING])
    russian = get(port, "/", Accept_Language="ru-RU,ru;q=0.9").decode()
    assert "на связи" in russian and ">Gv1<" in russian and re.search(">Температура T1<", russian)
    assert "на связи" not in get(port, "/?lang=en", Accept_Language="ru").decode()
    assert "ТС1.dt_min" in get(port, "/device/tvk").decode()

    days = bars(get(port, "/device/tvk/history?month=2025-12"))
    assert len(days) == 31 and days == pytest.approx(counted(sim["tvk"], "energy", "2025-12"), abs=1e-3)
    hours = bars(get(port, "/device/tvk/history?day=2026-01-14"))
    assert len(hours) == 24 and [sum(hours)] == pytest.approx(counted(sim["tvk"], "energy", "2026-01-14"), abs=0.01)
    assert b"no records" in get(port, "/device/tvk/history?day=2020-01-14")
    for query in ("day=%3Cb%3E", "month=2025-13", "system=%3Cb%3E", "day=2026-01-14&month=x"):
        assert b"<b>" not in get(port, f"/device/tvk/history?{query}", 400)

    for path in ("/", "/device/tvk", "/device/tvk/history?day=2026-01-14"):
        for link in set(re.findall(r'href="((?!data:)[^"]+)"', get(port, path).decode())):
            get(port, urljoin(path, html.unescape(link)))


def test_alerts_come_first_and_a_faulty_meter_does_not_look_well(lab, mqtt, port):
    sim = lab.sim("tsrv043,fill=0", start="now")
    sim.meter.call("sensor", name="temperature_1", state=4)
    lab.gateway(sim.bus(sim.meter.device(name="<b>x</b>")), web={"port": port})
    alert = mqtt.wait_for("tsrv043/alerts", lambda m: m.json["active"]).json["active"][0]
    page = get(port, "/").decode()
    assert html.unescape(page).index(alert["message"]) < html.unescape(page).index('class="meter"')
    assert '"badge bad">online, alerts: 1<' in page and "<b>x" not in page
    assert "Неисправность прибора" in get(port, "/device/tsrv043?lang=ru").decode()
    samples = [line for line in get(port, "/metrics").decode().splitlines()
               if line.startswith(("heat2mqtt_device_alerts", "heat2mqtt_alert_active"))]
    assert samples == ['heat2mqtt_device_alerts{device="tsrv043"} 1',
                       'heat2mqtt_alert_active{device="tsrv043",type="meter_fault"} 1']


def test_downloads(lab, mqtt, port):
    sim, gateway = start(lab, mqtt, [TVK + ",hourly=400,fault_log=150"], {"web": {"port": port}})
    printed = lab.cli("statement", "-c", gateway.config_path, "tvk", "--month", "2025-12", "--json").json
    assert json.loads(get(port, "/device/tvk/statement.json")) == printed
    rows = xlsx_rows(get(port, "/device/tvk/statement.xlsx?month=2025-12&lang=ru"))
    assert row_of(rows, "Итого")[1] == pytest.approx(printed["total"]["energy"])
    assert b"no data" in get(port, "/device/tvk/statement.html?month=2020-01", 404)
    assert not list(gateway.state_dir.glob(".*"))

    for archive in ("hourly", "fault_log"):
        published = [m.json for m in mqtt.messages(f"tvk/archive/{archive}")]
        lines = get(port, f"/device/tvk/archive/{archive}.jsonl").splitlines()
        assert [json.loads(line) for line in lines] == published
        assert [row[0] for row in csv_rows(get(port, f"/device/tvk/archive/{archive}.csv"))[1:]] == [
            record["id"] for record in published]
    assert len(csv_rows(get(port, "/device/tvk/archive/hourly.csv?from=2026-01-13&to=2026-01-13"))) == 1 + 24
    get(port, "/device/tvk/archive/yearly.csv", 404)


def offered(port, device, query, archive):
    """The bounds of the records that the history page's form gives as it stands."""
    form = get(port, f"/device/{device}/history?{query}").decode().split('class="range"')[1]
    fields = urlencode(re.findall(r'name="(\w+)" value="([^"]*)"', form))
    records = map(json.loads, get(port, f"/device/{device}/archive/{archive}.jsonl?{fields}").splitlines())
    return [(record["start"][:13], record["end"][:13]) for record in records]


def test_the_form_gives_billing_days(lab, mqtt, port):
    """The billing day of 25 October has 25 hours. A TV7 names its day's last hour, and has one record of a
    repeated hour."""
    rest, zone = ",fill=0,daily=36,monthly=2,billing_day=25", "Europe/Berlin"
    meters = {"tsrv043": "hourly=60,billing_hour=10", "tv7": "hourly=60,billing_hour=9",
              "im2300": "full=60,billing_hour=10"}
    sim = lab.sim("--freeze", *(word for name, keys in meters.items() for word in ("--pty", f"{name},{keys}{rest}")),
                  start="2025-10-27T12:30:00", timezone=zone)
    lab.gateway(*(m.line.bus(m.device(interval=30, timezone=zone)) for m in sim.meters), web={"port": port})
    for meter in sim.meters:
        wait_stored(mqtt, meter)
        hours = offered(port, meter.id, "day=2025-10-25", "full" if meter.id == "im2300" else "hourly")
        assert (hours[0][0], hours[-1][1]) == ("2025-10-25T10", "2025-10-26T10"), meter.id
        assert len(hours) == (24 if meter.id == "tv7" else 25)
        assert offered(port, meter.id, "day=2025-10-25", "daily") == [("2025-10-25T10", "2025-10-26T10")]
        days = offered(port, meter.id, "month=2025-10", "daily")
        assert (len(days), days[0][0], days[-1][1]) == (30, "2025-09-25T10", "2025-10-25T10"), meter.id
        assert offered(port, meter.id, "month=2025-10", "monthly") == [("2025-09-25T10", "2025-10-25T10")]


def stalled_download(port):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.settimeout(60)
    client.connect(("127.0.0.1", port))
    client.sendall(b"GET /device/tvk/archive/hourly.jsonl HTTP/1.1\r\nHost: gateway\r\n\r\n")
    assert client.recv(12) == b"HTTP/1.1 200"
    return client


def test_a_stalled_download_holds_nothing_up(lab, mqtt, port):
    sim, gateway = start(lab, mqtt, ["tvk,fill=0,hourly=1440"], {"web": {"port": port}})
    clients = [stalled_download(port) for _ in range(4)]
    sim.meter.append("hourly")
    mqtt.wait_count("tvk/archive/hourly", 1441)
    assert get(port, "/healthz") == b"ok\n"
    clients.pop().close()
    wait_until(lambda: get(port, "/device/tvk/archive/daily.csv", None) == 200, "a free place")
    assert gateway.stop() == 0
    for client in clients:
        client.close()
