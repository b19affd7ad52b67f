"""100,000 TSRV-043 records, stored during an outage, go to a local broker."""
from __future__ import annotations

import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Iterator

from harness import BUILD, Broker, Gateway, Lab, Process, Simulator, wait_until
from harness.gateway import PROGRAM

from .baseline import BASELINE, baseline_program, start_as
from .figure import Figure, at_least, at_most
from .observe import Arrivals, memory_mib

METERS = 100
RECORDS = 100_000
TOPICS = "+/+/+/archive/hourly"
PATIENCE = 240  # seconds


def tsrv_site(lab: Lab, broker: Broker, meters: int, archives: str) -> tuple[Simulator, Gateway]:
    """The gateway is not started."""
    sim = lab.sim("--freeze", "--modbus-tcp", 0, f"tsrv043:1-{meters},fill=0,{archives}")
    devices = (meter.device(interval=3600, archive_interval=3600) for meter in sim.meters)
    return sim, lab.gateway(sim.bus(*devices), start=False, mqtt={"url": broker.url}, gateway={"store_limit_mb": 1024})


def open_store(gateway: Gateway) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"file:{gateway.state_dir}/store.db?mode=ro", uri=True))


def ask_store(gateway: Gateway, sql: str) -> int:
    with open_store(gateway) as store:
        return int(store.execute(sql).fetchall()[0][0])


def wait_stored(gateway: Gateway, count: int) -> None:
    def enough() -> bool:
        with suppress(sqlite3.OperationalError):  # the store is not made yet
            return ask_store(gateway, "SELECT total(seq) FROM streams") >= count
        return False

    wait_until(enough, f"{count} records in the store", PATIENCE)


def copy_records(gateway: Gateway, copy: Path) -> None:
    """From a store of format 2, which holds payloads as text. Each line has a topic, a space and a payload."""
    with open_store(gateway) as store, copy.open("w", encoding="utf-8") as file:
        for device, payload in store.execute("SELECT device, payload FROM log WHERE archive = 'hourly' ORDER BY id"):
            file.write(f"heat2mqtt/gw/{device}/archive/hourly {payload}\n")


def rate_of(arrivals: Arrivals) -> float:
    times = arrivals.times()
    return (len(times) - 1) / (times[-1] - times[0])


def follow(arrivals: Arrivals, gateway: Process | None = None) -> list[float]:
    """Waits for all records. Returns the gateway's resident memory, sampled from the first tenth on."""
    samples = []
    deadline = time.monotonic() + PATIENCE
    while (count := arrivals.count()) < RECORDS:
        assert time.monotonic() < deadline, f"only {count} records came"
        time.sleep(0.2)
        if gateway and count >= RECORDS / 10:
            samples.append(memory_mib(gateway))
    return samples


def drain_once(lab: Lab, program: Path, copy: Path | None = None) -> tuple[float, list[float]]:
    """Records a second, and the samples of memory."""
    broker = lab.new_broker(start=False)
    _, gateway = tsrv_site(lab, broker, METERS, f"hourly={RECORDS // METERS}")
    start_as(gateway, program)
    wait_stored(gateway, RECORDS)
    gateway.stop()
    if copy:
        copy_records(gateway, copy)
    os.sync()  # or the kernel would write these files during the measurement
    broker.start()
    arrivals = Arrivals(lab, broker, TOPICS)
    gateway.start()
    memory = follow(arrivals, gateway)
    gateway.stop()
    shutil.rmtree(gateway.state_dir)
    return rate_of(arrivals), memory


def drain(lab: Lab) -> Iterator[Figure]:
    copy = lab.folder / "records.txt"
    theirs, _ = drain_once(lab, baseline_program(), copy)
    ours, memory = drain_once(lab, PROGRAM)

    broker = lab.new_broker()
    bare = Arrivals(lab, broker, TOPICS)
    publisher = lab.spawn(BUILD / "tests/bare_publisher", broker.url, copy)
    follow(bare)
    assert publisher.wait() == 0, publisher.log

    yield Figure(f"records a second, of {copy.stat().st_size // RECORDS} bytes",
                 f"{ours:.0f}; {BASELINE} {theirs:.0f}; bare Paho {rate_of(bare):.0f}")
    yield at_least(f"rate / {BASELINE}'s", ours / theirs, 0.8)
    yield at_least("rate / bare Paho's", ours / rate_of(bare), 0.5)
    yield at_most(f"growth of resident memory, from {memory[0]:.1f} MiB", max(memory) - memory[0], 1, "MiB")
