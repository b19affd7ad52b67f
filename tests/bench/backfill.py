"""A TSRV-043 at its top rate of 4800 baud, while its 1,440 hourly records are fetched."""
from __future__ import annotations

import time
from pathlib import Path
from typing import Iterator

from harness import Broker, Lab, Simulator, wait_until
from harness.gateway import PROGRAM

from .baseline import baseline_program, no_worse, start_as
from .figure import Figure, at_most
from .five_meters import one_reading
from .observe import Arrivals, Request, Wire, requests_of, sleep_until

WIRE = Wire(4800)
RECORDS = 1440
RECORD_EXCHANGE = WIRE.exchange(11 + 5 + 149)
INTERVAL = 10
WRITES = 10
# A request that is heard this soon after a moment was already chosen then, and waiting out the frame gap.
ALREADY_CHOSEN = 2 * WIRE.gap
# After each second without traffic, Paho does not read its socket for this long.
PAHO_PAUSE = 0.1


def is_hourly_fetch(request: Request) -> bool:
    return request.pdu.startswith(bytes([65, 0, 0]))


def begin(lab: Lab, broker: Broker, program: Path = PROGRAM) -> Simulator:
    sim = lab.sim("--freeze", *WIRE.options, f"tsrv043,fill=0,hourly={RECORDS}")
    start_as(lab.gateway(sim.bus(sim.meter.device(interval=INTERVAL, archive_interval=None)), mqtt={"url": broker.url},
                         access={"anonymous": "operate"}, start=False), program)
    wait_until(lambda: any(map(is_hourly_fetch, requests_of(sim.meter))), "the backfill to begin")
    return sim


def begun_between(log: list[Request], first: float, last: float) -> list[Request]:
    return [request for request in log if first + ALREADY_CHOSEN < request.at < last]


class Backfill:
    def __init__(self, lab: Lab, program: Path):
        broker = lab.new_broker()
        self.records = Arrivals(lab, broker, "+/+/+/archive/hourly")
        self.sim = begin(lab, broker, program)

    def measure(self, reading: list[bytes]) -> tuple[float, float]:
        """Seconds to the last record, and the wire's own for the live readings meanwhile."""
        wait_until(lambda: self.records.count() >= RECORDS, "all records", 1.5 * RECORDS * RECORD_EXCHANGE)
        log = requests_of(self.sim.meter)
        began, ended = next(filter(is_hourly_fetch, log)).at, self.records.times()[RECORDS - 1]
        return ended - began, sum(WIRE.read(request.pdu[0], int.from_bytes(request.pdu[3:5], "big"))
                                  for request in log if request.pdu in reading and began < request.at < ended)


def speed(lab: Lab) -> Iterator[Figure]:
    reading = one_reading(lab, "tsrv043").requests
    before, ours = Backfill(lab, baseline_program()), Backfill(lab, PROGRAM)
    seconds, live = ours.measure(reading)
    log = requests_of(ours.sim.meter)
    own = RECORDS * RECORD_EXCHANGE
    yield Figure("from the first request to the last record at the broker",
                 f"{seconds:.1f} s; the wire's own: {own:.1f} s for records, {live:.1f} s for live readings")
    yield at_most("time / the wire's own", seconds / (own + live), 1.05)
    yield no_worse("time", seconds, before.measure(reading)[0], 0.005, "s")

    starts = [request.at for request in log if request.pdu == reading[0]]
    origin = min(start - number * INTERVAL for number, start in enumerate(starts))
    waits = [(origin + number * INTERVAL, start) for number, start in enumerate(starts)]
    yield Figure(f"latest of {len(starts)} live readings", f"{max(start - due for due, start in waits) * 1000:.0f} ms")
    yield at_most("exchanges begun while a reading was due", sum(len(begun_between(log, *wait)) for wait in waits), 0)


def writes(lab: Lab) -> Iterator[Figure]:
    mqtt = lab.collector()
    sim = begin(lab, lab.broker)
    sent: list[float] = []
    for number in range(WRITES):
        # Between live readings, and each time at another point of the exchange in flight.
        sleep_until(mqtt.wait_next("tsrv043/state").at + 6 + number * RECORD_EXCHANGE / WRITES)
        sent.append(time.monotonic())
        result = mqtt.command("tsrv043", "set", point="remote_cold_water_temperature", value=6.5 + number)
        assert result["status"] == "ok", result
    log = requests_of(sim.meter)
    waits = [(at, next(request.at for request in log if request.is_write and request.at > at)) for at in sent]
    fetches = list(filter(is_hourly_fetch, log))
    ahead = sum(len(begun_between(fetches, at + PAHO_PAUSE, heard)) for at, heard in waits)
    yield Figure(f"slowest of {WRITES}, from publishing to the write frame",
                 f"{max(heard - at for at, heard in waits) * 1000:.0f} ms; "
                 f"a record exchange takes {RECORD_EXCHANGE * 1000:.0f} ms")
    yield Figure("record exchanges begun between publishing and the write",
                 str(sum(len(begun_between(fetches, *wait)) for wait in waits)))
    yield at_most("of those, later than Paho's pause explains", ahead, 0)
