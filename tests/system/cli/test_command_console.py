"""set, sync-time, passwd and audit on the console."""
import os
import pty
import subprocess

from aids.commanding import REMOTE, HostClock, audit, mid_hour_clock, models_dir, start
from harness import BUILD
from harness.process import environment


def test_set_is_audited_and_keeps_the_sites_limits(lab):
    sim = lab.sim("generic")
    gateway = lab.gateway(sim.bus(sim.meter.device(limits=[{"point": "setpoint", "max": 60}])),
                          models_dir=models_dir(lab), start=False)
    target = ("set", "-c", gateway.config_path, "generic")
    for value in ("61", "21,5", "nan", "1e999"):
        assert "from 5 to 60" in lab.cli(*target, "setpoint", value, status=2).stderr
    assert "--confirm" in lab.cli(*target, "pin", "7531", status=1).stderr
    lab.cli(*target, "setpoint", status=2)
    assert sim.meter.writes() == []

    assert lab.cli(*target, "mode", "auto").stdout == 'ok: mode was "off" and is now "auto"\n'
    assert lab.cli(*target, "setpoint", "16.4", "--json").json["value"] == 16.4
    secret = lab.cli(*target, "pin", "7531", "--confirm", "--trace")
    assert sim.meter.peek("holding", 0, 5) == [164, 1, 0, 0, 7531]
    assert "1D 6B" not in secret.stderr.upper() and "7531" not in secret.stdout
    rows = audit(lab, gateway)
    assert [(r["source"], r["point"], r["value"], r["status"]) for r in rows[4:]] == [
        ("console", "pin", None, "denied"), ("console", "mode", "auto", "ok"),
        ("console", "setpoint", 16.4, "ok"), ("console", "pin", None, "ok")]


def test_erasing_needs_confirmation_and_the_jumper(lab):
    sim = lab.sim("tsrv043,fill=3")
    erase = ("set", *sim.target(), "erase_archives", "true", "--json")
    assert lab.cli(*erase, status=1).json["status"] == "denied"
    assert lab.cli(*erase, "--confirm", status=1).json["status"] == "locked"
    assert sim.meter.writes() == []
    sim.meter.level("setup")
    assert lab.cli(*erase, "--confirm").json["status"] == "ok"
    assert sim.meter.archives()["hourly"]["count"] == 0


def test_a_meter_that_vanishes_after_a_link_setting(lab):
    sim = lab.sim("generic")
    sim.meter.fault("silent_after_write", acknowledge=True)
    result = lab.cli("set", *sim.target(), "--models-dir", models_dir(lab), "--timeout-ms", 400, "address", 9,
                     "--confirm", status=1)
    assert "unknown" in result.stderr and "link settings" in result.stderr


def test_sync_time_needs_trust_and_confirmation(lab):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("tsrv043,fill=3,drift=7200", start=clock)
    host = HostClock(lab, host.offset, synchronised=False)
    sync = ("sync-time", *sim.target())
    assert "--trust-clock" in lab.cli(*sync, "--confirm", env=host.env, status=1).stderr
    assert "--confirm" in lab.cli(*sync, "--trust-clock", env=host.env, status=1).stderr
    assert sim.meter.writes() == []
    lab.cli(*sync, "--trust-clock", "--confirm", env=host.env)
    assert abs(sim.meter.clock()["drift"] - host.offset) <= 1.5


def test_a_hash_from_passwd_lets_its_user_in_and_audit_shows_it(lab, mqtt):
    hashed = lab.cli("passwd", stdin="пароль с пробелом\r\n").stdout
    assert hashed.startswith("$6$") and hashed.count("\n") == 1
    _, gateway = start(lab, mqtt, "tsrv043,fill=0",
                       access={"users": [{"name": "u", "level": "operate", "password_hash": hashed.strip()}]})
    result = mqtt.command("tsrv043", "set", user="u", password="пароль с пробелом", point=REMOTE, value=7.5)
    line = lab.cli("audit", "-c", gateway.config_path).stdout.splitlines()[1]
    assert line.split()[2:10] == ["u", "tsrv043", "ok", "set", REMOTE, str(result["previous"]), "->", "7.5"]
    day = line[:10]
    assert len(audit(lab, gateway, "--user", "u", "--device", "tsrv043", "--from", day, "--to", day)) == 1
    for narrower in (("--user", "v"), ("--device", "tvk"), ("--to", "01.01.2020"), ("--from", "2200-01-01")):
        assert audit(lab, gateway, *narrower) == []
    assert "swap" in lab.cli("audit", "-c", gateway.config_path, "--from", day, "--to", "01.01.2020", status=2).stderr


def test_passwd_refuses_what_is_unsafe(lab):
    for options in ({"stdin": "\n"}, {"stdin": "x" * 300}):
        assert lab.cli("passwd", status=2, **options).stdout == ""
    assert "hunter2" not in lab.cli("passwd", "hunter2", status=2).stderr


def test_passwd_on_a_terminal_asks_twice_without_echo():
    for again, status in ((b"hunter2", 0), (b"hunter3", 1)):
        ours, theirs = pty.openpty()
        with subprocess.Popen([BUILD / "heat2mqtt", "passwd"], stdin=theirs, stdout=subprocess.PIPE,
                              stderr=theirs, env=environment()) as child:
            shown = b""
            for prompt, typed in ((b"Password: ", b"hunter2"), (b"Again: ", again)):
                while prompt not in shown:
                    shown += os.read(ours, 100)
                os.write(ours, typed + b"\n")
            assert child.stdout.read().startswith(b"$6$") == (status == 0)
        assert child.returncode == status and b"hunter" not in shown + os.read(ours, 1000)
        os.close(ours)
        os.close(theirs)
