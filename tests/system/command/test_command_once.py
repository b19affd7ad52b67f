"""Each command runs at most once, and gets exactly one result."""
import resource

import pytest

from aids.commanding import OPEN, audit, login, models_dir, restart, send_all, start, topic, user
from harness import wait_until

SET = topic("generic", "set")
WRITE = {"id": "c-1", "point": "setpoint", "value": 21}


def test_an_id_names_one_command_for_one_user(lab, mqtt):
    meter, gateway = start(lab, mqtt, access={**OPEN, "users": [user("dispatcher", "operate")]})
    assert mqtt.command("generic", "set", **WRITE, user="dispatcher", password="x")["status"] == "denied"
    first = mqtt.command("generic", "set", WRITE)
    meter.poke("holding", 0, [500])
    for _ in range(2):
        assert mqtt.command("generic", "set", WRITE) == first
        assert mqtt.command("generic", "set", {**WRITE, "value": 22})["status"] == "invalid"
        assert mqtt.command("generic", "read", {"id": "c-1"})["status"] == "invalid"
        restart(gateway, mqtt, "generic")
    assert len(meter.writes()) == 1
    assert mqtt.command("generic", "set", {**WRITE, **login("dispatcher")})["previous"] == 50
    assert [row["status"] for row in audit(lab, gateway)].count("repeated") == 2


def test_a_repeat_of_a_running_command_shares_its_result(lab, mqtt):
    meter, _ = start(lab, mqtt, "generic", "--reply-delay", 150)
    send_all(mqtt, "generic", "set", [WRITE, WRITE, {**WRITE, "value": 22}, WRITE])
    results = [m.json for m in mqtt.wait_count("generic/result", 4)]
    assert sorted((r["status"], r.get("previous")) for r in results) == [("invalid", None)] + [("ok", 0)] * 3
    assert len(meter.writes()) == 1


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_retained_command_is_refused_once(lab, version):
    lab.broker = lab.new_broker(persistence=True)
    mqtt = lab.collector()
    mqtt.publish(SET, WRITE, retain=True)
    meter, gateway = start(lab, mqtt, mqtt={"version": version})
    result = mqtt.wait_for("generic/result").json
    assert (result["id"], result["status"]) == ("c-1", "denied")
    gateway.wait_log("retained command")

    since = mqtt.mark()
    lab.broker.restart()
    gateway.wait_log("connected to", 2)  # until then, `status` and `state` are the broker's retained ones
    mqtt.wait_for("status", lambda m: m.text == "online", since)
    mqtt.wait_next("generic/state")
    assert mqtt.command("generic", "read")["status"] == "ok"
    assert len([row for row in audit(lab, gateway) if row["status"] == "denied"]) == 1
    assert meter.writes() == []


def test_response_topic_and_correlation_data(lab, mqtt):
    meter, _ = start(lab, mqtt)
    for n, body in enumerate((WRITE, WRITE, "{")):
        mqtt.publish(SET, body, ResponseTopic=f"replies/{n}", CorrelationData=bytes([0, n, 255]))
        reply = mqtt.wait_for(f"replies/{n}")
        assert reply.properties.CorrelationData == bytes([0, n, 255])
        assert reply.json["status"] == ("invalid" if body == "{" else "ok")
    for own in ("heat2mqtt/gw/generic/state", SET, "heat2mqtt/gw/status"):
        mqtt.publish(topic("generic", "read"), {"id": own}, ResponseTopic=own)
        mqtt.wait_for("generic/result", lambda m: m.json["id"] == own)
        assert not mqtt.messages(own, lambda m: '"command"' in m.text)


def test_a_crash_leaves_commands_unknown_and_never_runs_them(lab, mqtt):
    meter, gateway = start(lab, mqtt, bus={"timeout_ms": 30000})
    meter.fault("silent_after_write", count=1)
    send_all(mqtt, "generic", "set", [WRITE, {"point": "mode", "value": "auto"}])
    wait_until(lambda: meter.writes() and len(audit(lab, gateway)) == 2)
    meter.poke("holding", 0, [500])
    meter.unmute()
    restart(gateway, mqtt, "generic", kill=True)
    cut, waiting = (m.json for m in mqtt.wait_count("generic/result", 2))
    assert (cut["id"], cut["point"]) == ("c-1", "setpoint")
    assert cut["status"] == waiting["status"] == "unknown"
    assert mqtt.command("generic", "set", WRITE) == cut
    row = audit(lab, gateway)[0]
    assert (row["status"], row["previous"], row["value"], row["wrote"]) == ("unknown", 0, 21, True)

    restart(gateway, mqtt, "generic")
    assert mqtt.command("generic", "read")["status"] == "ok"
    assert len(mqtt.messages("generic/result")) == 4 and len(meter.writes()) == 1


def test_a_stop_answers_what_is_under_way(lab, mqtt):
    meter, gateway = start(lab, mqtt, bus={"timeout_ms": 30000})
    meter.fault("silent_after_write", count=1)
    send_all(mqtt, "generic", "set", [WRITE, {"id": "c-2", "point": "mode", "value": "auto"}])
    wait_until(lambda: meter.writes() and len(audit(lab, gateway)) == 2)
    meter.unmute()
    restart(gateway, mqtt, "generic")
    mqtt.command("generic", "read", id="c-3")
    assert {(m.json["id"], m.json["status"]) for m in mqtt.wait_count("generic/result", 3)} == {
        ("c-1", "unknown"), ("c-2", "unreachable"), ("c-3", "ok")}


def test_a_write_that_cannot_be_noted_is_not_sent(lab, mqtt):
    sim = lab.sim("--tcp", 0, "generic")
    gateway = lab.gateway(sim.bus(), models_dir=models_dir(lab), access=OPEN)
    mqtt.wait_for("generic/settings")
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    assert mqtt.command("generic", "set", WRITE)["status"] == "failed"
    assert mqtt.command("generic", "read")["status"] == "ok"
    assert sim.meter.writes() == []
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_until(lambda: mqtt.command("generic", "set", point="setpoint", value=21)["status"] == "ok")
