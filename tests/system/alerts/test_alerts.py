"""Alerts, from a simulated meter to the broker."""
from urllib.request import urlopen

import pytest

from aids.commanding import mid_hour_clock, restart
from harness import free_port

MODEL = """name = "generic"; protocol = "modbus";
faults = { meter = ["trouble_*"]; power = ["mains"]; good_states = ["present"]; };
points = ( { table = "holding"; type = "u16"; points = (
  { name = "trouble_code"; address = 0; label = "Код НС"; },
  { name = "mains"; address = 1; enum = ["present", "lost"]; },
  { name = "other_fault"; address = 2; }
); } );
"""


def watched(lab, *meters, device=None, **sections):
    """Meters whose clocks agree with the gateway's, unless they are given a drift."""
    host, clock = mid_hour_clock(lab)
    sim = lab.sim(*[word for meter in meters for word in ("--pty", meter)], start=clock)
    buses = [line.bus(line.meters[0].device(settings_interval=1, **device or {})) for line in sim.lines]
    return sim, lab.gateway(*buses, env=host.env, **sections)


def wait_active(mqtt, device, *types, since=0):
    message = mqtt.wait_for(f"{device}/alerts", lambda m: [a["type"] for a in m.json["active"]] == list(types), since)
    return {alert["type"]: alert["message"] for alert in message.json["active"]}


def changes(mqtt, device):
    return [(m.json["type"], m.json["alert"]) for m in mqtt.messages(f"{device}/event", lambda m: "alert" in m.json)]


def test_sound_meters_raise_nothing(lab, mqtt):
    models = ["tsrv043", "tvk", "alfalog100m", "etr02m", "im2300", "tsrv034", "tv7"]
    watched(lab, *[model + ",fill=30" * (model != "alfalog100m") for model in models])
    for model, archive in ("tsrv043", "hourly"), ("tvk", "hourly"), ("im2300", "full"), ("tv7", "hourly"):
        mqtt.wait_count(f"{model}/archive/{archive}", 30)
    since = mqtt.mark()
    for model in models:
        mqtt.wait_count(f"{model}/state", 5, since=since)
        assert [m.json["active"] for m in mqtt.messages(f"{model}/alerts")] == [[]]


def test_a_broken_sensor_is_raised_once_across_flicker_and_a_restart(lab, mqtt):
    sim, gateway = watched(lab, "tsrv043,fill=0")
    wait_active(mqtt, "tsrv043")
    for state in (4, 1, 4, 1, 4):
        sim.meter.call("sensor", name="temperature_2", state=state)
        mqtt.wait_count("tsrv043/state", 4, since=mqtt.mark())
    assert "temperature_2_state is open_circuit" in wait_active(mqtt, "tsrv043", "meter_fault")["meter_fault"]
    raised = mqtt.messages("tsrv043/alerts")[-1].json["active"]
    assert lab.collector().wait_for("tsrv043/alerts").retain

    since = mqtt.mark()
    restart(gateway, mqtt, "tsrv043")
    mqtt.wait_count("tsrv043/state", 4, since=mqtt.mark())
    assert {str(m.json["active"]) for m in mqtt.messages("tsrv043/alerts", since=since)} == {str(raised)}
    sim.meter.call("sensor", name="temperature_2", state=1)
    wait_active(mqtt, "tsrv043", since=since)
    mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "alert_cleared")
    assert changes(mqtt, "tsrv043") == [("alert_raised", "meter_fault"), ("alert_cleared", "meter_fault")]


def test_an_alert_shows_everywhere_and_does_not_wait_for_min_interval(lab, mqtt):
    port = free_port()
    sim, _ = watched(lab, "tvk,fill=0", mqtt={"min_interval": 3600}, web={"port": port})
    mqtt.wait_for("tvk/state")
    sim.meter.call("sensor", kind="temperature", channel=1, status=5)
    assert "temperature_1_fault (Отказ ПТ 1)" in wait_active(mqtt, "tvk", "meter_fault")["meter_fault"]
    mqtt.wait_for("tvk/state", lambda m: m.json["values"]["temperature_1_fault"])
    with urlopen(f"http://127.0.0.1:{port}/") as page, urlopen(f"http://127.0.0.1:{port}/metrics") as metrics:
        assert "temperature_1_fault" in page.read().decode().split('<section id="alerts">')[1].split("</section>")[0]
        assert 'alert_active{device="tvk",type="meter_fault"} 1' in metrics.read().decode()


def test_a_fault_that_only_records_show(lab, mqtt):
    sim, _ = watched(lab, "tv7,fill=0,hourly=2", alerts={"clock_drift": 0})
    sim.meter.fault("override", address=3625, hex="0000")
    mqtt.wait_count("tv7/archive/hourly", 2)
    for broken, alerts in (True, ["meter_fault"]), (False, []):
        since = mqtt.mark()
        sim.meter.call("sensor", channel=1, broken=broken)
        sim.meter.append("hourly")
        wait_active(mqtt, "tv7", *alerts, since=since)


def test_a_tv7s_present_fault_needs_no_record(lab, mqtt):
    sim, _ = watched(lab, "tv7,fill=0,hourly=2", alerts={"clock_drift": 0})
    sim.meter.call("sensor", channel=2)
    assert "temperature_2_fault" in wait_active(mqtt, "tv7", "meter_fault")["meter_fault"]
    since = mqtt.mark()
    sim.meter.call("sensor", channel=2, broken=False)
    wait_active(mqtt, "tv7", since=since)


def test_a_model_file_says_which_points_are_faults(lab, mqtt):
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "generic.cfg").write_text(MODEL, encoding="utf-8")
    sim, gateway = watched(lab, "generic", models_dir=str(lab.folder / "models"))
    sim.meter.poke("holding", 0, [0, 1, 1])
    assert "mains is lost" in wait_active(mqtt, "generic", "power")["power"]
    sim.meter.poke("holding", 0, [7])
    assert "trouble_code is 7 (Код НС)" in wait_active(mqtt, "generic", "meter_fault", "power")["meter_fault"]
    since = mqtt.mark()
    gateway.config["alerts"] = {"enabled": False}
    gateway.reload()
    wait_active(mqtt, "generic", since=since)


@pytest.mark.parametrize("drift, alert, words", [(-1000, "clock_drift", "17 min behind"),
                                                 (2 * 3600 + 40, "timezone", "2 h ahead of Europe/Moscow")])
def test_a_clock_that_is_off(lab, mqtt, drift, alert, words):
    sim, _ = watched(lab, f"tvk,fill=0,drift={drift}")
    assert words in wait_active(mqtt, "tvk", alert)[alert]
    since = mqtt.mark()
    sim.meter.clock(step=-drift)
    wait_active(mqtt, "tvk", since=since)


def test_an_archive_that_stops(lab, mqtt):
    sim, _ = watched(lab, "tsrv043,fill=0,hourly=3", alerts={"clock_drift": 0, "archive_stalled": 7200})
    mqtt.wait_count("tsrv043/archive/hourly", 3)
    sim.meter.call("clock", step=3 * 3600, jump=True)
    active = wait_active(mqtt, "tsrv043", "archive_stalled")
    assert "hourly (the last is of 2030-01-15T11:59:59" in active["archive_stalled"]
    since = mqtt.mark()
    sim.meter.append("hourly")
    wait_active(mqtt, "tsrv043", since=since)


@pytest.mark.parametrize("model, records", [("tsrv043", "hourly=30"), ("tvk", "hourly=30"), ("tsrv043", "daily=2")])
def test_the_limits_of_a_heat_system(lab, mqtt, model, records):
    strict = {"mass_imbalance": 0.1, "small_dt": 90, "schedule": [{"return": 20}]}
    system = {"name": "heating", "energy": 1, "supply": 1, "return": 2}
    _, gateway = watched(lab, f"{model},fill=0,{records}", device={"systems": [system]}, alerts=strict)
    active = wait_active(mqtt, model, "mass_imbalance", "small_dt", "return_temperature")
    assert active["return_temperature"].startswith("heating: ") and "allows 23 °C" in active["return_temperature"]
    since = mqtt.mark()
    gateway.config["alerts"] = {"schedule": [{"return": 90}]}
    gateway.reload()
    wait_active(mqtt, model, since=since)


def test_a_fault_whose_point_cannot_be_read_outlasts_a_restart(lab, mqtt):
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "generic.cfg").write_text(MODEL, encoding="utf-8")
    sim, gateway = watched(lab, "generic", models_dir=str(lab.folder / "models"))
    sim.meter.poke("holding", 0, [7, 1])
    wait_active(mqtt, "generic", "meter_fault", "power")
    sim.line.fault("missing_register", address=0)
    since = mqtt.mark()
    restart(gateway, mqtt, "generic")
    sim.meter.poke("holding", 1, [0])
    wait_active(mqtt, "generic", "meter_fault", since=since)  # a fault thought gone would clear first
    assert ("alert_cleared", "meter_fault") not in changes(mqtt, "generic")


def test_alerts_of_a_silent_meter_can_be_turned_off(lab, mqtt):
    sim, gateway = watched(lab, "tvk,fill=0,drift=-1000")
    wait_active(mqtt, "tvk", "clock_drift")
    sim.meter.mute()
    mqtt.wait_for("tvk/availability", lambda m: m.text == "offline", mqtt.mark())
    since = mqtt.mark()
    gateway.config["alerts"] = {"enabled": False}
    gateway.reload()
    wait_active(mqtt, "tvk", since=since)
