"""One meter of each built-in model."""
from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

from harness import Gateway, Lab, Simulator, wait_until
from harness.gateway import PROGRAM

from .baseline import BASELINE, both_programs, start_as
from .figure import Figure, at_most
from .observe import Arrivals, disk_bytes, memory_mib, requests_of, wake_ups

MODELS = ("tsrv043", "tvk", "alfalog100m", "etr02m", "im2300")
HOUR = 3600
RECORDS = "+/+/+/archive/#"
# At this speed each record still gets a commit of its own, and another for its acknowledgement.
DAY_SPEED = 480
IDLE_SECONDS = 30


@dataclass(frozen=True)
class Reading:
    requests: list[bytes]
    sent: int
    received: int
    values: int


def one_reading(lab: Lab, model: str) -> Reading:
    """What passes between two readings of a gateway that has settled."""
    broker = lab.new_broker()
    mqtt = lab.collector(broker, subscribe="+/+/+/state")
    sim = lab.sim(f"{model},fill=0")
    device = sim.meter.device(interval=2, archive_interval=HOUR, settings_interval=HOUR)
    gateway = lab.gateway(sim.bus(device), mqtt={"url": broker.url})
    mqtt.wait_count("+/state", 3)
    sim.meter.clear_requests()
    before = sim.line.stats()
    state = mqtt.wait_next("+/state").json
    after = sim.line.stats()
    requests = [request.pdu for request in requests_of(sim.meter)]
    gateway.stop()
    return Reading(requests, after["bytes_in"] - before["bytes_in"], after["bytes_out"] - before["bytes_out"],
                   len(state["values"]))


def wire_bytes(lab: Lab) -> Iterator[Figure]:
    for model in MODELS:
        reading = one_reading(lab, model)
        yield Figure(f"one reading of {model}", f"{len(reading.requests)} exchanges, {reading.sent} bytes sent, "
                     f"{reading.received} received, {reading.values} values")


def settled_site(lab: Lab, program: Path = PROGRAM) -> tuple[Simulator, Gateway, Arrivals]:
    """A bus for each meter, at the default intervals, with its full archives delivered."""
    broker = lab.new_broker()
    records = Arrivals(lab, broker, RECORDS)
    sim = lab.sim(*(word for model in MODELS for word in ("--pty", model)))
    held: int = sum(archive["count"] for meter in sim.meters for archive in meter.archives().values())
    gateway = lab.gateway(*(line.bus(line.meters[0].device(interval=None, archive_interval=None))
                            for line in sim.lines), start=False, mqtt={"url": broker.url})
    start_as(gateway, program)
    wait_until(lambda: records.count() >= held, "the archives", 180)
    return sim, gateway, records


def set_intervals(gateway: Gateway, **intervals: float) -> None:
    for bus in gateway.config["buses"]:
        bus["devices"][0].update(intervals)
    gateway.write_config()
    gateway.restart()
    time.sleep(10)


def wake_up_rate(gateway: Gateway) -> float:
    before = wake_ups(gateway)
    time.sleep(IDLE_SECONDS)
    return (wake_ups(gateway) - before) / IDLE_SECONDS / len(MODELS)


def idle(lab: Lab) -> Iterator[Figure]:
    _, gateway, _ = settled_site(lab)
    time.sleep(2 * IDLE_SECONDS)
    yield Figure("resident with the five models", f"{memory_mib(gateway):.1f} MiB, of which "
                 f"{memory_mib(gateway, 'RssAnon'):.1f} private; {memory_mib(gateway, 'VmHWM'):.1f} at the peak")
    set_intervals(gateway, interval=HOUR, archive_interval=HOUR)
    yield at_most("wake-ups a second a bus, between readings", wake_up_rate(gateway), 1)


def day(lab: Lab) -> Iterator[Figure]:
    sims, gateways, arrivals = zip(*(settled_site(lab, program) for program in both_programs()))
    for gateway in gateways:
        set_intervals(gateway, interval=0.25, archive_interval=0.25)
    written, delivered = [disk_bytes(gateway) for gateway in gateways], [records.count() for records in arrivals]
    assert all(written), "this file system does not count writes"
    meters = [meter for sim in sims for meter in sim.meters]
    for meter in meters:
        meter.clock(speed=DAY_SPEED)
    time.sleep(24 * HOUR / DAY_SPEED)
    for meter in meters:
        meter.clock(speed=0)
    time.sleep(3)
    ours, theirs = ((disk_bytes(gateway) - before) / 1e6 for gateway, before in zip(gateways, written))
    our_count, their_count = (records.count() - before for records, before in zip(arrivals, delivered))
    yield at_most(f"written to disk in a day, for {our_count} records", ours, 5, "MB")
    yield at_most(f"that / {BASELINE}'s {theirs:.3g} MB, for {their_count} records", ours / theirs, 1)
