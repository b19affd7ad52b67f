"""`tests/run chaos`: one long run, or a short one for each of many seeds."""
import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import Lab, gateway

from .plan import Plan, long_plan, short_plan
from .run import Outcome, run


def run_in_a_folder(plan: Plan) -> Outcome:
    folder = Path(tempfile.mkdtemp(prefix=f"heat2mqtt-chaos-{plan.seed}-"))
    with Lab(folder) as lab:
        outcome = run(lab, plan)
    if outcome.faults:
        print(f"Seed {plan.seed} FAILED; its logs are in {folder}", *outcome.faults, sep="\n  ", flush=True)
    else:
        shutil.rmtree(folder)
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/run chaos")
    parser.add_argument("--seed", type=int, default=1, help="the seed, or the first of them")
    parser.add_argument("--kills", type=int, default=1000, help="of the long run; its days shrink with it")
    parser.add_argument("--seeds", type=int, help="so many short runs instead of the long one")
    parser.add_argument("--jobs", type=int, default=4, help="short runs at a time")
    parser.add_argument("--gateway", type=Path, help="another heat2mqtt program, such as an earlier release")
    options = parser.parse_args()
    if options.gateway:
        gateway.PROGRAM = options.gateway.resolve()
    plans = ([short_plan(options.seed + number) for number in range(options.seeds)] if options.seeds
             else [long_plan(options.seed, max(options.kills, 100))])
    began = time.monotonic()
    with ProcessPoolExecutor(options.jobs) as pool:
        outcomes = list(pool.map(run_in_a_folder, plans))
    figures = sum((outcome.figures for outcome in outcomes), Counter())
    if not options.seeds:
        figures.update(outcomes[0].memory)
    for name in dict.fromkeys([*outcomes[0].figures, *figures]):
        print(f"{name:60} {figures[name]}")
    failed = sum(bool(outcome.faults) for outcome in outcomes)
    print(f"{(time.monotonic() - began) / 60:.1f} minutes\n{len(plans) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
