"""`status` and `availability` never both say "online" without evidence, and what a connection may cost."""
import re
import resource
from pathlib import Path

import pytest

from aids.delivery import meter, wait_records
from harness import free_port

COMMAND = "heat2mqtt/gw/tsrv043/cmd/read"
MIB = 2**20


def flags(mqtt, since):
    return [(m.topic.rsplit("/", 1)[1], m.text) for m in mqtt.all[since:] if m.text in ("online", "offline")]


@pytest.mark.parametrize("store", ["kept", "lost"])
def test_a_meter_that_died_while_the_gateway_was_stopped(lab, mqtt, store):
    tsrv, bus = meter(lab, timeout_ms=20000)
    gateway = lab.gateway(bus)
    for topic in "status", "tsrv043/availability":
        mqtt.wait_value(topic, "online")
    gateway.stop()
    mqtt.wait_value("status", "offline")
    for path in gateway.state_dir.glob("store.db*") if store == "lost" else ():
        path.unlink()
    tsrv.mute()
    since = mqtt.mark()
    gateway.start()
    mqtt.wait_value("status", "online")
    assert flags(mqtt, since) == [("availability", "offline"), ("status", "online")]


def test_a_meter_that_died_while_the_broker_was_out_of_reach(lab, mqtt):
    proxy = lab.proxy()
    tsrv, bus = meter(lab, retries=0)
    gateway = lab.gateway(bus, mqtt={"url": proxy.url})
    for topic in "status", "tsrv043/availability":
        mqtt.wait_value(topic, "online")
    proxy.target_port = free_port()
    proxy.cut()
    mqtt.wait_value("status", "offline")
    tsrv.mute()
    gateway.wait_log("tsrv043: offline")
    since = mqtt.mark()
    proxy.target_port = lab.broker.port
    mqtt.wait_value("status", "online")
    assert flags(mqtt, since) == [("availability", "offline"), ("status", "online")]


@pytest.mark.parametrize("version, interval, keepalive", [("5", 0.3, 600), ("3.1.1", 3600, 2)],
                         ids=["a late PUBACK", "a late PINGRESP"])
def test_a_connection_that_is_given_up_leaves_the_will(lab, mqtt, version, interval, keepalive):
    proxy = lab.proxy()
    gateway = lab.gateway(meter(lab, interval=interval)[1],
                          mqtt={"url": proxy.url, "version": version, "keepalive": keepalive})
    wait_records(mqtt, 3)
    mqtt.wait_value("status", "online")
    proxy.target_port = free_port()
    proxy.black_hole(replies_only=True)
    gateway.wait_log("mqtt default: lost")
    gateway.kill()
    mqtt.wait_value("status", "offline")


def memory(gateway, kind):
    """Skips the test under a sanitizer, which has an allocator of its own."""
    if re.search(r"lib[at]san", Path(f"/proc/{gateway.pid}/maps").read_text()):
        pytest.skip("memory cannot be measured or capped under a sanitizer")
    return int(re.search(rf"{kind}:\s*(\d+)", Path(f"/proc/{gateway.pid}/status").read_text())[1]) * 1024


def commanded(lab, *destinations):
    tsrv, bus = meter(lab)
    mqtt = lab.collector(subscribe="heat2mqtt/gw/+/+")
    gateway = lab.gateway(bus, mqtt=[{"url": lab.broker.url, **keys} for keys in destinations],
                          access={"anonymous": "operate"})
    mqtt.wait_count("tsrv043/state", 3)
    return gateway, mqtt


def test_an_oversized_command_costs_little_under_mqtt_5(lab):
    gateway, mqtt = commanded(lab, {})
    before = memory(gateway, "VmHWM")
    mqtt.publish(COMMAND, b" " * 60 * MIB)
    assert mqtt.command("tsrv043", "read", b" " * (MIB - 1024))["status"] == "invalid"
    assert mqtt.command("tsrv043", "read")["status"] == "ok"
    assert memory(gateway, "VmHWM") - before < 10 * MIB


@pytest.mark.parametrize("spare_mib, retain", [(90, False), (24, True)])
def test_under_3_1_1_the_gateway_recovers_within_a_memory_cap(lab, spare_mib, retain):
    gateway, mqtt = commanded(lab, {"version": "3.1.1"}, {"prefix": "other", "name": "other"})
    cap = memory(gateway, "VmData") + spare_mib * MIB
    resource.prlimit(gateway.pid, resource.RLIMIT_DATA, (cap, cap))
    mqtt.publish(COMMAND, b" " * 60 * MIB, retain=retain)
    gateway.wait_log("too large for the memory.*max_packet_size")
    gateway.wait_log("mqtt other: connected", count=2)
    since = mqtt.mark()
    mqtt.wait_count("tsrv043/state", 10, since=since)
    if not retain:
        assert mqtt.command("tsrv043", "read")["status"] == "ok"
