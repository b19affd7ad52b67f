"""The release of store format 2, which some rows measure in the same run as this one."""
from __future__ import annotations

import os
from pathlib import Path

from harness import Gateway
from harness.gateway import PROGRAM

from .figure import Figure, at_most

BASELINE = "69a8fc7"  # tests/run builds it


def baseline_program() -> Path:
    build = os.environ.get("HEAT2MQTT_BASELINE_BUILD")
    assert build, f"name a build of commit {BASELINE} in HEAT2MQTT_BASELINE_BUILD"
    return Path(build).resolve() / "heat2mqtt"


def both_programs() -> tuple[Path, Path]:
    """Ours, then the baseline's."""
    return PROGRAM, baseline_program()


def start_as(gateway: Gateway, program: Path) -> None:
    """Later starts run that program too."""
    gateway.argv[0] = str(program)
    gateway.start()


def no_worse(what: str, ours: float, theirs: float, noise: float, unit: str = "") -> Figure:
    """`noise` is the share by which two runs of one program may differ."""
    return at_most(f"{what}; {BASELINE}'s is {theirs:.4g}", ours, theirs * (1 + noise), unit)
