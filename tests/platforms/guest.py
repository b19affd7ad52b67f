"""The Debian of prepare.sh, booted under qemu. It has no network: its serial ports are its only ways out."""
from __future__ import annotations

import base64
import re
import socket

from harness import ROOT, wait_until
from harness.gateway import run

DEBIAN = ROOT / "build-systemd/root"
PATIENCE = 400  # seconds; the processor is emulated


class Guest:
    """ttyS0 is its console, ttyS1 leads to the simulator, and ttyS2 has a root shell."""

    def __init__(self, lab, meter_port):
        disk, self._socket_path = lab.folder / "disk", lab.folder / "shell"
        run(["/sbin/mke2fs", "-q", "-t", "ext4", "-d", DEBIAN, disk, "3G"], timeout=PATIENCE)
        lab.callback(disk.unlink)
        self.qemu = lab.spawn(
            "qemu-system-x86_64", "-accel", "tcg", "-m", 1024, "-nodefaults", "-nic", "none", "-display", "none",
            "-kernel", max(DEBIAN.glob("boot/vmlinuz-*")), "-initrd", max(DEBIAN.glob("boot/initrd.img-*")),
            "-append", "root=/dev/vda rw quiet console=ttyS0 systemd.debug_shell=ttyS2",
            "-drive", f"file={disk},format=raw,if=virtio,cache=unsafe", "-serial", "file:/dev/stdout",
            "-serial", f"tcp:127.0.0.1:{meter_port},nodelay=on",
            "-serial", f"unix:{self._socket_path},server=on")
        self._shell = socket.socket(socket.AF_UNIX)
        lab.callback(self._shell.close)
        wait_until(lambda: self._shell.connect_ex(str(self._socket_path)) == 0, "qemu to start")
        self._shell.settimeout(PATIENCE)
        self._log_in()
        self.run("rm /usr/sbin/policy-rc.d")

    def _read_until(self, pattern):
        text = b""
        while not (found := re.search(pattern, text, re.DOTALL)):
            chunk = self._shell.recv(65536)
            assert chunk, f"qemu has ended:\n{self.qemu.log[-2000:]}"
            text += chunk
        return found

    def _log_in(self):
        self._read_until(rb"# $")
        self._shell.sendall(b"stty -echo -icanon -onlcr; PS1=; echo rea''dy\n")
        self._read_until(rb"ready")
        self.wait("systemctl is-system-running --wait | grep -E 'running|degraded'")

    def attempt(self, script):
        """Returns the exit status and the output."""
        encoded = base64.b64encode(script.encode()).decode()
        self._shell.sendall(f'sh -ec "$(echo {encoded} | base64 -d)" </dev/null >/run/said 2>&1; '
                            'echo "<<$?:$(base64 -w0 /run/said)>>"\n'.encode())
        status, output = self._read_until(rb"<<(\d+):([\w+/=]*)>>").groups()
        return int(status), base64.b64decode(output).decode(errors="replace").strip()

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}\n{output}\n{self.attempt('journalctl -n 40 -o cat -u heat2mqtt*')[1]}"
        return output

    def wait(self, script):
        """Repeats a script until it succeeds."""
        self.run(f"end=$(($(date +%s) + {PATIENCE // 2}))\n"
                 f"until ({script}) >/run/tried 2>&1; do\n"
                 "[ $(date +%s) -lt $end ] || { cat /run/tried; exit 1; }; sleep 1; done")

    def write(self, path, text):
        self.run(f"cat >{path} <<'END'\n{text}\nEND")

    def reboot(self):
        self._shell.sendall(b"exec sh -c 'systemctl reboot; sleep infinity'\n")
        self._log_in()
