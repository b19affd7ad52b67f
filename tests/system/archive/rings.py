"""A gateway with one simulated meter, and the archive that a test watches."""
from pathlib import Path

import pytest

from harness import wait_until

MODELS = Path(__file__).parents[3] / "conf/models"
HOLDS = 12
# model: (options for a small ring and nothing else, archive, records held)
RINGS = {
    "tsrv043": ("fill=0", "hourly", 1440),
    "tvk": (f"fill=0,hourly_cells={HOLDS + 1}", "hourly", HOLDS),
    "etr02m": ("fill=0", "temperatures", 480),
    "im2300": ("fill=0,full_cells=16", "daily", 384),
}
every_ring = pytest.mark.parametrize("model", RINGS)
pointer_rings = pytest.mark.parametrize("model", ["tsrv043", "tvk"])
# The TSRV's daily ring makes for shorter laps than its hourly one.
LAPS = {**RINGS, "tsrv043": ("fill=0", "daily", 186)}


class Site:
    def __init__(self, lab, mqtt, model, written, rings=RINGS, start=True, settings=None, **device):
        options, self.archive, self.holds = rings[model]
        written = written(self.holds) if callable(written) else written
        self.sim = lab.sim("--tcp", 0, f"{model},{options},{self.archive}={written}")
        self.meter, self.mqtt = self.sim.meter, mqtt
        self.topic = f"{model}/archive/{self.archive}"
        bus = self.sim.bus(self.meter.device(**device), baud=57600, adds_ninth_bit=model == "im2300")
        self.gateway = lab.gateway(bus, start=start, **settings or {})

    def held(self):
        return [r["time"] for r in self.meter.records(self.archive, present=True)]

    def written(self):
        return [r["time"] for r in self.meter.records(self.archive)]

    def append(self, count=1):
        self.meter.append(self.archive, count)

    def expect(self, times):
        """Exactly these records have come, once each, in order and numbered from 1."""
        records = [m.json for m in self.mqtt.wait_count(self.topic, len(times))]
        assert [r["time"] for r in records] == times
        assert [r["seq"] for r in records] == list(range(1, len(times) + 1))
        assert len({r["id"] for r in records}) == len(times)
        return records

    def events(self, kind=None):
        return [m.json for m in self.mqtt.messages(f"{self.meter.id}/event")
                if m.json.get("archive", self.archive) == self.archive and kind in (None, m.json["type"])
                and "alert" not in m.json]

    def event(self, kind):
        return wait_until(lambda: self.events(kind), kind)[0]

    def stop(self):
        self.gateway.stop()

    def configure(self, **device):
        self.gateway.config["buses"][0]["devices"][0].update(device)
        self.gateway.write_config()

    def records(self):
        return [m.json for m in self.mqtt.messages(self.topic)]

    def jump(self, time):
        """Sets the meter's clock, with no record for the time between."""
        self.meter.call("clock", set=time, jump=True)

    def wait_second_readings(self, count=2):
        """Needs log_level debug and a short verify_interval."""
        text = f"archive {self.archive}: the second reading has ended"
        wanted = self.gateway.log.count(text) + count
        wait_until(lambda: self.gateway.log.count(text) >= wanted, "second readings")
