"""Paths, waiting and free ports."""
from __future__ import annotations

import os
import random
import socket
import time
from pathlib import Path
from typing import Callable, TypeVar

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("HEAT2MQTT_BUILD", ROOT / "build")).resolve()
ZONE = "Europe/Moscow"
DEADLINE = float(os.environ.get("HEAT2MQTT_TEST_DEADLINE", 60))  # seconds; only a failing test waits so long

T = TypeVar("T")
_claims: list[socket.socket] = []


def wait_until(condition: Callable[[], T | None], what: str = "a condition", timeout: float = DEADLINE) -> T:
    """Returns the first true result of condition()."""
    end = time.monotonic() + timeout
    pause = 0.005
    while not (result := condition()):
        if time.monotonic() > end:
            raise AssertionError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def free_port() -> int:
    """A port below the ephemeral range. An abstract socket claims it against other test processes."""
    while True:
        port = random.SystemRandom().randrange(12000, 25000)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0heat2mqtt-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 200:
            _claims.pop(0).close()
        return port


def port_is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
