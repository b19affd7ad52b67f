"""What Home Assistant's documents demand of a discovery message, and how it applies one."""
from __future__ import annotations

import functools
import re
from typing import Any

import jinja2
import jinja2.sandbox

Json = dict[str, Any]

SHARED_KEYS = {"state_topic", "command_topic", "qos", "encoding", "availability", "availability_mode",
               "availability_topic", "availability_template", "payload_available", "payload_not_available"}
DEVICE_KEYS = {"identifiers", "connections", "name", "manufacturer", "model", "model_id", "serial_number",
               "hw_version", "sw_version", "suggested_area", "via_device", "configuration_url"}
ENTITY_KEYS = {"platform", "unique_id", "name", "icon", "enabled_by_default", "entity_category", "qos"}
STATE_KEYS = {"state_topic", "value_template", "json_attributes_topic"}
PLATFORM_KEYS = {
    "sensor": STATE_KEYS | {"unit_of_measurement", "device_class", "state_class", "suggested_display_precision"},
    "binary_sensor": STATE_KEYS | {"device_class", "payload_on", "payload_off"},
    "number": STATE_KEYS | {"command_topic", "command_template", "min", "max", "step", "mode",
                            "unit_of_measurement", "device_class"},
    "select": STATE_KEYS | {"command_topic", "command_template", "options"},
    "switch": STATE_KEYS | {"command_topic", "payload_on", "payload_off", "state_on", "state_off"},
    "button": {"command_topic", "payload_press"},
}
CONTROLS = {"number", "select", "switch", "button"}

MEASURED, COUNTED = {"measurement"}, {"total", "total_increasing"}
# Without the units that came after release 2024.12.
CLASSES = {
    "energy": ("J kJ MJ GJ mWh Wh kWh MWh GWh TWh cal kcal Mcal Gcal", COUNTED),
    "power": ("mW W kW MW GW TW", MEASURED),
    "temperature": ("°C °F K", MEASURED),
    "pressure": ("Pa hPa kPa bar cbar mbar mmHg inHg psi", MEASURED),
    "volume": ("L mL m³ ft³ gal CCF", COUNTED),
    "volume_flow_rate": ("m³/h L/min ft³/min gal/min mL/s", MEASURED),
    "weight": ("kg g mg oz lb st", MEASURED | COUNTED),
    "duration": ("d h min s ms", MEASURED | COUNTED),
    "frequency": ("Hz kHz MHz GHz", MEASURED),
    "current": ("A mA", MEASURED),
    "voltage": ("V mV kV MV", MEASURED),
}


def _check_component(component: Json) -> None:
    platform = component["platform"]
    assert set(component) <= ENTITY_KEYS | PLATFORM_KEYS[platform]
    assert None not in component.values()
    assert component["unique_id"] and component["name"]
    assert component.get("entity_category") in (None, "diagnostic", "config" if platform in CONTROLS else None)
    assert ("command_topic" in component) == (platform in CONTROLS)
    if "device_class" in component and platform != "binary_sensor":
        units, state_classes = CLASSES[component["device_class"]]
        assert component["unit_of_measurement"] in units.split()
        assert component.get("state_class") in state_classes | {None}
    if platform == "number":
        assert component["min"] < component["max"] and component["step"] >= 0.001
    if platform == "select":
        assert component["options"] and "none" not in map(str.lower, component["options"])


def check_discovery(topic: str, config: Json) -> None:
    assert re.fullmatch(r".+/device(/[a-zA-Z0-9_-]+){1,2}/config", topic)
    assert {"device", "origin", "components"} <= set(config) <= SHARED_KEYS | {"device", "origin", "components"}
    assert config["device"]["identifiers"] and set(config["device"]) <= DEVICE_KEYS
    assert all(isinstance(value, str) for key, value in config["device"].items() if key != "identifiers")
    assert config["origin"]["name"] and set(config["origin"]) <= {"name", "sw_version", "support_url"}
    assert all(set(item) == {"topic"} for item in config["availability"])
    present = {key: component for key, component in config["components"].items() if set(component) != {"platform"}}
    assert len({component["unique_id"] for component in present.values()}) == len(present)
    for key, component in present.items():
        assert re.fullmatch(r"[a-zA-Z0-9_-]+", key)
        try:
            _check_component(component)
        except (AssertionError, KeyError) as problem:
            raise AssertionError(f"Home Assistant would refuse {component}") from problem


def entities(config: Json) -> dict[str, Json]:
    """By the name that a user sees, with what they inherit."""
    shared = {key: value for key, value in config.items() if key in SHARED_KEYS}
    return {c["name"]: {**shared, **c} for c in config["components"].values() if "name" in c}


_environment = jinja2.sandbox.ImmutableSandboxedEnvironment(undefined=jinja2.StrictUndefined)
_compile = functools.cache(_environment.from_string)


def render(template: str, **variables: Any) -> str:
    return _compile(template).render(**variables).strip()
