"""Discovery, held to Home Assistant's documents. No Home Assistant runs here."""
import json

import pytest

from harness import to_libconfig, wait_until
from harness.home_assistant import CONTROLS, check_discovery, entities, render

MODELS = ["tsrv043", "tvk", "alfalog100m", "etr02m", "im2300"]
ON = {"enabled": True}
# 1 Gcal is 4.1868 GJ.
CONVERSIONS = {"MPa": ("bar", 10), "t": ("kg", 1000), "GJ/h": ("kW", 1e6 / 3600), "Gcal/h": ("kW", 4.1868e6 / 3600),
               "МПа": ("bar", 10), "м3/ч": ("m³/h", 1)}
# The last entities that found room in the messages of da5dd05, which are the first to be pushed out.
LAST_RELEASED = {("none", "tsrv043"): ["sensor-point-flow_5_state", "sensor-point-cycle_situation_10_time"],
                 ("none", "tvk"): ["binary_sensor-point-setup_mode"],
                 ("setup", "alfalog100m"): ["switch-point-channel_5_three_wire"],
                 ("setup", "im2300"): ["number-point-temperature_2_display_averaging"]}
MODES = ["off", "{{ 7 * 7 }}", "it's \"on\" \\ {% raw %}", "зима"]
POINTS = [
    {"name": "power_1", "table": "holding", "address": 0, "type": "u16", "divisor": 100, "unit": "Gcal/h"},
    {"name": "values", "table": "holding", "address": 1, "type": "u16"},
    {"name": "temperature_difference_1", "table": "holding", "address": 2, "type": "u16", "unit": "°C"},
    {"name": "pressure_limit", "table": "holding", "address": 3, "type": "u16", "divisor": 1000, "unit": "MPa",
     "level": "operate", "min": 0.07, "max": 1.6},
    {"name": "mode", "table": "holding", "address": 4, "type": "u16", "enum": MODES, "level": "operate"},
    {"name": "pump", "table": "coil", "address": 0, "level": "operate"},
    {"name": "pulse_weight", "table": "holding", "address": 5, "type": "u16", "level": "service"},
    {"name": "link_address", "table": "holding", "address": 6, "type": "u16", "level": "console"},
    {"name": "spare", "table": "holding", "address": 7, "type": "u16", "present_if": "values == 0"},
]


def topic_of(device, prefix="homeassistant"):
    return f"{prefix}/device/gw/{device}/config"


def wait_config(mqtt, device="own", where=lambda config: True, since=0):
    message = mqtt.wait_for(topic_of(device), lambda m: m.payload and where(m.json), since)
    assert message.retain and message.qos == 1
    check_discovery(message.topic, message.json)
    return message.json


def controls(config):
    return {name for name, entity in entities(config).items() if entity["platform"] in CONTROLS}


def removed(config):
    return {key: component["platform"] for key, component in config["components"].items() if len(component) == 1}


def shown(mqtt, entity):
    return render(entity["value_template"], value_json=mqtt.wait_count(entity["state_topic"], 1)[-1].json)


def own_meter(lab, points=POINTS, device=None, **sections):
    folder = lab.folder / "models"
    folder.mkdir()
    (folder / "own.cfg").write_text(to_libconfig({"name": "own", "protocol": "modbus", "points": points}))
    sim = lab.sim("--tcp", 0, "generic")
    sim.meter.poke("holding", 0, [50, 0, 30, 600, 0, 1, 1, 9])
    bus = sim.bus(sim.meter.device(id="own", model="own", **device or {}))
    return sim.meter, lab.gateway(bus, models_dir=str(folder), **{"home_assistant": ON, **sections})


def check_rendering(entity, point, name, payload):
    value, text = payload["values"][name], render(entity["value_template"], value_json=payload)
    unit, factor = CONVERSIONS.get(point["unit"], (point["unit"], 1))
    if entity["platform"] == "number" and point["unit"] == "МПа":
        unit, factor = "МПа", 1
    if value is None:
        assert text == "None"
    elif isinstance(value, bool):
        assert text == ("ON" if value else "OFF")
    elif isinstance(value, str):
        assert text == (value if value in entity.get("options", [value]) else "None")
    elif entity["platform"] == "number" and not entity["min"] <= value * factor <= entity["max"]:
        assert text == "None"
    else:
        assert (float(text), entity.get("unit_of_measurement")) == (pytest.approx(value * factor, abs=1e-9), unit)
    for values in ({name: None}, {}):
        assert render(entity["value_template"], value_json={"values": values}) == "None"


@pytest.mark.parametrize("anonymous", ["none", "setup"])
def test_five_meters_meet_the_contract(lab, mqtt, anonymous):
    sim = lab.sim(*(word for model in MODELS for word in ("--pty", model)))
    lab.gateway(*(line.bus(line.meters[0].device(interval=5)) for line in sim.lines), home_assistant=ON,
                access={"anonymous": anonymous})
    for model in MODELS:
        root = f"heat2mqtt/gw/{model}"
        payloads = {f"{root}/{name}": mqtt.wait_for(f"{root}/{name}").json for name in ("state", "settings")}
        config, meta = wait_config(mqtt, model), mqtt.wait_for(f"{root}/meta").json
        assert len(mqtt.wait_for(topic_of(model)).payload) <= 80 * 1024
        assert set(LAST_RELEASED.get((anonymous, model), [])) <= set(config["components"])
        assert config["device"].get("serial_number") == (meta["serial"] or None)
        assert config["availability_mode"] == "all"
        assert [item["topic"] for item in config["availability"]] == ["heat2mqtt/gw/status", f"{root}/availability"]
        assert bool(controls(config)) == (anonymous != "none")

        found = entities(config)
        enabled = [entity for entity in found.values() if entity.get("enabled_by_default", True)]
        assert 5 <= sum("entity_category" not in entity for entity in enabled) <= 48 and len(enabled) <= 72
        for entity in found.values():
            name = entity["unique_id"].removeprefix(f"heat2mqtt.gw.{model}.")
            if not name.startswith("meter."):
                check_rendering(entity, meta["points"][name], name, payloads[entity["state_topic"]])
        if "energy_1" in meta["points"]:
            energy = found["Energy 1"]
            # A TSRV's or TVK's heat has a sign, and falls when more comes back than was supplied.
            state_class = "total" if model in ("tsrv043", "tvk") else "total_increasing"
            assert (energy["device_class"], energy["state_class"]) == ("energy", state_class)
            assert energy in enabled and "entity_category" not in energy
        if meta["has_clock"]:
            state = mqtt.wait_for(f"{root}/state", lambda m: "clock_drift" in m.json).json
            assert float(render(found["Clock drift"]["value_template"], value_json=state)) == state["clock_drift"]
            assert render(found["Clock drift"]["value_template"], value_json={"values": {}}) == "None"


def test_controls_write_to_the_meter(lab, mqtt):
    user = {"name": "dispatcher", "level": "setup", "signing_key": "a-key-of-thirty-two-characters-or-more"}
    meter, _ = own_meter(lab, device={"name": "{{ 1 + 1 }} <b>\"ИТП\"</b>"},
                         access={"anonymous": "operate", "users": [user]})
    config = wait_config(mqtt)
    found = entities(config)
    assert config["device"]["name"] == "{{ 1 + 1 }} <b>\"ИТП\"</b>"
    assert controls(config) == {"Pressure limit", "Mode", "Pump", "Read now"}
    assert "dispatcher" not in json.dumps(config) and user["signing_key"] not in json.dumps(config)
    assert (shown(mqtt, found["Power 1"]), found["Power 1"]["unit_of_measurement"]) == ("581.5", "kW")
    assert shown(mqtt, found["Values"]) == "0"
    assert "device_class" not in found["Temperature difference 1"]

    def operate(entity, payload, state=None):
        since = mqtt.mark()
        mqtt.publish(entity["command_topic"], payload)
        assert mqtt.wait_for("own/result", since=since).json["status"] == "ok"
        wait_until(lambda: state is None or shown(mqtt, entity) == state, f"the state {state}")

    limit, mode, pump = found["Pressure limit"], found["Mode"], found["Pump"]
    assert [limit[key] for key in ("min", "max", "step", "unit_of_measurement")] == [0.7, 16, 0.01, "bar"]
    for bar, register in (0.7, 70), (16, 1600), (4.35, 435):
        operate(limit, render(limit["command_template"], value=bar), str(float(bar)))
        assert meter.peek("holding", 3) == [register]
    assert mode["options"] == MODES
    for code, option in list(enumerate(MODES))[1:]:
        operate(mode, render(mode["command_template"], value=option), option)
        assert meter.peek("holding", 4) == [code]
    for key, bit in ("on", 1), ("off", 0):
        operate(pump, pump[f"payload_{key}"], pump[f"state_{key}"])
        assert meter.peek("coil", 0) == [bit]
    operate(found["Read now"], found["Read now"]["payload_press"])
    assert render(mode["value_template"], value_json={"values": {"mode": "unknown_9"}}) == "None"
    assert render(limit["value_template"], value_json={"values": {"pressure_limit": 2}}) == "None"


def test_each_destination_gets_what_it_may(lab, mqtt):
    other = lab.new_broker()
    silent = lab.collector(other)
    own_meter(lab, access={"anonymous": "setup"},
              mqtt=[{"url": lab.broker.url, "commands": False}, {"url": other.url, "home_assistant": False}])
    assert not controls(wait_config(mqtt))
    silent.wait_for("own/state")
    assert not silent.messages("homeassistant/#")


def test_birth_message_brings_everything_again(lab, mqtt):
    own_meter(lab, mqtt={"retain": False, "commands": False}, home_assistant={**ON, "prefix": "ha/one"})
    first = mqtt.wait_for(topic_of("own", "ha/one"))
    mqtt.wait_for("own/state")
    since = mqtt.mark()
    mqtt.publish("ha/one/status", "online")
    again = mqtt.wait_for(first.topic, since=since)
    assert again.payload == first.payload and not again.retain
    for topic in "status", "own/availability":
        assert mqtt.wait_for(topic, since=since).text == "online"


def test_vanished_components_are_removed_in_two_steps(lab, mqtt):
    meter, gateway = own_meter(lab, access={"anonymous": "service"})

    def change(action):
        before, since = mqtt.wait_count(topic_of("own"), 1)[-1].json, mqtt.mark()
        action()
        removal = wait_config(mqtt, where=removed, since=since)
        kept = {key: value for key, value in removal["components"].items() if key not in removed(removal)}
        after = wait_config(mqtt, where=lambda config: config["components"] == kept, since=since)
        assert removed(removal) == {key: component["platform"] for key, component in before["components"].items()
                                    if key not in kept}
        return after

    assert "Pulse weight" in controls(wait_config(mqtt))
    assert "Spare" not in entities(change(lambda: meter.poke("holding", 1, [1])))
    gateway.config["access"]["anonymous"] = "operate"
    after = change(gateway.reload)
    assert entities(after)["Pulse weight"]["platform"] == "sensor" and "Mode" in controls(after)
    gateway.config["access"]["anonymous"] = "none"
    gateway.write_config()
    assert not controls(change(gateway.restart))


@pytest.mark.parametrize("restart", [False, True])
def test_discovery_is_cleared(lab, mqtt, restart):
    sim = lab.sim("--tcp", 0, "alfalog100m:1", "alfalog100m:2")
    gateway = lab.gateway(sim.bus(), home_assistant=dict(ON))
    kept, gone = (meter.id for meter in sim.meters)

    def apply():
        gateway.write_config()
        gateway.restart() if restart else gateway.reload()

    wait_config(mqtt, kept), wait_config(mqtt, gone)
    gateway.config["buses"][0]["devices"].pop()
    gateway.config["home_assistant"]["prefix"] = "moved"
    apply()
    mqtt.wait_for(topic_of(kept, "moved"))
    for device in kept, gone:
        mqtt.wait_value(topic_of(device), "")

    sim.meter.mute()
    gateway.config["home_assistant"] = None
    apply()
    mqtt.wait_value(topic_of(kept, "moved"), "")
    late = lab.collector()
    late.publish("probe", "the retained messages came before this")
    late.wait_for("probe")
    assert not late.messages("+/device/#")


@pytest.mark.parametrize("max_payload", [None, 30000])
def test_large_model_is_capped(lab, mqtt, max_payload):
    many = {"count": 400, "step": 1, "name": "t_{n}", "table": "holding", "address": 0, "type": "u16", "unit": "°C"}
    energy = {"name": "energy_1", "table": "holding", "address": 400, "type": "u16", "unit": "Gcal"}
    own_meter(lab, [many, energy], mqtt={"max_payload": max_payload})
    found = entities(wait_config(mqtt))
    enabled = [name for name, entity in found.items() if entity.get("enabled_by_default", True)]
    assert len(enabled) == 44 and "Energy 1" in enabled and 44 < len(found) <= 201
    assert len(mqtt.wait_for(topic_of("own")).payload) <= (max_payload or 62 * 1024)


def test_under_a_brokers_limit_faults_come_before_details_but_push_no_announced_entity_out(lab, mqtt):
    details = {"count": 100, "step": 1, "name": "t_{n}", "table": "holding", "address": 0, "type": "u16",
               "rank": "detail"}
    faults = [{"name": f"{name}_fault", "table": "coil", "address": 0, "rank": "detail"} for name in ("pump", "fan")]
    _, gateway = own_meter(lab, [details, faults[0]], mqtt={"max_payload": 12000})
    before = entities(wait_config(mqtt))
    assert "Pump fault" in before and "T 1" in before and "T 100" not in before

    model = {"name": "own", "protocol": "modbus", "points": [faults[1], details, faults[0]]}
    gateway.stop()
    (lab.folder / "models/own.cfg").write_text(to_libconfig(model))
    since = mqtt.mark()
    gateway.start()
    mqtt.wait_for("own/meta", lambda m: "fan_fault" in m.json["points"], since)
    mqtt.publish("homeassistant/status", "online")
    assert set(entities(wait_config(mqtt, since=since))) >= set(before)


def test_signed_totals_and_units_as_a_meter_spells_them(lab, mqtt):
    register = {"table": "holding", "address": 3, "type": "u16"}
    own_meter(lab, [{**register, "name": "energy_1", "unit": "Гкал"},
                    {**register, "name": "energy_2", "unit": "GJ", "type": "s16"},
                    {**register, "name": "pressure_1", "unit": "МПа", "divisor": 1000},
                    {**register, "name": "flow", "unit": "м3/ч"}])
    found = entities(wait_config(mqtt))
    keys = ("unit_of_measurement", "device_class", "state_class")
    assert {name: tuple(map(found[name].get, keys)) for name in ("Energy 1", "Energy 2", "Pressure 1", "Flow")} == {
        "Energy 1": ("Gcal", "energy", "total_increasing"), "Energy 2": ("GJ", "energy", "total"),
        "Pressure 1": ("bar", "pressure", "measurement"), "Flow": ("m³/h", "volume_flow_rate", "measurement")}
    assert shown(mqtt, found["Pressure 1"]) == "6.0"


def test_only_totals_that_the_energy_dashboard_refused_get_another_unit(lab, mqtt):
    units = {"energy_1": "GCal", "energy_2": "kJ", "volume_1": "куб. м", "room": "degC", "head": "ат", "mass_1": "т",
             "dose": "kJ"}
    own_meter(lab, [{"table": "holding", "address": 3, "type": "u16", "name": n, "unit": u} for n, u in units.items()])
    found = entities(wait_config(mqtt))
    assert [(found[name]["unit_of_measurement"], found[name].get("device_class"))
            for name in ("Energy 1", "Energy 2", "Volume 1", "Room", "Head", "Mass 1", "Dose")] == [
        ("Gcal", "energy"), ("kJ", "energy"), ("m³", "volume"), ("degC", None), ("ат", None), ("kg", "weight"),
        ("kJ", None)]


def test_a_control_in_a_russian_unit_keeps_the_scale_that_automations_write_in(lab, mqtt):
    limit = {**POINTS[3], "unit": "МПа"}
    own_meter(lab, [POINTS[0], limit], access={"anonymous": "operate"})
    control = entities(wait_config(mqtt))["Pressure limit"]
    assert (control["unit_of_measurement"], control["max"], shown(mqtt, control)) == ("МПа", 1.6, "0.6")
    assert json.loads(render(control["command_template"], value=0.8))["value"] == 0.8


@pytest.mark.parametrize("anonymous", ["none", "setup"])
def test_faults_rank_above_details_and_alerts_feed_a_problem_sensor(lab, mqtt, anonymous):
    lab.gateway(lab.sim("--tcp", 0, "tsrv043,fill=0").bus(), home_assistant=ON, access={"anonymous": anonymous})
    found = entities(wait_config(mqtt, "tsrv043"))
    assert found["Temperature 2 fault"]["device_class"] == "problem"
    problem = found["Problem"]
    assert (problem["state_topic"], problem["device_class"]) == ("heat2mqtt/gw/tsrv043/alerts", "problem")
    for active, state in ([], "OFF"), ([{"type": "power"}], "ON"):
        assert render(problem["value_template"], value_json={"active": active}) == state
