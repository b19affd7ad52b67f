"""Five simulated meters in a real Home Assistant. The tests share it, and run in order."""
import sys
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace

import pytest

from browser import Browser
from harness import ROOT, Lab, wait_until
from hass import DEBIAN, HomeAssistant

NAMES = {"tsrv043": "ИТП №1", "tvk": "ИТП №2", "alfalog100m": "Boiler recorder", "etr02m": "Heating controller",
         "im2300": "Boiler house"}
HEAT_METERS = {"tsrv043": "hourly", "tvk": "hourly", "im2300": "full"}
# 1 Gcal is 4.1868 GJ.
CONVERSIONS = {"MPa": ("bar", 10), "t": ("kg", 1000), "GJ/h": ("kW", 1e6 / 3600), "Gcal/h": ("kW", 4.1868e6 / 3600),
               "МПа": ("bar", 10), "м3/ч": ("m³/h", 1)}
CLASSES = {"temperature_1": "temperature", "pressure_1": "pressure", "energy_1": "energy", "power_1": "power",
           "mass_1": "weight", "volume_1": "volume", "volume_flow_1": "volume_flow_rate"}


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("site")) as lab:
        mqtt, hass = lab.collector(), HomeAssistant(lab)
        sim = lab.sim("--freeze", *(word for model in NAMES for word in ("--pty", f"{model},fill=6")), start="now")
        buses = [meter.line.bus(meter.device(name=NAMES[meter.id], interval=3, archive_interval=3,
                                             password="1234" if meter.id == "etr02m" else None))
                 for meter in sim.meters]
        gateway = lab.gateway(*buses, home_assistant={"enabled": True}, access={"anonymous": "operate"},
                              gateway={"diagnostics_interval": 2})
        yield SimpleNamespace(lab=lab, mqtt=mqtt, hass=hass, sim=sim, gateway=gateway)


@pytest.fixture
def site(started, request):
    request.node.lab = started.lab
    for device in NAMES:
        started.hass.wait_available(device)
    yield started
    assert started.hass.complaints() == []


def differences(site, device):
    """Where Home Assistant shows something else than the gateway last published."""
    points = site.mqtt.messages(f"{device}/meta")[-1].json["points"]
    values = {name: value for topic in ("state", "settings")
              for name, value in site.mqtt.messages(f"{device}/{topic}")[-1].json["values"].items()}
    wrong = {}
    for name, state in site.hass.states(device).items():
        if name.startswith("meter."):
            continue
        value, shown, attributes = values[name], state["state"], state.get("attributes", {})
        unit, factor = CONVERSIONS.get(points[name]["unit"], (points[name]["unit"], 1))
        if points[name]["unit"] == "МПа" and "max" in attributes:  # a control keeps the meter's scale
            unit, factor = "МПа", 1
        if value is None or isinstance(value, (bool, str)):
            right = shown == {None: "unknown", True: "on", False: "off"}.get(value, value)
        elif not attributes.get("min", value * factor) <= value * factor <= attributes.get("max", value * factor):
            right = shown == "unknown"
        else:
            right = (shown not in ("unknown", "unavailable") and attributes.get("unit_of_measurement") == unit
                     and float(shown) == pytest.approx(value * factor, rel=1e-6, abs=1e-6))
        if not right or attributes.get("device_class") != CLASSES.get(name, attributes.get("device_class")):
            wrong[name] = (value, points[name]["unit"], state)
    return wrong


def check_states(site):
    for device in NAMES:
        site.hass.wait_available(device)
        try:
            wait_until(lambda: not differences(site, device), timeout=30)
        except AssertionError:
            assert differences(site, device) == {}


def wait_for_announced(site, device):
    """Returns those entities. Any other is a disabled one, which discovery cannot remove."""
    def announced():
        components = site.mqtt.messages(f"homeassistant/device/gw/{device}/config")[-1].json["components"]
        wanted = {component.get("unique_id") for component in components.values()}
        entries = site.hass.entities(device).values()
        found = [entry for entry in entries if entry["unique_id"] in wanted]
        return len(found) == len(wanted) and all(entry in found or entry["disabled_by"] for entry in entries) and found
    return wait_until(announced, f"the entities of {device}")


def test_states_and_units_are_right(site):
    print("Home Assistant", site.hass.http("/api/config")["version"])
    devices = {device["name"]: device for device in site.hass.call("config/device_registry/list")}
    for device, name in NAMES.items():
        wait_for_announced(site, device)
        assert devices[name]["serial_number"] == (site.mqtt.wait_for(f"{device}/meta").json["serial"] or None)
    check_states(site)


def test_its_page_shows_the_meter(site):
    """Leaves the manual's picture in build-home-assistant/."""
    with closing(Browser(site.lab)) as browser:
        browser.open(site.hass, f"/config/devices/device/{site.hass.entities('tsrv043')['energy_1']['device_id']}",
                     860, 1000)
        browser.wait_text("ИТП №1", "TSRV-043", "Energy 1", " GJ", "Read now")
        browser.save(DEBIAN / "home-assistant.png")


def test_it_is_unavailable_while_a_meter_or_the_gateway_is_dead(site):
    site.sim["tvk"].mute()
    site.hass.wait_available("tvk", False)
    site.hass.wait_available("tsrv043")
    site.sim["tvk"].unmute()
    site.hass.wait_available("tvk")
    site.gateway.kill()
    for device in NAMES:
        site.hass.wait_available(device, False)
    site.gateway.start()
    check_states(site)


def test_a_broken_sensor_is_a_problem_and_its_value_unknown(site):
    def shows(broken):
        states = site.hass.states("tsrv043")
        active = [alert["type"] for alert in states["meter.problem"]["attributes"]["active"]]
        return (states["meter.problem"]["state"] == ("on" if active else "off") and ("meter_fault" in active) == broken
                and (states["temperature_2"]["state"] == "unknown") == broken)

    assert shows(False)
    site.sim["tsrv043"].call("sensor", name="temperature_2", state=4)
    wait_until(lambda: shows(True), "the problem")
    site.sim["tsrv043"].call("sensor", name="temperature_2", state=1)
    wait_until(lambda: shows(False), "its end", 200)


def test_a_setpoint_reaches_the_meter(site):
    entity = site.hass.entities("etr02m")["circuit_1_setpoint"]["entity_id"]
    assert site.sim["etr02m"].peek("eeprom", 0x23) != [57]
    site.hass.http("/api/services/number/set_value", {"entity_id": entity, "value": 57})
    wait_until(lambda: site.hass.states("etr02m")["circuit_1_setpoint"]["state"] in ("57", "57.0"), "the new state")
    assert site.sim["etr02m"].peek("eeprom", 0x23) == [57]


def test_entities_go_with_a_removed_device(site):
    disabled = sum(bool(entry["disabled_by"]) for entry in site.hass.entities("im2300").values())
    removed = site.gateway.config["buses"].pop()
    site.gateway.reload()
    wait_until(lambda: not site.hass.entities("im2300"), "its entities to go")
    wait_until(lambda: all(entry["model_id"] != "im2300" for entry in site.hass.call("config/device_registry/list")),
               "the device to go")
    site.hass.wait_available("tvk")
    # Home Assistant clears the topic once more itself for each disabled entity, and warns when it hears that.
    wait_until(lambda: len(site.hass.complaints()) == disabled, "its own echoes")
    site.hass.excused.append("No device components to cleanup for im2300")
    site.gateway.config["buses"].append(removed)
    site.gateway.reload()
    site.hass.wait_available("im2300")


def test_entities_survive_its_restart_and_the_disabled_ones_work_too(site):
    def entity_ids():
        return {device: {point: entry["entity_id"] for point, entry in site.hass.entities(device).items()}
                for device in NAMES}

    since = site.mqtt.mark()
    site.gateway.config["access"]["anonymous"] = "setup"  # which brings selects and switches
    site.gateway.reload()
    for device in NAMES:
        site.mqtt.wait_for(f"homeassistant/device/gw/{device}/config", since=since)
        for entry in wait_for_announced(site, device):
            if entry["disabled_by"]:
                site.hass.call("config/entity_registry/update", entity_id=entry["entity_id"], disabled_by=None)
    before = entity_ids()
    site.hass.process.stop()
    site.hass.start()
    check_states(site)
    assert entity_ids() == before
    print(sum(len(site.hass.states(device)) for device in NAMES), "entities")
    assert site.hass.call("recorder/validate_statistics") == {}


@pytest.mark.parametrize("kind", ["select", "switch", "button"])
def test_the_other_controls_are_obeyed(site, kind):
    device = "etr02m"
    point, state = next((point, state) for point, state in site.hass.states(device).items()
                        if state["entity_id"].startswith(kind + ".") and point.startswith(("circuit_2", "meter.read")))
    others = [option for option in state["attributes"].get("options", ["on", "off"]) if option != state["state"]]
    action, data = {"select": ("select_option", {"option": others[0]}), "switch": ("toggle", {}),
                    "button": ("press", {})}[kind]
    since = site.mqtt.mark()
    site.hass.http(f"/api/services/{kind}/{action}", {"entity_id": state["entity_id"], **data})
    assert site.mqtt.wait_for(f"{device}/result", since=since).json["status"] == "ok"
    wait_until(lambda: kind == "button" or site.hass.states(device)[point]["state"] == others[0], "the new state")


def heat_in_meter(site, device):
    """GJ by the start of the hour, from the simulator's own log."""
    records = site.sim[device].records(HEAT_METERS[device])
    factor = {"GJ": 1, "Gcal": 4.1868}[site.mqtt.wait_for(f"{device}/state").json["energy_unit"]]
    if "energy_1_delta" in records[0]["values"]:
        amounts = {record["start"]: record["values"]["energy_1_delta"] for record in records}
    else:
        amounts = {b["start"]: b["values"]["energy_1"] - a["values"]["energy_1"] for a, b in zip(records, records[1:])}
    return {int(datetime.fromisoformat(start).timestamp()): amount * factor for start, amount in amounts.items()}


def heat_in_history(site, device):
    known = site.hass.call("recorder/list_statistic_ids")
    ids = [entry["statistic_id"] for entry in known if entry["name"] == f"gw {device} energy_1"]
    found = ids and site.hass.call("recorder/statistics_during_period", start_time="2000-01-01T00:00:00Z",
                                   statistic_ids=ids, period="hour", types=["change"])
    return {int(row["start"]) // 1000: row["change"] for rows in dict(found).values() for row in rows}


def check_history(site, hours):
    for device in HEAT_METERS:
        expected = heat_in_meter(site, device)
        # Hours must differ for a shift to show, but those on either side of the day's peak are alike.
        assert len(expected) >= hours and len(set(expected.values())) >= min(hours // 2, 12)
        wait_until(lambda: heat_in_history(site, device).keys() == expected.keys(), f"the hours of {device}", 120)
        # The IM2300 keeps its total in a 32-bit float, which has steps of 0.004 Gcal here.
        assert heat_in_history(site, device) == pytest.approx(expected, abs=0.02 if device == "im2300" else 0.002)


def test_after_an_outage_of_two_days_each_hours_heat_is_in_its_own_hour(site):
    file = site.lab.folder / "hours.db"
    importer = site.lab.spawn(sys.executable, ROOT / "deploy/subscribers/to_home_assistant.py", "--url", site.hass.url,
                              "--port", site.lab.broker.port, "--file", file, env={"HASS_TOKEN": site.hass.token})
    check_history(site, 5)

    site.gateway.kill()
    site.hass.process.stop()
    for device, archive in HEAT_METERS.items():
        site.sim[device].append(archive, 48)
    site.gateway.start()
    importer.wait_log("The records are kept, and tried again")
    site.hass.start()
    check_history(site, 53)

    for lose_file in False, True:
        importer.kill()
        for path in file.parent.glob("hours.db*") if lose_file else ():
            path.unlink()
        before = importer.log
        importer.start()
        for device in HEAT_METERS:
            line = f"gw {device} energy_1: imported 0 of {len(heat_in_meter(site, device))} hours"
            importer.wait_log(line, count=before.count(line) + 1)
        check_history(site, 53)

    record = site.mqtt.messages("tvk/archive/hourly")[10].json
    revised = {**record, "revision": 1, "energy_unit": "GJ", "values": {**record["values"], "energy_1_delta": 9}}
    expected = {**heat_in_history(site, "tvk"), int(datetime.fromisoformat(record["start"]).timestamp()): 9}
    for payload in revised, record:
        site.mqtt.publish("heat2mqtt/gw/tvk/archive/hourly", payload)
    wait_until(lambda: heat_in_history(site, "tvk") == pytest.approx(expected), "the revised hour, and no other")
    importer.stop()

    ids = [entry["statistic_id"] for entry in site.hass.call("recorder/list_statistic_ids")
           if entry["name"] == "gw tsrv043 energy_1"]
    site.hass.call("energy/save_prefs", energy_sources=[{"type": "gas", "stat_energy_from": ids[0]}])
    assert site.hass.call("energy/validate")["energy_sources"] == [[]]


def test_the_energy_settings_take_our_heat_sensors(site):
    sensors = [site.hass.entities(device)["energy_1"]["entity_id"] for device in HEAT_METERS]
    sources = [{"type": "gas", "stat_energy_from": sensor} for sensor in sensors]
    site.hass.call("energy/save_prefs", energy_sources=sources)
    # A sensor has statistics only after the recorder's next run, which comes every five minutes.
    wait_until(lambda: site.hass.call("energy/validate")["energy_sources"] == [[], [], []], "no issue", 400)
    assert site.hass.call("recorder/validate_statistics") == {}
