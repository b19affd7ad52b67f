"""What the status server's answers cost as a site grows."""
from __future__ import annotations

import http.client
import time
from statistics import median
from typing import Iterator

from harness import Lab, free_port, wait_until

from .figure import Figure, at_most
from .modems import HOUR, LINEAR, PATIENCE, wait_for_rest
from .observe import cpu_seconds

ROUNDS = 7
ROUND_SECONDS = 0.2


class Site:
    """Modems that have each brought a reading, and then stay connected."""

    def __init__(self, lab: Lab, count: int):
        self.count, self.port = count, free_port()
        self.sim = lab.sim("--dial", free_port(), "--modem", "irz,heartbeat_ms=60000,redial_ms=500", "--copies", count,
                           "tsrv043,fill=0,hourly=2")
        self.device = self.sim.meters[-1].id
        buses = [line.bus(line.meters[0].device(interval=HOUR, archive_interval=HOUR)) for line in self.sim.lines]
        # On one broker the sites would take each other's connection, and publish everything anew each time.
        self.gateway = lab.gateway(*buses, mqtt={"url": lab.new_broker().url}, web={"port": self.port},
                                   gateway={"diagnostics_interval": HOUR})
        self.gateway.wait_log("status page on", timeout=PATIENCE)
        self.wait_for_offline(0)

    def get(self, path: str) -> bytes:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        connection.request("GET", path.format(device=self.device))
        answer = connection.getresponse()
        body = answer.read()
        connection.close()
        assert answer.status == 200, f"{path} has status {answer.status}"
        return body

    def wait_for_offline(self, count: int) -> None:
        wait_until(lambda: self.get("/healthz").count(b"is offline") == count, f"{count} offline meters", PATIENCE)
        wait_for_rest(self.gateway)

    def cost_ms(self, path: str) -> tuple[float, float]:
        """Of one request: the time that the client waits, and the gateway's processor time."""
        began, cpu, requests = time.monotonic(), cpu_seconds(self.gateway), 0
        while not requests or time.monotonic() < began + ROUND_SECONDS:
            self.get(path)
            requests += 1
        return (time.monotonic() - began) * 1000 / requests, (cpu_seconds(self.gateway) - cpu) * 1000 / requests


def compare(what: str, path: str, small: Site, large: Site, limit: float) -> Iterator[Figure]:
    """The sites take turns, so that other work on the machine slows both alike."""
    rounds = [(*small.cost_ms(path), *large.cost_ms(path)) for _ in range(ROUNDS)]
    small_wait, small_cpu, large_wait, large_cpu = map(median, zip(*rounds))
    yield Figure(f"{what}, at {small.count} and {large.count:,} devices",
                 f"{small_wait:.2f} and {large_wait:.2f} ms, with {small_cpu:.2f} and {large_cpu:.2f} ms of CPU")
    yield at_most(f"{what}, CPU at {large.count:,} devices / at {small.count}", large_cpu / small_cpu, limit, "times")


def growth(lab: Lab) -> Iterator[Figure]:
    small, medium, large = Site(lab, 5), Site(lab, 500), Site(lab, 5000)
    yield from compare("/metrics", "/metrics", medium, large, LINEAR)
    yield from compare("one device's page, online", "/device/{device}", small, large, 2)
    yield from compare("/healthz, all online", "/healthz", small, large, 2)
    for site in small, large:
        site.sim.stop()
        site.wait_for_offline(site.count)
    yield from compare("one device's page, offline", "/device/{device}", small, large, 2)
    yield from compare("/healthz, all offline", "/healthz", small, large, 2)
