"""The status page in a real browser, /metrics and /healthz."""
import os
import re
import shutil
import socket
import subprocess
import urllib.error
import urllib.request
from html.parser import HTMLParser

import pytest
from prometheus_client.parser import text_string_to_metric_families

from aids.statements import GJ_PER_GCAL
from harness import ROOT, free_port, port_is_open, wait_until

PROMTOOL = shutil.which("promtool") or ROOT / "build-promtool/usr/bin/promtool"  # tests/run provides it


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data + "|"


def get(port, path, method="GET"):
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()


def browse(url, folder):
    """Returns the page as a phone's Chromium built it, and leaves page.png in the folder."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
             "--disable-component-update", "--disable-sync", "--no-proxy-server", "--hide-scrollbars",
             "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={folder / 'profile'}",
             "--window-size=500,1500", f"--screenshot={folder / 'page.png'}", "--dump-dom"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run([shutil.which("chromium"), *flags, url], capture_output=True, timeout=240, check=True)
    return Page(done.stdout.decode())


@pytest.fixture
def port():
    return free_port()


def test_the_page_in_chromium(lab, mqtt, port, tmp_path):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0,hourly=6,drift=90", "--tcp", 0, "tvk", start="now")
    sim["tvk"].mute()
    lab.gateway(sim.lines[0].bus(sim.meter.device(name="<b>x</b>", interval=5)), sim.lines[1].bus(timeout_ms=500),
                web={"port": port})
    energies = [m.json["values"]["energy_1"] for m in mqtt.wait_count("tsrv043/archive/hourly", 6)]
    mqtt.wait_value("tvk/availability", "offline")
    page = browse(f"http://127.0.0.1:{port}/", tmp_path)
    assert "<b>x</b>" in page.text and "b" not in page.tags and "script" not in page.tags
    assert not [link for link in page.links if "//" in link]
    assert re.search(r"clock drift (8\d|9\d) s", page.text) and re.search(r"hourly\|\d\|", page.text)
    for words in ("temperature 1", "offline", "no reply from address 1", "load ", "time-outs", "backlog "):
        assert words in page.text
    bars = [float(height) * GJ_PER_GCAL for height in re.findall(r"\|([\d.]+) Gcal(?=\|)", page.text)]
    assert bars[:5] == pytest.approx([after - before for before, after in zip(energies, energies[1:])], abs=3e-4)
    assert (tmp_path / "page.png").stat().st_size > 10000

    device = Page(get(port, "/device/tsrv043")[1])
    assert "remote_cold_water_temperature" in device.text and "b" not in device.tags


def test_the_tiles_of_a_tsrv034_show_the_billed_heat(lab, mqtt, port):
    sim = lab.sim("--tcp", 0, "tsrv034,fill=0,pipes=2")
    lab.gateway(sim.bus(), web={"port": port})
    mqtt.wait_for("tsrv034/state")
    text = Page(get(port, "/")[1]).text
    assert re.findall(r"(?:power|energy) \d", text) == ["power 6", "energy 6"]


def test_metrics_health_and_diagnostics(lab, mqtt, port):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0,hourly=3")
    lab.gateway(sim.bus(timeout_ms=1000, retries=1), web={"port": port}, gateway={"diagnostics_interval": 0.3})
    mqtt.wait_for("diagnostics", lambda m: m.json["devices"]["tsrv043"]["archives"]["hourly"]["seq"] == 3)
    samples = {(s.name, *s.labels.values()): s.value
               for family in text_string_to_metric_families(get(port, "/metrics")[1]) for s in family.samples}
    assert samples["heat2mqtt_archive_records_total", "tsrv043", "hourly"] == 3
    assert samples["heat2mqtt_destination_connected", "default"] == 1
    assert samples["heat2mqtt_bus_exchanges_total", sim.port] > 10
    wait_until(lambda: get(port, "/healthz") == (200, "ok\n"), "good health")
    sim.meter.mute()
    wait_until(lambda: get(port, "/healthz") == (200, "degraded\nmeter tsrv043 is offline\n"), "the meter's absence")


def test_buses_that_share_a_port_are_told_apart_and_promtool_is_content(lab, mqtt, port):
    listener, odd_id, odd_port = free_port(), 'a"b\\n', str(lab.folder / 'tty"\\')
    sim = lab.sim("--modbus-tcp", 0, "tsrv043,fill=0", "--dial", listener, "--modem", "text,id=house", "tsrv043,fill=0")
    server, modem = sim.lines
    buses = [server.bus(), modem.bus(), {"port": odd_port, "devices": [sim.meter.device(id="alone")]}]
    gateway = lab.gateway(*buses, web={"port": port}, gateway={"diagnostics_interval": 0.3})

    def labels_of_buses(count):
        mqtt.wait_for("diagnostics", lambda m: len(m.json["buses"]) == count, mqtt.mark())
        text = get(port, "/metrics")[1]
        samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
        assert len({(sample.name, *sample.labels.items()) for sample in samples}) == len(samples)
        lint = subprocess.run([PROMTOOL, "check", "metrics"], input=text, capture_output=True, text=True)
        assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
        return [sample.labels for sample in samples if sample.name == "heat2mqtt_bus_up"]

    alone = [{"port": bus["port"]} for bus in buses]
    assert labels_of_buses(3) == alone
    gateway.config["buses"] += [server.bus(*(sim.meter.device(id=f"next-{n}", address=n) for n in (2, 3))),
                                modem.bus(sim.meter.device(id="odd"), modem={"id": odd_id}),
                                {"port": server.port}, {"port": server.port}]
    gateway.reload()
    assert labels_of_buses(7) == [
        {"port": server.port, "bus": "tsrv043"}, {"port": modem.port, "bus": "house"}, {"port": odd_port},
        {"port": server.port, "bus": "next-2"}, {"port": modem.port, "bus": odd_id},
        {"port": server.port, "bus": "#3"}, {"port": server.port, "bus": "#4"}]
    assert mqtt.wait_next("diagnostics").json["devices"]["next-3"]["bus"] == "next-2"
    assert "bus next-2" in Page(get(port, "/")[1]).text
    gateway.config["buses"] = buses
    gateway.reload()
    assert labels_of_buses(3) == alone


def test_buses_that_have_no_devices_yet_are_shown(lab, mqtt, port):
    sim = lab.sim("--tcp", 0, "tvk", "--dial", free_port(), "--modem", "text,id=house,redial_ms=100", "tvk")
    lab.gateway(*({**bus, "devices": None} for bus in sim.buses()), web={"port": port},
                gateway={"diagnostics_interval": 0.3})
    mqtt.wait_count("diagnostics", 2, lambda m: m.json["buses"][1]["modem"]["connected"])
    assert "modem text house" in Page(get(port, "/")[1]).text


def test_it_is_read_only_on_loopback_and_bounded(lab, port):
    gateway = lab.gateway(web={"port": port})
    assert "127.0.0.1" in gateway.wait_log("status page on")
    assert get(port, "/", "POST")[0] == 405
    assert get(port, "/device/../../etc/passwd")[0] == 404
    idlers = [socket.create_connection(("127.0.0.1", port), timeout=60) for _ in range(140)]
    assert get(port, "/healthz")[0] == 200
    assert idlers[0].recv(1) == b""
    for idler in idlers:
        idler.close()


def test_it_is_off_until_asked_for_and_a_taken_port_is_not_fatal(lab, mqtt, port):
    gateway = lab.gateway(web={"enabled": False, "port": port})
    mqtt.wait_value("status", "online")
    assert not port_is_open(port)
    with socket.create_server(("127.0.0.1", port)):
        gateway.config["web"]["enabled"] = True
        gateway.reload()
        gateway.wait_log("no status page.*in use.*web.port")
    gateway.reload()
    gateway.wait_log("info: status page on")
    assert get(port, "/")[0] == 200
