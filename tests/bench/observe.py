"""What the kernel, the broker and the simulator can tell about a program from outside."""
from __future__ import annotations

import ctypes
import re
import time
from dataclasses import dataclass
from pathlib import Path

from harness import Broker, Lab, Meter, Process, wait_until


def _field(path: Path, name: str) -> int:
    return int(re.findall(rf"^{name}:\s*(\d+)", path.read_text(), re.MULTILINE)[0])


def cpu_seconds(process: Process) -> float:
    """User and system time of all its threads, ended ones too, at the scheduler's resolution."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(process.pid, ctypes.byref(clock)) == 0, "the process has ended"
    return time.clock_gettime(clock.value)


def memory_mib(process: Process, kind: str = "VmRSS") -> float:
    return _field(Path(f"/proc/{process.pid}/status"), kind) / 1024


def disk_bytes(process: Process) -> int:
    return _field(Path(f"/proc/{process.pid}/io"), "write_bytes")


def wake_ups(process: Process) -> int:
    """Of its present threads, so it misses a bus whose thread comes and goes."""
    return sum(_field(path, "voluntary_ctxt_switches") for path in Path(f"/proc/{process.pid}/task").glob("*/status"))


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))


class Arrivals:
    """Notes when each message arrives. The harness's collector would be slower than what is measured."""

    def __init__(self, lab: Lab, broker: Broker, topic: str):
        self._subscriber = lab.spawn("stdbuf", "-oL", "mosquitto_sub", "-h", "127.0.0.1", "-p", broker.port,
                                     "-t", topic, "-R", "-F", "%U")
        wait_until(lambda: "New client connected" in broker.log, "the subscriber")
        time.sleep(0.2)

    def count(self) -> int:
        return self._subscriber.log_path.read_bytes().count(b"\n")

    def times(self) -> list[float]:
        """As time.monotonic()."""
        offset = time.time() - time.monotonic()
        return [float(line) - offset for line in self._subscriber.log.split("\n")[:-1]]


@dataclass(frozen=True)
class Request:
    at: float
    pdu: bytes  # its first bytes
    is_write: bool


def requests_of(*meters: Meter) -> list[Request]:
    heard = [Request(entry["at"], bytes.fromhex(entry["hex"]), entry["write"])
             for meter in meters for entry in meter.request_log()]
    return sorted(heard, key=lambda request: request.at)


@dataclass(frozen=True)
class Wire:
    """A paced Modbus RTU line, at 10 bits a byte."""
    baud: int
    reply_delay_ms: int = 10

    @property
    def options(self) -> tuple[object, ...]:
        return "--pty", "--baud", self.baud, "--bits", 10, "--reply-delay", self.reply_delay_ms

    @property
    def gap(self) -> float:
        return 3.5 * 10 / self.baud

    def exchange(self, size: int) -> float:
        """The wire's own time, in seconds, for a request and reply of `size` bytes together."""
        return size * 10 / self.baud + self.gap + self.reply_delay_ms / 1000

    def read(self, function: int, count: int) -> float:
        """Functions 1 and 2 read bits, 3 and 4 registers."""
        return self.exchange(8 + 5 + ((count + 7) // 8 if function <= 2 else 2 * count))
