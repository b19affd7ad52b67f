"""`heat2mqtt status`, and the alerts `silent` and `limit` that it shows."""
import re
import time
from datetime import datetime
from html import unescape
from urllib.request import urlopen

import pytest

from aids.commanding import mid_hour_clock
from aids.old_stores import change
from harness import free_port, wait_until

MODEL = """name = "generic"; protocol = "modbus";
points = ( { table = "holding"; type = "u16"; rank = "main"; points = (
  { name = "pressure_2"; address = 0; unit = "MPa"; divisor = 1000; label = "Давление обратки";
    valid_if = "broken == 0"; },
  { name = "broken"; address = 1; },
  { name = "temperature_1"; address = 2; unit = "°C"; divisor = 7; }
); } );
"""
DAY = 86400


def status(lab, gateway, *options):
    return {row["device"]: row for row in lab.cli("status", "-c", gateway.config_path, "--json", *options).json_lines}


def wait_states(lab, gateway, **states):
    wait_until(lambda: {name: row["state"] for name, row in status(lab, gateway).items()} == states, str(states))
    return status(lab, gateway)


def wait_active(mqtt, device, *types, since=0):
    message = mqtt.wait_for(f"{device}/alerts", lambda m: [a["type"] for a in m.json["active"]] == list(types), since)
    return message.json["active"]


def changes(mqtt, device):
    events = {m.text: m.json for m in mqtt.messages(f"{device}/event", lambda m: "alert" in m.json)}
    return [(event["type"], event["alert"]) for event in events.values()]


def page_text(port, device, language):
    with urlopen(f"http://127.0.0.1:{port}/device/{device}?lang={language}") as page:
        return unescape(re.sub("<[^>]*>", " ", page.read().decode()))


def generic_sim(lab, *words):
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "generic.cfg").write_text(MODEL, encoding="utf-8")
    return lab.sim(*words, "generic"), {"models_dir": str(lab.folder / "models")}


def test_the_list_has_the_worst_first_and_outlives_the_gateway(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim(*["--pty", "tsrv043,fill=0,hourly=2"] * 3, start=clock)
    sound, broken, dead = sim.meters
    broken.call("sensor", name="temperature_2", state=4)
    dead.mute()
    absent = {"port": f"listen://127.0.0.1:{free_port()}", "modem": {"type": "text", "id": "sim-77"},
              "devices": [{"id": "absent", "model": "tsrv043", "address": 1, "alerts": {"silent": 1}}]}
    gateway = lab.gateway(sound.line.bus(sound.device(id="sound", name="Ленина,\x1b[2J\u009b 5", group="Север")),
                          broken.line.bus(broken.device(id="broken", group="Север")),
                          dead.line.bus(dead.device(id="dead", timeout_ms=100)), absent, env=host.env)
    newest = mqtt.wait_count("sound/archive/hourly", 2)[-1].json["time"]
    rows = wait_states(lab, gateway, absent="silent", dead="offline", broken="alert", sound="ok")
    assert [(name, row["online"], row["alerts"]) for name, row in rows.items()] == [
        ("absent", False, ["silent"]), ("dead", False, []), ("broken", True, ["meter_fault"]), ("sound", True, [])]
    assert [rows["dead"][key] for key in ("group", "last_heard", "newest_record")] == [None] * 3
    assert rows["sound"]["last_heard"].startswith("2030-01-15T12:")
    assert rows["sound"]["units"]["temperature_1"] == "°C" and rows["broken"]["values"]["temperature_2"] is None
    assert "never been heard" in wait_active(mqtt, "absent", "silent")[0]["message"]
    wait_until(lambda: status(lab, gateway)["sound"]["newest_record"] == newest, "the newest record")
    assert newest.endswith("11:59:59+03:00")
    assert status(lab, gateway)["sound"]["newest_record_end"] == "2030-01-15T12:00:00+03:00"
    assert rows["sound"]["units"]["energy_1"] == "Gcal"

    serial = mqtt.wait_for("sound/meta").json["serial"]
    assert "sound" in status(lab, gateway, "--search", serial)
    for options, found in ((["--group", "север"], ["broken", "sound"]), (["--state", "offline"], ["dead"]),
                           (["--search", "ленин"], ["sound"]), (["--search", "SIM-77"], ["absent"]),
                           (["--search", "5 ленина север"], ["sound"]), (["--search", "ленина 7"], [])):
        assert list(status(lab, gateway, *options)) == found
    assert "Север" in lab.cli("status", "-c", gateway.config_path, "--group", "Юг", status=2).stderr
    assert "waiting" in lab.cli("status", "-c", gateway.config_path, "--state", "bad", status=2).stderr
    text = lab.cli("status", "-c", gateway.config_path).stdout
    assert text.startswith("4 devices: 1 silent, 1 offline, 1 alert, 1 ok\n") and "°C" in text
    assert "2030-01-15 12:00" in text and "11:59" not in text and "GJ" not in text
    assert not re.search("[\x1b\u009b]", text)
    lab.broker.stop()
    wait_until(lambda: "not been connected" in lab.cli("status", "-c", gateway.config_path).stdout, "the broker's loss")

    gateway.kill()
    assert "not running" in lab.cli("status", "-c", gateway.config_path).stderr
    rows = status(lab, gateway)
    assert list(rows) == ["absent", "broken", "dead", "sound"]
    assert [rows["sound"]["online"], rows["sound"]["newest_record"]] == [False, newest]
    assert rows["sound"]["last_heard"].startswith("2030-01-15T12:") and rows["broken"]["alerts"] == ["meter_fault"]

    # An earlier release noted no contact.
    change(gateway.state_dir / "store.db", "DELETE FROM notes WHERE key = 'contact'")
    sound.mute()
    gateway.start()
    wait_until(lambda: status(lab, gateway)["sound"]["error"], "a failure of the meter")
    assert status(lab, gateway)["sound"]["last_heard"] == newest


def test_a_modem_is_well_between_calls_and_silent_without_its_meter(lab, mqtt):
    host, _ = mid_hour_clock(lab)
    sim, models = generic_sim(lab, "--dial", free_port(), "--modem", "text,id=house,redial_ms=100")
    gateway = lab.gateway(sim.bus(sim.meter.device(timeout_ms=200)), env=host.env, **models)
    mqtt.wait_for("generic/state")
    since = mqtt.mark()
    sim.line.unplug()
    mqtt.wait_for("generic/availability", lambda m: m.text == "offline", since)
    row = status(lab, gateway)["generic"]
    assert (row["state"], row["online"]) == ("ok", False)
    assert abs(datetime.fromisoformat(row["last_heard"]).timestamp() - time.time() - host.offset) < 60

    # The gateway is off for a day, during which no modem could have called.
    gateway.stop()
    host.set(host.offset + DAY)
    gateway.start()
    assert wait_states(lab, gateway, generic="ok")["generic"]["last_heard"] == row["last_heard"]

    sim.meter.mute()
    sim.line.replug()
    wait_states(lab, gateway, generic="offline")
    sim.line.unplug()
    gateway.kill()
    gateway.start()
    wait_until(lambda: not lab.cli("status", "-c", gateway.config_path).stderr, "the gateway's own list")
    assert status(lab, gateway)["generic"]["state"] == "offline"

    sim.line.replug()
    gateway.config["alerts"] = {"silent": 2}
    gateway.reload()
    raised = wait_active(mqtt, "generic", "silent")
    assert row["last_heard"] in raised[0]["message"]
    gateway.kill()
    since = mqtt.mark()
    gateway.start()
    assert wait_active(mqtt, "generic", "silent", since=since) == raised

    # The device is taken out by mistake, and put back.
    device = gateway.config["buses"][0]["devices"][0]
    for device["id"] in ("other", "generic"):
        since = mqtt.mark()
        gateway.reload()
        wait_until(lambda: device["id"] in status(lab, gateway), "the reload")
    assert wait_active(mqtt, "generic", "silent", since=since) == raised
    assert status(lab, gateway)["generic"]["last_heard"] == row["last_heard"]
    sim.meter.unmute()
    wait_active(mqtt, "generic", since=since)
    mqtt.wait_for("generic/event", lambda m: m.json["type"] == "alert_cleared")
    assert changes(mqtt, "generic") == [("alert_raised", "silent"), ("alert_cleared", "silent")]


def test_a_limit_is_told_in_both_languages_and_holds_while_the_value_is_unknown(lab, mqtt):
    sim, models = generic_sim(lab)
    port = free_port()
    limits = [{"point": "pressure_2", "min": 0.3, "max": 1}, {"point": "presure_1", "max": 1},
              {"point": "temperature_1", "max": 100}]
    sim.meter.poke("holding", 0, [250, 1])
    bus = sim.bus(sim.meter.device(interval=1))
    gateway = lab.gateway(bus, alerts={"limits": limits}, web={"port": port}, **models)
    assert re.findall(r'limit of "(\w+)"', lab.cli("check", "-c", gateway.config_path).stderr) == ["presure_1"]
    mqtt.wait_count("generic/state", 3)
    assert changes(mqtt, "generic") == []
    sim.meter.poke("holding", 1, [0])
    raised = wait_active(mqtt, "generic", "limit")
    low = raised[0]["message"]
    assert re.fullmatch(r"pressure_2 \(Давление обратки\) fell to 0.25 MPa at [-\d]+ [:\d]+; "
                        r"the least allowed is 0.3 MPa", low)

    # Another bound is broken while the first cannot be judged.
    sim.meter.poke("holding", 1, [1, 800])
    both = mqtt.wait_for("generic/alerts", lambda m: "temperature_1" in m.text).json["active"][0]["message"]
    assert both.startswith(f"{low}. temperature_1 rose to 114.3 °C at ")
    gateway.stop()
    sim.meter.poke("holding", 2, [400])
    since = mqtt.mark()
    gateway.start()
    mqtt.wait_for("generic/state", lambda m: m.json["values"]["pressure_2"] is None, since)
    assert "Давление обратки: снижение до 0,25 МПа при минимуме 0,3 МПа (" in page_text(port, "generic", "ru")
    assert "Compare the value with a gauge" in page_text(port, "generic", "en")
    mqtt.wait_count("generic/state", 14, since=since)  # sound values would have cleared it after ten
    assert changes(mqtt, "generic") == [("alert_raised", "limit")]
    assert status(lab, gateway)["generic"]["messages"] == {"limit": low}

    sim.meter.poke("holding", 0, [500, 0])
    wait_active(mqtt, "generic", since=since)


def test_alerts_say_what_to_do_in_both_languages(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("--pty", "tsrv043,fill=0,hourly=5", "--pty", "tv7,fill=0,hourly=2", start=clock)
    sim["tv7"].clock(step=1200)
    sim["tsrv043"].call("sensor", name="temperature_2", state=4)
    port = free_port()
    lab.gateway(*sim.buses(), env=host.env, web={"port": port}, alerts={"schedule": [{"return": 10}]})
    hot = wait_active(mqtt, "tsrv043", "meter_fault", "return_temperature")[1]["message"]
    assert "the schedule allows 13 °C, which includes a tolerance of 3 °C" in hot
    assert "°C (as of 2030-01-15 12:00); the schedule" in hot
    russian = page_text(port, "tsrv043", "ru")
    assert "обрыв" in russian and "Теплосистема 1: Температура обратки" in russian
    assert "по графику допустимо 13 °C с учётом допуска 3 °C" in russian
    assert "Adjust the regulator" in page_text(port, "tsrv043", "en")

    drift = mqtt.wait_for("tv7/alerts", lambda m: "clock_drift" in m.text).text
    assert "Часы прибора спешат на 20 мин" in page_text(port, "tv7", "ru")
    assert "sync-time" not in drift + page_text(port, "tv7", "ru") + page_text(port, "tv7", "en")


def test_a_silence_within_the_interval_is_warned_of_once(lab):
    devices = [{"id": f"d{n}", "model": "tv7", "address": n, "interval": 300 * n} for n in (1, 2, 3)]
    gateway = lab.gateway({"port": "/dev/ttyUSB0", "devices": devices}, alerts={"silent": 600}, start=False,
                          mqtt={"url": "tcp://127.0.0.1:1"})
    warnings = lab.cli("check", "-c", gateway.config_path).stderr
    assert warnings.count("is not longer") == 1 and '"d2" and 1 more' in warnings


@pytest.mark.parametrize("alerts, cure", [
    ({"limits": [{"point": "pressure_2"}]}, "give `min`, `max` or both"),
    ({"limits": [{"point": "pressure_2", "min": 2, "max": 1}]}, "swap the two"),
    ({"silent": -1}, "silent")])
def test_a_bad_limit_is_refused(lab, alerts, cure):
    bus = {"port": "/dev/ttyUSB0", "devices": [{"id": "d", "model": "tv7", "address": 1}]}
    gateway = lab.gateway(bus, alerts=alerts, start=False, mqtt={"url": "tcp://127.0.0.1:1"})
    assert cure in lab.cli("check", "-c", gateway.config_path, status=2).stderr
