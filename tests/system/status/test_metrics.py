"""Readings and contact in /metrics, and what /metrics and /healthz show to whom."""
import base64
import socket
import time
import urllib.request

from aids.commanding import password, user
from aids.scraping import assert_promtool_is_content, samples_of
from harness import free_port, wait_until

ODD = 'Дом <b>&"x\\'


def login(name):
    return "Basic " + base64.b64encode(f"{name}:{password(name)}".encode()).decode()


def test_readings_contact_and_what_a_limited_user_sees(lab, mqtt):
    sim = lab.sim("--freeze", "--tcp", 0, "tvk,fill=0", "--tcp", 0, "tv7,fill=0")
    sim["tvk"].call("sensor", kind="temperature", channel=2, status=3)
    port, began, proxy = free_port(), int(time.time()), lab.proxy()
    gateway = lab.gateway(
        sim.lines[0].bus(sim["tvk"].device(name=ODD, group="Север", interval=0.5), timeout_ms=1000, retries=0),
        sim.lines[1].bus(sim["tv7"].device(interval=0.5)),
        {"port": f"listen://127.0.0.1:{free_port()}", "modem": {"type": "text", "id": "far"},
         "devices": [{"id": "unheard", "model": "tvk", "address": 1}]},
        web={"port": port, "login": True}, mqtt={"url": proxy.url},
        access={"users": [user("boss", "none"), {**user("tenant", "none"), "devices": ["tvk"]}]})

    def get(path, name="boss"):
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", headers={"Authorization": login(name)})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
            return answer.read().decode()

    def series(metric, device):
        return [(s.labels, s.value) for s in samples_of(get("/metrics"))
                if s.name == f"heat2mqtt_{metric}" and s.labels["device"] == device]

    mqtt.wait_for("tvk/alerts", lambda m: m.json["active"])
    mqtt.wait_for("tv7/state")
    values, points = mqtt.wait_next("tvk/state").json["values"], mqtt.messages("tvk/meta")[-1].json["points"]
    assert values["temperature_2"] is None and values["temperature_1"] > 0
    expected = [({"device": "tvk", "point": name, "unit": points[name]["unit"] or ""}, value)
                for name, value in values.items() if points[name].get("rank") == "main" and value is not None]
    assert series("reading", "tvk") == expected
    assert series("device_info", "tvk") == [({"device": "tvk", "name": ODD, "group": "Север", "model": "tvk"}, 1)]
    assert series("alert_active", "tvk") == [({"device": "tvk", "type": "meter_fault"}, 1)]
    assert "temperature 2" in series("alert_info", "tvk")[0][0]["en"]
    assert series("device_last_heard_timestamp_seconds", "unheard") == series("reading", "unheard") == []
    assert_promtool_is_content(get("/metrics"))

    own = get("/metrics", "tenant")
    assert_promtool_is_content(own)
    assert {s.labels.get("device", s.name) for s in samples_of(own)} == {
        "tvk", "heat2mqtt_uptime_seconds", "heat2mqtt_clock_synchronised"}
    assert (get("/healthz"), get("/healthz", "tenant")) == ("degraded\nmeter unheard is offline\n", "ok\n")

    sim["tvk"].mute()
    mqtt.wait_value("tvk/availability", "offline")
    assert series("reading", "tvk") == [] and series("reading", "tv7")
    assert began <= series("device_last_heard_timestamp_seconds", "tvk")[0][1] <= time.time()
    proxy.target_port = free_port()
    proxy.cut()
    del gateway.config["buses"][2]
    gateway.reload()
    gateway.wait_log("reloaded")
    wait_until(lambda: get("/healthz") == "degraded\nmeter tvk is offline\ndestination default is not connected\n",
               "all troubles")
    assert get("/healthz", "tenant") == "degraded\nmeter tvk is offline\n"
    with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
        client.sendall(f"HEAD /healthz HTTP/1.0\r\nAuthorization: {login('boss')}\r\n\r\n".encode())
        answer = client.makefile("rb").read()
    assert b" 200 " in answer and answer.endswith(b"\r\n\r\n")
