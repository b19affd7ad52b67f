"""The Debian package and `cmake --install`, used from outside the checkout."""
import gzip
import os
import re
import shutil
import socket
import subprocess

import pytest

from harness import BUILD, DEADLINE, ROOT, ZONE, to_libconfig


def output(*argv, **options):
    done = subprocess.run([str(word) for word in argv], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def check_control(package, folder):
    depends = {entry.split()[0] for entry in output("dpkg-deb", "-f", package, "Depends").split(",")}
    for name in ("tzdata", "adduser", "libc6", "libpaho-mqtt", "libserialport", "libconfig", "libcjson",
                 "libsqlite3"):
        assert any(entry.startswith(name) for entry in depends), f"{name} is not in {depends}"
    output("dpkg-deb", "-e", package, folder)
    assert (folder / "conffiles").read_text() == "/etc/heat2mqtt/heat2mqtt.cfg\n"
    assert all(os.access(folder / script, os.X_OK) for script in ("postinst", "prerm", "postrm"))


def check_files(root):
    assert {path.name for path in root.iterdir()} == {"etc", "usr"}
    assert (root / "etc/heat2mqtt/models").is_dir()
    assert (root / "usr/share/doc/heat2mqtt/conf/models/tsrv043.cfg").is_file()
    assert (root / "usr/share/doc/heat2mqtt/docs/configuration.md").is_file()
    assert len(list(root.glob("usr/share/doc/heat2mqtt/deploy/prometheus/*"))) == 5
    unit = (root / "usr/lib/systemd/system/heat2mqtt.service").read_text().splitlines()
    assert "ExecStart=/usr/bin/heat2mqtt run -c /etc/heat2mqtt/heat2mqtt.cfg" in unit
    assert {"Type=notify", "User=heat2mqtt", "StateDirectory=heat2mqtt"} <= set(unit)

    manual = gzip.decompress((root / "usr/share/man/man1/heat2mqtt.1.gz").read_bytes()).decode()
    commands = re.findall(r"^  ([a-z-]+)", output(root / "usr/bin/heat2mqtt", "--help"), re.MULTILINE)
    assert "run" in commands
    for command in commands:
        assert re.search(rf"^\.TP\n(\\fB|\.B ){command}\b", manual.replace("\\-", "-"), re.MULTILINE), command


def test_the_gateway_runs_from_the_unpacked_package(lab, mqtt, tmp_path):
    output("cpack", "-G", "DEB", "-B", tmp_path / "out", cwd=BUILD)
    package, = (tmp_path / "out").glob("heat2mqtt_*.deb")
    root = tmp_path / "root"
    output("dpkg-deb", "-x", package, root)
    check_control(package, tmp_path / "control")
    check_files(root)

    sim = lab.sim("--tcp", 0, "tsrv043,fill=3")
    config = root / "etc/heat2mqtt/heat2mqtt.cfg"
    text = config.read_text().replace("tcp://127.0.0.1:1883", lab.broker.url)
    text = text.replace('"site-1";', f'"gw"; state_dir = "{tmp_path}/state"; timezone = "{ZONE}";', 1)
    config.write_text(text + to_libconfig({"buses": [sim.bus()]}))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        name = f"heat2mqtt-test-notify-{os.getpid()}"
        notify.bind("\0" + name)
        notify.settimeout(DEADLINE)
        gateway = lab.spawn(root / "usr/bin/heat2mqtt", "run", "-c", config,
                            env={"NOTIFY_SOCKET": "@" + name, "WATCHDOG_USEC": 400_000})
        heard = b""
        while b"READY=1" not in heard or b"WATCHDOG=1" not in heard:
            heard += notify.recv(4096)
    records = mqtt.wait_count("tsrv043/archive/hourly", 3)
    assert [r.json["time"] for r in records] == [r["time"] for r in sim.meter.records("hourly")]
    assert mqtt.wait_for("tsrv043/state").json["values"]["temperature_1"] > 0
    assert gateway.stop() == 0


def test_install_stays_under_its_prefix_and_keeps_a_changed_configuration(tmp_path):
    output("cmake", "--install", BUILD, "--prefix", tmp_path)
    config = tmp_path / "etc/heat2mqtt/heat2mqtt.cfg"
    assert config.read_text() == (ROOT / "conf/heat2mqtt.cfg").read_text()
    config.write_text("# mine\n")
    output("cmake", "--install", BUILD, "--prefix", tmp_path)
    assert config.read_text() == "# mine\n"
    assert f"ExecStart={tmp_path}/bin/heat2mqtt run -c {config}\n" in (
        tmp_path / "lib/systemd/system/heat2mqtt.service").read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    output("cmake", "--install", BUILD, "--prefix", tmp_path)
    unit = tmp_path / "lib/systemd/system/heat2mqtt.service"
    assert "heat2mqtt.service" not in output("systemd-analyze", "verify", "--man=no", unit)
