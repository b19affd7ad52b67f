"""The verdict on alerts: each cause raises its alert, none is raised or stays without one, and events alternate."""
from __future__ import annotations

from collections import Counter
from random import Random
from typing import Container, Iterator

from harness import Lab, wait_until

from .mishaps import Mishaps
from .plant import Json, Plant
from .readings import true_time
from .received import Received
from .sentinel import CLOCK_ERRORS, CONDITIONS, MODEL, Sentinel
from .store import Store
from .verdict import instant

OF_THE_CLOCK = {"clock_drift", "timezone"}
OF_A_SYSTEM = {"mass_imbalance", "small_dt", "heat_mismatch"}
# What any of the plant's meters may have for a while. After a leap of days, its records are overdue until a check
# gets through, and its flows balance only over a whole day.
PASSING = {"archive_stalled", "mass_imbalance"}
CHANCE = 0.3  # that a sentinel changes in a round
FAR_OFF = 600  # seconds: twice the default `clock_drift`


class Alerts:
    def __init__(self, lab: Lab, dice: Random, plant: Plant, received: Received, has_small_store: bool):
        self.counts: Counter[str] = Counter()
        self._dice, self._plant, self._received = dice, plant, received
        self._excused = {"store_full"} if has_small_store else set()
        self.models_dir = lab.folder / "models"
        self.models_dir.mkdir()
        (self.models_dir / "sentinel.cfg").write_text(MODEL, encoding="utf-8")
        errors = dice.sample(list(CLOCK_ERRORS), len(CLOCK_ERRORS))
        self.sentinels = {f"sentinel-{number}": Sentinel(meter, f"sentinel-{number}", error)
                          for number, (meter, error) in enumerate(zip(plant.generic_meters, errors), 1)}
        self._seen_raised: set[tuple[str, str]] = set()  # each sentinel's conditions
        for sentinel in self.sentinels.values():
            sentinel.write_bad_past()
            sentinel.switch(dice.choice(CONDITIONS))

    def next_round(self) -> None:
        for sentinel in self.sentinels.values():
            sentinel.wind_clock()
            change = self._dice.choice((*CONDITIONS, "past"))
            if self._dice.random() >= CHANCE or (change in ("records", "past") and not sentinel.has_room()):
                continue
            if change == "past":
                sentinel.write_bad_past()
            else:
                sentinel.switch(change)

    def plant_the_rest(self) -> None:
        """So that even a short run sees each condition raised on each line."""
        for device, sentinel in self.sentinels.items():
            for condition in CONDITIONS:
                if condition not in sentinel.planted and (device, condition) not in self._seen_raised:
                    sentinel.switch(condition)

    def mend_all(self) -> None:
        for sentinel in self.sentinels.values():
            for condition in sorted(sentinel.planted):
                sentinel.switch(condition)

    def _events(self, device: str) -> list[Json]:
        """Without the repeats, which have the same bytes as their first."""
        return list({str(event): event for event in self._received.events[device][:] if "alert" in event}.values())

    def _slow_to_clear(self, device: str) -> set[str]:
        """A reading's fault must be gone for 10 s, and an alert that came back for longer."""
        raised = Counter(event["alert"] for event in self._events(device) if event["type"] == "alert_raised")
        return {"meter_fault", *(kind for kind, count in raised.items() if count > 1)}

    def _may_have(self, device: str, upset: Container[str]) -> set[str]:
        """Of one of the plant's meters, whose sensors are sound. `upset` ones have totals that leapt, or holes."""
        if device not in self._plant.meters:
            return set()
        return OF_THE_CLOCK | self._excused | (OF_A_SYSTEM | {"archive_stalled"} if device in upset else set())

    def _mismatches(self, host_is_right: bool, upset: Container[str], is_final: bool) -> Iterator[str]:
        for device, sentinel in self.sentinels.items():
            sentinel.wind_clock()
            active, due = self._received.alerts[device], sentinel.due()
            either = self._excused | sentinel.unjudged() | (set() if host_is_right else OF_THE_CLOCK)
            if missing := due - active - either:
                yield f"{device} lacks {sorted(missing)}"
            if extra := active - due - either - (set() if is_final else self._slow_to_clear(device)):
                yield f"{device} still has {sorted(extra)}"
        for device, meter in self._plant.meters.items() if is_final else ():
            active = self._received.alerts[device]
            if extra := active - self._may_have(device, upset):
                yield f"{device} still has {sorted(extra)}"
            if host_is_right and abs(meter.clock()["drift"]) > FAR_OFF and not active & OF_THE_CLOCK:
                yield f"{device} has no alert of its clock"

    def settle(self, host_is_right: bool, upset: Container[str], is_final: bool = False) -> None:
        """With all mishaps cured, waits until the active alerts are those of the causes."""
        try:
            wait_until(lambda: not any(self._mismatches(host_is_right, upset, is_final)))
        except AssertionError:
            raise AssertionError(f"alerts: {list(self._mismatches(host_is_right, upset, is_final))}") from None
        self._seen_raised |= {(device, condition) for device, sentinel in self.sentinels.items()
                              for condition in sentinel.planted
                              if sentinel.types[condition] <= self._received.alerts[device]}

    def _has_cause(self, device: str, event: Json, when: float, upset: Container[str]) -> bool:
        kind, sentinel = event["alert"], self.sentinels.get(device)
        if not sentinel:
            return kind in self._may_have(device, upset) or (kind in PASSING and device in self._plant.meters)
        host_was_wrong = when != instant(event["time"])
        return (kind in self._excused or (kind in OF_THE_CLOCK and host_was_wrong)
                or sentinel.had_cause(kind, when - self._plant.longest_reading(sentinel.meter), when + 1))

    def faults(self, mishaps: Mishaps, store: Store, upset: Container[str]) -> Iterator[str]:
        for device in list(self._received.events):
            last: dict[str, tuple[str, float]] = {}
            for event in self._events(device):
                kind, change = event["alert"], event["type"]
                when = true_time(event["time"], mishaps.host_offsets)
                before, since = last.get(kind, ("alert_cleared", 0))
                last[kind] = change, when
                # A store that takes another's place has other alerts noted, and lacks the events that were unsent.
                if change == before and not any(since <= moment <= when + 1 for moment in store.replaced_at):
                    yield f"{device}: the events of {kind} do not alternate: {event}"
                if change == "alert_raised" and not self._has_cause(device, event, when, upset):
                    yield f"{device}: an alert without a cause: {event}"
                self.counts[f"planted alerts {change[len('alert_'):]}"] += device in self.sentinels
