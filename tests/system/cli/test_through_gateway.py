"""The console's commands while a gateway holds the serial port."""
import os
import re
import socket
import stat

import pytest

from commanding import audit, mid_hour_clock, models_dir
from harness import BUILD, wait_until


def running(lab, mqtt, *sim_args, device=None, **options):
    sim = lab.sim(*sim_args)
    gateway = lab.gateway(sim.bus(sim.meter.device(**device or {})), models_dir=models_dir(lab), **options)
    mqtt.wait_for(f"{sim.meter.id}/state")
    return sim.meter, gateway, ("-c", gateway.config_path, sim.meter.id)


def connect(lab, gateway):
    client = lab.enter_context(socket.socket(socket.AF_UNIX))
    client.settimeout(60)
    folder = os.open(gateway.state_dir, os.O_PATH)
    client.connect(f"/proc/self/fd/{folder}/console.sock")
    os.close(folder)
    return client


def timeless(text):
    return re.sub(r'Read at .*|"time":"[^"]*"|"clock_drift":[^,}]*', "", text)


@pytest.mark.parametrize("model, archive", [("tsrv043", "hourly"), ("tvk", "daily"), ("im2300", "full")])
def test_the_output_is_the_same_with_and_without_the_gateway(lab, mqtt, model, archive):
    _, gateway, target = running(lab, mqtt, "--freeze", f"{model},fill=0,{archive}=30", device={"interval": 5})
    commands = [("read", *target), ("read", *target, "--settings", "--json"),
                ("archive", *target, archive, "--semicolon", "--from", "2025-01-01")]

    def outputs():
        results = [lab.cli(*command) for command in commands]
        return [(timeless(r.stdout), re.findall("^heat2mqtt: .*", r.stderr, re.MULTILINE)) for r in results]

    through = outputs()
    gateway.stop()
    assert not (gateway.state_dir / "console.sock").exists()
    assert through == outputs()
    assert through[2][1][-1] == "heat2mqtt: 30 records written"


def test_writes_pass_the_same_gates_and_are_audited(lab, mqtt):
    meter, gateway, target = running(lab, mqtt, "generic", device={"limits": [{"point": "setpoint", "max": 60}]})
    assert "from 5 to 60" in lab.cli("set", *target, "setpoint", 61, status=2).stderr
    assert "--confirm" in lab.cli("set", *target, "pin", 7531, status=1).stderr
    assert meter.writes() == []
    assert lab.cli("set", *target, "mode", "auto").stdout == 'ok: mode was "off" and is now "auto"\n'
    mqtt.wait_for("generic/settings", lambda m: m.json["values"]["mode"] == "auto")
    trace = lab.cli("set", *target, "pin", 7531, "--confirm", "--trace", env={"SUDO_USER": "olga"}).stderr
    assert "TRACE" in trace and "**" in trace and "1D 6B" not in trace
    rows = audit(lab, gateway)
    assert [(r["source"], r["point"], r["status"]) for r in rows] == [
        ("console", "setpoint", "invalid"), ("console", "pin", "denied"), ("console", "mode", "ok"),
        ("console", "pin", "ok")]
    assert (rows[-1]["user"] == "olga") == (os.geteuid() == 0)


def test_sync_time_sets_the_clock_and_doubts_a_step_of_whole_hours(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("tsrv043,fill=0,drift=-7200", start=clock)
    gateway = lab.gateway(sim.bus(), env=host.env)
    mqtt.wait_for("tsrv043/state")
    result = lab.cli("sync-time", "-c", gateway.config_path, "tsrv043", "--json").json
    assert result["status"] == "ok" and "2 h behind Europe/Moscow" in result["warning"]
    assert abs(sim.meter.clock()["drift"] - host.offset) <= 2
    mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "clock_set")


def test_the_socket_is_private_and_works_at_a_long_path_and_after_a_crash(lab, mqtt):
    folder = lab.folder / ("long" * 40) / "state"
    _, gateway, target = running(lab, mqtt, "generic", gateway={"state_dir": str(folder)})
    assert stat.S_IMODE((folder / "console.sock").stat().st_mode) == 0o600
    lab.cli("read", *target)
    gateway.kill()
    lab.cli("read", *target)
    since = mqtt.mark()
    gateway.start()
    mqtt.wait_for("generic/state", since=since)
    lab.cli("read", *target)


def test_a_write_is_dropped_when_its_console_has_left(lab, mqtt):
    meter, gateway, target = running(lab, mqtt, "generic", device={"interval": 3600, "timeout_ms": 20000})
    meter.clear_requests()
    meter.fault("delay", ms=3000, count=1)
    console = lab.spawn(BUILD / "heat2mqtt", "set", *target, "setpoint", 21)
    wait_until(meter.requests)
    console.kill()
    assert wait_until(lambda: audit(lab, gateway))[0]["status"] == "expired"
    assert meter.writes() == []


def test_a_file_that_the_gateway_has_not_read_yet_writes_nothing(lab, mqtt):
    meter, gateway, target = running(lab, mqtt, "generic")
    gateway.config["buses"][0]["devices"][0]["limits"] = [{"point": "setpoint", "max": 30}]
    other = lab.sim("generic")
    gateway.config["buses"].append(other.bus(other.meter.device(id="new")))
    gateway.write_config()
    assert "reload" in lab.cli("set", *target, "setpoint", 50, status=1).stderr
    assert "other settings" in lab.cli("read", *target).stderr
    assert meter.writes() == []
    lab.cli("set", *target[:2], "new", "setpoint", 50)  # on a port that the gateway does not use
