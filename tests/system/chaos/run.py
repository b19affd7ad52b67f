"""One run: kills and mishaps while the meters' days pass, then mishaps alone in one long life."""
from __future__ import annotations

import contextlib
import itertools
import re
import time
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Callable

from harness import DEADLINE, Lab, wait_until

from .ledger import Ledger
from .mishaps import Mishaps
from .plant import JOURNALS, LONGEST_STEP, ZONE, Plant

DAY = 86400
CALM_ROUND = 0.5  # seconds


@dataclass
class Plan:
    seed: int  # fixes the kills, mishaps and clock steps; where each catches the gateway is up to the scheduler
    start: str
    kills: int
    days: int
    steps: int  # in which those days pass
    mishap_chance: float  # in a round
    calm_rounds: int = 0
    calm_days: int = 0


@dataclass
class Outcome:
    faults: list[str]
    figures: dict[str, object]


class _Run:
    def __init__(self, lab: Lab, plan: Plan):
        self.plan = plan
        self.dice = Random(plan.seed)
        self.plant = Plant(lab, plan.seed, plan.start)
        lab.broker = lab.new_broker(persistence=True)
        self.ledger = Ledger(lab.broker.port)
        lab.callback(self.ledger.close)
        proxy = lab.proxy()
        self.mishaps = Mishaps(Random(plan.seed), lab.broker, proxy, self.plant.sim.lines)
        self.gateway = lab.gateway(*self.plant.buses(interval=0.6, archive_interval=0.3),
                                   gateway={"timezone": ZONE}, mqtt={"url": proxy.url, "keepalive": 2})
        self.memory: dict[str, int] = {}
        self.pauses = 0

    def lagging(self, share: float) -> list[tuple[str, str]]:
        """The archives with more than this share of their ring not yet delivered."""
        return [key for key, ring in self.plant.rings().items()
                if ring["written"] - len(self.ledger.records[key]) > share * ring["cells"]]

    def catch_up(self, share: float) -> None:
        self.mishaps.cure_all()
        try:
            wait_until(lambda: not self.lagging(share), timeout=2 * DEADLINE)
        except AssertionError:
            raise AssertionError(f"no more records come from {self.lagging(share)}") from None

    def settle(self, moment: str) -> None:
        before = {device: len(self.ledger.readings[device]) for device in self.plant.states}
        self.catch_up(0)
        wait_until(lambda: all(len(self.ledger.readings[device]) > count for device, count in before.items()),
                   "a reading from every meter")
        status = Path(f"/proc/{self.gateway.pid}/status").read_text()
        self.memory[moment] = int(re.findall(r"VmRSS:\s*(\d+)", status)[0])

    def step_clocks(self, seconds: int) -> None:
        assert seconds <= LONGEST_STEP, "the plan needs more steps"
        if self.lagging(0.5):
            self.pauses += 1
            self.catch_up(0.25)
        self.plant.write_journal(*self.dice.choice(JOURNALS))
        self.plant.advance(seconds)

    def live_and_die(self) -> None:
        """Kills fall in the start-up, in a burst of records, or at any time in a longer life."""
        fate, share = self.dice.random(), self.dice.random()
        if fate < 0.4:
            time.sleep(0.3 * share)
        elif fate < 0.93:
            enough = self.ledger.arrivals + 1 + 30 * share ** 2
            with contextlib.suppress(AssertionError):
                wait_until(lambda: self.ledger.arrivals >= enough, timeout=0.3 + 0.5 * share)
        else:
            time.sleep(1 + 3 * share)
        self.gateway.kill()
        self.gateway.start()

    def play(self, rounds: int, days: int, steps: int, live: Callable[[], None]) -> None:
        # Uneven steps stop the clocks at any minute of the day.
        marks = [0, *(int((step + self.dice.uniform(-0.3, 0.3)) * days * DAY / steps) for step in range(1, steps)),
                 days * DAY]
        done = 0
        for number in range(rounds):
            self.mishaps.next_round(self.plan.mishap_chance)
            while done * rounds <= number * steps:
                self.step_clocks(marks[done + 1] - marks[done])
                done += 1
            live()

    def figures(self) -> dict[str, object]:
        ledger = self.ledger
        return {
            "seed": self.plan.seed,
            "meters' time": f"{self.plan.start} to {self.plant.sim.meter.clock()['time']}, {ZONE}",
            "kills": self.plan.kills,
            **self.mishaps.counts,
            "replies spoilt": sum(line.stats()["faults"] for line in self.plant.sim.lines),
            "pauses to keep a ring from lapping": self.pauses,
            "records written": sum(ring["written"] for ring in self.plant.rings().values()),
            "records received": sum(map(len, ledger.records.values())),
            "records received again": ledger.repeats,
            "readings": sum(map(len, ledger.readings.values())),
            "readings that came as history": ledger.late_readings,
            "events": dict(ledger.events),
            **{f"resident KiB, {moment}": size for moment, size in self.memory.items()},
        }


def run(lab: Lab, plan: Plan) -> Outcome:
    site = _Run(lab, plan)
    faults = []
    try:
        site.settle("at the start")
        site.play(plan.kills, plan.days, plan.steps, site.live_and_die)
        site.settle("after the last kill")
        for part in range(1, 4) if plan.calm_rounds else ():
            rounds = plan.calm_rounds // 3
            site.play(rounds, plan.calm_days // 3, rounds // 8, lambda: time.sleep(CALM_ROUND))
            site.settle(f"{part * plan.calm_days // 3} days on in the same process")
        site.gateway.stop()
    except AssertionError as stall:  # the ledger may know why
        faults.append(str(stall))
    faults += itertools.islice(site.ledger.faults(site.plant), 50)
    return Outcome(faults, site.figures())
