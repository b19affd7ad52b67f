"""Hourly statements of a year and of ten, from the largest records that any model has: the TVK's."""
from __future__ import annotations

import json
from typing import Iterator

from harness import BUILD, Lab
from harness.gateway import PROGRAM, run

from .figure import Figure, at_most

FORMATS = ("json", "csv", "html", "xlsx", "txt")
TEN_YEARS_HOURS = 3653 * 24


def cost(lab: Lab, config: object, last_day: str, ending: str) -> tuple[float, float]:
    """Seconds of CPU, since it waits for nothing else, and peak MiB.

    GNU time measures, because a child of Python would count Python's memory as its own.
    """
    words = run(["/usr/bin/time", "-f", "%U %S %M", PROGRAM, "statement", "-c", config, "tvk", "--hourly", "--from",
                 "2016-01-01", "--to", last_day, "-o", lab.folder / f"out.{ending}"], timeout=300).stderr
    assert "incomplete" not in words, words
    user, system, kib = map(float, words.split()[-3:])
    return user + system, kib / 1024


def years(lab: Lab) -> Iterator[Figure]:
    sim = lab.sim("--freeze", "tvk,fill=1")
    values = lab.cli("archive", *sim.target(), "hourly", "--json").json["values"]
    gateway = lab.gateway(sim.bus(), start=False, mqtt={"url": "tcp://127.0.0.1"})
    run([BUILD / "tests/fill_store", gateway.state_dir, "tvk", TEN_YEARS_HOURS, json.dumps(values, separators=",:")],
        timeout=300)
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
