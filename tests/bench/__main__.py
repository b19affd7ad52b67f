"""tests/run bench [ROW...]: measures the rows named, or all. The exit status is 1 if a target is missed."""
from __future__ import annotations

import argparse
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import BUILD, Lab

from . import (backfill, device_list, drain, five_meters, history, metered, modems, second_reading, serial_line,
               statement, status_page, summary, tcp_load)
from .figure import Figure

# These wait on a paced line and hardly use the processor, so they run beside the others.
PACED = {"line": serial_line.busy, "dead": serial_line.dead_address,
         "backfill": backfill.speed, "write": backfill.writes, "verify": second_reading.share}
IN_TURN = {"bytes": five_meters.wire_bytes, "idle": five_meters.idle, "cpu": tcp_load.cpu,
           "scale": tcp_load.scale, "day": five_meters.day,
           "month": metered.month, "drain": drain.drain, "modems": modems.redial,
           "statement": statement.years, "size": history.size, "past": history.long_past,
           "summary": summary.buildings,
           "list": device_list.growth, "upgrade": history.upgrade, "page": status_page.growth}
ROWS = {**PACED, **IN_TURN}


def measure(row: str) -> list[Figure]:
    # Not in /tmp, which may be memory: the store needs a real disk.
    with tempfile.TemporaryDirectory(prefix=f"{row}-", dir=BUILD) as folder, Lab(Path(folder)) as lab:
        try:
            figures = list(ROWS[row](lab))
        except AssertionError as problem:
            for title, text in lab.logs():
                print(f"--- {title}\n{text[-2000:]}", file=sys.stderr)
            figures = [Figure("could not be measured", str(problem), "a figure", False)]
    print("".join(f"{row:10}{figure}\n" for figure in figures), end="", flush=True)
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/run bench", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    rows = parser.parse_args().rows or list(ROWS)
    if unknown := [row for row in rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(ROWS)}")
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}", flush=True)
    with ThreadPoolExecutor(len(PACED)) as pool:
        paced = pool.map(measure, [row for row in PACED if row in rows])
        results = [measure(row) for row in IN_TURN if row in rows] + list(paced)
    return 0 if all(figure.holds for figures in results for figure in figures) else 1


sys.exit(main())
