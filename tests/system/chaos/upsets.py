"""What changes a meter's history, or the store, for good. Each upset tells the verdicts what it did."""
from __future__ import annotations

from collections import Counter
from random import Random
from typing import Callable, Protocol

from harness import Gateway, Meter

from .plant import Plant
from .verdict import ArchiveVerdict, Due

HOUR = 3600
WILD_TIMES = ("2000-01-01T00:10:00", "2099-03-01T10:10:00")
# How each model can fail to give a cell of its hourly archive. A stream has no cells.
CELL_DAMAGE = {
    "tsrv043": ("no_data", "refuse_cell", "erase_cell", "corrupt"), "tvk": ("refuse_cell", "erase_cell", "corrupt"),
    "etr02m": ("erase_cell",), "tsrv034": ("refuse_cell", "erase_cell"), "tv7": ("refuse_cell", "erase_cell"),
}
BILLING_REGISTERS = {"tsrv043": {"hour": 150, "day": 151}, "tvk": {"day": 0xB5}}


class Site(Protocol):
    plant: Plant
    gateway: Gateway
    verdicts: dict[tuple[str, str], ArchiveVerdict]

    def note_written(self) -> None: ...
    def settle(self) -> None: ...


class Upsets:
    def __init__(self, dice: Random, site: Site):
        self.counts: Counter[str] = Counter()
        self.replacements: Counter[str] = Counter()
        self.totals_fell: set[str] = set()
        self._dice, self._site, self._plant = dice, site, site.plant
        self._kinds: dict[str, Callable[[], None]] = {
            "meter clocks gone wild": self._wild_clock, "meter clocks stepped": self._step_clock,
            "meters replaced": self._replace, "stores damaged": self._damage_store,
            "billing changes": self._change_billing, "empty or refused cells": self._damage_cells,
        }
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
        self._kinds[kind]()
        self.counts[kind] += 1
        self._has_holes_in_flight = kind != "stores damaged"

    def _pick(self, devices: object = None) -> str:
        return self._dice.choice(sorted({device for device, _ in self._site.verdicts
                                         if devices is None or device in devices}))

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
        device, hours = self._pick(self._plant.read_by_position), self._dice.choice((1, 3, 12, 26))
        right = self._plant.sim[device].clock()["time"]
        self._jump(device, set=self._dice.choice(WILD_TIMES))
        self._advance(device, hours)
        if self._dice.random() < 0.5:
            self._site.settle()
        self._jump(device, set=right)
        self._jump(device, step=hours * HOUR)
        self._advance(device, 2)

    def _step_clock(self) -> None:
        device = self._pick()
        hours = self._dice.choice((-30, -5, -2, 2, 5, 30))
        self._jump(device, step=(hours if device in self._plant.read_by_position else abs(hours)) * HOUR + 600)
        self._advance(device, 3)

    def _replace(self) -> None:
        """Sometimes the old meter leaves with records that nobody has read."""
        device, unread, fill = self._pick(), self._dice.choice((0, 3)), self._dice.choice((0, 2, 40))
        self._site.settle()
        with self._plant.unheard(device):
            self._advance(device, unread)
            self._site.note_written()
            for verdict in self._verdicts(device):
                for written in verdict.undelivered():
                    written.due, written.truth["left"] = Due.NAMED, True
                verdict.has_holes = True
            serial = self._plant.sim[device].serial + 1
            self._plant.change(device, lambda meter: meter.replace(serial, fill))
        self.replacements[device] += 1
        self.totals_fell.add(device)

    def _damage_store(self) -> None:
        # An event that is lost with the store cannot always be made again, as the manual says.
        if self._has_holes_in_flight:
            self._site.settle()
        gateway = self._site.gateway
        gateway.kill()
        self._site.note_written()
        for (device, name), verdict in self._site.verdicts.items():
            verdict.undelivered()
            verdict.store_was_lost = True
            # The first start's window is not for the store that takes this one's place.
            for written, truth in zip(verdict.written, self._plant.sim[device].records(name)):
                if written.due in (Due.EITHER, Due.NOT_ASKED_FOR) and truth["present"] and not (
                        verdict.shares_its_stamp(written)):
                    written.due = Due.PUBLISHED
        for suffix in ("-wal", "-shm"):
            (gateway.state_dir / f"store.db{suffix}").unlink(missing_ok=True)
        with (gateway.state_dir / "store.db").open("r+b") as file:
            file.seek(self._dice.choice((0, 100)))
            file.write(self._dice.randbytes(3000))
        gateway.start()

    def _change_billing(self) -> None:
        device = self._pick(BILLING_REGISTERS)
        drawn = {"hour": self._dice.randrange(4, 24), "day": self._dice.randint(1, 28)}
        billing = {key: drawn[key] for key in BILLING_REGISTERS[device]}

        def change(meter: Meter) -> None:
            for key, register in BILLING_REGISTERS[device].items():
                meter.poke("holding", register, [billing[key]])
            meter.call("billing", **billing)

        self._plant.change(device, change)
        for verdict in self._verdicts(device):
            verdict.billing_changed = verdict.name.startswith(("daily", "monthly"))

    def _damage_cells(self) -> None:
        device, count = self._pick(CELL_DAMAGE), self._dice.choice((1, 2, 5))
        damage, verdict = self._dice.choice(CELL_DAMAGE[device]), self._verdicts(device)[0]
        with self._plant.unheard(device):
            self._advance(device, count + 2)
            for age in range(1, count + 1):
                self._plant.change(device, lambda meter, age=age: meter.call(damage, archive=verdict.name, age=age))
            self._site.note_written()
        verdict.has_holes = True
        for written in verdict.written[-1 - count:-1]:
            written.due = Due.NAMED
