"""One run: kills and mishaps while the meters' days pass, then mishaps alone in one long life."""
from __future__ import annotations

import contextlib
import itertools
import re
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Callable, Iterator

from aids.commanding import HostClock
from harness import DEADLINE, Lab, wait_until

from .mishaps import DAY, WRONG_CLOCKS, Mishaps
from .plant import JOURNALS, LONGEST_STEP, ZONE, Plant
from .readings import reading_faults
from .received import Received
from .upsets import Upsets
from .verdict import ArchiveVerdict, Due, instant

CALM_ROUND = 0.5  # seconds
# The repeated hour, the lost hour, and the ends of a year and of February.
STARTS = ("2026-10-23T12:00:30", "2026-03-27T12:00:30", "2026-12-29T12:00:30", "2028-02-26T12:00:30")


@dataclass
class Plan:
    seed: int  # fixes the kills, mishaps and clock steps; where each catches the gateway is up to the scheduler
    start: str
    kills: int
    days: int
    steps: int  # in which those days pass
    mishap_chance: float  # in a round
    upsets: int = 0
    backfill_days: int | None = None
    calm_rounds: int = 0
    calm_days: int = 0


def short_plan(seed: int) -> Plan:
    return Plan(seed, STARTS[seed % len(STARTS)], kills=20, days=6, steps=6, mishap_chance=1, upsets=6,
                backfill_days=(1, None, 1)[seed % 3])


@dataclass
class Outcome:
    faults: list[str]
    figures: Counter[str]
    memory: dict[str, int]


class _Run:
    def __init__(self, lab: Lab, plan: Plan):
        self.plan = plan
        self.dice = Random(plan.seed)
        self.plant = Plant(lab, plan.seed, plan.start, fill=30 if plan.backfill_days else 3)
        lab.broker = lab.new_broker(persistence=True)
        self.received = Received(lab.broker.port)
        lab.callback(self.received.close)
        self.verdicts = {(device, name): ArchiveVerdict(name, self.received.records[device, name],
                                                        self.received.events[device])
                         for device, name in self.plant.rings()}
        self.note_written()
        self._leave_out_what_the_window_does()
        proxy, host_clock = lab.proxy(), HostClock(lab, self.dice.choice((0, 0, *WRONG_CLOCKS[:3:2])))
        window = {"backfill_days": plan.backfill_days} if plan.backfill_days else {}
        self.gateway = lab.gateway(*self.plant.buses(interval=0.6, archive_interval=0.3, **window), start=False,
                                   gateway={"timezone": ZONE}, mqtt={"url": proxy.url, "keepalive": 2},
                                   env=host_clock.env)
        self._verify_often(lab)
        self.mishaps = Mishaps(Random(plan.seed), lab.broker, proxy, self.plant.sim.lines, self.gateway, host_clock)
        self.upsets = Upsets(Random(plan.seed), self)
        self.memory: dict[str, int] = {}
        self.pauses = 0
        self.gateway.start()

    def _verify_often(self, lab: Lab) -> None:
        """Unless this is an earlier release, run for comparison, which lacks the key."""
        if "verify_interval" in lab.cli("check", "-c", self.gateway.config_path).stdout:
            for device in (device for bus in self.gateway.config["buses"] for device in bus["devices"]):
                device["verify_interval"] = 3 if self.plan.kills < 100 else 60
            self.gateway.write_config()

    def _leave_out_what_the_window_does(self) -> None:
        if not self.plan.backfill_days:
            return
        begins = self.plant.sim.meter.clock()["instant"] - self.plan.backfill_days * DAY
        for verdict in self.verdicts.values():
            older = [written for written in verdict.written
                     if instant(written.truth.get("start", written.truth["time"])) < begins]
            for age, written in enumerate(reversed(older)):
                written.due = Due.EITHER if age < 2 or "start" not in written.truth else Due.NOT_ASKED_FOR

    def note_written(self) -> None:
        for (device, name), ring in self.plant.rings().items():
            verdict = self.verdicts[device, name]
            if ring["written"] == len(verdict.written):
                continue
            known = len(verdict.written)
            verdict.note_written(self.plant.sim[device].records(name))
            for written in verdict.written[known:] if device not in self.plant.read_by_position else ():
                if verdict.is_behind_another(written):
                    written.due, verdict.has_holes = Due.EITHER, True

    def lagging(self, share: float) -> list[tuple[str, str]]:
        """The archives with more than this share of their ring not yet delivered."""
        self.note_written()
        return [key for key, ring in self.plant.rings().items()
                if len(self.verdicts[key].undelivered()) > share * ring["cells"]]

    def catch_up(self, share: float) -> None:
        self.mishaps.cure_all()
        try:
            wait_until(lambda: not self.lagging(share), timeout=2 * DEADLINE)
        except AssertionError:
            raise AssertionError(f"no more records come from {self.lagging(share)}") from None

    def untold_replacements(self) -> list[str]:
        return [device for device, count in self.upsets.replacements.items() if count != len(
            {event["serial"] for event in self.received.events[device][:] if event["type"] == "meter_replaced"})]

    def settle(self, moment: str = "") -> None:
        before = {device: len(self.received.readings[device]) for device in self.plant.states}
        self.catch_up(0)
        wait_until(lambda: all(len(self.received.readings[device]) > count for device, count in before.items()),
                   "a reading from every meter")
        wait_until(lambda: not self.untold_replacements(), "each replacement's event")
        wait_until(lambda: not any(any(verdict.unnamed()) for verdict in self.verdicts.values()), "each hole's event")
        if moment:
            status = Path(f"/proc/{self.gateway.pid}/status").read_text()
            self.memory[f"resident KiB, {moment}"] = int(re.findall(r"VmRSS:\s*(\d+)", status)[0])

    def step_clocks(self, seconds: int) -> None:
        assert seconds <= LONGEST_STEP, "the plan needs more steps"
        if self.lagging(0.4):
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
            enough = self.received.arrivals + 1 + 30 * share ** 2
            with contextlib.suppress(AssertionError):
                wait_until(lambda: self.received.arrivals >= enough, timeout=0.3 + 0.5 * share)
        else:
            time.sleep(1 + 3 * share)
        self.gateway.kill()
        self.gateway.start()

    def play(self, rounds: int, days: int, steps: int, upsets: int, live: Callable[[], None]) -> None:
        # Uneven steps stop the clocks at any minute of the day.
        marks = [0, *(int((step + self.dice.uniform(-0.3, 0.3)) * days * DAY / steps) for step in range(1, steps)),
                 days * DAY]
        done = 0
        for number in range(rounds):
            self.mishaps.next_round(self.plan.mishap_chance)
            while done * rounds <= number * steps:
                self.step_clocks(marks[done + 1] - marks[done])
                done += 1
            if number * upsets // rounds < (number + 1) * upsets // rounds:
                self.upsets.strike()
            live()

    def faults(self) -> Iterator[str]:
        self.note_written()
        exports = {key: self.plant.export(*key) for key in self.verdicts}
        yield from (f"{key}: no such archive" for key in self.received.records.keys() - exports.keys())
        for key, verdict in self.verdicts.items():
            yield from (f"{'/'.join(key)}: {fault}"
                        for fault in itertools.islice(verdict.faults(exports[key].result()), 4))
            if verdict.late:
                yield f"{'/'.join(key)}: the follower left {verdict.late} records to the second reading"
        for device, states in self.plant.states.items():
            faults = reading_faults(self.received.readings[device][:], states, self.mishaps.host_offsets,
                                    device in self.upsets.totals_fell)
            yield from (f"{device}: {fault}" for fault in itertools.islice(faults, 4))
            if device not in self.upsets.replacements:
                yield from (f"{device}: a false alarm: {event}" for event in self.received.events[device][:]
                            if event["type"] == "meter_replaced")

    def figures(self) -> Counter[str]:
        written = [record for verdict in self.verdicts.values() for record in verdict.written]
        return Counter({
            "meters": len(self.plant.states),
            "kills": self.plan.kills,
            **self.mishaps.counts,
            **self.upsets.counts,
            "replies spoilt": sum(line.stats()["faults"] for line in self.plant.sim.lines),
            "pauses to keep a ring from lapping": self.pauses,
            "records written": len(written),
            "records received": sum(bool(record.came) for record in written),
            "records in a named hole": sum(record.due == Due.NAMED and not record.came for record in written),
            "records before the window, or behind another of their date": sum(
                record.due in (Due.EITHER, Due.NOT_ASKED_FOR) and not record.came for record in written),
            "records received late": sum(verdict.late for verdict in self.verdicts.values()),
            "records received again": sum(verdict.repeats for verdict in self.verdicts.values()),
            "readings": sum(map(len, self.received.readings.values())),
            "readings that came as history": self.received.late_readings,
        })


def run(lab: Lab, plan: Plan) -> Outcome:
    site = _Run(lab, plan)
    faults = []
    try:
        site.live_and_die()  # the very first start may be cut short too
        site.settle("at the start")
        site.play(plan.kills - 1, plan.days, plan.steps, plan.upsets, site.live_and_die)
        site.settle("after the last kill")
        for part in range(1, 4) if plan.calm_rounds else ():
            rounds = plan.calm_rounds // 3
            site.play(rounds, plan.calm_days // 3, rounds // 8, 0, lambda: time.sleep(CALM_ROUND))
            site.settle(f"{part * plan.calm_days // 3} days on in the same process")
        site.gateway.stop()
    except AssertionError as stall:  # the verdicts may know why
        faults.append(str(stall))
    faults += itertools.islice(site.faults(), 50)
    return Outcome(faults, site.figures(), site.memory)
