"""The release of store format 2, which some rows measure in the same run as this one."""
from __future__ import annotations

import os
from pathlib import Path

from harness import Gateway
from harness.gateway import PROGRAM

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
