"""The seeded chaos test.

plant.py has the meters, mishaps.py the passing faults, and upsets.py what changes a meter's history or the store.
received.py keeps what the broker delivered; verdict.py and readings.py judge it.
"""
from .run import Plan, run, short_plan

__all__ = ["Plan", "run", "short_plan"]
