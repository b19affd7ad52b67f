"""What goes wrong around the gateway. A mishap lasts some rounds, and several can overlap."""
from __future__ import annotations

import time
from collections import Counter
from functools import partial
from random import Random
from typing import Callable

from aids.commanding import HostClock
from harness import Broker, Gateway, Line, Proxy

Cure = Callable[[], None]

# No reply gets two kinds of damage: an 8-bit sum cannot promise to catch that.
NOISES = (
    ("garble",), ("noise_before", "noise_after"), ("garble", "noise_before", "noise_after", "drop"),
    ("short",), ("bad_crc", "foreign"), ("pieces", "noise_before"), ("late",), ("drop",),
)
LONGEST_ROUNDS = 6
DAY = 86400
# Offsets to 1970, 2000 and 2099, and two smaller ones: far enough apart to tell which a stamp was made with.
WRONG_CLOCKS = (*(days * DAY - int(time.time()) for days in (1, 10958, 47117)), -400 * DAY, 3 * DAY)


class Mishaps:
    def __init__(self, dice: Random, broker: Broker, proxy: Proxy, lines: list[Line], gateway: Gateway,
                 host_clock: HostClock):
        self.counts: Counter[str] = Counter()
        self._dice, self._broker, self._proxy = dice, broker, proxy
        self._gateway, self._host_clock = gateway, host_clock
        self.host_offsets = {host_clock.offset}
        # Each key has one mishap at a time: (its kind, what it strikes).
        self._causes: dict[tuple[str, str], Callable[[], Cure]] = {
            ("broker restarts", ""): self._stop_broker,
            ("black holes", ""): self._black_hole,
            ("wrong host clocks", ""): self._wrong_host_clock,
            ("reloads", ""): self._reload,
        }
        for line in lines:
            self._causes["noisy spells", line.port] = partial(self._noise, line)
            self._causes["unpluggings", line.port] = partial(self._unplug, line)
            self._causes["slow spells", line.port] = partial(self._slow_down, line)
            # A spell in a short run may meet no reply; these strike during the first contact.
            line.fault("garble", skip=dice.randrange(10), count=2)
            line.fault("noise_before", skip=dice.randrange(10), count=10)
        self._deck: list[tuple[str, str]] = []
        self._active: dict[tuple[str, str], tuple[int, Cure]] = {}
        self._round = 0

    def next_round(self, chance: float) -> None:
        self._round += 1
        self._cure_until(self._round)
        if self._dice.random() >= chance:
            return
        # Drawn as cards are, so that even a short run has every kind.
        self._deck = self._deck or self._dice.sample(list(self._causes), len(self._causes))
        key = self._deck.pop()
        if key not in self._active:
            rounds = self._dice.randint(1, LONGEST_ROUNDS) * (3 if key[0] == "noisy spells" else 1)
            self._active[key] = (self._round + rounds, self._causes[key]())
            self.counts[key[0]] += 1

    def cure_all(self) -> None:
        self._cure_until(max((end for end, _ in self._active.values()), default=0))

    def _cure_until(self, last_round: int) -> None:
        for key in [key for key, (end, _) in self._active.items() if end <= last_round]:
            self._active.pop(key)[1]()

    def _stop_broker(self) -> Cure:
        self._broker.stop()
        return self._broker.start

    def _black_hole(self) -> Cure:
        self._proxy.black_hole(replies_only=self._dice.random() < 0.5)
        is_cut = self._dice.random() < 0.5  # or else the gateway must notice by itself

        def cure() -> None:
            self._proxy.restore()
            if is_cut:
                self._proxy.cut()

        return cure

    def _wrong_host_clock(self) -> Cure:
        offset = self._dice.choice(WRONG_CLOCKS)
        self.host_offsets |= {offset, 0}
        self._host_clock.set(offset, synchronised=False)
        return self._host_clock.set

    def _reload(self) -> Cure:
        """Restarts one bus twice."""
        device = self._dice.choice(self._gateway.config["buses"])["devices"][0]

        def rename() -> None:
            device["name"] = f"round {self._round} {self._dice.random()}"
            self._gateway.reload()

        rename()
        return rename

    def _slow_down(self, line: Line) -> Cure:
        line.fault("delay", ms=self._dice.choice((40, 150)))
        return line.clear_faults

    def _noise(self, line: Line) -> Cure:
        probability = self._dice.choice((0.03, 0.1, 0.3))
        for name in self._dice.choice(NOISES):
            line.fault(name, probability=probability)
        return line.clear_faults

    def _unplug(self, line: Line) -> Cure:
        line.unplug(self._dice.choice(("refused", "closed", "half_open")) if "://" in line.port else "refused")
        return line.replug
