"""One refusal does not stop the rest: a subscription, a topic or a device is set aside and named."""
import contextlib
import socket
import time

import pytest

from aids.cloud_stand_ins import QUOTA_EXCEEDED, Harmless, ThingsBoardOfMany
from aids.delivery import FussyBroker, GuardedBroker, destination_status, meter, read_packet, seqs, wait_records
from harness import Proxy, wait_until

OPEN = {"anonymous": "operate"}
HOURS = list(range(1, 25))
SUBSCRIBE, UNSUBACK = 0x82, 0xB0


def three_meters(lab, **keys):
    sim = lab.sim("--tcp", 0, "tsrv043:1-3,fill=0,hourly=24")
    return sim.bus(*(each.device(id=f"m{number}", **keys) for number, each in enumerate(sim.meters, 1)))


def in_front(lab, kind, **attributes):
    proxy = kind(lab.broker.port)
    lab.callback(proxy.close)
    vars(proxy).update(attributes)
    return proxy


class Rewriter(Proxy):
    """`pass_on` gets each packet, and sends it or whatever it likes."""

    def _pump(self, source, sink):
        with contextlib.suppress(OSError), source.makefile("rb") as stream:
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while packet := read_packet(stream):
                self.pass_on(packet, source, sink)
        FussyBroker.hang_up(source, sink)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_broker_that_hangs_up_on_every_subscription_gets_the_data(lab, mqtt, version):
    class PublishOnly(Rewriter):
        allowed = False

        def pass_on(self, packet, source, sink):
            if packet[0] == SUBSCRIBE and not self.allowed:
                raise OSError
            sink.sendall(packet)

    proxy = in_front(lab, PublishOnly)
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": proxy.url, "version": version}, access=OPEN,
                          home_assistant={"enabled": True})
    wait_records(mqtt, 3)
    mqtt.wait_next("tsrv043/state")
    assert gateway.log.count("commands cannot be received") == 1 and "client id" not in gateway.log
    proxy.allowed = True
    gateway.reload()
    wait_until(lambda: mqtt.publish("heat2mqtt/gw/tsrv043/cmd/read", {}) or mqtt.messages("tsrv043/result"), "a result")


def test_no_wildcard_is_sent_to_a_broker_that_has_none(lab, mqtt):
    class NoWildcards(Rewriter):
        def pass_on(self, packet, source, sink):
            if packet[0] == SUBSCRIBE and b"+" in packet[4:]:
                raise OSError
            sink.sendall(bytes.fromhex("20050000022800") if packet[0] == 0x20 else packet)

    proxy = in_front(lab, NoWildcards)
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": proxy.url})
    wait_records(mqtt, 3)
    gateway.wait_log("commands cannot be received.*Wildcard")
    assert proxy.connections == 1


def test_a_device_that_the_broker_hangs_up_on_holds_up_no_other(lab, mqtt):
    proxy = in_front(lab, FussyBroker, poison=b"heat2mqtt/gw/m2/")
    gateway = lab.gateway(three_meters(lab, interval=1), mqtt={"url": proxy.url, "version": "3.1.1"})
    for device in "m1", "m3":
        wait_until(lambda: seqs(mqtt, f"{device}/archive/hourly") == HOURS, f"the records of {device}")
    assert "not delivered: heat2mqtt/gw/m2/" in gateway.log
    assert "client id" not in gateway.log and not mqtt.messages("+/event", lambda m: b"message_parked" in m.payload)
    proxy.poison = None
    gateway.reload()
    wait_until(lambda: seqs(mqtt, "m2/archive/hourly") == HOURS, "the parked records, in order")
    mqtt.wait_for("m2/meta")


def test_a_reading_at_qos_0_that_the_broker_hangs_up_on_is_found(lab, mqtt):
    proxy = in_front(lab, FussyBroker, poison=b"gw/tsrv043/state")
    gateway = lab.gateway(meter(lab)[1], mqtt={"url": proxy.url, "version": "3.1.1", "reading_qos": 0})
    gateway.wait_log("not delivered: heat2mqtt/gw/tsrv043/state.*hangs up")
    wait_records(mqtt, 3)


def test_a_device_that_an_acl_forbids_is_named_and_comes_by_itself_once_allowed(lab):
    guard = GuardedBroker(lab, "deny heat2mqtt/gw/m2/#", "readwrite #")
    mqtt = lab.collector()
    gateway = lab.gateway(three_meters(lab, interval=60), mqtt={"user": "gw"}, gateway={"diagnostics_interval": 0.2})
    for device in "m1", "m3":
        wait_until(lambda: seqs(mqtt, f"{device}/archive/hourly") == HOURS, f"the records of {device}")
    gateway.wait_log("refuses device m2")
    assert "heat2mqtt/gw/m2/" in destination_status(mqtt)["error"]
    guard.allow_all()
    wait_until(lambda: seqs(mqtt, "m2/archive/hourly") == HOURS, "the parked records, in order")
    mqtt.wait_for("m2/state")
    wait_until(lambda: not destination_status(mqtt).get("error"), "the error to clear")
    assert destination_status(mqtt)["connects"] == 1 and gateway.log.count("refuses device") == 1


@pytest.mark.parametrize("refusal", [Harmless(QUOTA_EXCEEDED), None], ids=["0x97", "no answer"])
def test_thingsboard_cannot_create_one_meter_of_three(lab, refusal):
    server = ThingsBoardOfMany(lab, {"m2"}, refusal)
    gateway = lab.gateway(three_meters(lab, interval=60), mqtt={"url": server.url, "format": "thingsboard"})
    wait_until(lambda: server.seqs("m1") == server.seqs("m3") == HOURS, "the other meters' records")
    gateway.wait_log("refuses device m2.*limit on devices")
    assert "rate limit" not in gateway.log and "Is gateway" not in gateway.log
    server.refused.clear()
    gateway.reload()
    wait_until(lambda: server.seqs("m2") == HOURS, "the parked records, in order")
    assert set(server.types.values()) == {"heat-meter"}


def test_thingsboards_rate_limits_bind_only_the_gateways_own_device(lab):
    server = ThingsBoardOfMany(lab, own_keys_a_minute=60)
    lab.gateway(three_meters(lab, interval=60), mqtt={"url": server.url, "format": "thingsboard", "user": "t"},
                gateway={"diagnostics_interval": 0.1})
    wait_until(lambda: all(server.seqs(f"m{number}") == HOURS for number in (1, 2, 3)), "all records")
    assert 1 < server.own_keys <= 60 + 30  # the bucket, and what flows into it before the wait times out


def test_a_broker_that_never_answers_mqtt_5_gets_311(lab, mqtt):
    class Deaf(Rewriter):
        def pass_on(self, packet, source, sink):
            if not (packet[0] == 0x10 and b"MQTT\x05" in packet[:12]):
                sink.sendall(packet)

    gateway = lab.gateway(meter(lab)[1], mqtt={"url": in_front(lab, Deaf).url})
    wait_records(mqtt, 3)
    assert "with MQTT 3.1.1" in gateway.log and "firewall" not in gateway.log


def test_a_link_that_fails_mqtt_5_by_chance_does_not_lose_it(lab, mqtt):
    """Under 3.1.1 the broker would acknowledge and discard what it forbids."""
    class Unlucky(Rewriter):
        failures = 0

        def pass_on(self, packet, source, sink):
            if packet[0] == 0x10 and b"MQTT\x05" in packet[:12] and self.failures:
                self.failures -= 1
                raise OSError
            sink.sendall(packet)

    proxy = in_front(lab, Unlucky)
    gateway = lab.gateway(mqtt={"url": proxy.url})
    gateway.wait_log("mqtt default: connected")
    proxy.failures = 3
    proxy.cut()
    gateway.wait_log("mqtt default: connected", count=2)
    assert "3.1.1" not in gateway.log


def test_a_retained_message_that_comes_after_the_unsuback_counts(lab, mqtt):
    class Straggling(Rewriter):
        held = None

        def pass_on(self, packet, source, sink):
            if packet[0] == 0x31 and source.getpeername()[1] == self.target_port:
                self.held = packet
                return
            sink.sendall(packet)
            if packet[0] == UNSUBACK and self.held:
                time.sleep(0.05)
                sink.sendall(self.held)

    proxy = in_front(lab, Straggling)
    lab.gateway(meter(lab, interval=0.5)[1], mqtt={"url": proxy.url})
    mqtt.wait_for("tsrv043/settings")
    mqtt.wait_count("tsrv043/state", 2, since=mqtt.mark())
    since = mqtt.mark()
    proxy.cut()
    mqtt.wait_for("tsrv043/availability", since=since)
    mqtt.wait_next("tsrv043/state")
    assert proxy.held and not mqtt.messages("tsrv043/meta", since=since)


def test_a_trace_that_does_not_name_the_socket_gets_one_warning(lab, mqtt):
    proxy = lab.proxy()
    quiet = {"MQTT_C_CLIENT_TRACE": str(lab.folder / "trace"), "MQTT_C_CLIENT_TRACE_LEVEL": "ERROR"}
    gateway = lab.gateway(mqtt={"url": proxy.url}, env=quiet)
    gateway.wait_log("mqtt default: connected")
    proxy.cut()
    gateway.wait_log("mqtt default: connected", count=2)
    assert gateway.log.count("may not publish the will") == 1
