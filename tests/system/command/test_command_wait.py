"""Commands that wait for a modem's next call, and the console's commands on groups."""
import json
import signal
import socket
from datetime import datetime

import pytest

from aids.commanding import (OPEN, REMOTE, HostClock, audit, in_seconds, login, models_dir, send_all, signed, topic,
                             user)
from harness import BUILD, free_port, wait_until

HOURLY = {"interval": 3600, "archive_interval": 3600, "backfill_days": 0}


def dial(lab, count, meter="generic", options=""):
    port = free_port()
    return lab.sim(*[word for n in range(count) for word in
                     ("--dial", port, "--modem", f"irz,id=86000000000000{n},redial_ms=50{options}", meter)])


def serve(lab, mqtt, sim, **sections):
    """A gateway that has read every meter. Its devices are in the group "north"."""
    gateway = lab.gateway(*[line.bus(line.meters[0].device(group="north", **HOURLY)) for line in sim.lines],
                          models_dir=models_dir(lab), **{"access": OPEN, **sections})
    for meter in sim.meters:
        mqtt.wait_for(f"{meter.id}/settings")
    return gateway


def hang_up(mqtt, *lines):
    for line in lines:
        line.unplug()
        mqtt.wait_value(f"{line.meters[0].id}/availability", "offline")


def waiting(name, value, seconds=600, **fields):
    return {"id": name, "wait": True, "expires": in_seconds(seconds), "point": "setpoint", "value": value, **fields}


def result(mqtt, name):
    return mqtt.wait_for("+/result", lambda m: m.json["id"] == name).json


def await_waiting(lab, gateway, count):
    wait_until(lambda: [row["status"] for row in audit(lab, gateway)].count("waiting") == count)


def test_waiting_commands_outlive_a_reload_and_meet_the_gates_of_their_call(lab, mqtt):
    sim = dial(lab, 3)
    kept, narrowed, removed = sim.meters
    ann, bob = user("ann", "operate"), user("bob", "operate")
    gateway = serve(lab, mqtt, sim, access={"users": [ann, bob]})
    assert mqtt.command(kept.id, "set", waiting("at once", 30, **login("ann")))["status"] == "ok"
    kept.clear_requests()
    hang_up(mqtt, *sim.lines)

    for status, body in [("denied", waiting("anonymous", 40)),
                         ("invalid", waiting("far", 40, 90000, **login("ann"))),
                         ("invalid", waiting("endless", 40, expires=None, **login("ann"))),
                         ("invalid", waiting("quoted", 40, wait="yes", **login("ann"))),
                         ("expired", waiting("brief", 40, 2, **login("ann")))]:
        assert mqtt.command(kept.id, "set", body)["status"] == status, body
    first = waiting("first", 41, **login("ann"))
    send_all(mqtt, kept.id, "set", [first, first, waiting("dismissed", 42, **login("bob"))])
    await_waiting(lab, gateway, 2)
    send_all(mqtt, kept.id, "set", [signed("ann", topic(kept.id, "set"), **waiting("last", 43, 80000))])
    send_all(mqtt, narrowed.id, "set", [waiting(n, 70, **login("ann")) for n in range(17)])
    send_all(mqtt, removed.id, "set", [waiting("orphan", 44, **login("ann"))])
    assert "16 commands wait" in result(mqtt, 16)["error"]
    await_waiting(lab, gateway, 20)

    buses = gateway.config["buses"]
    buses[0]["devices"][0]["interval"] = 3000
    buses[1]["devices"][0]["limits"] = [{"point": "setpoint", "min": 20, "max": 60}]
    del buses[2]
    gateway.config["access"]["users"] = [ann]
    gateway.reload()
    assert result(mqtt, "orphan")["status"] == "invalid"
    for _ in range(3):
        with socket.create_connection(("127.0.0.1", sim.lines[0].tcp_port), 30) as dropped:
            dropped.sendall(b"AT$IMEI=860000000000000,PSW=5492,TYP=ATM,DEV=ATM21,CSQ=9,ATP=1,INT=485,")
            assert dropped.recv(100)
    for line in sim.lines:
        line.replug()
    assert [result(mqtt, name)["status"] for name in ("first", "dismissed", "last")] == ["ok", "denied", "ok"]
    assert (result(mqtt, "first")["previous"], result(mqtt, "last")["previous"]) == (30, 41)
    assert {result(mqtt, n)["status"] for n in range(16)} == {"invalid"}
    assert len(mqtt.wait_count("+/result", 2, lambda m: m.json["id"] == "first")) == 2
    assert [len(meter.writes()) for meter in sim.meters] == [2, 0, 0]
    assert kept.peek("holding", 0) == [430]


def test_a_wait_that_is_cut_off_has_a_result_and_never_runs(lab, mqtt):
    sim, clock = dial(lab, 1), HostClock(lab)
    gateway = serve(lab, mqtt, sim, env=clock.env)
    hang_up(mqtt, sim.line)
    for name, cut in [("stop", gateway.stop), ("kill", gateway.kill)]:
        send_all(mqtt, sim.meter.id, "set", [waiting(name, 40)])
        await_waiting(lab, gateway, 1)
        cut()
        mark = mqtt.mark()
        gateway.start()
        assert result(mqtt, name)["status"] == "unreachable"
        mqtt.wait_for("status", lambda m: m.text == "online", mark)
    for name, seconds, step in [("forward", 600, 3600), ("back", 3603, -3600)]:
        send_all(mqtt, sim.meter.id, "set", [waiting(name, 40, seconds)])
        wait_until(lambda: name in [row["id"] for row in audit(lab, gateway)])
        clock.set(step)
        assert result(mqtt, name)["status"] == "expired"
    sim.line.replug()
    mqtt.wait_value(f"{sim.meter.id}/availability", "online")
    assert [row["status"] for row in audit(lab, gateway)] == ["unreachable", "unreachable", "expired", "expired"]
    assert sim.meter.writes() == []


def test_a_waiting_command_is_written_only_to_the_meter_that_it_was_meant_for(lab, mqtt):
    sim = dial(lab, 5, "tsrv043,fill=2")
    swapped, left, right, renumbered, kept = sim.meters
    gateway = serve(lab, mqtt, sim)
    hang_up(mqtt, *sim.lines)
    for name, meter in enumerate([swapped, swapped, swapped, left, renumbered]):
        send_all(mqtt, meter.id, "set", [waiting(name, 7.5, point=REMOTE)])
    send_all(mqtt, kept.id, "reread", [{"id": name, "wait": True, "expires": in_seconds(seconds), "archive": "hourly"}
                                       for name, seconds in [("reread", 600), ("brief", 2)]])
    assert result(mqtt, "brief")["status"] == "expired"
    console = lab.spawn(BUILD / "heat2mqtt", "set", "-c", gateway.config_path, swapped.id, REMOTE, 8.5, "--wait")
    await_waiting(lab, gateway, 7)
    buses = gateway.config["buses"]
    buses[1]["modem"], buses[2]["modem"] = buses[2]["modem"], buses[1]["modem"]
    buses[3]["devices"][0]["serial"] = str(renumbered.replace())
    gateway.reload()
    assert [mqtt.wait_for(f"{meter.id}/result").json["status"] for meter in (left, renumbered)] == ["invalid"] * 2
    swapped.replace()
    for line in sim.lines:
        line.replug()
    for message in mqtt.wait_count(f"{swapped.id}/result", 3):
        assert message.json["status"] == "invalid" and "another meter answers" in message.json["error"]
    wait_until(lambda: "invalid: nothing was written: another meter answers" in console.log)
    assert (result(mqtt, "reread")["status"], result(mqtt, "reread")["held"]) == ("ok", len(kept.records("hourly")))

    # From here on, only the store knows the meter.
    sim.lines[4].unplug()
    gateway.stop()
    kept.replace()
    mark = mqtt.mark()
    gateway.start()
    mqtt.wait_for("status", lambda m: m.text == "online", mark)
    send_all(mqtt, kept.id, "set", [waiting("restarted", 7.5, point=REMOTE)])
    await_waiting(lab, gateway, 1)
    sim.lines[4].replug()
    assert result(mqtt, "restarted")["status"] == "invalid"
    gateway.stop()
    kept.replace()
    assert "another meter" in rows(lab, gateway, "set", kept.id, REMOTE, 7.5, "--wait", status=2)[kept.id]["error"]
    assert [meter.writes() for meter in sim.meters] == [[]] * 5


def test_writes_keep_their_order_and_the_audit_trail_has_their_time(lab, mqtt):
    sim, clock = dial(lab, 1), HostClock(lab)
    gateway = serve(lab, mqtt, sim, env=clock.env)
    hang_up(mqtt, sim.line)
    send_all(mqtt, sim.meter.id, "set", [waiting("old", 70, 9000)])
    await_waiting(lab, gateway, 1)
    clock.set(7200)
    send_all(mqtt, sim.meter.id, "set", [waiting(n, n, 9000, wait=n in (52, 54)) for n in range(50, 55)])
    await_waiting(lab, gateway, 3)
    sim.line.replug()
    assert [result(mqtt, value)["previous"] for value in range(50, 55)] == [70, 50, 51, 52, 53]
    old = audit(lab, gateway)[0]
    assert (datetime.fromisoformat(old["written"]) - datetime.fromisoformat(old["time"])).total_seconds() >= 7200
    assert (old["status"], old["wrote"]) == ("ok", True) and "written" not in (old["detail"] or "")


@pytest.mark.parametrize("is_taken", [True, False])
def test_the_console_alone_reads_a_write_back_in_the_next_call(lab, is_taken):
    sim = dial(lab, 1)
    gateway = lab.gateway(sim.bus(sim.meter.device()), models_dir=models_dir(lab), start=False)
    sim.line.fault("drop", function=16)
    console = lab.spawn(BUILD / "heat2mqtt", "set", "-c", gateway.config_path, sim.meter.id, "setpoint", 55, "--wait")
    wait_until(sim.meter.writes)
    sim.line.unplug()
    wait_until(lambda: "hung up" in console.log)
    assert "under way" in audit(lab, gateway)[0]["detail"]
    if not is_taken:
        sim.meter.poke("holding", 0, [300])
    sim.line.replug()
    wait_until(lambda: (": ok: " if is_taken else ": failed: the call or the connection dropped") in console.log)
    assert len(sim.meter.writes()) == 1


@pytest.mark.parametrize("meter, point, requests", [("generic", "setpoint", 3), ("tsrv043,fill=0", REMOTE, 4)])
def test_a_write_is_made_once_in_short_calls(lab, mqtt, meter, point, requests):
    sim = dial(lab, 1, meter, f",call_requests={requests}")
    serve(lab, mqtt, sim)
    for value in (7.5, 8.5):
        answer = mqtt.command(sim.meter.id, "set", waiting(str(value), value, point=point))
        assert (answer["status"], answer["value"]) == ("ok", value), answer
    functions = [request["function"] for request in sim.meter.request_log()]
    places = [place for place, function in enumerate(functions, 1) if function in (6, 16)]
    # A real modem may lose the request at which it hangs up.
    assert len(places) == 2 and all(place % requests != 0 for place in places), functions


def rows(lab, gateway, *words, status):
    lines = lab.cli(*words, "-c", gateway.config_path, "--json", status=status).json_lines
    return {line["device"]: line for line in lines}


@pytest.mark.parametrize("beside_gateway", [True, False])
def test_a_group_write_is_listed_first_and_has_a_row_for_each_device(lab, mqtt, beside_gateway):
    sim = lab.sim("--tcp", 0, "generic:1", "generic:2", "--tcp", 0, "tsrv043,fill=1", "--tcp", 0, "generic")
    live, dead, other, outsider = sim.meters
    live.poke("holding", 0, [300])
    dead.mute()
    gateway = lab.gateway(sim.lines[0].bus(live.device(group="Север"), dead.device(group="Север"), timeout_ms=150),
                          sim.lines[1].bus(other.device(group="Север")), sim.lines[2].bus(outsider.device()),
                          models_dir=models_dir(lab), start=beside_gateway)
    if beside_gateway:
        mqtt.wait_for(f"{other.id}/archive/hourly")
    words = ["set", "--group", "север", "setpoint", 55]
    listed = rows(lab, gateway, *words, status=1)
    assert {device: row["status"] for device, row in listed.items()} == {
        live.id: "planned", dead.id: "unreachable", other.id: "invalid"}
    assert (listed[live.id]["previous"], listed[live.id]["value"], listed[dead.id]["value"]) == (30, 55, 55)
    text = lab.cli("set", "-c", gateway.config_path, "--all", "address", 9, status=1)
    assert text.stdout.count("DANGER") == 3 and "4 devices: " in text.stdout and "--confirm" in text.stderr
    assert "past the newest record" not in rows(lab, gateway, "sync-time", "--all", "--trust-clock",
                                                status=1)[other.id]["danger"]
    assert [meter.writes() for meter in sim.meters] == [[]] * 4

    assert rows(lab, gateway, *words, "--confirm", status=1)[live.id]["status"] == "ok"
    assert [len(meter.writes()) for meter in sim.meters] == [1, 0, 0, 0] and live.peek("holding", 0) == [550]
    assert sorted(row["status"] for row in audit(lab, gateway)) == ["invalid", "ok", "unreachable"]
    reread = rows(lab, gateway, "reread", "--all", "hourly", status=1)
    assert (reread[other.id]["held"], reread[live.id]["status"]) == (len(other.records("hourly")), "invalid")
    assert "Север" in lab.cli("sync-time", "-c", gateway.config_path, "--group", "south", status=2).stderr


@pytest.mark.parametrize("beside_gateway", [True, False])
def test_the_console_prints_each_result_as_its_modem_calls_and_ctrl_c_cancels_the_rest(lab, mqtt, beside_gateway):
    sim = dial(lab, 2)
    early, late = sim.meters
    gateway = serve(lab, mqtt, sim)
    hang_up(mqtt, *sim.lines)
    if not beside_gateway:
        gateway.stop()
    console = lab.spawn(BUILD / "heat2mqtt", "set", "-c", gateway.config_path, "--all", "setpoint", 55,
                        "--confirm", "--wait", "--json")
    wait_until(lambda: "Ctrl-C" in console.log)
    sim.lines[0].replug()
    row = json.loads(wait_until(lambda: [line for line in console.log.splitlines() if line.startswith("{")])[0])
    assert (row["device"], row["status"]) == (early.id, "ok")
    console.signal(signal.SIGINT)
    wait_until(lambda: sorted(row["status"] for row in audit(lab, gateway)) == ["expired", "ok"])
    sim.lines[1].replug()
    assert rows(lab, gateway, "set", late.id, "setpoint", 56, "--wait", status=0)[late.id]["value"] == 56
    assert [len(meter.writes()) for meter in sim.meters] == [1, 1]


def test_a_dead_meter_holds_up_no_command_for_another_modem_on_its_port(lab, mqtt):
    sim = dial(lab, 2)
    dead, live = sim.meters
    gateway = lab.gateway(*[line.bus(line.meters[0].device(timeout_ms=60000, **HOURLY)) for line in sim.lines],
                          models_dir=models_dir(lab), access=OPEN)
    for meter in sim.meters:
        mqtt.wait_for(f"{meter.id}/settings")
    dead.mute()
    mqtt.publish(topic(dead.id, "read"), json.dumps({"id": "first"}))
    assert mqtt.command(live.id, "set", {"point": "setpoint", "value": 40})["status"] == "ok"
    assert not mqtt.messages(f"{dead.id}/result") and gateway.running
