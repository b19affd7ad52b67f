"""A fleet of modems that dial in, each with a TSRV-043 that is polled hourly."""
from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

from harness import Gateway, Lab, Process, Simulator, free_port, wait_until

from .figure import Figure, at_most
from .observe import Arrivals, cpu_seconds, memory_mib

HOUR = 3600
PATIENCE = 200  # seconds
# Proportional growth, and a fifth more for the noise of a measurement.
LINEAR = 12


@dataclass(frozen=True)
class Fleet:
    resident: float
    peak: float  # while all call again
    first_peak: float  # while all are read for the first time
    seconds: float
    cpu: float


def wait_for_rest(gateway: Process) -> None:
    def rests() -> bool:
        before = cpu_seconds(gateway)
        time.sleep(1)
        return cpu_seconds(gateway) - before < 0.02

    wait_until(rests, "the gateway to finish its work", PATIENCE)


def start_fleet(lab: Lab, count: int) -> tuple[Simulator, Gateway, Arrivals]:
    """A gateway at rest, which has read a meter through each of its modems."""
    sim = lab.sim("--dial", free_port(), "--modem", "irz,heartbeat_ms=60000,redial_ms=500", "--copies", count,
                  "tsrv043,fill=0,hourly=2")
    broker = lab.new_broker()
    states = Arrivals(lab, broker, "+/+/+/state")
    buses = [line.bus(line.meters[0].device(interval=HOUR, archive_interval=HOUR)) for line in sim.lines]
    gateway = lab.gateway(*buses, mqtt={"url": broker.url})
    wait_until(lambda: states.count() >= count, "a reading through each modem", PATIENCE)
    wait_for_rest(gateway)
    return sim, gateway, states


def measure(lab: Lab, count: int) -> Fleet:
    sim, gateway, states = start_fleet(lab, count)
    first_peak = memory_mib(gateway, "VmHWM")
    Path(f"/proc/{gateway.pid}/clear_refs").write_text("5")  # the peak starts afresh
    readings, cpu, began = states.count(), cpu_seconds(gateway), time.monotonic()
    sim.call("redial")
    wait_until(lambda: states.count() >= readings + count, "a reading through each new call", PATIENCE)
    seconds = states.times()[-1] - began
    wait_for_rest(gateway)
    fleet = Fleet(memory_mib(gateway), memory_mib(gateway, "VmHWM"), first_peak, seconds,
                  cpu_seconds(gateway) - cpu)
    sim.stop()
    gateway.stop()
    return fleet


def redial(lab: Lab) -> Iterator[Figure]:
    small, large = measure(lab, 500), measure(lab, 5000)
    yield Figure("500 modems", f"{small.resident:.1f} MiB resident, {small.peak:.1f} MiB at the peak; all back in "
                 f"{small.seconds:.1f} s, with {small.cpu:.2f} s of CPU")
    yield at_most("5,000 modems, resident", large.resident, 150, "MiB")
    yield at_most("5,000 modems, at the peak of calling again", large.peak, 200, "MiB")
    yield Figure("5,000 modems, at the peak of their first start", f"{large.first_peak:.0f} MiB")
    yield at_most("from all hanging up to a new reading of each", large.seconds, 60, "s")
    yield at_most("memory for ten times the modems", large.peak / small.peak, LINEAR, "times")
    yield at_most("time for ten times the modems", large.seconds / small.seconds, LINEAR, "times")
    yield Figure("CPU for ten times the modems", f"{large.cpu / small.cpu:.1f} times")
