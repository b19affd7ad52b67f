"""Hourly statements of a year and of ten, from the largest records that any model has: the TVK's."""
from __future__ import annotations

import json
import subprocess
import time
from typing import Iterator

from harness import BUILD, Lab
from harness.gateway import PROGRAM, run

from .figure import Figure, at_most

FORMATS = ("json", "csv", "html", "xlsx", "txt")
TEN_YEARS_HOURS = 3653 * 24


def cost(lab: Lab, config: object, last_day: str, ending: str) -> tuple[float, float]:
    """Seconds and peak MiB. GNU time measures, since a child of Python would count Python's memory as its own."""
    began = time.monotonic()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", str(PROGRAM), "statement", "-c", str(config), "tvk", "--hourly",
                           "--from", "2016-01-01", "--to", last_day, "-o", str(lab.folder / f"out.{ending}")],
                          capture_output=True, text=True)
    assert done.returncode == 0 and "incomplete" not in done.stderr, done.stderr
    return time.monotonic() - began, int(done.stderr.split()[-1]) / 1024


def years(lab: Lab) -> Iterator[Figure]:
    sim = lab.sim("--freeze", "tvk,fill=1")
    values = lab.cli("archive", *sim.target(), "hourly", "--json").json["values"]
    gateway = lab.gateway(sim.bus(), start=False, mqtt={"url": "tcp://127.0.0.1"})
    run([BUILD / "tests/fill_store", gateway.state_dir, "tvk", TEN_YEARS_HOURS, json.dumps(values, separators=",:")])
    _, idle = cost(lab, gateway.config_path, "2016-01-01", "json")
    slowest, largest = {}, {}
    for span, last_day in (("a year", "2016-12-31"), ("ten years", "2025-12-31")):
        costs = {ending: cost(lab, gateway.config_path, last_day, ending) for ending in FORMATS}
        yield Figure(f"{span} of hourly rows", "; ".join(
            f"{ending} {seconds:.2f} s, {peak - idle:.1f} MiB more" for ending, (seconds, peak) in costs.items()))
        slowest[span] = max(seconds for seconds, _ in costs.values())
        largest[span] = max(peak for _, peak in costs.values()) - idle
    yield at_most("a year, in the slowest format", slowest["a year"], 1, "s")
    yield at_most("memory above that of one day's statement", largest["a year"], 20, "MiB")
    yield at_most("ten years", slowest["ten years"], 10, "s")
    yield at_most("memory for ten years", largest["ten years"], 200, "MiB")
