"""What changes a meter's history, or the store, for good. Each upset tells the verdicts what it did."""
from __future__ import annotations

import time
from collections import Counter
from pathlib import Path
from random import Random
from typing import Callable, Container, Protocol

from harness import Gateway, Meter

from .plant import Plant, systems
from .received import Received
from .statements import Statements
from .store import Store
from .verdict import ArchiveVerdict, Due

HOUR = 3600
WILD_TIMES = ("2000-01-01T00:10:00", "2099-03-01T10:10:00")
WITH_ARCHIVES = {"tsrv043", "tvk", "etr02m", "im2300", "tsrv034", "tv7"}
# How each model can fail to give a cell of its hourly archive. A stream has no cells.
CELL_DAMAGE = {
    "tsrv043": ("no_data", "refuse_cell", "erase_cell", "corrupt"), "tvk": ("refuse_cell", "erase_cell", "corrupt"),
    "etr02m": ("erase_cell",), "tsrv034": ("refuse_cell", "erase_cell"), "tv7": ("refuse_cell", "erase_cell"),
}
BILLING_REGISTERS = {"tsrv043": {"hour": 150, "day": 151}, "tvk": {"day": 0xB5}}


def _set_billing(meter: Meter, billing: dict[str, int]) -> None:
    for key, value in billing.items():
        meter.poke("holding", BILLING_REGISTERS[meter.model][key], [value])
    meter.call("billing", **billing)


class Site(Protocol):
    plant: Plant
    gateway: Gateway
    verdicts: dict[tuple[str, str], ArchiveVerdict]
    received: Received
    statements: Statements
    store: Store
    day: float

    def note_written(self) -> None: ...
    def size_store(self) -> None: ...
    def settle(self) -> None: ...


class Upsets:
    def __init__(self, dice: Random, site: Site, log_path: Path):
        self.counts: Counter[str] = Counter()
        self.replacements: Counter[str] = Counter()
        self.totals_fell: set[str] = set()
        self._dice, self._site, self._plant = dice, site, site.plant
        self._kinds: dict[str, Callable[[], None]] = {
            "meter clocks gone wild": self._wild_clock, "meter clocks stepped": self._step_clock,
            "meters replaced": self._replace, "stores damaged": self._damage_store,
            "billing changes": self._change_billing, "empty or refused cells": self._damage_cells,
            "meters replaced by another model": self._replace_model, "backups restored": self._restore,
        }
        self._log_path, self._struck = log_path, ""
        self._deck: list[str] = []
        self._has_holes_in_flight = False

    def strike(self) -> None:
        # Drawn as cards are, so that even a short run has every kind. The store is lost last in half of them,
        # because its loss would mend what the others broke.
        if not self._deck:
            self._deck = self._dice.sample(list(self._kinds), len(self._kinds))
            if self._dice.random() < 0.5:
                self._deck.sort(key=lambda kind: kind != "stores damaged")
        kind = self._deck.pop()
        self._struck = ""
        self._kinds[kind]()
        with self._log_path.open("a") as log:
            print(time.strftime("%FT%TZ", time.gmtime()), f"day {self._site.day:.1f}:", kind, self._struck, file=log)
        self.counts[kind] += 1
        self._has_holes_in_flight = kind != "stores damaged"

    def _pick(self, models: Container[str] = WITH_ARCHIVES) -> str:
        self._struck = self._dice.choice(sorted(device for device, meter in self._plant.meters.items()
                                                if meter.model in models))
        return self._struck

    def _verdicts(self, device: str) -> list[ArchiveVerdict]:
        return [verdict for (owner, _), verdict in self._site.verdicts.items() if owner == device]

    def _jump(self, device: str, **where: object) -> None:
        self._plant.change(device, lambda meter: meter.clock(jump=True, **where))
        self.totals_fell.add(device)
        for verdict in self._verdicts(device):
            verdict.clock_jumped = True

    def _advance(self, device: str, hours: int) -> None:
        self._plant.change(device, lambda meter: meter.clock(step=hours * HOUR))

    def _wild_clock(self) -> None:
        device, hours = self._pick(WITH_ARCHIVES - {"tv7"}), self._dice.choice((1, 3, 12, 26))
        right = self._plant.meters[device].clock()["time"]
        wild = self._dice.choice(WILD_TIMES)
        # A simulated meter's totals leap with its clock, as no real one's do. Beside the totals of 2099, those in an
        # IM2300's older records would rightly be taken for amounts.
        self._jump(device, set=WILD_TIMES[0] if self._plant.meters[device].model == "im2300" else wild)
        self._advance(device, hours)
        if self._dice.random() < 0.5:
            self._site.settle()
        self._jump(device, set=right)
        self._jump(device, step=hours * HOUR)
        self._advance(device, 2)

    def _step_clock(self) -> None:
        device = self._pick()
        hours = self._dice.choice((-30, -5, -2, 2, 5, 30))
        hours = abs(hours) if self._plant.is_read_by_date(device) else hours
        # The simulator writes a repeated hour byte for byte as before, which no real meter does. An IM2300 numbers
        # no cells, so as the manual says, such a copy passes for the first record.
        if hours < 0 and self._plant.meters[device].model == "im2300":
            self._site.note_written()
            now = self._plant.meters[device].clock()["instant"]
            for verdict in self._verdicts(device):
                verdict.time_of_copies = now + hours * HOUR, now
        self._jump(device, step=hours * HOUR + 600)
        self._advance(device, 3)

    def _take_out(self, device: str) -> None:
        """Sometimes the old meter leaves with records that nobody has read."""
        self._advance(device, self._dice.choice((0, 3)))
        self._site.note_written()
        for verdict in self._verdicts(device):
            for written in verdict.undelivered():
                written.due, written.truth["left"] = Due.NAMED, True
            verdict.has_holes = True
        self.replacements[device] += 1
        self.totals_fell.add(device)

    def _put_in(self, device: str) -> None:
        """A new meter, or a spare with a history of its own, which it may have billed by another day."""
        meter, fill = self._plant.meters[device], self._dice.choice((0, 2, 40))
        if fill == 40 and meter.model in BILLING_REGISTERS and self._dice.random() < 0.7:
            self._bill(device, {"day": 25})
        serial = max(other.serial for other in (meter, self._plant.spares.get(device, meter))) + 1
        self._plant.change(device, lambda meter: meter.replace(serial, fill))
        self._site.size_store()
        self.counts["spares with a month of their own"] += fill == 40

    def _replace(self) -> None:
        device = self._pick()
        self._site.settle()
        with self._plant.unheard(device):
            self._take_out(device)
            self._put_in(device)

    def _replace_model(self) -> None:
        device = self._struck = self._dice.choice(sorted(self._plant.spares))
        gateway = self._site.gateway
        self._site.settle()
        with self._plant.unheard(device):
            self._take_out(device)
            self._plant.swap(device)
            self._put_in(device)
            meter = self._plant.meters[device]
            settings = next(entry for bus in gateway.config["buses"] for entry in bus["devices"]
                            if entry["id"] == device)
            settings.update(model=meter.model, address=meter.address, systems=systems(meter.model))
            gateway.reload()
            self._site.statements.compare(device)

    def _damage_store(self) -> None:
        # An event that is lost with the store cannot always be made again, as the manual says.
        if self._has_holes_in_flight:
            self._site.settle()
        self._site.note_written()
        self._site.store.damage(self._dice)

    def _restore(self) -> None:
        store, day = self._site.store, self._site.day
        if not store.backups(day):
            self._site.settle()
            store.back_up(day, self._site.received)
        self._site.note_written()
        backup = self._dice.choice(store.backups(day))
        self._struck = f"from day {backup.day:.1f}"
        store.restore(backup)

    def _bill(self, device: str, billing: dict[str, int]) -> None:
        self._plant.change(device, lambda meter: _set_billing(meter, billing))
        for verdict in self._verdicts(device):
            verdict.billing_changed = verdict.name.startswith(("daily", "monthly"))

    def _change_billing(self) -> None:
        drawn = {"hour": self._dice.randrange(4, 24), "day": self._dice.randint(1, 28)}
        if any(meter.model in BILLING_REGISTERS for meter in self._plant.meters.values()):
            device = self._pick(BILLING_REGISTERS)
            self._bill(device, {key: drawn[key] for key in BILLING_REGISTERS[self._plant.meters[device].model]})

    def _damage_cells(self) -> None:
        device, count = self._pick(CELL_DAMAGE), self._dice.choice((1, 2, 5))
        damage, verdict = self._dice.choice(CELL_DAMAGE[self._plant.meters[device].model]), self._verdicts(device)[0]
        with self._plant.unheard(device):
            self._advance(device, count + 2)
            for age in range(1, count + 1):
                self._plant.change(device, lambda meter, age=age: meter.call(damage, archive=verdict.name, age=age))
            self._site.note_written()
        verdict.has_holes = True
        for written in verdict.written[-1 - count:-1]:
            written.due = Due.NAMED
