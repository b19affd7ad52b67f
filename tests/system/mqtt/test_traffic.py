"""Sending less: points, record_points, min_interval, reading_qos, and retained topics that the broker has."""
import contextlib
import re
import socket
import time
from fnmatch import fnmatch

import pytest

from aids.cloud_stand_ins import IotHub, ThingsBoard
from aids.delivery import HOURLY, destination_status, meter, wait_polls, wait_records, wait_stored
from harness import ROOT, Proxy, free_port, wait_until
from harness.home_assistant import entities

DISCOVERY = "homeassistant/device/gw/tsrv043/config"
OPEN = {"anonymous": "operate"}
NAMES = ["energy_1", "temperature_*"]


def is_named(name):
    return any(fnmatch(name, pattern) for pattern in NAMES)


@pytest.mark.parametrize("points", ["main", NAMES])
def test_each_topic_carries_only_the_chosen_points(lab, mqtt, points):
    proxy = lab.proxy(free_port())
    gateway = lab.gateway(meter(lab)[1], home_assistant={"enabled": True}, mqtt=[
        {"url": proxy.url, "points": points, "record_points": points},
        {"url": lab.broker.url, "prefix": "whole", "home_assistant": False}])
    mqtt.wait_count("whole/gw/tsrv043/state", 3)
    proxy.target_port = lab.broker.port
    whole = {name: mqtt.wait_for(f"whole/gw/tsrv043/{name}").json
             for name in ("meta", "state", "settings", "archive/hourly")}
    chosen = {name for name, point in whole["meta"]["points"].items()
              if (point.get("rank") == "main" if points == "main" else is_named(name))}

    meta = mqtt.wait_for("tsrv043/meta").json
    assert meta["points"] == {name: whole["meta"]["points"][name] for name in chosen}
    for topic, source in ("state", "state"), ("history", "state"), ("settings", "settings"):
        assert set(mqtt.wait_for(f"tsrv043/{topic}").json["values"]) == chosen & set(whole[source]["values"])
    shown = {entity["unique_id"].split(".", 3)[3] for entity in entities(mqtt.wait_for(DISCOVERY).json).values()}
    assert "energy_1" in shown and {name for name in shown if not name.startswith("meter.")} <= chosen

    record = whole["archive/hourly"]
    fields = {name: value for name, value in record["values"].items()
              if (name.removesuffix("_delta") in chosen if points == "main" else is_named(name))}
    assert "energy_1" in fields and len(fields) < len(record["values"])
    assert mqtt.wait_for(HOURLY).json == {**record, "values": fields}
    assert set(meta["archives"]["hourly"]["fields"]) <= set(fields)
    assert meta["archives"]["hourly"]["integers"] == [
        name for name in whole["meta"]["archives"]["hourly"]["integers"] if name in fields]

    gateway.config["mqtt"][0].update(record_points=None, url=lab.broker.url, name="anew")
    gateway.reload()
    mqtt.wait_for(HOURLY, lambda m: m.json == record)  # the store has kept it whole


def test_the_clouds_get_only_the_chosen_points(lab):
    board, hub = ThingsBoard(lab), IotHub(lab, "a2V5")
    keys = {"points": ["energy_1"], "record_points": ["mass_1"], "reading_qos": 0, "min_interval": 3600}
    tsrv, bus = meter(lab)
    lab.gateway(bus, mqtt=[{"url": board.url, "format": "thingsboard", **keys},
                           {"url": hub.url, "format": "azure", "device_key": hub.key, **keys}])
    wait_until(lambda: board.values("hourly.mass_1") and board.values("energy_1") and hub.kinds("archive"))
    wait_polls(tsrv)
    assert not board.values("hourly.energy_1") and not board.values("mass_1") and len(board.values("energy_1")) == 1
    assert [set(state["values"]) for state in hub.kinds("state")] == [{"energy_1"}]
    assert set(hub.kinds("archive")[0]["values"]) == {"mass_1"}


@pytest.mark.parametrize("keys, cure", [
    ({"points": "mian"}, '"all", "main" or a list'), ({"record_points": []}, '"all", "main" or a list'),
    ({"points": ["energy 1"]}, "a point's name"), ({"points": [1]}, "a point's name"),
    ({"reading_qos": 2}, "reading_qos"), ({"min_interval": -1}, "min_interval"),
])
def test_bad_values_are_refused(lab, keys, cure):
    gateway = lab.gateway(mqtt={"url": "tcp://127.0.0.1:1", **keys}, start=False)
    assert cure in lab.cli("check", "-c", gateway.config_path, status=2).stderr


def test_min_interval_spaces_readings_and_reading_qos_is_theirs_alone(lab, mqtt):
    started = time.monotonic()
    lab.gateway(meter(lab, interval=0.05)[1], mqtt={"min_interval": 1, "reading_qos": 0})
    states = mqtt.wait_count("tsrv043/state", 3)
    wait_records(mqtt, 3)
    assert len(states) <= time.monotonic() - started + 1
    assert {m.topic for m in mqtt.all if m.qos == 0} == {states[0].topic}
    assert not mqtt.messages("tsrv043/history")


def test_a_write_a_read_and_a_return_do_not_wait_for_min_interval(lab, mqtt):
    tsrv, bus = meter(lab)
    lab.gateway(bus, mqtt={"min_interval": 3600}, access=OPEN)
    mqtt.wait_for("tsrv043/state")
    wait_polls(tsrv)
    assert len(mqtt.messages("tsrv043/state")) == 1
    assert mqtt.command("tsrv043", "read")["status"] == "ok"
    mqtt.wait_count("tsrv043/state", 2)
    assert mqtt.command("tsrv043", "set", point="remote_cold_water_temperature", value=7.5)["status"] == "ok"
    mqtt.wait_for("tsrv043/settings", lambda m: m.json["values"]["remote_cold_water_temperature"] == 7.5)
    mqtt.wait_count("tsrv043/state", 3)
    tsrv.line.unplug()
    mqtt.wait_value("tsrv043/availability", "offline")
    since = mqtt.mark()
    tsrv.line.replug()
    mqtt.wait_for("tsrv043/state", since=since)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_retained_topics_are_sent_again_only_to_a_broker_that_lacks_them(lab, mqtt, version):
    proxy = lab.proxy()
    _, bus = meter(lab, interval=1)
    lab.gateway(bus, mqtt={"url": proxy.url, "version": version}, home_assistant={"enabled": True})
    large = ("tsrv043/meta", "tsrv043/settings", DISCOVERY)
    for topic in large:
        mqtt.wait_for(topic)
    mqtt.wait_count("tsrv043/state", 2, since=mqtt.mark())
    since = mqtt.mark()
    proxy.cut()
    mqtt.wait_for("tsrv043/availability", since=since)
    mqtt.wait_next("tsrv043/state")
    assert not any(mqtt.messages(topic, since=since) for topic in large)

    empty = lab.new_broker()
    far = lab.collector(empty)
    proxy.target_port = empty.port
    proxy.cut()
    for topic in large:
        far.wait_for(topic)


@pytest.mark.parametrize("topic", ["heat2mqtt/gw/tsrv043/meta", DISCOVERY])
def test_a_retained_topic_that_was_deleted_comes_back_with_the_next_connection(lab, mqtt, topic):
    proxy = lab.proxy()
    lab.gateway(meter(lab, interval=1)[1], mqtt={"url": proxy.url}, home_assistant={"enabled": True})
    mqtt.wait_for(topic)
    mqtt.publish(topic, "", retain=True)
    mqtt.wait_count("tsrv043/state", 2, since=mqtt.mark())
    since = mqtt.mark()
    proxy.cut()
    mqtt.wait_for(topic, lambda m: m.payload, since)


class ProxyThatForbidsSubscriptions(Proxy):
    """Hangs up on a subscription to `meta` or `state`, as some brokers do when their rules forbid it."""

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if re.search(rb"(?s)\x82.{6}heat2mqtt/gw/[^/]+/(meta|state)", data):
                    break
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


def test_a_broker_that_hangs_up_on_a_subscription_to_own_topics_is_named_and_served(lab, mqtt):
    proxy = ProxyThatForbidsSubscriptions(lab.broker.port)
    lab.callback(proxy.close)
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": proxy.url})
    wait_records(mqtt, 3)
    assert gateway.log.count("allow it to subscribe") == 1
    assert proxy.connections <= 3


def test_a_broker_that_is_restored_from_an_old_copy_gets_what_it_lacks(lab):
    lab.broker = lab.new_broker(persistence=True)
    mqtt = lab.collector()
    gateway = lab.gateway(meter(lab)[1], access=OPEN)
    mqtt.wait_for("tsrv043/settings")
    mqtt.wait_next("tsrv043/state")
    lab.broker.restart()  # which saves the copy
    gateway.wait_log("mqtt default: connected", count=2)
    mqtt.wait_count("tsrv043/state", 4, since=mqtt.mark())
    assert mqtt.command("tsrv043", "set", point="remote_cold_water_temperature", value=7.5)["status"] == "ok"
    mqtt.wait_count("tsrv043/state", 5, since=mqtt.mark())
    lab.broker.kill()
    lab.broker.start()
    lab.collector().wait_for("tsrv043/settings", lambda m: m.json["values"]["remote_cold_water_temperature"] == 7.5)


def test_bytes_are_counted_across_connections(lab, mqtt):
    proxy = lab.proxy(free_port())
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": proxy.url}, gateway={"diagnostics_interval": 1})
    wait_stored(gateway, 3)
    proxy.target_port = lab.broker.port
    wait_records(mqtt, 3)
    carried = sum(len(m.topic) + len(m.payload) for m in mqtt.all)
    mqtt.wait_next("diagnostics")
    proxy.cut()
    status = wait_until(lambda: (now := destination_status(mqtt))["connects"] > 1 and now)
    assert carried < status["bytes_sent"] < 2 * sum(len(m.topic) + len(m.payload) for m in mqtt.all)
    assert 0 < status["bytes_received"] < status["bytes_sent"]


def test_the_example_for_a_metered_link_is_valid(lab):
    (lab.folder / "broker.password").write_text("secret\n")
    path = lab.folder / "metered-link.cfg"
    path.write_text((ROOT / "conf/metered-link.cfg").read_text())
    assert 'points = "main"' in lab.cli("check", "-c", path).stdout


def test_an_alert_brings_its_reading_at_once(lab, mqtt):
    tsrv, bus = meter(lab)
    lab.gateway(bus, mqtt={"min_interval": 3600})
    mqtt.wait_for("tsrv043/state")
    tsrv.call("sensor", name="temperature_2", state=4)
    mqtt.wait_for("tsrv043/alerts", lambda m: m.json["active"])
    mqtt.wait_for("tsrv043/state", lambda m: m.json["values"]["temperature_2"] is None)
