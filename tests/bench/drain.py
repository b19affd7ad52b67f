"""100,000 TSRV-043 records, stored during an outage, go to a local broker."""
from __future__ import annotations

import sqlite3
import time
from contextlib import closing
from pathlib import Path
from typing import Iterator

from harness import BUILD, Gateway, Lab, Process, wait_until

from .figure import Figure, at_least, at_most
from .observe import Arrivals, memory_mib

METERS = 100
RECORDS = 100_000
TOPICS = "+/+/+/archive/hourly"
PATIENCE = 240  # seconds


def open_store(gateway: Gateway) -> closing[sqlite3.Connection]:
    path = wait_until(lambda: next(gateway.state_dir.glob("*.db"), None), "the store")
    return closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True))


def fill_store(gateway: Gateway, copy: Path) -> None:
    """Also writes each record to `copy`, as a line with its topic, a space and its payload."""
    gateway.start()
    gateway.wait_log(": online")
    with open_store(gateway) as store, copy.open("w", encoding="utf-8") as file:
        wait_until(lambda: int(store.execute("SELECT total(seq) FROM streams").fetchall()[0][0]) >= RECORDS,
                   "the store to fill", PATIENCE)
        for device, payload in store.execute("SELECT device, payload FROM log WHERE archive = 'hourly' ORDER BY id"):
            file.write(f"heat2mqtt/gw/{device}/archive/hourly {payload}\n")
    gateway.stop()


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


def drain(lab: Lab) -> Iterator[Figure]:
    broker = lab.new_broker(start=False)
    sim = lab.sim("--freeze", "--modbus-tcp", 0, f"tsrv043:1-{METERS},fill=0,hourly={RECORDS // METERS}")
    devices = (meter.device(interval=3600, archive_interval=3600) for meter in sim.meters)
    gateway = lab.gateway(sim.bus(*devices), start=False, mqtt={"url": broker.url}, gateway={"store_limit_mb": 1024})
    copy = lab.folder / "records.txt"
    fill_store(gateway, copy)

    broker.start()
    ours = Arrivals(lab, broker, TOPICS)
    gateway.start()
    memory = follow(ours, gateway)
    gateway.stop()

    other_broker = lab.new_broker()
    bare = Arrivals(lab, other_broker, TOPICS)
    publisher = lab.spawn(BUILD / "tests/bare_publisher", other_broker.url, copy)
    follow(bare)
    assert publisher.wait() == 0, publisher.log

    yield Figure(f"records a second, of {copy.stat().st_size // RECORDS} bytes",
                 f"{rate_of(ours):.0f}; bare Paho {rate_of(bare):.0f}")
    yield at_least("rate / bare Paho's", rate_of(ours) / rate_of(bare), 0.5)
    yield at_most(f"growth of resident memory, from {memory[0]:.1f} MiB", max(memory) - memory[0], 1, "MiB")
