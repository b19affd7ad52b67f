"""The gateway against real brokers. Its `mqtt` group has only the URL, and a user where a test needs an ACL."""
import re

import pytest

import real_brokers
from aids.delivery import HOURLY, firsts, meter, wait_stored
from harness import free_port, wait_until

BASE = "heat2mqtt/gw"
OPEN = {"anonymous": "operate"}
RETAINED = ("meta", "availability", "settings", "state")
NO_COMMANDS = "commands cannot be received"


def wait_all_records(mqtt, tsrv):
    """Every hour in the simulator's log must come, and first come in its order."""
    topic, written = f"{tsrv.id}/archive/hourly", tsrv.records("hourly")
    mqtt.wait_for(topic, lambda m: m.json["time"] == written[-1]["time"])
    received = firsts(mqtt.messages(topic))
    assert [record["time"] for record in received] == [record["time"] for record in written]
    assert ([record["values"]["energy_1"] for record in received]
            == pytest.approx([record["values"]["energy_1"] for record in written]))


def wait_flowing(mqtt, tsrv):
    """The records so far, some that are written now, and fresh readings."""
    wait_all_records(mqtt, tsrv)
    tsrv.append("hourly", 3)
    wait_all_records(mqtt, tsrv)
    mqtt.wait_count(f"{tsrv.id}/state", 3, since=mqtt.mark())


def wait_swallowed(proxy, tsrv, seq):
    """Leaves records up to `seq` sent, but neither received nor acknowledged."""
    proxy.black_hole()
    tsrv.append("hourly", seq - len(tsrv.records("hourly")))
    wait_until(lambda: b'"seq":%d,' % seq in proxy.swallowed, "records to vanish")


def reconnect(mqtt, proxy, readings=3):
    """Cuts the link, and waits until the next connection has carried some readings."""
    since = mqtt.mark()
    proxy.cut()
    mqtt.wait_for("status", lambda m: m.text == "online", since)
    mqtt.wait_count("tsrv043/state", readings, since=mqtt.mark())


def behind_proxy(lab, mqtt, **device):
    tsrv, bus = meter(lab, hourly=5, **device)
    proxy = lab.proxy()
    gateway = lab.gateway(bus, mqtt={"url": proxy.url}, access=OPEN)
    wait_all_records(mqtt, tsrv)
    mqtt.wait_value("status", "online")
    return tsrv, proxy, gateway


def test_readings_and_a_long_archive_arrive_on_one_connection(lab, mqtt, kind):
    tsrv, bus = meter(lab, hourly=300)
    gateway = lab.gateway(bus)
    wait_flowing(mqtt, tsrv)
    [connected] = re.findall(r"mqtt default: connected.*", gateway.log)
    assert ("3.1.1" in connected) == (kind.version == 4)
    assert len(mqtt.messages(HOURLY)) == 303
    times = [m.json["time"] for m in mqtt.messages("tsrv043/state")]
    assert times == sorted(times)


def test_a_cut_link_loses_no_record_and_leaves_the_will(lab, mqtt):
    tsrv, proxy, _ = behind_proxy(lab, mqtt)
    wait_swallowed(proxy, tsrv, 10)
    proxy.target_port = free_port()
    proxy.cut()
    mqtt.wait_value("status", "offline")
    proxy.restore()
    proxy.target_port = lab.broker.port
    mqtt.wait_value("status", "online")
    wait_flowing(mqtt, tsrv)
    mqtt.wait_for("tsrv043/history")


def test_a_brokers_restart_loses_no_record_retained_topic_or_command(lab, mqtt, kind):
    tsrv, proxy, gateway = behind_proxy(lab, mqtt)
    wait_swallowed(proxy, tsrv, 10)
    proxy.target_port = free_port()  # until the collector is back, which would miss what the broker has taken
    mqtt.client.loop_stop()
    lab.broker.kill()
    proxy.cut()
    tsrv.append("hourly", 5)
    wait_stored(gateway, 15)
    lab.broker.start()
    earlier, mqtt = mqtt, lab.collector(version=kind.version)
    mqtt.all[:0] = earlier.messages(HOURLY)
    proxy.restore()
    proxy.target_port = lab.broker.port
    wait_flowing(mqtt, tsrv)
    late = lab.collector(version=kind.version)
    for topic in RETAINED:
        late.wait_for(f"tsrv043/{topic}", lambda m: m.retain)
    late.wait_value("status", "online")
    assert late.command("tsrv043", "read")["status"] == "ok"


def test_a_gateways_kill_loses_no_record_and_leaves_the_will(lab, mqtt, kind):
    tsrv, proxy, gateway = behind_proxy(lab, mqtt)
    wait_swallowed(proxy, tsrv, 10)
    gateway.kill()
    proxy.cut()
    mqtt.wait_value("status", "offline")
    assert lab.collector(version=kind.version).wait_for("status").text == "offline"
    tsrv.append("hourly", 5)
    proxy.restore()
    gateway.start()
    mqtt.wait_value("status", "online")
    wait_flowing(mqtt, tsrv)


def test_a_late_subscriber_gets_the_retained_topics_and_no_record(lab, mqtt, kind):
    tsrv, bus = meter(lab)
    gateway = lab.gateway(bus)
    wait_flowing(mqtt, tsrv)
    mqtt.wait_for("tsrv043/settings")
    gateway.stop()
    mqtt.wait_value("status", "offline")
    late = lab.collector(version=kind.version)
    for topic in "status", *(f"tsrv043/{topic}" for topic in RETAINED):
        wait_until(lambda: late.wait_for(topic).payload == mqtt.messages(topic)[-1].payload, f"the last {topic}")
    assert not late.messages(HOURLY)


def test_a_command_is_obeyed_once_and_answered(lab, mqtt):
    tsrv, proxy, _ = behind_proxy(lab, mqtt)
    command = {"id": "once", "point": "remote_cold_water_temperature", "value": 7.5}
    assert mqtt.command("tsrv043", "set", command)["status"] == "ok"
    mqtt.wait_for("tsrv043/settings", lambda m: m.json["values"]["remote_cold_water_temperature"] == 7.5)
    writes = tsrv.writes()
    assert writes
    reconnect(mqtt, proxy)
    assert mqtt.command("tsrv043", "set", command)["status"] == "ok"
    assert tsrv.writes() == writes


def test_meta_is_not_sent_again_over_8_reconnections(lab, mqtt):
    """HiveMQ, Aedes and mochi-mqtt may send a retained message after the UNSUBACK."""
    _, proxy, _ = behind_proxy(lab, mqtt, interval=1)
    readings = 8  # a connection that ends at once may be taken for the broker's answer to a subscription
    mqtt.wait_count("tsrv043/state", readings)
    for _ in range(8):
        reconnect(mqtt, proxy, readings)
    assert len(mqtt.messages("tsrv043/meta")) == 1


def test_data_flows_from_an_account_that_may_only_publish(lab, mqtt, kind):
    """Aedes hangs up on the subscription; the others refuse it in the SUBACK, or say nothing."""
    lab.broker.refuse(subscribe=True)
    tsrv, bus = meter(lab, hourly=48)
    gateway = lab.gateway(bus, mqtt={"user": "gw"}, access=OPEN)
    wait_flowing(mqtt, tsrv)
    mqtt.wait_value("status", "online")
    if kind.hides != "subscribe":
        gateway.wait_log(NO_COMMANDS)
    assert "client id" not in gateway.log


@pytest.mark.only("hivemq")
def test_data_flows_without_wildcard_subscriptions(lab, name):
    real_brokers.start(lab, name, wildcards=False)
    topics = ("status", HOURLY, "tsrv043/state", "tsrv043/result")
    mqtt = lab.collector(subscribe=[f"{BASE}/{topic}" for topic in topics])
    tsrv, bus = meter(lab, hourly=48)
    gateway = lab.gateway(bus, access=OPEN)
    wait_flowing(mqtt, tsrv)
    mqtt.wait_value("status", "online")
    assert NO_COMMANDS in gateway.log or mqtt.command("tsrv043", "read")["status"] == "ok"
    assert "client id" not in gateway.log


@pytest.mark.parametrize("place", [0, 1], ids=["first", "second"])
def test_one_refused_device_stops_no_other(lab, mqtt, kind, place):
    """Aedes and HiveMQ hang up on a refused message; amqtt acknowledges it, so the gateway cannot know."""
    sim = lab.sim(*["--tcp", 0, "tsrv043,fill=0,hourly=48"] * 3)
    others = list(sim.meters)
    refused = others.pop(place)
    lab.broker.refuse(publish=f"{BASE}/{refused.id}")
    gateway = lab.gateway(*sim.buses(), mqtt={"user": "gw"}, access=OPEN)
    for tsrv in others:
        wait_flowing(mqtt, tsrv)
        mqtt.wait_value(f"{tsrv.id}/availability", "online")
    mqtt.wait_value("status", "online")
    assert mqtt.command(others[0].id, "read")["status"] == "ok"
    assert not mqtt.messages(f"{refused.id}/#")
    if kind.hides == "publish":
        return
    gateway.wait_log(rf"(warning|error): mqtt default: .*\b{refused.id}(?![\w-])")
    for tsrv in others:
        assert not mqtt.messages(f"{tsrv.id}/event", lambda m: m.json["type"] == "message_parked")

    lab.broker.refuse()
    gateway.restart()  # which tries at once what is parked
    wait_flowing(mqtt, refused)
