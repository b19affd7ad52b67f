"""The summary of 500 and of 5,000 buildings on the billing day, when the gateway has issued their month."""
from __future__ import annotations

import resource
import statistics
from pathlib import Path
from typing import Any, Iterator

from harness import Gateway, Lab
from harness.gateway import PROGRAM, run

from .baseline import BASELINE, baseline_program, start_as
from .drain import PATIENCE, wait_stored
from .figure import Figure, at_most
from .history import HEATING, verdict

FEW, MANY, ON_A_LINE = 500, 5000, 100
RECORDS = {"hourly": 2, "daily": 56, "monthly": 3}  # the days reach ten days into November
RUNS = 5


def filled_site(lab: Lab, program: Path, meters: int) -> Gateway:
    """A stopped gateway. The meters of all sites of one size have the same records."""
    archives = ",".join(f"{name}={count}" for name, count in RECORDS.items())
    sim = lab.sim("--freeze", "--modbus-tcp", 0, "--copies", meters // ON_A_LINE,
                  f"tsrv043:1-{ON_A_LINE},fill=0,{archives}")
    buses = (line.bus(*(meter.device(interval=3600, archive_interval=3600, systems=[HEATING]) for meter in line.meters))
             for line in sim.lines)
    gateway = lab.gateway(*buses, start=False, gateway={"store_limit_mb": 4096})
    start_as(gateway, program)
    wait_stored(gateway, meters * sum(RECORDS.values()))
    gateway.stop()
    sim.stop()
    if program == PROGRAM:
        run(command(gateway, "--summary", "--issue"), timeout=PATIENCE)
    return gateway


def command(gateway: Gateway, *words: object) -> list[object]:
    return [gateway.argv[0], "statement", "-c", gateway.config_path, "--all", "--month", "2025-12", *words]


def cost(gateway: Gateway, *words: str) -> tuple[float, list[dict[str, Any]]]:
    """Seconds of CPU, since it waits for nothing else, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result = run(command(gateway, "--json", *words), timeout=PATIENCE)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, result.json_lines


def one_file(lab: Lab, gateway: Gateway, ending: str) -> str:
    path = lab.folder / f"all.{ending}"
    words = run(["/usr/bin/time", "-f", "%U %S %M", *command(gateway, "--one-file", "-o", path)], timeout=PATIENCE)
    user, system, kib = map(float, words.stderr.split()[-3:])
    return f"{ending} {user + system:.1f} s, {kib / 1024:.0f} MiB of memory, {path.stat().st_size / 1e6:.0f} MB"


def buildings(lab: Lab) -> Iterator[Figure]:
    old, few, many = (filled_site(lab, *site) for site in ((baseline_program(), FEW), (PROGRAM, FEW), (PROGRAM, MANY)))
    runs = [(cost(old)[0], cost(few, "--summary")[0], cost(many, "--summary")[0]) for _ in range(RUNS)]
    theirs, of_few, of_many = map(statistics.median, zip(*runs))
    yield Figure(f"the summary of {FEW} devices, and of {MANY}", f"{of_few:.2f} and {of_many:.2f} s of CPU")
    yield at_most(f"a device's cost among {MANY} / among {FEW}", of_many / MANY / (of_few / FEW), 1.2)
    yield at_most(f"the summary / {BASELINE}'s `statement --all` ({theirs:.2f} s)", of_few / theirs, 0.2)
    rows, statements = cost(few, "--summary")[1][0]["rows"], cost(old)[1]
    yield verdict(f"each row's heat is that of {BASELINE}'s statement", len(rows) == FEW and [
        (row["energy"], row["complete"]) for row in rows] == [(each["total"]["energy"], True) for each in statements])
    yield Figure(f"{MANY} statements in one file", "; ".join(one_file(lab, many, end) for end in ("xlsx", "html")))
