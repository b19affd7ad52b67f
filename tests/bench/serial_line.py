"""Four meters of 60 floats at 9600 baud, asked for more than the line carries."""
from __future__ import annotations

from bisect import bisect
from typing import Callable, Iterator

from harness import Lab, wait_until

from .baseline import no_worse
from .figure import Figure, at_least, at_most
from .observe import Arrivals, Wire, requests_of, sleep_until
from .pollers import FLOATS, STARTING, start_baseline, start_gateway, start_node_red

WIRE = Wire(9600)
LIVE = 4


class BusyLine:
    def __init__(self, lab: Lab, start_poller: Callable[..., object], dead: int):
        self.sim = lab.sim(*WIRE.options, f"generic:1-{LIVE + dead}")
        for meter in self.sim.meters[LIVE:]:
            meter.mute()
        broker = lab.new_broker()
        self.states = Arrivals(lab, broker, "+/+/+/state")
        start_poller(lab, broker, self.sim.lines, interval=0.1)
        self.began = wait_until(lambda: requests_of(*self.sim.meters), "the first request", STARTING)[0].at

    def ratio(self, first: float, last: float) -> float:
        """Time a published reading / the wire's own time, between two moments counted from the first request."""
        sleep_until(self.began + last + 3)
        times = self.states.times()

        def readings_by(moment: float) -> float:
            done = bisect(times, moment)
            assert 0 < done < len(times), "the readings stopped"
            return done + (moment - times[done - 1]) / (times[done] - times[done - 1])

        readings = readings_by(self.began + last) - readings_by(self.began + first)
        return (last - first) / readings / WIRE.read(4, 2 * FLOATS)

    def shortest_gap_ms(self) -> float:
        return float(self.sim.line.stats()["shortest_gap_ms"])


def busy(lab: Lab) -> Iterator[Figure]:
    theirs, before, ours = (BusyLine(lab, start, dead=0) for start in (start_node_red, start_baseline, start_gateway))
    yield at_most("time a reading / the wire's own", ours.ratio(4, 24), 1.03)
    yield no_worse("the same", ours.ratio(4, 24), before.ratio(4, 24), 0.005)
    yield at_least("shortest gap between frames", ours.shortest_gap_ms(), WIRE.gap * 1000, "ms")
    yield Figure("Node-RED", f"{theirs.ratio(4, 24):.3f}, shortest gap {theirs.shortest_gap_ms():.2f} ms")


def dead_address(lab: Lab) -> Iterator[Figure]:
    theirs, ours = BusyLine(lab, start_node_red, dead=1), BusyLine(lab, start_gateway, dead=1)
    yield at_most("time a reading / the wire's own, 4-24 s", ours.ratio(4, 24), 1.15)
    yield at_most("the same, 60-300 s", ours.ratio(60, 300), 1.02)
    yield Figure("Node-RED", f"{theirs.ratio(4, 24):.3f}, then {theirs.ratio(60, 300):.3f}")
