"""One line of the benchmark's output."""
from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: str
    target: str = ""
    holds: bool = True

    def __str__(self) -> str:
        verdict = f"  [{self.target}: {'holds' if self.holds else 'MISSED'}]" if self.target else ""
        return f"{self.what}: {self.value}{verdict}"


def at_most(what: str, value: float, limit: float, unit: str = "") -> Figure:
    return Figure(what, f"{value:.4g} {unit}".strip(), f"at most {limit:.4g}", value <= limit)


def at_least(what: str, value: float, limit: float, unit: str = "") -> Figure:
    return Figure(what, f"{value:.4g} {unit}".strip(), f"at least {limit:.4g}", value >= limit)
