"""The package under a real systemd. The tests share one guest and run in order, as a site's life would."""
import json
import re
from types import SimpleNamespace

import pytest

from guest import Guest
from harness import ROOT, ZONE, Lab, to_libconfig, wait_until

CONFIG = "/etc/heat2mqtt/heat2mqtt.cfg"
TOPIC = "heat2mqtt/site-7/house-12"
KEY = "a-key-of-thirty-two-characters-or-more"
INSTALL = "dpkg --force-confold -i /packages/{}.deb"


def configure(guest, name="first", buses=(), **line):
    device = {"id": "house-12", "name": name, "model": "tsrv043", "address": 1, "interval": 5, "archive_interval": 5}
    guest.write(CONFIG, to_libconfig({
        "gateway": {"id": "site-7", "timezone": ZONE, "diagnostics_interval": 5, "trust_clock": True},
        "mqtt": {"url": "tcp://127.0.0.1:1883"}, "web": {"port": 8080},
        "access": {"users": [{"name": "database", "level": "operate", "signing_key": KEY, "signed_only": True}]},
        "buses": [{"port": "/dev/ttyS1", "timeout_ms": 5000, "devices": [device], **line}, *buses]}))


def service(guest, key):
    return guest.run(f"systemctl show --value -p {key} heat2mqtt")


def wait_for_fresh_reading(guest):
    guest.run(f"mosquitto_sub -R -C 1 -W 200 -t {TOPIC}/state | grep -q '\"temperature_1\":[0-9]'")


def wait_for_new_process(guest, old):
    guest.wait(f"systemctl is-active heat2mqtt && [ $(systemctl show --value -p MainPID heat2mqtt) != {old} ]")
    wait_for_fresh_reading(guest)


def wait_for_hourly(guest, count):
    """Through diagnostics, which every release has."""
    def reached():
        figures = json.loads(guest.run("mosquitto_sub -C 1 -W 200 -t heat2mqtt/site-7/diagnostics"))
        archives = figures["devices"]["house-12"]["archives"]
        return archives.get("hourly", {}).get("seq") == count and all(
            archive["status"] == "ok" and archive["seq"] and not archive["backlog"] for archive in archives.values())
    wait_until(reached, f"{count} hourly records", 300)


def take_hourly(guest):
    """What the broker has kept for a consumer since the last call."""
    output = guest.attempt(f"mosquitto_sub -c -i billing -q 1 -W 5 -t {TOPIC}/archive/hourly 2>/dev/null")[1]
    return [json.loads(line) for line in output.splitlines()]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("site")) as lab:
        sim = lab.sim("--tcp", 0, "--freeze", "tsrv043,fill=3", start="now")
        guest = Guest(lab, sim.line.tcp_port)
        print(guest.run("systemctl --version | head -1; cat /etc/debian_version"))
        yield SimpleNamespace(lab=lab, guest=guest, meter=sim.meter)


@pytest.fixture
def guest(started, request):
    request.node.lab = started.lab
    return started.guest


def test_an_upgrade_keeps_the_store_and_the_configuration(guest, started):
    take_hourly(guest)
    guest.run(INSTALL.format("released"))
    configure(guest)
    guest.run("heat2mqtt check && systemctl enable --now heat2mqtt")
    wait_for_hourly(guest, 3)
    delivered = take_hourly(guest)
    assert [record["seq"] for record in delivered] == [1, 2, 3]

    # These two are in the store alone when the upgrade comes: the broker is down, and then the meter is silent.
    guest.run("systemctl stop mosquitto")
    started.meter.append("hourly", 2)
    guest.wait("curl -s 127.0.0.1:8080/metrics | grep -E 'archive_records_total.*\"hourly\".* 5$'")
    started.meter.mute()
    before, config = service(guest, "MainPID"), guest.run(f"stat -c '%U:%G %a' {CONFIG}; cat {CONFIG}")
    guest.run(INSTALL.format("present"))
    assert service(guest, "ActiveState") == "active" and service(guest, "MainPID") != before
    assert guest.run(f"stat -c '%U:%G %a' {CONFIG}; cat {CONFIG}") == config and config.startswith("root:heat2mqtt 640")
    guest.run("systemctl start mosquitto")
    guest.run("mosquitto_sub -C 1 -W 200 -t heat2mqtt/site-7/diagnostics")
    delivered += wait_until(lambda: take_hourly(guest), "the backlog", 200)
    assert [record["seq"] for record in delivered] == [1, 2, 3, 4, 5]

    started.meter.unmute()
    started.meter.append("hourly", 1)
    wait_for_hourly(guest, 6)
    delivered += take_hourly(guest)
    assert [record["time"] for record in delivered] == [record["time"] for record in started.meter.records("hourly")]
    assert guest.run("sudo -u heat2mqtt sqlite3 /var/lib/heat2mqtt/*.db 'PRAGMA integrity_check'") == "ok"


def test_it_starts_at_boot_without_privileges(guest):
    guest.reboot()
    wait_for_fresh_reading(guest)
    assert service(guest, "NRestarts") == "0"
    status = guest.run(f"cat /proc/{service(guest, 'MainPID')}/status")
    assert re.search(r"Uid:\s+[1-9]", status) and re.search(r"CapBnd:\s+0+\n", status) and "Seccomp:\t2" in status
    guest.run("curl -sf 127.0.0.1:8080/healthz")


def test_a_reload_applies_a_good_file_and_refuses_a_bad_one(guest):
    before = service(guest, "MainPID")
    guest.run(f"echo 'nonsense' >>{CONFIG}")
    assert guest.attempt("systemctl reload heat2mqtt")[0] != 0
    wait_for_fresh_reading(guest)
    configure(guest, name="second")
    guest.run("systemctl reload heat2mqtt")
    guest.wait(f"mosquitto_sub -C 1 -W 5 -t {TOPIC}/meta | grep -q '\"name\":\"second\"'")
    assert service(guest, "MainPID") == before


def test_it_is_restarted_after_a_kill(guest):
    before = service(guest, "MainPID")
    guest.run(f"kill -KILL {before}")
    wait_for_new_process(guest, before)


def test_the_watchdog_restarts_it_when_it_hangs_and_not_otherwise(guest):
    assert "Watchdog timeout" not in guest.run("journalctl -u heat2mqtt -o cat")
    before = service(guest, "MainPID")
    guest.run(f"kill -STOP {before}")
    wait_for_new_process(guest, before)
    assert "Watchdog timeout" in guest.run("journalctl -u heat2mqtt -o cat")


def test_the_sandbox_lets_modems_dial_in_and_rts_be_switched(guest):
    modem = {"port": "listen://127.0.0.1:5020", "modem": {"type": "plain"}, "timeout_ms": 5000,
             "devices": [{"id": "far", "model": "tvk", "address": 1, "interval": 5}]}
    configure(guest, buses=[modem], rs485="rts_high")
    guest.run("systemctl reload heat2mqtt; systemd-run --unit modem heat2mqtt-sim --dial 5020 --modem plain tvk,fill=0")
    guest.run("mosquitto_sub -C 1 -W 200 -t heat2mqtt/site-7/far/state")
    guest.wait("journalctl -u heat2mqtt -o cat | grep 'switches RTS itself'")
    wait_for_fresh_reading(guest)
    assert "not permitted" not in guest.run("journalctl -u heat2mqtt -o cat")
    configure(guest)
    guest.run("systemctl stop modem; systemctl reload heat2mqtt")
    wait_for_fresh_reading(guest)


def set_cold_water(guest, value):
    result = json.loads(guest.run(f"heat2mqtt set house-12 remote_cold_water_temperature {value} --json 2>/dev/null"))
    assert (result["status"], result["value"]) == ("ok", value)


def test_root_uses_the_console_beside_the_service(guest):
    before = service(guest, "MainPID")
    assert "temperature_1" in guest.run("heat2mqtt read house-12")
    guest.run("cd /tmp; heat2mqtt archive house-12 hourly -o hourly.csv")  # the service has another /tmp
    assert guest.run("wc -l </tmp/hourly.csv") == "7"
    set_cold_water(guest, 7.5)
    assert "remote_cold_water_temperature" in guest.run("heat2mqtt audit")
    assert guest.run("find /var/lib/heat2mqtt ! -user heat2mqtt") == "" and service(guest, "MainPID") == before


def test_the_postgresql_page_works_as_written(guest):
    page = (ROOT / "docs/platforms/postgresql.md").read_text()
    prepare, _, start = ([line.strip() for line in block.strip().splitlines()]
                         for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    guest.run("\n".join(["cd /usr/share/doc/heat2mqtt", *prepare[1:]]))  # the first line installs packages
    guest.write("/etc/heat2mqtt/postgresql.env", f"OPTIONS=--command-user database\nHEAT2MQTT_SIGNING_KEY={KEY}")
    guest.run("\n".join(start[:-1]))  # the last follows the log
    guest.wait("sudo -u postgres psql heat -Atc \"SELECT count(*) FROM records WHERE archive = 'hourly'\" | grep -x 6")
    guest.run("systemctl stop heat2mqtt-subscriber@postgresql")


def test_a_purge_keeps_the_store_and_a_fresh_install_takes_roots_console_first(guest, started):
    guest.run("dpkg --purge heat2mqtt; ls /var/lib/heat2mqtt/*.db")
    assert service(guest, "ActiveState") == "inactive"
    take_hourly(guest)
    guest.run("rm -r /var/lib/heat2mqtt; " + INSTALL.format("present"))
    configure(guest)
    set_cold_water(guest, 6.5)
    assert guest.run("find /var/lib/heat2mqtt ! -user heat2mqtt") == ""
    guest.run("systemctl enable --now heat2mqtt")
    wait_for_hourly(guest, 6)
    assert len(take_hourly(guest)) == 6
