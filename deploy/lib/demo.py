"""Runs heat2mqtt against five simulated meters and a private Mosquitto, and prints what is published.
With --fleet it runs a town of buildings from a sheet instead."""
from __future__ import annotations

import argparse
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from datetime import datetime, timezone
from pathlib import Path
from typing import IO, Callable

import demo_fleet
from demo_printer import Printer

ZONE = "Europe/Moscow"
SPEED = 360  # an hour of the meters' time in 10 s
METERS = ["tsrv043,fill=2,hourly=6,daily=63", "tvk,fill=1,hourly=6,daily=63,daily_totals=63", "alfalog100m",
          "etr02m,fill=4", "im2300,fill=2,daily=63"]  # 63 days always hold the last whole month
START_DEADLINE = 30
FLEET_READINGS_A_SECOND = 10
LONGEST_FLEET_INTERVAL = 20  # a third of the time after which a meter is silent


class DemoError(Exception):
    pass


class Demo(ExitStack):
    """On leaving it, the processes stop, the last started first."""

    def __init__(self, build: Path, folder: Path):
        super().__init__()
        self.build = build
        self.folder = folder
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.interrupted = threading.Event()

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def start(self, name: str, *argv: object, piped: bool = False, commands: str = "") -> IO[bytes] | None:
        # A session of its own keeps Ctrl-C from the process, so that all stop in order.
        with (self.folder / f"{name}.log").open("wb") as log, tempfile.TemporaryFile("w+") as stdin:
            stdin.write(commands)
            stdin.seek(0)
            process = subprocess.Popen([str(word) for word in argv], stdin=stdin, stderr=log,
                                       stdout=subprocess.PIPE if piped else log, start_new_session=True)
        self.processes[name] = process
        self.callback(stop, process)
        return process.stdout

    def wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not condition():
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise DemoError(f"the {name} ended, status {process.returncode}:\n{self.log(name)}")
            if self.interrupted.wait(0.1):
                raise KeyboardInterrupt
            if time.monotonic() > end:
                return False
        return True

    def wait_log(self, name: str, text: str) -> None:
        if not self.wait(lambda: text in self.log(name), START_DEADLINE):
            raise DemoError(f"the {name} did not get ready:\n{self.log(name)}")

    def start_broker(self, port: int) -> None:
        config = self.folder / "mosquitto.conf"
        config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 10000\n"
                          + "".join(f"log_type {kind}\n" for kind in ("error", "information", "subscribe")))
        self.start("broker", shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", config)
        self.wait_log("broker", " running")

    def start_meters(self, start: datetime) -> None:
        lines = [word for meter in METERS for word in ("--link", self.folder / meter.split(",")[0], meter)]
        self.start("simulator", self.build / "heat2mqtt-sim", "--speed", SPEED, "--timezone", ZONE,
                   "--start", start.isoformat(), *lines)
        self.wait_log("simulator", '"ready"')

    def start_printer(self, port: int, printer: Printer) -> None:
        messages = self.start("subscriber", "mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-q", 1,
                              "-t", "heat2mqtt/demo/#", "-v", piped=True)
        threading.Thread(target=self._print, args=(printer, messages)).start()
        self.wait_log("broker", "heat2mqtt/demo/#")

    def _print(self, printer: Printer, messages: IO[bytes]) -> None:
        try:
            for line in messages:
                printer.show(line.decode(errors="replace").rstrip("\n"))
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            self.interrupted.set()

    def start_gateway(self, template: str, **numbers: int) -> None:
        text = Path(__file__).with_name(template).read_text(encoding="utf-8")
        for name, value in {"FOLDER": self.folder, "ZONE": ZONE, **numbers}.items():
            text = text.replace(f"@{name}@", str(value))
        (self.folder / "state").mkdir()
        config = self.folder / "heat2mqtt.cfg"
        config.touch(0o600)
        config.write_text(text, encoding="utf-8")
        self.start("gateway", self.build / "heat2mqtt", "run", "-c", config)


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def usable_ports(*wanted: int) -> list[int]:
    """Each wanted port, or a free one for 0."""
    with ExitStack() as held:
        try:
            servers = [held.enter_context(socket.create_server(("127.0.0.1", port))) for port in wanted]
        except OSError as error:
            raise DemoError(f"choose another port: {error.strerror}") from None
        ports = [server.getsockname()[1] for server in servers]
    return ports


def introduce(folder: Path, mqtt_port: int, web_port: int) -> None:
    print(f"""Five simulated meters, on clocks that run an hour in {3600 // SPEED} seconds. Ctrl-C stops all.
  Status page:  http://127.0.0.1:{web_port}/
  A statement:  http://127.0.0.1:{web_port}/device/tsrv043/statement.html
  Broker:       tcp://127.0.0.1:{mqtt_port}
  Files, logs:  {folder}
  Raw messages: mosquitto_sub -p {mqtt_port} -v -t 'heat2mqtt/#'
  A command:    mosquitto_pub -p {mqtt_port} -t heat2mqtt/demo/tsrv043/cmd/set \\
    -m '{{"user":"dispatcher","password":"demo-password","point":"remote_cold_water_temperature","value":7}}'
""", flush=True)


def run(demo: Demo, options: argparse.Namespace) -> None:
    mqtt_port, web_port = usable_ports(options.port, options.web_port)
    start = datetime.now(timezone.utc).replace(minute=25, second=0, microsecond=0)
    demo.start_broker(mqtt_port)
    demo.start_printer(mqtt_port, Printer(start))
    demo.start_meters(start)
    introduce(demo.folder, mqtt_port, web_port)
    demo.start_gateway("demo.cfg", MQTT_PORT=mqtt_port, WEB_PORT=web_port)
    demo.wait(lambda: False, options.seconds)


def run_fleet(demo: Demo, options: argparse.Namespace) -> None:
    mqtt_port, web_port, modem_port = usable_ports(options.port, options.web_port, 0)
    buildings = [demo_fleet.Building(number) for number in range(options.fleet)]
    demo_fleet.write_sheet(demo.folder / "sites.csv", buildings)
    demo.start_broker(mqtt_port)
    demo.start_gateway("demo_fleet.cfg", MQTT_PORT=mqtt_port, WEB_PORT=web_port, MODEM_PORT=modem_port,
                       INTERVAL=min(len(buildings) // FLEET_READINGS_A_SECOND, LONGEST_FLEET_INTERVAL))
    demo.wait_log("gateway", "status page on")
    demo.start("simulator", demo.build / "heat2mqtt-sim", "--timezone", ZONE,
               *demo_fleet.simulator_lines(buildings, modem_port), commands=demo_fleet.simulator_controls(buildings))
    demo.wait_log("simulator", '"ready"')
    print(demo_fleet.introduction(buildings, demo.build.resolve(), demo.folder, web_port), flush=True)
    demo.wait(lambda: False, options.seconds)


def parse_arguments() -> argparse.Namespace:
    def port(text: str) -> int:
        if not 0 <= int(text) <= 65535:
            raise ValueError(text)
        return int(text)

    def buildings(text: str) -> int:
        if not demo_fleet.FEWEST_BUILDINGS <= int(text) <= demo_fleet.MOST_BUILDINGS:
            raise argparse.ArgumentTypeError(f"give {demo_fleet.FEWEST_BUILDINGS} to {demo_fleet.MOST_BUILDINGS}")
        return int(text)

    parser = argparse.ArgumentParser(
        prog="deploy/demo", description=__doc__,
        epilog="It installs missing Debian packages and builds, unless $HEAT2MQTT_BUILD names a ready build.")
    parser.add_argument("--fleet", type=buildings, nargs="?", const=150, metavar="N",
                        help="N buildings (150) from a sheet, a few of them silent or faulty")
    parser.add_argument("--seconds", type=float, default=float("inf"), metavar="N", help="stop after N s")
    parser.add_argument("--port", type=port, default=0, metavar="N", help="the broker's (default: any free)")
    parser.add_argument("--web-port", type=port, default=0, metavar="N", help="the status page's, likewise")
    parser.add_argument("--check-arguments", action="store_true", help=argparse.SUPPRESS)
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    if options.check_arguments:
        return 0
    build = Path(os.environ["HEAT2MQTT_BUILD"])
    with tempfile.TemporaryDirectory(prefix="heat2mqtt-demo-") as folder, Demo(build, Path(folder)) as demo:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: demo.interrupted.set())
        try:
            (run_fleet if options.fleet else run)(demo, options)
        except KeyboardInterrupt:
            pass
        except (DemoError, OSError) as error:
            print(f"deploy/demo: {error}", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
