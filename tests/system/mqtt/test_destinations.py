"""Several destinations, failover, switches, retained topics and the routes of results."""
import time

import pytest

from aids.delivery import HOURLY, meter, seqs, wait_polls, wait_records, wait_stored
from harness import BUILD, free_port, wait_until

OPEN = {"anonymous": "operate"}
COMMAND = "heat2mqtt/gw/tsrv043/cmd/read"


def test_each_destination_has_its_own_position_and_history(lab, mqtt):
    cloud = lab.new_broker()
    far = lab.collector(cloud)
    proxy = lab.proxy(free_port())
    tsrv, bus = meter(lab, hourly=20)
    lab.gateway(bus, mqtt=[{"url": lab.broker.url}, {"name": "cloud", "url": proxy.url}])
    wait_records(mqtt, 20)
    since = mqtt.mark()
    taken = mqtt.wait_count("tsrv043/state", 4, since=since)[1]
    proxy.target_port = cloud.port
    wait_records(far, 20)
    far.wait_for("tsrv043/history", lambda m: m.payload == taken.payload)
    tsrv.append("hourly")
    wait_records(mqtt, 21)
    assert len(mqtt.messages(HOURLY)) == 21
    assert not mqtt.messages("tsrv043/history", lambda m: m.json["time"] > taken.json["time"])


def test_silent_capped_and_unresolvable_destinations_delay_no_other(lab, mqtt):
    silent = lab.proxy()
    silent.black_hole()
    slow = lab.new_broker()
    capped = lab.collector(slow)
    others = [{"url": "ssl://broker.invalid"}, {"url": silent.url, "prefix": "silent"},
              {"url": slow.url, "max_rate": 0.01}]
    gateway = lab.gateway(meter(lab, hourly=30)[1], mqtt=[*others, {"url": lab.broker.url}],
                          env={"LD_PRELOAD": BUILD / "tests/libresolver_shim.so"})
    gateway.wait_log("holding broker.invalid")
    wait_records(mqtt, 30)
    capped.wait_value("status", "online")
    assert not capped.messages(HOURLY)


def test_the_rate_cap_spaces_messages(lab, mqtt):
    tsrv, bus = meter(lab, hourly=0, interval=0.02)
    started = time.monotonic()
    lab.gateway(bus, mqtt={"max_rate": 20})
    mqtt.wait_for("tsrv043/state")
    tsrv.append("hourly", 8)
    wait_records(mqtt, 8)  # though readings alone would use up the cap
    assert len(mqtt.all) <= 20 * (time.monotonic() - started) + 2


def test_a_new_destination_gets_all_held_records_and_the_old_stays_connected(lab, mqtt):
    gateway = lab.gateway(meter(lab)[1], mqtt=[{"url": lab.broker.url}])
    wait_records(mqtt, 3)
    cloud = lab.new_broker()
    far = lab.collector(cloud)
    gateway.config["mqtt"].append({"url": cloud.url})
    gateway.reload()
    wait_records(far, 3)
    far.wait_for("tsrv043/meta")
    gateway.config["mqtt"].pop()
    gateway.reload()
    far.wait_value("status", "offline")
    assert [m.text for m in mqtt.messages("status")] == ["online"]


def test_urls_fail_over_without_a_loss(lab, mqtt):
    spare = lab.new_broker()
    second = lab.collector(spare)
    tsrv, bus = meter(lab)
    lab.gateway(bus, mqtt={"url": [f"tcp://127.0.0.1:{free_port()}", lab.broker.url, spare.url]})
    wait_records(mqtt, 3)
    lab.broker.kill()
    tsrv.append("hourly", 2)
    second.wait_for(HOURLY, lambda m: m.json["seq"] == 5)
    assert seqs(second)[-2:] == [4, 5]
    second.wait_for("tsrv043/meta")


def test_switches_for_retain_will_commands_and_history(lab, mqtt):
    proxy = lab.proxy(free_port())
    tsrv, bus = meter(lab, interval=0.1)
    off = {"retain": False, "will": False, "commands": False, "history": False}
    gateway = lab.gateway(bus, mqtt={"url": proxy.url, **off}, access=OPEN)
    wait_stored(gateway, 3)
    proxy.target_port = lab.broker.port
    wait_records(mqtt, 3)
    mqtt.publish(COMMAND, {})
    wait_polls(tsrv)
    gateway.kill()
    lab.broker.wait_log("heat2mqtt-gw (closed|disconnected)")
    mqtt.publish("marker", "end")
    mqtt.wait_for("marker")
    assert [m.text for m in mqtt.messages("status")] == ["online"]
    assert not any(m.retain for m in mqtt.all)
    assert not mqtt.messages("tsrv043/history") and not mqtt.messages("tsrv043/result")


@pytest.mark.parametrize("way", ["reload", "reload in an outage", "restart"])
def test_a_removed_devices_retained_topics_are_cleared(lab, mqtt, way):
    sim = lab.sim("--tcp", 0, "tsrv043:1-2,fill=0")
    proxy = lab.proxy()
    gateway = lab.gateway(sim.bus(), mqtt={"url": proxy.url})
    names = ("meta", "availability", "settings", "state")
    for name in names:
        mqtt.wait_for(f"tsrv043-2/{name}")
    gateway.config["buses"][0]["devices"].pop()
    if way == "restart":
        gateway.write_config()
        gateway.restart()
    else:
        if way != "reload":
            proxy.target_port = free_port()
            proxy.cut()
        gateway.reload()
        gateway.wait_log("reloaded")
        proxy.target_port = lab.broker.port
    for name in names:
        mqtt.wait_value(f"tsrv043-2/{name}", "")
    late = lab.collector()
    late.wait_count("tsrv043/state", 2)
    assert not late.messages("tsrv043-2/#")


def test_results_follow_allowed_response_topics_on_their_own_destination(lab, mqtt):
    cloud = lab.new_broker()
    far = lab.collector(cloud)
    lab.gateway(meter(lab)[1], mqtt=[{"url": lab.broker.url}, {"url": cloud.url}], access=OPEN)
    mqtt.wait_value("tsrv043/availability", "online")
    far.wait_value("status", "online")
    forbidden = ["heat2mqtt/gw/status", "heat2mqtt/gw", "heat2mqtt/other/meter/cmd/read", "$reply",
                 "homeassistant/device/x/config"]
    if "version 2.0.11" in lab.broker.log:  # later ones refuse a wildcard there themselves
        forbidden.append("replies/#")
    for number, topic in enumerate([*forbidden, "replies/7"]):
        mqtt.publish(COMMAND, {"id": str(number)}, ResponseTopic=topic, CorrelationData=b"\x00\xff7")
        mqtt.wait_count("tsrv043/result", number + 1)
    response = mqtt.wait_for("replies/7")
    assert response.json["status"] == "ok" and response.properties.CorrelationData == b"\x00\xff7"
    carriers = {m.topic for m in mqtt.all if b'"command"' in m.payload[:40]}
    assert carriers == {"heat2mqtt/gw/tsrv043/result", "replies/7"}
    assert len(mqtt.messages("tsrv043/result")) == len(forbidden) + 1 and not far.messages("tsrv043/result")


def test_a_command_retained_live_is_refused_and_its_clearing_ignored(lab, mqtt):
    gateway = lab.gateway(meter(lab)[1], access=OPEN)
    mqtt.wait_value("tsrv043/availability", "online")
    mqtt.publish(COMMAND, {"id": "kept"}, retain=True)
    wait_until(lambda: "retained" in gateway.log, "the log line")
    mqtt.publish(COMMAND, "", retain=True)
    assert mqtt.command("tsrv043", "read", id="live")["status"] == "ok"
    earlier = [m.json for m in mqtt.messages("tsrv043/result")[:-1]]
    assert len(earlier) <= 1 and all(result["status"] != "ok" for result in earlier)


def test_alerts_and_statements_go_with_a_device_that_left_during_a_stop(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043:1,fill=0,daily=50", "tsrv043:2,fill=0")
    heating = {"name": "heating", "energy": 1, "supply": 1, "return": 2}
    gateway = lab.gateway(sim.bus(sim.meter.device(systems=[heating]), sim.meters[1].device()))
    topics = "tsrv043/alerts", "tsrv043/statement/heating"
    for topic in topics:
        assert mqtt.wait_for(topic).retain
    gateway.config["buses"][0]["devices"].pop(0)
    gateway.write_config()
    gateway.restart()
    for topic in topics:
        mqtt.wait_value(topic, "")
