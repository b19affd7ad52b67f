"""The long run, as `tests/run chaos` starts it."""
import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from harness import Lab

from .run import Plan, run


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/run chaos")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kills", type=int, default=1000, help="the days and the rest shrink with it")
    options = parser.parse_args()
    kills = max(options.kills, 100)
    plan = Plan(options.seed, "2026-01-15T12:00:30", kills, days=365 * kills // 1000, steps=kills // 4,
                mishap_chance=0.4, calm_rounds=240 * kills // 1000, calm_days=90 * kills // 1000)
    folder = Path(tempfile.mkdtemp(prefix="heat2mqtt-chaos-"))
    print(f"Logs are in {folder}, and stay there if the run fails.", flush=True)
    began = time.monotonic()
    with Lab(folder) as lab:
        outcome = run(lab, plan)
    outcome.figures["minutes"] = round((time.monotonic() - began) / 60, 1)
    for name, figure in outcome.figures.items():
        print(f"{name:48} {figure}")
    if outcome.faults:
        print("FAILED", *outcome.faults, sep="\n")
        return 1
    print("No record was lost, invented, changed or out of order, and no reading was wrong.")
    shutil.rmtree(folder)
    return 0


sys.exit(main())
