"""deploy/prometheus in real Prometheus and Alertmanager, against a real gateway."""
import pytest

from aids.commanding import mid_hour_clock, password, user
from aids.delivery import Authority
from aids.history import lines, spec
from harness import free_port, wait_until
from monitoring import Monitoring

ODD = '<b>&"x'


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "authority")


def test_each_group_hears_of_its_own_once_though_the_gateway_dies(lab, mqtt, authority):
    sim = lab.sim(*lines(*["tv7,fill=0"] * 3), "--dial", free_port(), "--modem", "text,id=far", "tv7,fill=0")
    north, south, ungrouped, away = sim.meters
    settings = [{"id": "house-1", "name": ODD, "group": "north"}, {"id": "house-2", "name": "Mira 2", "group": "South"},
                {"id": "house-3"}, {"id": "away", "group": "East", "interval": 3600}]
    port, (certificate, key) = free_port(), authority.issue("localhost")
    gateway = lab.gateway(*(m.line.bus(m.device(**{"interval": 0.5, **own})) for m, own in zip(sim.meters, settings)),
                          web={"port": port, "login": True, "tls": {"cert_file": certificate, "key_file": key}},
                          access={"users": [user("prometheus", "none")]})
    mqtt.wait_for("away/state")
    away.line.unplug()
    mqtt.wait_value("away/availability", "offline")
    for meter in north, south, ungrouped:
        meter.call("sensor", channel=2)
    for number in 1, 2, 3:
        mqtt.wait_for(f"house-{number}/alerts", lambda m: m.json["active"])
    monitoring = Monitoring(lab, authority, port, password("prometheus"))

    fault = "The meter reports a fault"
    for text in monitoring.wait_for("north", fault):
        assert text.startswith(f"🔴 {fault}\nCheck the sensor") and f"\n\n• {ODD} (house-1), north\n" in text
        assert "temperature 2 fault" in text and "house-2" not in text
    assert monitoring.mail.letters["north"][0]["Subject"] == f"{fault}: {ODD} (house-1), north"
    for text in monitoring.wait_for("default", fault):
        assert "• Mira 2 (house-2), South\n" in text and "• house-3\n" in text and "house-1" not in text

    gateway.restart()
    gateway.wait_log("status page on", count=2)
    gateway.reload()
    wait_until(lambda: monitoring.query("heat2mqtt_uptime_seconds > 4 < 8"), "a scrape after the restart")
    gateway.kill()
    dead = "The gateway does not answer"
    assert all(text.endswith("\n\n• site-8, north") for text in monitoring.wait_for("north", dead))
    assert all(text.endswith("\n\n• site-8") for text in monitoring.wait_for("default", dead))
    gateway.start()
    for receiver in "north", "default":
        monitoring.wait_for(receiver, f"Resolved: {dead}")

    lab.broker.stop()
    lost = "The gateway has lost its broker"
    assert all(text.endswith("• site-8 → default") for text in monitoring.wait_for("default", lost))
    lab.broker.start()
    assert monitoring.headings("north") == [f"✅ Resolved: {dead}", f"🔴 {dead}", f"🔴 {fault}"]
    north.call("sensor", channel=2, broken=False)
    assert set(monitoring.wait_for("north", f"Resolved: {fault}")) == {
        f"✅ Resolved: {fault}\n\n• {ODD} (house-1), north"}
    monitoring.wait_for("default", f"Resolved: {lost}")
    assert monitoring.headings("default") == [
        f"✅ Resolved: {dead}", f"✅ Resolved: {lost}", f"🔴 {dead}", f"🔴 {lost}", f"🔴 {fault} (2)"]


def test_150_silent_meters_make_one_message_in_russian(lab, mqtt, authority):
    port, listener = free_port(), free_port()
    ids = [f"house-{number:03}".ljust(32, "x") for number in range(150)]
    buses = [{"port": f"listen://127.0.0.1:{listener}", "modem": {"type": "text", "id": name},
              "devices": [{"id": name, "model": "tv7", "address": 1, "name": "Дом & двор " * 9, "group": "North"}]}
             for name in ids]
    gateway = lab.gateway(*buses, web={"port": port}, alerts={"silent": 1})
    for name in ids:
        mqtt.wait_for(f"{name}/alerts", lambda m: m.json["active"])
    monitoring = Monitoring(lab, authority, port, language="ru")
    mail, telegram = monitoring.wait_for("north", "🔴 Прибор молчит (150)\nПроверьте питание")
    assert all(name in mail for name in ids)
    assert telegram.count("• Дом & двор") == 20 and telegram.endswith("\nи ещё 130")
    assert monitoring.mail.letters["north"][0]["Subject"].endswith("North и ещё 149")

    for bus in buses[:100]:
        bus["devices"][0]["alerts"] = {"enabled": False}
    gateway.config["buses"] = buses
    gateway.reload()
    mail, telegram = monitoring.wait_for("north", "✅ Устранено: Прибор молчит (")
    assert mail.count("•") == 150 and telegram.count("•") == 25
    assert monitoring.headings("default") == []


def test_a_full_store_is_told_once_and_not_for_each_meter(lab, mqtt, authority):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("--freeze", *lines(*[spec("tv7", days=120, hours=2)] * 6), start=clock)
    port = free_port()
    lab.gateway(*(m.line.bus(m.device(interval=1, baud=57600, group="North")) for m in sim.meters), env=host.env,
                gateway={"store_limit_mb": 0.5}, web={"port": port}, alerts={"archive_stalled": 0})
    monitoring = Monitoring(lab, authority, port)
    wait_until(lambda: monitoring.query('heat2mqtt_alert_active{type="store_full"}'), "the meters' own alerts")
    for text in monitoring.wait_for("default", "store is full"):
        assert "Raise gateway.store_limit_mb" in text and text.endswith("\n\n• site-7")
    assert monitoring.headings("default") == ["🔴 The gateway's store is full"]
    assert monitoring.headings("north") == []
