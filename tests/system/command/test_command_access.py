"""The gateway's gate: passwords, signatures, floods, secrets and the broker's ACL."""
import json
import re
import signal
import subprocess

from aids.commanding import (KEY, REMOTE, HostClock, audit, in_seconds, login, password, restart, send_all, signed,
                             start, topic, user)
from harness import ROOT, wait_until

SET = topic("generic", "set")
WRITE = {"point": "setpoint", "value": 21}
USERS = {"users": [user("dispatcher", "operate"), user("engineer", "setup"),
                   {**user("robot", "operate"), "signed_only": True}]}


def test_nothing_is_allowed_out_of_the_box(lab, mqtt):
    meter, _ = start(lab, mqtt, access=None)
    for fields in ({}, login("admin"), {"password": ""}):
        assert mqtt.command("generic", "set", **WRITE, **fields)["status"] == "denied"
    assert mqtt.command("generic", "set", signed("admin", SET, key="", **WRITE))["status"] == "denied"
    assert meter.writes() == []


def test_wrong_credentials_all_get_one_answer_and_lock_nobody_out(lab, mqtt):
    meter, _ = start(lab, mqtt, access={**USERS, "anonymous": "setup"})
    wrong = [{"user": "dispatcher", "password": password("engineer")}, login("robot"),
             *({"user": name, "password": password(owner)} for name in ("nobody", "", "Dispatcher")
               for owner in ("dispatcher", "engineer", "robot"))]
    results = [mqtt.command("generic", "set", **WRITE, **fields) for fields in wrong]
    answers = {(result["status"], result["error"]) for result in results}
    assert [status for status, _ in answers] == ["denied"] and meter.writes() == []
    assert mqtt.command("generic", "set", **WRITE, **login("dispatcher"))["status"] == "ok"


def test_a_user_can_be_limited_to_devices(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043:1-2,fill=0")
    lab.gateway(sim.bus(), access={"users": [{**user("caretaker", "setup"), "devices": ["tsrv043"]}]})
    mqtt.wait_count("+/settings", 2)
    statuses = [mqtt.command(meter.id, "set", point=REMOTE, value=7.5, **login("caretaker"))["status"]
                for meter in sim.meters]
    assert statuses == ["ok", "denied"] and sim.meters[1].writes() == []


def test_a_reload_applies_to_a_command_under_way(lab, mqtt):
    meter, gateway = start(lab, mqtt, access=USERS, bus={"timeout_ms": 30000}, device={"interval": 600})
    assert mqtt.command("generic", "read", **login("dispatcher"))["status"] == "ok"
    meter.clear_requests()
    meter.sim.signal(signal.SIGSTOP)  # the read before the write hangs
    send_all(mqtt, "generic", "set", [{**WRITE, **login(name)} for name in ("dispatcher", "engineer")])
    wait_until(lambda: len(audit(lab, gateway)) == 3)
    gateway.config["access"] = {"users": [{**user("other", "operate"), "name": "dispatcher"},
                                          user("engineer", "none")]}
    gateway.reload()
    gateway.wait_log("info: reloaded")
    meter.sim.signal(signal.SIGCONT)
    assert [m.json["status"] for m in mqtt.wait_count("generic/result", 3)] == ["ok", "denied", "denied"]
    assert mqtt.command("generic", "read", **login("dispatcher"))["status"] == "denied"
    assert meter.writes() == []


def test_a_signature_covers_topic_body_and_key(lab, mqtt):
    meter, _ = start(lab, mqtt, access={**USERS, "anonymous": "setup"})
    good = signed("robot", SET, **WRITE)
    cases = [
        ({**good, "body": good["body"].replace('"value": 21', '"value": 71')}, "denied"),
        ({**good, "user": "nobody"}, "denied"),
        (signed("robot", topic("other", "set"), **WRITE), "denied"),
        (signed("robot", SET, key=KEY + "x", **WRITE), "denied"),
        (signed("robot", SET, point="mode", value="auto"), "denied"),
        (signed("robot", SET, **WRITE, expires=in_seconds(-5)), "expired"),
        (signed("robot", SET, **WRITE, expires=in_seconds(7200)), "invalid"),
        (signed("robot", SET, **WRITE, expires=None), "invalid"),
        (signed("robot", SET, **WRITE, id=None), "invalid"),
    ]
    assert [mqtt.command("generic", "set", body)["status"] for body, _ in cases] == [c[1] for c in cases]
    assert meter.writes() == []
    result = mqtt.command("generic", "set", good)
    assert (result["status"], result["id"]) == ("ok", json.loads(good["body"])["id"])


def test_a_replay_is_never_run(lab, mqtt):
    host = HostClock(lab)
    meter, gateway = start(lab, mqtt, access=USERS, env=host.env)
    command = signed("robot", SET, **WRITE)
    first = mqtt.command("generic", "set", command)
    assert first["status"] == "ok"
    meter.poke("holding", 0, [500])
    restart(gateway, mqtt, "generic", kill=True)
    assert mqtt.command("generic", "set", command) == first

    host.set(3 * 86400)
    restart(gateway, mqtt, "generic")
    assert mqtt.command("generic", "set", command)["status"] == "expired"
    host.set(0)
    result = mqtt.command("generic", "set", command)
    assert result["status"] == "expired" and "replay" in result["error"]
    assert len(meter.writes()) == 1
    fresh = signed("robot", SET, **WRITE, expires=in_seconds(900))
    assert mqtt.command("generic", "set", fresh)["status"] == "ok"


def test_the_manuals_signed_command_works(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    lab.gateway(sim.bus(sim.meter.device(id="house-12")), gateway={"id": "site-7"}, access=USERS)
    mqtt.wait_for("heat2mqtt/site-7/house-12/settings")
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    script = re.search(r"```sh\n(topic=.*?)```", manual, re.DOTALL)[1]
    subprocess.run(["bash", "-ec", f"KEY={KEY} PORT={lab.broker.port}\n{script}"], check=True)
    result = mqtt.wait_for("heat2mqtt/site-7/house-12/result").json
    assert (result["status"], result["value"]) == ("ok", 7.5)


def test_a_flood_of_guesses_is_limited_and_starves_nobody(lab, mqtt):
    meter, gateway = start(lab, mqtt, access={**USERS, "anonymous": "operate"})
    assert mqtt.command("generic", "read", **login("dispatcher"))["status"] == "ok"
    guesses = [{"id": n, "user": "dispatcher", "password": f"guess-{n}"} for n in range(1000)]
    honest = [{"id": "known", **login("dispatcher")}, {"id": "new", **login("engineer")}, {"id": "anonymous"},
              signed("robot", topic("generic", "read"), id="signed")]
    since = mqtt.mark()
    send_all(mqtt, "generic", "read", guesses[:500] + honest + guesses[500:])
    results = {m.json["id"]: m.json for m in mqtt.wait_count("generic/result", 1004, since=since)}
    assert [results.pop(name)["status"] for name in ("known", "new", "anonymous", "signed")] == ["ok"] * 4
    assert len(results) == 1000 and {r["status"] for r in results.values()} == {"denied"}
    assert sum("not checked" in r["error"] for r in results.values()) > 600

    gateway.stop()
    rows = [row for row in audit(lab, gateway) if row["status"] != "ok"]
    counted = sum(int(row["detail"].split()[0]) for row in rows if row["status"] == "refused")
    assert len(rows) < 350 and counted + sum(row["status"] == "denied" for row in rows) == 1000
    assert len(gateway.log.splitlines()) < 400


def test_bad_input_gets_one_refusal_each_and_polling_goes_on(lab, mqtt):
    meter, _ = start(lab, mqtt)
    bad = ["", "{", "[" * 15000, '{"a":' * 3000, "42", '{"point":"setpoint","value":21}x', "\0",
           '{"point":"setpoint","value":21,"value":22}', json.dumps({**WRITE, "pad": "x" * 16384})]
    send_all(mqtt, "generic", "set", [*bad * 40, json.dumps({"id": "huge", **WRITE, "pad": "x" * 500000})])
    results = [m.json for m in mqtt.wait_count("generic/result", 361)]
    assert {r["status"] for r in results} == {"invalid"} and results[-1]["id"] == "huge"
    assert mqtt.command("generic", "format")["status"] == "invalid"
    assert mqtt.command("absent", "read")["status"] == "invalid"
    mqtt.wait_next("generic/state")
    assert len(mqtt.messages("generic/result")) == 362 and meter.writes() == []


def test_a_full_queue_refuses_at_once_and_spares_users(lab, mqtt):
    meter, gateway = start(lab, mqtt, access={**USERS, "anonymous": "operate"}, bus={"timeout_ms": 30000})
    meter.mute()
    for _ in range(3):  # in parts, each of which the gateway's inbox can hold
        send_all(mqtt, "generic", "read", [{"pad": "x" * 16000}] * 100)
        mqtt.command("absent", "read")
    mqtt.wait_count("generic/result", 30, lambda m: "too many commands" in m.json["error"])
    heard = mqtt.command("generic", "set", point="mode", value="auto", **login("dispatcher"))
    assert "level service" in heard["error"]
    gateway.stop()
    assert len(mqtt.wait_count("generic/result", 301)) == 301


def test_a_secret_in_any_field_goes_nowhere(lab, mqtt):
    meter, gateway = start(lab, mqtt, "tsrv043,fill=0", access=USERS, args=["--trace", "--verbose"])
    write = {"point": REMOTE, "value": 7.5, **login("engineer")}
    span = {"archive": "hourly", "from": "2026-01-01", "to": "2026-01-02", **login("engineer")}
    for secret in (password("engineer"), KEY):
        for field in ("id", "user", "point", "value", "expires", "signature", "body", secret):
            mqtt.command("tsrv043", "set", json.dumps({"id": field[:4] + secret[0], **write, field: secret}))
        for field in ("archive", "from", "to"):
            mqtt.command("tsrv043", "resend", **{**span, field: secret})
        mqtt.command("tsrv043", "set", json.dumps({**write, "x": secret})[:-2])
    gateway.stop()
    assert len(audit(lab, gateway)) == 24
    published = [m.text for m in mqtt.messages() if "/cmd/" not in m.topic]
    stored = [path.read_bytes().decode("latin-1") for path in gateway.state_dir.iterdir()]
    for text in (gateway.log, *published, *stored):
        assert password("engineer") not in text and KEY not in text


def test_the_acl_example(lab):
    names = ["site-7", "dispatcher", "caretaker", "billing"]
    passwords = lab.folder / "passwd"
    passwords.write_text("".join(f"{name}:{password(name)}\n" for name in names))
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
    lab.broker = lab.new_broker(f"password_file {passwords}\nacl_file {ROOT / 'deploy' / 'mosquitto-acl'}",
                                anonymous=False)
    dispatcher, caretaker, billing = (
        lab.collector(base="heat2mqtt/site-7", prepare=lambda c, n=name: c.username_pw_set(n, password(n)))
        for name in names[1:])
    sim = lab.sim("--tcp", 0, "tsrv043,fill=1")
    lab.gateway(sim.bus(sim.meter.device(id="house-12")), gateway={"id": "site-7"},
                mqtt={"user": "site-7", "password": password("site-7")}, access={"anonymous": "operate"})
    billing.wait_for("house-12/archive/hourly")

    base = "heat2mqtt/site-7/house-12"
    billing.publish(f"{base}/cmd/set", {"id": "barred", "point": REMOTE, "value": 1})
    caretaker.publish(f"{base}/cmd/read", {"id": "barred"})
    dispatcher.publish(f"{base}/result", {"id": "forged"})
    assert caretaker.command("house-12", "set", id="a", point=REMOTE, value=7.5)["status"] == "ok"
    dispatcher.publish(f"{base}/cmd/read", {"id": "b"}, ResponseTopic="replies/dispatcher/1")
    assert dispatcher.wait_for("replies/dispatcher/1").json["status"] == "ok"
    billing.wait_for("house-12/result")
    assert {m.json["id"] for m in billing.messages("house-12/result")} <= {"a", "b"}
    assert len(sim.meter.writes()) == 1
    assert not any(client.messages("+/cmd/+") for client in (dispatcher, caretaker, billing))
    as_gateway = lab.collector(prepare=lambda c: c.username_pw_set("site-7", password("site-7")))
    as_gateway.publish(f"{base}/statement/1", "")
    for client in dispatcher, caretaker, billing:
        client.wait_for("house-12/statement/1")
