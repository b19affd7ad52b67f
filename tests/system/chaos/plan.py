"""What a run draws, and how much of it."""
from __future__ import annotations

from dataclasses import dataclass
from random import Random

# The repeated hour, the lost hour, and the ends of a year and of February.
STARTS = ("2026-10-23T12:00:30", "2026-03-27T12:00:30", "2026-12-29T12:00:30", "2028-02-26T12:00:30")


@dataclass
class Calls:
    """How a modem's calls end: at whichever limit comes first."""

    exchanges: int | None
    ms: int
    dead_neighbours: int
    is_read_rarely: bool  # `interval` is an hour, as the manual advises, so that only a call brings a reading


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
    has_small_store: bool = False
    has_dead_destination: bool = False
    calls: tuple[Calls | None, ...] = (None, None)  # of the two lines that may be a modem's
    calm_rounds: int = 0
    calm_days: int = 0


def _draw_calls(seed: int) -> tuple[Calls | None, ...]:
    """Of eleven seeds, two have two modems, six have one, and three have none."""
    dice = Random(seed)

    def draw() -> Calls:
        # The shortest calls are drawn least, since a run needs thousands of them.
        exchanges = dice.choices((5, 6, 8, 12, 20, 40, None), weights=(1, 1, 1, 2, 3, 4, 8))[0]
        return Calls(exchanges, 1000 if exchanges else dice.choice((100, 250, 600)),
                     dead_neighbours=dice.choice((0, 0, 1, 2)), is_read_rarely=dice.random() < 0.7)

    return draw() if seed % 11 < 5 else None, draw() if 3 <= seed % 11 < 8 else None


def short_plan(seed: int) -> Plan:
    """The divisors share no factor, so every combination comes up."""
    return Plan(seed, STARTS[seed % 4], kills=20, days=6, steps=6, mishap_chance=1, upsets=8,
                backfill_days=(1, None, 1)[seed % 3], has_small_store=seed % 5 < 3, has_dead_destination=seed % 7 > 2,
                calls=_draw_calls(seed))


def long_plan(seed: int, kills: int) -> Plan:
    return Plan(seed, "2026-01-15T12:00:30", kills, days=365 * kills // 1000, steps=kills // 4, mishap_chance=0.4,
                upsets=kills // 30, has_small_store=seed % 5 < 3, has_dead_destination=seed % 7 > 2,
                calls=_draw_calls(seed), calm_rounds=240 * kills // 1000, calm_days=90 * kills // 1000)
