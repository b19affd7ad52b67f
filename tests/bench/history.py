"""What a long history costs: room on the disk, a statement's time, and the upgrade of its store."""
from __future__ import annotations

import random
import re
import shutil
import socket
import statistics
import time
from pathlib import Path
from typing import Any, Iterator

from harness import Gateway, Lab, wait_until
from harness.gateway import PROGRAM, run

from .baseline import BASELINE, baseline_program, both_programs, start_as
from .drain import METERS, PATIENCE, RECORDS, TOPICS, ask_store, tsrv_site, wait_stored
from .figure import Figure, at_least, at_most
from .observe import Arrivals, memory_mib

HEATING = {"name": "heating", "energy": 1, "supply": 1, "return": 2}
STATEMENT_RUNS = 31
OLD_METERS = 146  # with full archives, they make 800 MB in format 2
OLD_RECORDS = OLD_METERS * (1440 + 186 + 48)
WATCHDOG_SECONDS = 60  # as in deploy/heat2mqtt.service.in
KILLS = 5


def folder_bytes(gateway: Gateway) -> int:
    return sum(path.stat().st_size for path in gateway.state_dir.iterdir())


def bytes_a_record(lab: Lab, program: Path) -> float:
    """While the gateway runs, so that the journal counts too."""
    broker = lab.new_broker()
    arrivals = Arrivals(lab, broker, TOPICS)
    _, gateway = tsrv_site(lab, broker, METERS, f"hourly={RECORDS // METERS}")
    start_as(gateway, program)
    wait_until(lambda: arrivals.count() >= RECORDS, "the records", PATIENCE)
    running = folder_bytes(gateway)
    gateway.stop()
    largest = max(running, folder_bytes(gateway))
    shutil.rmtree(gateway.state_dir)
    return largest / RECORDS


def size(lab: Lab) -> Iterator[Figure]:
    ours, theirs = (bytes_a_record(lab, program) for program in both_programs())
    yield at_most(f"on disk for a TSRV-043's record, all files counted ({BASELINE}: {theirs:.0f})", ours, 500, "bytes")


def followed_meter(lab: Lab, program: Path, first_day: str, days: int) -> Gateway:
    """A stopped gateway that has followed a TSRV-043 for so many days."""
    sim = lab.sim("--freeze", "--modbus-tcp", 0, "tsrv043,fill=1", start=f"{first_day}T00:00:30")
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=3600, systems=[HEATING])), start=False)
    start_as(gateway, program)
    # The meter holds 60 days of hours, so it moves on by less than that at a time.
    for step in (0, *[50] * (days // 50), days % 50):
        if step:
            sim.meter.append("daily", step)
        wait_stored(gateway, sum(archive["written"] for archive in sim.meter.archives().values()))
    gateway.stop()
    return gateway


def statement_seconds(gateway: Gateway, month: str) -> float:
    began = time.perf_counter()
    result = run([gateway.argv[0], "statement", "-c", gateway.config_path, "tsrv043", "--month", month, "--json"])
    seconds = time.perf_counter() - began
    assert result.json["complete"] and result.json["start"].startswith("2025-12-01"), result.stdout[:300]
    return seconds


def long_past(lab: Lab) -> Iterator[Figure]:
    # Both spans end on 2 January 2026.
    gateways = [followed_meter(lab, program, *span) for program in both_programs()
                for span in (("2025-11-01", 62), ("2023-01-01", 1097))]
    for month in ("2025-12", "last"):
        runs = [[statement_seconds(gateway, month) for gateway in gateways] for _ in range(STATEMENT_RUNS)]
        short, long, old_short, old_long = (1000 * statistics.median(seconds) for seconds in zip(*runs))
        yield Figure(f"--month {month} with two months stored, and with three years",
                     f"{short:.1f} and {long:.1f} ms; {BASELINE} {old_short:.1f} and {old_long:.1f} ms")
        yield at_most(f"three years / two months ({BASELINE}: {old_long / old_short:.2f})", long / short, 1.5)


def statements(gateway: Gateway, program: Path) -> list[dict[str, Any]]:
    """Every meter's December, without the keys that came with format 3."""
    result = run([program, "statement", "-c", gateway.config_path, "--all", "--month", "2025-12", "--json"],
                 timeout=PATIENCE)
    return [{key: value for key, value in document.items() if key not in ("revision", "issued", "meters")}
            for document in result.json_lines]


def start_under_systemd(gateway: Gateway, program: Path) -> tuple[float, float]:
    """Seconds until READY=1, and the longest of them without WATCHDOG=1."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # the kernel picks an abstract name
        manager.settimeout(PATIENCE)
        gateway.env = {"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode(),
                       "WATCHDOG_USEC": WATCHDOG_SECONDS * 10**6}
        times = [time.monotonic()]
        start_as(gateway, program)
        states: list[bytes] = []
        while b"READY=1" not in states:
            try:
                states = manager.recv(4096).splitlines()
            except TimeoutError:
                raise AssertionError("the gateway did not become ready") from None
            if b"WATCHDOG=1" in states or b"READY=1" in states:
                times.append(time.monotonic())
    gateway.env = {}
    return times[-1] - times[0], max(later - earlier for earlier, later in zip(times, times[1:]))


def verdict(what: str, holds: bool) -> Figure:
    return Figure(what, "yes" if holds else "no", "yes", holds)


def upgrade(lab: Lab) -> Iterator[Figure]:
    arrivals = Arrivals(lab, lab.broker, "+/+/+/archive/+")
    sim, gateway = tsrv_site(lab, lab.broker, OLD_METERS, "hourly=1440,daily=186,monthly=48")
    start_as(gateway, baseline_program())
    wait_until(lambda: arrivals.count() >= OLD_RECORDS, "the old store to fill", 3 * PATIENCE)
    wait_until(lambda: ask_store(gateway, "SELECT min(position) = (SELECT max(id) FROM log) FROM destinations"))
    gateway.stop()
    old_start, _ = start_under_systemd(gateway, baseline_program())
    gateway.stop()
    expected, old_size, sent = statements(gateway, baseline_program()), folder_bytes(gateway), arrivals.count()
    assert len(expected) >= OLD_METERS and all(document["complete"] for document in expected)
    kept = shutil.copytree(gateway.state_dir, lab.folder / "format-2")

    seconds, silence = start_under_systemd(gateway, PROGRAM)
    peak = memory_mib(gateway, "VmHWM")
    gateway.stop()
    yield Figure(f"{old_size / 1e6:.0f} MB of format 2, with {OLD_RECORDS} records",
                 f"{folder_bytes(gateway) / 1e6:.0f} MB after {seconds:.1f} s, in {peak:.0f} MiB of memory; "
                 f"{BASELINE} starts on it in {old_start:.1f} s")
    yield at_least("lines of progress in the log", len(re.findall(r"store: upgrading .*\d%", gateway.log)), 2)
    yield at_most("the longest silence towards the watchdog", silence, WATCHDOG_SECONDS / 2, "s")
    yield verdict(f"{len(expected)} statements equal {BASELINE}'s", statements(gateway, PROGRAM) == expected)

    shutil.rmtree(gateway.state_dir)
    kept.rename(gateway.state_dir)
    # One kill in each fifth of the upgrade. Each start meets what the one before left.
    moments = [seconds * (part + random.random()) / KILLS for part in range(KILLS)]
    same = True
    for moment in moments:
        gateway.start()
        time.sleep(moment)
        gateway.kill()
        same &= statements(gateway, PROGRAM) == expected
    sim.meter.append("hourly")
    start_under_systemd(gateway, PROGRAM)
    wait_stored(gateway, OLD_RECORDS + 1)
    wait_until(lambda: ask_store(gateway, "SELECT min(position) >= (SELECT max(id) FROM records) FROM destinations"))
    gateway.stop()
    wait_until(lambda: arrivals.count() > sent, "the new record")
    listed = ", ".join(f"{moment:.1f}" for moment in moments)
    yield verdict(f"they do so after each kill, at {listed} s, and at the end",
                  same and statements(gateway, PROGRAM) == expected)
    yield at_most("records lost", OLD_RECORDS + 1 - ask_store(gateway, "SELECT count(*) FROM records"), 0)
    yield at_most("records sent again", arrivals.count() - sent - 1, 0)
