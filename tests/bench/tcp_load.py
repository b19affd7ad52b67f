"""Many meters of 60 floats over Modbus TCP."""
from __future__ import annotations

import time
from functools import partial
from statistics import mean
from typing import Callable, Iterator

from harness import Lab, Meter, Process, wait_until

from .baseline import no_worse
from .figure import Figure, at_most
from .observe import Arrivals, cpu_seconds, memory_mib, requests_of, sleep_until
from .pollers import FLOATS, STARTING, start_baseline, start_gateway, start_node_red

WINDOW = 30  # seconds: a whole number of intervals
COPIES = 4
SCALE_INTERVAL = 10
LATE = SCALE_INTERVAL / 10


class Load:
    def __init__(self, lab: Lab, start_poller: Callable[..., Process], lines: int, meters: int, interval: int):
        self.sim = lab.sim("--modbus-tcp", 0, "--copies", lines, f"generic:1-{meters // lines}")
        broker = lab.new_broker()
        self.states = Arrivals(lab, broker, "+/+/+/state")
        self.poller = start_poller(lab, broker, self.sim.lines, interval)
        self.expected = meters * WINDOW // interval
        wait_until(self.states.count, "the first reading", STARTING)
        self.began = self.states.times()[0]
        self._cpu, self._published = 0.0, 0

    def open_window(self) -> None:
        self._cpu, self._published = cpu_seconds(self.poller), self.states.count()

    def close_window(self) -> None:
        self.published = self.states.count() - self._published
        assert self.published > 0.9 * self.expected, f"only {self.published} of {self.expected} readings came"
        self.cpu_ms = (cpu_seconds(self.poller) - self._cpu) * 1000 / (self.published * FLOATS / 1000)
        self.memory = memory_mib(self.poller)


def measure(warm_up: float, *loads: Load) -> None:
    """Stops the pollers afterwards, so that they do not disturb the next ones."""
    sleep_until(loads[-1].began + warm_up)
    for load in loads:
        load.open_window()
    time.sleep(WINDOW)
    for load in loads:
        load.close_window()
        load.poller.stop()


def beside_baseline(lab: Lab, lines: int) -> tuple[float, float]:
    """Two copies of one program differ by up to 5%, so this gives the means of several: ours, then the baseline's."""
    loads = [Load(lab, start, lines, 50, interval=1) for start in (start_gateway, start_baseline) * COPIES]
    measure(5.5, *loads)
    return mean(load.cpu_ms for load in loads[::2]), mean(load.cpu_ms for load in loads[1::2])


def cpu(lab: Lab) -> Iterator[Figure]:
    for lines, layout in (1, "50 meters on one connection"), (50, "50 meters, a connection each"):
        starts: tuple[Callable[..., Process], ...] = (start_node_red, start_gateway, partial(start_gateway, qos=0))
        theirs, ours, unconfirmed = (Load(lab, start, lines, 50, interval=1) for start in starts)
        measure(15.5, theirs, ours, unconfirmed)
        yield Figure(f"{layout}, Node-RED", f"{theirs.cpu_ms:.1f} ms for 1,000 values, {theirs.memory:.0f} MiB")
        yield at_most(f"{layout}, CPU for 1,000 values", ours.cpu_ms, theirs.cpu_ms / 10, "ms")
        yield at_most(f"{layout}, with reading_qos = 0", unconfirmed.cpu_ms, 0.6 * ours.cpu_ms, "ms")
        yield at_most(f"{layout}, resident", ours.memory, 12, "MiB")
        yield no_worse(f"{layout}, CPU of {COPIES} copies", *beside_baseline(lab, lines), 0.05, "ms")


def lateness(meter: Meter) -> float:
    """The most that a reading began after its place in the meter's own rhythm."""
    offsets = [request.at - number * SCALE_INTERVAL for number, request in enumerate(requests_of(meter))]
    return max(offset - min(offsets[:number + 1]) for number, offset in enumerate(offsets))


def scale(lab: Lab) -> Iterator[Figure]:
    loads = []
    for lines in 50, 500:
        load = Load(lab, start_gateway, lines, 10 * lines, SCALE_INTERVAL)
        measure(1.5 * SCALE_INTERVAL, load)
        loads.append(load)
        delays = [lateness(meter) for meter in load.sim.meters]
        yield Figure(f"{10 * lines} meters on {lines} lines", f"{load.cpu_ms:.2f} ms for 1,000 values, "
                     f"{load.memory:.1f} MiB, latest reading {max(delays) * 1000:.0f} ms")
        yield at_most(f"readings missing, or {LATE:g} s late",
                      max(0, load.expected - load.published) + sum(delay > LATE for delay in delays), 0)
    yield at_most("CPU for ten times the meters", 10 * loads[1].cpu_ms / loads[0].cpu_ms, 10, "times")
    yield at_most("memory for ten times the meters", loads[1].memory / loads[0].memory, 10, "times")
