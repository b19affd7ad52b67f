"""The broker is absent, restarts, swallows traffic, or refuses."""
import pytest

from aids.delivery import (HOURLY, FussyBroker, GuardedBroker, destination_status, firsts, meter, seqs, wait_polls,
                           wait_records, wait_stored)
from harness import free_port, wait_until

RETAINED = ("meta", "availability", "settings", "state")
OFTEN = {"diagnostics_interval": 0.2}


def parked_events(mqtt):
    return firsts(mqtt.messages("tsrv043/event", lambda m: m.json["type"] == "message_parked"))


def test_absent_at_boot_then_live_data_first_and_history(lab, mqtt):
    tsrv, bus = meter(lab, hourly=60, interval=0.1)
    proxy = lab.proxy(free_port())
    gateway = lab.gateway(bus, mqtt={"url": proxy.url})
    wait_stored(gateway, 60)
    wait_polls(tsrv)
    gateway.wait_log("cannot connect")
    proxy.target_port = lab.broker.port

    wait_records(mqtt, 60)
    history = mqtt.wait_count("tsrv043/history", 3)
    topics = [m.topic.split("/", 2)[2] for m in mqtt.all]
    assert topics[:2] == ["status", "tsrv043/meta"]
    assert topics.index("tsrv043/state") < 10
    times = [m.json["time"] for m in history]
    assert times == sorted(times) and times[-1] <= mqtt.wait_for("tsrv043/state").json["time"]
    assert not any(m.retain for m in history + mqtt.messages(HOURLY))
    assert gateway.log.count("cannot connect") == 1


def test_restart_without_persistence_brings_back_retained_topics_and_commands(lab, mqtt):
    _, bus = meter(lab, interval=600)
    lab.gateway(bus, access={"anonymous": "operate"})
    before = {name: mqtt.wait_for(f"tsrv043/{name}").payload for name in RETAINED}
    lab.broker.restart()
    late = lab.collector()
    assert {name: late.wait_for(f"tsrv043/{name}").payload for name in RETAINED} == before
    late.wait_value("status", "online")
    assert late.command("tsrv043", "read")["status"] == "ok"


def test_the_reading_of_a_meter_that_went_offline_is_history_not_state(lab, mqtt):
    tsrv, bus = meter(lab)
    proxy = lab.proxy(free_port())
    gateway = lab.gateway({**bus, "timeout_ms": 300}, mqtt={"url": proxy.url})
    wait_stored(gateway, 3)
    tsrv.mute()
    gateway.wait_log("tsrv043: offline")
    proxy.target_port = lab.broker.port
    mqtt.wait_value("tsrv043/availability", "offline")
    mqtt.wait_for("tsrv043/history")
    wait_records(mqtt, 3)
    assert not mqtt.messages("tsrv043/state")


def test_what_a_black_hole_swallowed_is_sent_again(lab, mqtt):
    tsrv, bus = meter(lab, interval=1)
    proxy = lab.proxy()
    gateway = lab.gateway(bus, mqtt={"url": proxy.url})
    wait_records(mqtt, 3)
    proxy.black_hole()
    tsrv.append("hourly", 2)
    wait_until(lambda: b'"seq":5' in proxy.swallowed and b"/state" in proxy.swallowed, "traffic to vanish")
    start = proxy.swallowed.index(b'{"time"', proxy.swallowed.index(b"/state"))
    swallowed = bytes(proxy.swallowed[start:start + 60])
    proxy.restore()

    wait_records(mqtt, 5)
    mqtt.wait_for("tsrv043/history", lambda m: m.payload.startswith(swallowed))
    times = [m.json["time"] for m in mqtt.messages("tsrv043/state")]
    assert times == sorted(times)
    assert "stopped acknowledging" in gateway.log


def test_history_survives_a_stop_and_nothing_is_sent_twice(lab, mqtt):
    tsrv, bus = meter(lab, interval=0.1)
    proxy = lab.proxy(free_port())
    gateway = lab.gateway(bus, mqtt={"url": proxy.url}, gateway=OFTEN)
    wait_stored(gateway, 3)
    gateway.stop()
    proxy.target_port = lab.broker.port
    gateway.start()
    wait_records(mqtt, 3)
    mqtt.wait_for("tsrv043/history")
    wait_until(lambda: destination_status(mqtt)["backlog"] == 0, "the backlog to drain")
    gateway.stop()
    mqtt.wait_value("status", "offline")

    gateway.start()
    tsrv.append("hourly")
    wait_records(mqtt, 4)
    assert len(mqtt.messages(HOURLY)) == 4
    gateway.kill()
    mqtt.wait_value("status", "offline")


def test_two_gateways_with_one_client_id_get_a_hint(lab):
    first, second = lab.gateway(), lab.gateway()
    wait_until(lambda: 'client id "heat2mqtt-gw"' in first.log + second.log, "the hint")


def test_when_all_is_refused_nothing_is_lost_and_order_holds(lab):
    guard = GuardedBroker(lab, "read #")
    mqtt = lab.collector()
    _, bus = meter(lab, hourly=50)
    gateway = lab.gateway(bus, mqtt={"user": "gw"})
    gateway.wait_log("archive/hourly.*Not authorized.*wait in the store")
    guard.allow_all()
    wait_records(mqtt, 50)
    for topic in ("status", "tsrv043/history", *(f"tsrv043/{name}" for name in RETAINED)):
        mqtt.wait_for(topic)
    assert not parked_events(mqtt)


def test_a_forbidden_topic_is_parked_in_order_and_blocks_no_other(lab):
    guard = GuardedBroker(lab, "deny heat2mqtt/gw/" + HOURLY, "readwrite #")
    mqtt = lab.collector()
    tsrv, bus = meter(lab, hourly=30)
    gateway = lab.gateway(bus, mqtt={"user": "gw"}, gateway=OFTEN)
    mqtt.wait_for("tsrv043/event")
    tsrv.append("hourly", 12)
    mqtt.wait_for("tsrv043/archive/daily")
    wait_until(lambda: destination_status(mqtt)["parked"] == 42, "all to be parked")
    [event] = parked_events(mqtt)
    assert (event["kind"], event["archive"]) == ("record", "hourly") and "Not authorized" in event["reason"]

    gateway.stop()
    guard.allow_all()
    guard.broker.wait_log("Reloading config")
    gateway.start()
    tsrv.append("hourly")
    wait_records(mqtt, 43)
    assert mqtt.wait_for(HOURLY).json["id"] == event["record"]


def test_a_record_that_makes_the_broker_hang_up_is_parked_and_tried_again(lab, mqtt):
    proxy = FussyBroker(lab.broker.port)
    lab.callback(proxy.close)
    proxy.poison = b'"seq":3,'
    _, bus = meter(lab, hourly=6, interval=5)
    gateway = lab.gateway(bus, mqtt={"url": proxy.url, "version": "3.1.1"})
    mqtt.wait_for(HOURLY, lambda m: m.json["seq"] == 6)
    assert seqs(mqtt) == [1, 2, 4, 5, 6]
    wait_until(lambda: parked_events(mqtt), "the event")
    assert "parked" in gateway.log
    proxy.poison = None
    gateway.restart()
    mqtt.wait_for(HOURLY, lambda m: m.json["seq"] == 3)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_metadata_above_the_brokers_packet_size_blocks_nothing(lab, version):
    lab.broker = lab.new_broker("max_packet_size 15000")
    mqtt = lab.collector()
    _, bus = meter(lab)
    gateway = lab.gateway(bus, mqtt={"version": version})
    gateway.wait_log("not delivered: heat2mqtt/gw/tsrv043/meta")
    wait_records(mqtt, 3)
    mqtt.wait_next("tsrv043/state")
    assert not parked_events(mqtt)


def test_records_above_max_payload_wait_until_it_is_raised(lab, mqtt):
    _, bus = meter(lab, interval=600)
    gateway = lab.gateway(bus, mqtt={"max_payload": 700})
    event = mqtt.wait_for("tsrv043/event", lambda m: m.json.get("kind") == "record").json
    assert "max_payload" in event["reason"]
    assert not mqtt.messages(HOURLY)
    gateway.config["mqtt"]["max_payload"] = 0
    gateway.reload()
    wait_records(mqtt, 3)


def test_broker_that_hangs_up_on_a_qos_1_subscription(lab, mqtt):
    """As RabbitMQ does while the node that held the subscription's queue is down."""
    fussy = FussyBroker(lab.broker.port)
    lab.callback(fussy.close)
    fussy.poison = b"/cmd/+\x01"
    lab.gateway(meter(lab)[1], mqtt={"url": fussy.url, "version": "3.1.1"}, access={"anonymous": "operate"})
    wait_records(mqtt, 3)
    assert mqtt.command("tsrv043", "read")["status"] == "ok"
