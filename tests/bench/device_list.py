"""The list of all devices, as `heat2mqtt status` gets it from a gateway whose modems have each been read."""
from __future__ import annotations

import time
from typing import Iterator

from harness import Lab

from .figure import Figure, at_most
from .modems import LINEAR, start_fleet
from .observe import cpu_seconds

RUNS = 20


def measure(lab: Lab, count: int) -> tuple[float, float]:
    """The seconds that the quickest command took, and the gateway's mean processor time for one."""
    sim, gateway, _ = start_fleet(lab, count)
    cpu, times = cpu_seconds(gateway), []
    for _ in range(RUNS):
        began = time.monotonic()
        result = lab.cli("status", "-c", gateway.config_path, "--json")
        times.append(time.monotonic() - began)
        assert [bool(row["values"]) for row in result.json_lines] == [True] * count, "a device lacks its values"
    cpu = (cpu_seconds(gateway) - cpu) / RUNS
    sim.stop()
    gateway.stop()
    return min(times), cpu


def growth(lab: Lab) -> Iterator[Figure]:
    small, large = measure(lab, 500), measure(lab, 5000)
    for name, (seconds, cpu) in ("500", small), ("5,000", large):
        yield Figure(f"the list of {name} devices", f"{seconds:.3f} s, with {cpu:.3f} s of the gateway's CPU")
    yield at_most("time for ten times the devices", large[0] / small[0], LINEAR, "times")
