"""What a run draws, and how much of it."""
from __future__ import annotations

from dataclasses import dataclass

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
    has_small_store: bool = False
    has_dead_destination: bool = False
    calm_rounds: int = 0
    calm_days: int = 0


def short_plan(seed: int) -> Plan:
    """The divisors share no factor, so every combination comes up."""
    return Plan(seed, STARTS[seed % 4], kills=20, days=6, steps=6, mishap_chance=1, upsets=8,
                backfill_days=(1, None, 1)[seed % 3], has_small_store=seed % 5 < 3, has_dead_destination=seed % 7 > 2)


def long_plan(seed: int, kills: int) -> Plan:
    return Plan(seed, "2026-01-15T12:00:30", kills, days=365 * kills // 1000, steps=kills // 4, mishap_chance=0.4,
                upsets=kills // 30, has_small_store=seed % 5 < 3, has_dead_destination=seed % 7 > 2,
                calm_rounds=240 * kills // 1000, calm_days=90 * kills // 1000)
