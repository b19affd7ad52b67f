"""heat2mqtt-sim and its control operations, which docs/simulator.md describes."""
from __future__ import annotations

import json
import select
import threading
from pathlib import Path
from typing import Any, Sequence

from .process import OurProcess
from .support import BUILD, DEADLINE

START = "2026-01-15T12:00:30"
Json = dict[str, Any]


class SimError(Exception):
    """The simulator refused a control operation."""


class _Target:
    def __init__(self, sim: Simulator, **selector: int):
        self._sim = sim
        self._selector = selector

    def call(self, op: str, **args: Any) -> Json:
        return self._sim.call(op, **self._selector, **args)

    def fault(self, name: str, **args: Any) -> None:
        """fault("late", count=1, skip=2, function=4); count=0 switches it off."""
        self.call("fault", name=name, **args)


class Meter(_Target):
    def __init__(self, sim: Simulator, line: Line, info: Json, device_id: str):
        super().__init__(sim, meter=info["meter"])
        self.line = line
        self.id = device_id
        self.model: str = info["model"]
        self.address: int = info["address"]
        self.serial: int = info["serial"]

    def device(self, **settings: Any) -> Json:
        """This meter in a gateway's configuration, polled often."""
        return {"id": self.id, "model": self.model, "address": self.address, "interval": 0.3,
                "archive_interval": 0.3, **settings}

    def target(self) -> list[str]:
        """This meter on heat2mqtt's command line."""
        return ["--port", self.line.port, "--model", self.model, "--address", str(self.address)]

    def append(self, archive: str, count: int = 1) -> None:
        """Moves the clock on by `count` intervals; other archives gain their records too."""
        self.call("append", archive=archive, count=count)

    def append_after_reads(self, archive: str, reads: int, count: int = 1) -> None:
        self.call("append_after_reads", archive=archive, reads=reads, count=count)

    def fill(self, archive: str | None, count: int) -> None:
        self.call("fill", archive=archive, count=count)

    def erase(self, archive: str | None = None) -> None:
        self.call("erase", archive=archive)

    def erase_cell(self, archive: str, age: int = 0, reads: int | None = None) -> None:
        """Age 0 is the newest record. Without `reads`, the damage stays."""
        self.call("erase_cell", archive=archive, age=age, reads=reads)

    def corrupt(self, archive: str, age: int = 0, reads: int | None = None) -> None:
        self.call("corrupt", archive=archive, age=age, reads=reads)

    def pointer(self, archive: str, value: int | None) -> None:
        self.call("pointer", archive=archive, value=value)

    def records(self, archive: str, present: bool = False) -> list[Json]:
        """Every record ever written (or only those still held): time, start, end, stamp, values."""
        return [r for r in self.call("records", archive=archive)["records"] if r["present"] or not present]

    def archives(self) -> dict[str, Json]:
        """By name: cells, count, head, written, reads."""
        return self.call("archives").get("archives", {})

    def replace(self, serial: int | None = None, fill: int = 0) -> int:
        self.serial = self.call("replace", serial=serial, fill=fill)["serial"]
        return self.serial

    def clock(self, set: str | None = None, step: float | None = None, speed: float | None = None,
              jump: bool = False) -> Json:
        """Returns wall, time, instant and drift (seconds ahead of the host)."""
        return self.call("clock", set=set, step=step, speed=speed, jump=jump)

    def peek(self, space: str, address: int, count: int = 1) -> list[int]:
        return self.call("peek", space=space, address=address, count=count)["values"]

    def poke(self, space: str, address: int, values: Sequence[int]) -> None:
        self.call("poke", space=space, address=address, values=list(values))

    def level(self, level: str) -> None:
        self.call("level", level=level)

    def mute(self) -> None:
        self.call("mute")

    def unmute(self) -> None:
        self.call("unmute")

    def requests(self) -> dict[int, int]:
        """Counts by function."""
        return {int(function): count for function, count in self.call("requests")["counts"].items()}

    def request_log(self) -> list[Json]:
        """at (as time.monotonic()), function, write, and hex of the first bytes."""
        return self.call("requests", log=True)["log"]

    def writes(self) -> list[Json]:
        """Every write request heard, accepted or not: at, function, hex, and for Modbus address."""
        return self.call("writes")["writes"]

    def clear_requests(self) -> None:
        self.call("clear_requests")


class Line(_Target):
    def __init__(self, sim: Simulator, number: int, port: str, modem: Json | None = None):
        super().__init__(sim, line=number)
        self.modem = modem
        self.port = port
        self.meters: list[Meter] = []

    @property
    def tcp_port(self) -> int:
        return int(self.port.rsplit(":", 1)[1])

    def bus(self, *devices: Json, **settings: Any) -> Json:
        """This line in a gateway's configuration, with all its meters unless `devices` are given."""
        if self.modem:
            settings["modem"] = {**self.modem, **settings.get("modem", {})}
        return {"port": self.port, "devices": list(devices) or [m.device() for m in self.meters], **settings}

    def clear_faults(self) -> None:
        self.call("clear_faults")

    def unplug(self, mode: str = "refused") -> None:
        """A TCP line can also be "closed" or "half_open". A pty comes back at its path if it has --link."""
        self.call("unplug", mode=mode)

    def replug(self) -> None:
        self.call("replug")

    def stats(self) -> Json:
        """bytes_in, bytes_out, replies, connections, faults (that struck), shortest_gap_ms."""
        return self.call("stats")


class Simulator(OurProcess):
    """A meter's device id is its model's name; further meters of that model are NAME-2, NAME-3..."""

    piped = True

    def __init__(self, args: Sequence[object], log_path: Path):
        super().__init__([BUILD / "heat2mqtt-sim", *args], log_path)
        self.lines: list[Line] = []
        self.meters: list[Meter] = []
        self._lock = threading.Lock()

    def start(self) -> None:
        super().start()
        self.lines, self.meters = [], []
        seen: dict[str, int] = {}
        for number, entry in enumerate(self._read_reply()["lines"]):
            line = Line(self, number, entry["port"], entry.get("modem"))
            for info in entry["meters"]:
                count = seen[info["model"]] = seen.get(info["model"], 0) + 1
                line.meters.append(Meter(self, line, info, info["model"] + f"-{count}" * (count > 1)))
            self.lines.append(line)
            self.meters += line.meters

    def _read_reply(self) -> Json:
        assert self.popen and self.popen.stdout
        text = self.popen.stdout.readline() if select.select([self.popen.stdout], [], [], DEADLINE)[0] else ""
        assert text, f"the simulator did not answer:\n{self.log[-4000:]}"
        return json.loads(text)

    def call(self, op: str, **args: Any) -> Json:
        assert self.popen and self.popen.stdin, "the simulator is not running"
        with self._lock:
            self.popen.stdin.write(json.dumps({"op": op, **args}).encode() + b"\n")
            self.popen.stdin.flush()
            reply = self._read_reply()
        if not reply.pop("ok"):
            raise SimError(reply["error"])
        return reply

    def __getitem__(self, device_id: str) -> Meter:
        return {meter.id: meter for meter in self.meters}[device_id]

    @property
    def line(self) -> Line:
        return self.lines[0]

    @property
    def meter(self) -> Meter:
        return self.meters[0]

    @property
    def port(self) -> str:
        return self.line.port

    def bus(self, *devices: Json, **settings: Any) -> Json:
        return self.line.bus(*devices, **settings)

    def buses(self, **settings: Any) -> list[Json]:
        return [line.bus(**settings) for line in self.lines]

    def target(self) -> list[str]:
        return self.meter.target()
