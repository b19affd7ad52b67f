"""The console's commands while a gateway holds the serial port."""
import json
import os
import re
import shutil
import socket
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

from aids.commanding import audit, mid_hour_clock, models_dir
from harness import BUILD, wait_until
from harness.process import environment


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


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can run a command as another user")
def test_another_user_is_refused_even_when_the_sockets_mode_was_widened(lab, mqtt):
    folder = Path(lab.enter_context(tempfile.TemporaryDirectory()))
    sim = lab.sim("tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(), gateway={"state_dir": str(folder)})
    mqtt.wait_for("tsrv043/state")
    program, config = shutil.copy(BUILD / "heat2mqtt", folder), shutil.copy(gateway.config_path, folder)
    for path in folder, config:
        os.chmod(path, 0o755)
    for mode, words in (0o600, "only its own user and root"), (0o666, "only the gateway's own user and root"):
        (folder / "console.sock").chmod(mode)
        refused = subprocess.run([program, "sync-time", "-c", config, "tsrv043", "--trust-clock"], user=65534,
                                 capture_output=True, text=True, env=environment())
        assert refused.returncode == 1 and words in refused.stderr, refused.stderr
    assert sim.meter.writes() == []


def test_slow_and_vanishing_clients_hold_nothing_up(lab, mqtt):
    _, gateway, target = running(lab, mqtt, "tsrv043,fill=0,hourly=1400", device={"backfill_days": 0})
    for _ in range(40):
        connect(lab, gateway).send(b'{"verb":')
    for nonsense in (b"\0", b"[]\0", b'{"version":1,"verb":"set"}\0', b"[" * 16000 + b"\0", b"x" * 17000):
        client = connect(lab, gateway)
        client.sendall(nonsense)
        assert client.recv(1000).endswith(b"\0x1\0")

    def export():
        child = lab.enter_context(subprocess.Popen([BUILD / "heat2mqtt", "archive", *target, "hourly", "--json"],
                                                   stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment()))
        lab.callback(child.kill)
        assert json.loads(child.stdout.readline())["seq"] == 1
        return child

    patient, killed, forgotten = export(), export(), export()
    killed.kill()
    mqtt.wait_count("tsrv043/state", 5, since=mqtt.mark())
    lab.cli("read", *target)
    assert [json.loads(line)["seq"] for line in patient.stdout] == list(range(2, 1401))
    assert patient.wait() == 0

    gateway.config["buses"][0]["devices"][0]["name"] = "Renamed"
    gateway.reload()
    gateway.wait_log("reloaded")
    assert b"restarted this bus" in forgotten.communicate()[1] and forgotten.returncode == 1
    export()
    assert gateway.stop() == 0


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


@pytest.mark.parametrize("is_running", [True, False])
def test_reread_revises_records_after_the_zone_was_mended(lab, mqtt, is_running):
    _, gateway, target = running(lab, mqtt, "tsrv043,fill=0,hourly=5", device={"timezone": "UTC"})
    mqtt.wait_count("tsrv043/archive/hourly", 5)
    gateway.stop()
    del gateway.config["buses"][0]["devices"][0]["timezone"]
    gateway.write_config()
    since = mqtt.mark()
    if is_running:
        gateway.start()
        mqtt.wait_for("tsrv043/state", since=since)
    result = lab.cli("reread", *target, "hourly", "--json").json
    assert (result["status"], result["late"], result["revised"]) == ("ok", 0, 5)
    again = lab.cli("reread", *target, "hourly", "--from", "15.01.2026 10:00")
    assert again.stdout == "ok: held 2, late 0, revised 0\n" and re.search(r"records: \d+ of \d+", again.stderr)
    assert "its archives are" in lab.cli("reread", *target, "weekly", status=2).stderr
    if not is_running:
        gateway.start()
    revised = mqtt.wait_count("tsrv043/archive/hourly", 5, lambda m: m.json.get("revision") == 1)
    assert all(m.json["time"].endswith("+03:00") for m in revised)
    assert [(r["source"], r["command"]) for r in audit(lab, gateway)] == [("console", "reread")] * 2
