"""The example configurations, aimed at a Mosquitto that stands in for each platform, held to its limits."""
import json
import re
from datetime import datetime

import pytest

from aids.delivery import Authority, tls_listener
from harness import ROOT, to_libconfig, wait_until

SETPOINT = {"point": "remote_cold_water_temperature", "value": 7.5}


@pytest.fixture
def sim(lab):
    return lab.sim("--tcp", 0, "tsrv043,fill=3,serial=12345", start="now")


def run_example(lab, sim, name, **changes):
    """Only the host, the files and the meter's port differ from conf/NAME.cfg, beside `changes`."""
    authority = Authority(lab.folder / "authority")
    port, lines = tls_listener(authority, extra="require_certificate " + str(name == "aws-iot-core").lower())
    lab.broker = lab.new_broker(lines)
    mqtt = lab.collector(base="")
    certificate, key = authority.issue("device")
    (lab.folder / "thingsboard.token").write_text("the-token\n")
    (lab.folder / "azure.key").write_text("a2V5\n")
    gateway = lab.gateway(start=False, env={"SSL_CERT_FILE": authority.file})
    text = (ROOT / "conf" / f"{name}.cfg").read_text()
    values = {"url": f"ssl://localhost:{port}", "state_dir": str(gateway.state_dir), "port": sim.port,
              "device_key_file": str(lab.folder / "azure.key"),
              "cert_file": certificate, "key_file": key, "user_file": str(lab.folder / "thingsboard.token"),
              **changes}
    for setting, value in values.items():
        text = re.sub(rf"\b{setting} = [^;]+;", to_libconfig({setting: value}).strip(), text)
    assert ".example" not in text
    gateway.config_path.write_text(text + 'access = { anonymous = "operate"; };\n')
    gateway.start()
    return mqtt


def example_number(name, key):
    return float(re.search(rf"\b{key} = ([\d.]+);", (ROOT / "conf" / f"{name}.cfg").read_text())[1])


def telemetry(mqtt):
    """The values by timestamp, with the parts of split messages put together."""
    rows = {}
    for message in mqtt.messages("v1/gateway/telemetry"):
        [(device, entries)] = message.json.items()
        assert device == "house-12" and isinstance(entries, list)
        for entry in entries:
            assert set(entry) == {"ts", "values"}
            rows.setdefault(entry["ts"], {}).update(entry["values"])
    return rows


def attributes(mqtt):
    messages = mqtt.messages("v1/gateway/attributes")
    return {key: value for m in messages for key, value in m.json["house-12"].items()}


@pytest.mark.parametrize("limit", [65536, 8000])
def test_thingsboard(lab, sim, limit):
    mqtt = run_example(lab, sim, "thingsboard", max_rate=0, max_payload=limit, points="all")
    stamps = [int(datetime.fromisoformat(r["time"]).timestamp()) * 1000 for r in sim.meter.records("hourly")]
    wait_until(lambda: all("hourly.energy_unit" in telemetry(mqtt).get(ts, {}) and
                           "hourly.seq" in telemetry(mqtt)[ts] for ts in stamps), "the records")
    wait_until(lambda: any("temperature_1" in values for values in telemetry(mqtt).values()), "a reading")
    assert "temperature_1" not in telemetry(mqtt)[stamps[0]]

    request = {"device": "house-12", "data": {"id": 7, "method": "set", "params": SETPOINT}}
    mqtt.publish("v1/gateway/rpc", request)
    reply = mqtt.wait_for("v1/gateway/rpc", lambda m: "id" in m.json).json
    assert (reply["device"], reply["id"], reply["data"]["status"]) == ("house-12", 7, "ok")
    wait_until(lambda: attributes(mqtt).get("setting." + SETPOINT["point"]) == 7.5, "the setting")
    forbidden = json.dumps({"point": "contract_cold_water_temperature", "value": 6})
    request["data"].update(id=8, params=forbidden)
    mqtt.publish("v1/gateway/rpc", request)
    assert mqtt.wait_for("v1/gateway/rpc", lambda m: m.json.get("id") == 8).json["data"]["status"] == "denied"

    known = attributes(mqtt)
    assert (known["model"], known["serial"], known["online"]) == ("tsrv043", "SN 12345", True)
    assert known["point.temperature_1"]["unit"] == "°C"
    first = mqtt.wait_for("v1/gateway/#")
    assert (first.topic, first.json) == ("v1/gateway/connect", {"device": "house-12", "type": "heat-meter"})
    for message in mqtt.all:
        assert re.fullmatch(r"v1/(gateway/(connect|rpc)|(gateway|devices/me)/(telemetry|attributes)"
                            r"|devices/me/rpc/request/1)",
                            message.topic)
        assert len(message.payload) <= limit and message.qos == 1 and not message.retain
        assert not re.search(r"\.\d{17}", message.text)
    assert re.search(r"\(p5, c1, k\d+, u'the-token'\)", lab.broker.log)
    assert 0 < example_number("thingsboard", "max_rate") <= 36000 / 3600  # the hosted plan's messages an hour


def azure_events(mqtt, kind):
    return mqtt.messages("devices/site-7/messages/events/#", lambda m: f"&kind={kind}&" in m.topic + "&")


@pytest.mark.parametrize("limit", [262144, 8000])
def test_azure_iot_hub(lab, sim, limit):
    mqtt = run_example(lab, sim, "azure-iot-hub", max_rate=0, max_payload=limit, points="all")
    hub = lab.collector(subscribe="$iothub/methods/res/#")
    wait_until(lambda: {m.json["seq"] for m in azure_events(mqtt, "archive&device=house-12&archive=hourly")}
               == {1, 2, 3}, "the records")

    mqtt.publish("$iothub/methods/POST/house-12.set/?$rid=a1", SETPOINT)
    assert hub.wait_for("$iothub/methods/res/200/?$rid=a1").json["value"] == 7.5
    mqtt.publish("$iothub/methods/POST/house-12.set/?$rid=a2", {**SETPOINT, "value": "warm"})
    assert hub.wait_for("$iothub/methods/res/400/?$rid=a2").json["status"] == "invalid"
    mqtt.publish("devices/site-7/messages/devicebound/%24.to=%2Fdevices&device=house-12&command=read",
                 {"id": "c"})
    wait_until(lambda: [m for m in azure_events(mqtt, "result") if m.json.get("id") == "c"], "the result")

    points = {name for m in azure_events(mqtt, "meta") for name in m.json.get("points", {})}
    assert {name for m in azure_events(mqtt, "state") for name in m.json["values"]} <= points
    for message in mqtt.messages(where=lambda m: "/devicebound/" not in m.topic):
        head, properties = message.topic.rsplit("/", 1)
        assert head == "devices/site-7/messages/events"
        assert properties.startswith("$.ct=application%2Fjson&$.ce=utf-8&") and isinstance(message.json, dict)
        assert len(message.payload) + len(properties) <= limit and not message.retain
    assert "as site-7 (p2, c0, k60, u'localhost/site-7/?api-version=2021-04-12')" in lab.broker.log
    assert 0 < example_number("azure-iot-hub", "max_rate") <= 100


def test_the_azure_example_fits_the_free_tier(lab, sim):
    mqtt = run_example(lab, sim, "azure-iot-hub", diagnostics_interval=1)

    def blocks(kind):
        message = wait_until(lambda: azure_events(mqtt, kind), kind)[-1]
        return -(-(len(message.topic) + len(message.payload)) // 512)

    a_day = {"state": 86400 / example_number("azure-iot-hub", "min_interval"), "archive": 26, "meta": 24,
             "diagnostics": 86400 / example_number("azure-iot-hub", "diagnostics_interval")}
    assert sum(blocks(kind) * count for kind, count in a_day.items()) < 8000 / 4


def test_aws_iot_core(lab, sim):
    mqtt = run_example(lab, sim, "aws-iot-core")
    mqtt.wait_count("heat2mqtt/site-7/house-12/archive/hourly", 3)
    for message in mqtt.all:
        assert message.topic.count("/") <= 7 and len(message.topic.encode()) <= 256
        assert len(message.payload) <= 128 * 1024 and message.qos == 1
    assert "as site-7 (p5, c1, k60)" in lab.broker.log
    assert 0 < example_number("aws-iot-core", "max_rate") <= 100
