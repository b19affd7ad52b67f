"""The seeded chaos test: plant.py has the meters, mishaps.py the faults, ledger.py the verdict."""
from .run import Plan, run

__all__ = ["Plan", "run"]
