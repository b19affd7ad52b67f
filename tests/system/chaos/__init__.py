"""The seeded chaos test.

plan.py says what a run draws, and run.py plays it. plant.py has the meters, mishaps.py the passing faults, upsets.py
what changes a meter's history, and store.py what befalls the store. received.py keeps what the broker delivered.
verdict.py judges the records, readings.py the readings, statements.py the statements (against heat.py), alerts.py
the alerts (whose causes are planted in sentinel.py), and dead_destination.py what a second broker gets in the end.
"""
from .plan import Plan, short_plan
from .run import run

__all__ = ["Plan", "run", "short_plan"]
