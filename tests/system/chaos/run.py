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

from .alerts import Alerts
from .dead_destination import DeadDestination
from .mishaps import DAY, WRONG_CLOCKS, Mishaps
from .plan import Plan
from .plant import LONGEST_STEP, ZONE, Json, Plant
from .readings import reading_faults
from .received import Received
from .statements import Statements
from .store import Store
from .upsets import Upsets
from .verdict import ArchiveVerdict, Due, instant

CALM_ROUND = 0.5  # seconds
JOURNALS = ("settings_log", "fault_log", "events", "errors")
WITH_A_WHOLE_MONTH = ("tsrv043", "tvk", "im2300", "tv7")


@dataclass
class Outcome:
    faults: list[str]
    figures: Counter[str]
    memory: dict[str, int]


class _Run:
    def __init__(self, lab: Lab, plan: Plan):
        self.plan = plan
        self.dice = Random(plan.seed)
        self.plant = Plant(lab, plan.seed, plan.start, fill=30 if plan.backfill_days else 3, calls=plan.calls)
        self._broker = lab.broker = lab.new_broker(persistence=True)
        self.received = Received(lab.broker.port)
        lab.callback(self.received.close)
        self.verdicts = {(device, name): ArchiveVerdict(name, self.received.records[device, name],
                                                        self.received.events[device])
                         for device, name in self.plant.archives()}
        self.day = 0.0
        self.note_written()
        proxy, self._host_clock = lab.proxy(), HostClock(lab, self.dice.choice((0, 0, *WRONG_CLOCKS[:3:2])))
        self.second = DeadDestination(lab, self.verdicts)
        destinations = [{"url": proxy.url, "keepalive": 2}, *[self.second.config] * plan.has_dead_destination]
        buses = self.plant.buses(interval=0.6, archive_interval=0.3, verify_interval=3 if plan.kills < 100 else 60)
        if plan.backfill_days:
            self._set_windows([device for bus in buses for device in bus["devices"]], plan.backfill_days)
        self.alerts = Alerts(lab, Random(plan.seed), self.plant, self.received, plan.has_small_store)
        self._add_sentinels(buses)
        self.gateway = lab.gateway(*buses, start=False, gateway={"timezone": ZONE}, mqtt=destinations,
                                   env=self._host_clock.env, models_dir=str(self.alerts.models_dir))
        self.statements = Statements(lab, self.plant, self.gateway, self.verdicts, plan.start)
        self.store = Store(lab, self.plant, self.gateway, self.verdicts, self.statements)
        self.size_store()
        self.mishaps = Mishaps(Random(plan.seed), lab.broker, proxy, self.plant.sim.lines, self.gateway,
                               self._host_clock)
        self.upsets = Upsets(Random(plan.seed), self, lab.folder / "upsets.log")
        self.memory: dict[str, int] = {}
        self.pauses = 0
        self.gateway.start()

    def _add_sentinels(self, buses: list[Json]) -> None:
        """Behind a modem, their `interval` is longer than any call, and short enough for a fault to clear in 10 s."""
        for sentinel in self.alerts.sentinels.values():
            line = sentinel.meter.line
            pace = 3 if line.modem else 1
            buses[self.plant.sim.lines.index(line)]["devices"].append(
                sentinel.config(interval=pace, archive_interval=pace, settings_interval=pace))

    def _set_windows(self, devices: list[Json], days: int) -> None:
        """Two meters get none, so that there is a whole month to bill from the start."""
        unlimited = self.dice.sample(WITH_A_WHOLE_MONTH, 2)
        for device in devices:
            device["backfill_days"] = None if device["id"] in unlimited else days
        begins = self.plant.sim.meter.clock()["instant"] - days * DAY
        for verdict in (verdict for (device, _), verdict in self.verdicts.items() if device not in unlimited):
            older = [written for written in verdict.written
                     if instant(written.truth.get("start", written.truth["time"])) < begins]
            for age, written in enumerate(reversed(older)):
                written.due = Due.EITHER if age < 2 or "start" not in written.truth else Due.NOT_ASKED_FOR

    def note_written(self) -> None:
        for device, name, truths in self.plant.news():
            verdict = self.verdicts[device, name]
            verdict.note_written(truths)
            for written in verdict.newest(len(truths)) if self.plant.is_read_by_date(device) else ():
                if verdict.is_behind_another(written):
                    written.due, verdict.has_holes = Due.EITHER, True

    def size_store(self) -> None:
        self.note_written()
        if self.plan.has_small_store:
            self.store.keep_small(self.plan.days + self.plan.calm_days - self.day)

    def lagging(self, share: float) -> list[tuple[str, str]]:
        """The archives with more than this share of their ring not yet delivered."""
        self.note_written()
        return [key for key, ring in self.plant.rings().items()
                if self.verdicts[key].owed(ring["count"]) > share * ring["cells"]]

    def _owed(self) -> int:
        return sum(self.verdicts[key].owed(ring["count"]) for key, ring in self.plant.rings().items())

    def catch_up(self, share: float) -> None:
        """Calls of five exchanges may take minutes over it, so only a standstill is a failure."""
        self.mishaps.cure_all()
        while self.lagging(share):
            owed = self._owed()
            try:
                wait_until(lambda: not self.lagging(share), timeout=2 * DEADLINE)
            except AssertionError:
                assert self._owed() < owed, f"no more records come from {self.lagging(share)}"

    def untold_replacements(self) -> list[str]:
        return [device for device, count in self.upsets.replacements.items() if count != len(
            {event["serial"] for event in self.received.events[device][:] if event["type"] == "meter_replaced"})]

    def upset_devices(self) -> set[str]:
        """A later billing hour makes one day of up to 47 hours, whose record is overdue by then."""
        return {device for (device, _), verdict in self.verdicts.items()
                if verdict.has_holes or verdict.clock_jumped or verdict.billing_changed}

    def settle_alerts(self, is_final: bool = False) -> None:
        self.alerts.settle(self._host_clock.offset == 0, self.upset_devices(), is_final)

    def settle(self, moment: str = "") -> None:
        before = {device: len(self.received.readings[device]) for device in self.plant.states}
        self.catch_up(0)
        wait_until(lambda: all(len(self.received.readings[device]) > count for device, count in before.items()),
                   "a reading from every meter")
        wait_until(lambda: not self.untold_replacements(), "each replacement's event")
        wait_until(lambda: not any(any(verdict.unnamed()) for verdict in self.verdicts.values()), "each hole's event")
        self.settle_alerts()
        self.statements.audit(self.day)
        self.store.is_sound = True
        if moment:
            status = Path(f"/proc/{self.gateway.pid}/status").read_text()
            self.memory[f"resident KiB, {moment}"] = int(re.findall(r"VmRSS:\s*(\d+)", status)[0])

    def step_clocks(self, seconds: int) -> None:
        assert seconds <= LONGEST_STEP, "the plan needs more steps"
        if self.lagging(0.4):
            self.pauses += 1
            self.catch_up(0.25)
        self.plant.write_journal(*self.dice.choice([key for key in self.plant.rings() if key[1] in JOURNALS]))
        self.plant.advance(seconds)
        self.day += seconds / DAY
        self.note_written()
        if self.store.is_sound and self._broker.running:  # while the gateway fetches what has just been written
            self.store.back_up(self.day, self.received)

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
            self.alerts.next_round()
            while done * rounds <= number * steps:
                self.step_clocks(marks[done + 1] - marks[done])
                done += 1
            if number * upsets // rounds < (number + 1) * upsets // rounds:
                self.upsets.strike()
            live()

    def finish(self) -> None:
        self.alerts.mend_all()
        self.gateway.stop()  # which ends the longer wait of an alert that has come back
        self.gateway.start()
        if self.plan.has_dead_destination:
            self.second.revive()
            with contextlib.suppress(AssertionError):  # the verdict says what is missing
                wait_until(lambda: not any(self.second.unexplained()))
        self.statements.reprint()
        self.settle_alerts(is_final=True)
        self.gateway.stop()

    def faults(self) -> Iterator[str]:
        self.note_written()
        exports = {key: self.plant.export(*key) for key in self.plant.rings()}
        yield from self.statements.faults(self.received.statements[:])
        yield from (f"{key}: no such archive" for key in self.received.records.keys() - self.verdicts.keys()
                    if key[0] not in self.alerts.sentinels)
        yield from itertools.islice(self.alerts.faults(self.mishaps, self.store, self.upset_devices()), 8)
        for key, verdict in self.verdicts.items():
            exported = exports[key].result() if key in exports else []
            yield from (f"{'/'.join(key)}: {fault}" for fault in itertools.islice(verdict.faults(exported), 4))
        for device, states in self.plant.states.items():
            faults = reading_faults(self.received.readings[device][:], states, self.mishaps.host_offsets,
                                    self.plant.longest_reading(self.plant.meters[device]),
                                    device in self.upsets.totals_fell)
            yield from (f"{device}: {fault}" for fault in itertools.islice(faults, 4))
            if device not in self.upsets.replacements:
                yield from (f"{device}: a false alarm: {event}" for event in self.received.events[device][:]
                            if event["type"] == "meter_replaced")
        yield from self.second.faults()

    def figures(self) -> Counter[str]:
        written = [record for verdict in self.verdicts.values() for record in verdict.written]
        return Counter({
            "meters": len(self.plant.states),
            "kills": self.plan.kills,
            "small stores": int(self.plan.has_small_store),
            "dead second destinations": int(self.plan.has_dead_destination),
            "modems": len(self.plant.calls),
            "dead meters behind them": sum(calls.dead_neighbours for calls in self.plant.calls.values()),
            "calls": sum(line.stats()["connections"] for line in self.plant.calls),
            **self.mishaps.counts,
            **self.upsets.counts,
            "backups": self.store.backups_made,
            "replies spoilt": sum(line.stats()["faults"] for line in self.plant.sim.lines),
            "pauses to keep a ring from lapping": self.pauses,
            "records written": len(written),
            "records received": sum(bool(record.came) for record in written),
            "records in a named hole": sum(record.due == Due.NAMED and not record.came for record in written),
            "records before the window, or behind another of their date": sum(
                record.due in (Due.EITHER, Due.NOT_ASKED_FOR) and not record.came for record in written),
            "records received late": sum(verdict.late for verdict in self.verdicts.values()),
            "records received again": sum(verdict.repeats for verdict in self.verdicts.values()),
            "records dropped before the second destination took them": self.second.dropped(),
            **self.statements.counts,
            **self.alerts.counts,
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
        site.alerts.plant_the_rest()
        site.settle("after the last kill")
        for part in range(1, 4) if plan.calm_rounds else ():
            rounds = plan.calm_rounds // 3
            site.play(rounds, plan.calm_days // 3, rounds // 8, 0, lambda: time.sleep(CALM_ROUND))
            site.settle(f"{part * plan.calm_days // 3} days on in the same process")
        site.finish()
    except AssertionError as stall:  # the verdicts may know why
        faults.append(str(stall))
    faults += itertools.islice(site.faults(), 50)
    return Outcome(faults, site.figures(), site.memory)
