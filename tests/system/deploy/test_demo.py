"""deploy/demo, on the binaries that are already built."""
import re
import signal
import socket
import urllib.request
from pathlib import Path

from harness import BUILD, ROOT, Collector, free_port, port_is_open, wait_until
from harness.gateway import run

DEMO = ROOT / "deploy" / "demo"
ENV = {"HEAT2MQTT_BUILD": BUILD}


def test_demo_shows_five_meters_takes_a_command_and_cleans_up(lab):
    port, web_port = free_port(), free_port()
    demo = lab.spawn(DEMO, "--port", port, "--web-port", web_port, env=ENV)
    for model in ("tsrv043", "tvk", "alfalog100m", "etr02m", "im2300"):
        demo.wait_log(rf" {model} +meta ")
        demo.wait_log(rf" {model} +reading .*\d °C")
    demo.wait_log(r" tsrv043 +backlog +hourly .*energy_1 [\d.]+ GJ")
    demo.wait_log(r" tsrv043 +new record +hourly ")

    demo.wait_log(r" tsrv043 +statement +heating .* Gcal")
    for label, words in (("Status page", "ИТП №1"), ("A statement", "ТСЖ «Пример»")):
        address = re.search(rf"{label}: +(\S+)", demo.log)[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
            page = response.read().decode()
        assert words in page and "Incomplete" not in page
    mqtt = Collector(port, base="heat2mqtt/demo")
    lab.callback(mqtt.close)
    result = mqtt.command("tsrv043", "set", user="dispatcher", password="demo-password",
                          point="remote_cold_water_temperature", value=7)
    assert result["status"] == "ok", result

    folder = Path(re.search(r"Files, logs: +(\S+)", demo.log)[1])
    demo.signal(signal.SIGINT)
    assert demo.wait() == 0
    assert not folder.exists() and not port_is_open(port) and not port_is_open(web_port)


def test_demo_stops_by_itself():
    assert "Broker:" in run([DEMO, "--seconds", 1], env=ENV).stdout


def test_demo_names_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert str(port) in run([DEMO, "--port", port], status=1, env=ENV).stderr


def test_a_fleet_from_a_sheet_has_only_the_faults_that_it_names(lab):
    demo = lab.spawn(DEMO, "--fleet", 10, env=ENV)
    config = demo.wait_log("Configuration:").split()[1]

    def alerts():
        return {row["device"]: row["alerts"] for row in lab.cli("status", "-c", config, "--json").json_lines
                if row["alerts"] and row["alerts"] != ["silent"]}

    def complete():
        rows = lab.cli("statement", "-c", config, "--all", "--month", "last", "--summary", "--json",
                       status=None).json["rows"]
        return {row["device"] for row in rows if row["complete"]}

    log = Path(config).with_name("gateway.log")
    wait_until(lambda: len(re.findall(r": alert (?!silent)", log.read_text())) >= 4, "the faults")
    wait_until(lambda: len(complete()) == 9 and len(alerts()) >= 4, "last month")
    assert alerts() == {"gagarina-1": ["meter_fault"], "mostovoy-2": ["clock_drift"],
                        "shkolnaya-1": ["heat_mismatch"], "stroiteley-2": ["limit"]}
    assert "mira-2" not in complete()
    assert all(f"  {device} " in demo.log for device in [*alerts(), "mira-2"])
