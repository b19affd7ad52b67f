"""What a second reading of full archives takes from a line, counted in bytes and replies."""
from __future__ import annotations

from typing import Iterator

from harness import Lab, wait_until

from .figure import Figure, at_most

WEEK = 7 * 86400
# model: baud, bits a byte, seconds allowed for each reply to begin
LINES = {"tsrv043": (4800, 10, 0.1), "tvk": (9600, 10, 0.1), "etr02m": (9600, 10, 0.1), "im2300": (9600, 11, 1.0)}


def share(lab: Lab) -> Iterator[Figure]:
    """The first round after a start that left everything out is the dearest: it also notes each old cell."""
    for model, (baud, bits, delay) in LINES.items():
        sim = lab.sim("--freeze", "--tcp", 0, f"{model},fill=20000")
        device = sim.meter.device(interval=3600, archive_interval=3600, backfill_days=0, verify_interval=5)
        gateway = lab.gateway(sim.bus(device, baud=57600, adds_ninth_bit=model == "im2300"),
                              gateway={"log_level": "debug"})
        archives = sim.meter.archives()
        wait_until(lambda: gateway.log.count("the second reading has ended") >= len(archives), "a round", 600)
        gateway.stop()
        stats = sim.line.stats()
        seconds = (stats["bytes_in"] + stats["bytes_out"]) * bits / baud + stats["replies"] * delay
        records = sum(facts["count"] for facts in archives.values())
        yield Figure(f"{model}, {records} records at {baud} baud", f"{seconds / 60:.1f} min")
        yield at_most("share of a week", 100 * seconds / WEEK, 1, "%")
