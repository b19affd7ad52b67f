"""Alerts of a heat system whose records stop telling, on a meter whose heat is in its archive alone."""
import struct
from datetime import datetime, timedelta
from math import nan

import pytest

from aids.commanding import mid_hour_clock

MODEL = """name = "m"; protocol = "modbus";
points = ( { table = "holding"; type = "u16"; points = (
  { name = "other"; address = 0; }, { name = "newest"; address = 1; role = "pointer"; } ); } );
archives = ( { name = "hourly"; period = "hour"; stamp = "end"; newest = "newest";
  fetch = "registers"; table = "holding"; address = 1000; cells = 100; record_size = 24;
  time = { address = 0; format = "year month day hour"; };
  fields = ( { type = "f32"; points = (
    { name = "energy_1_delta"; address = 4; unit = "GJ"; },
    { name = "mass_1_delta"; address = 8; unit = "t"; }, { name = "mass_2_delta"; address = 12; unit = "t"; },
    { name = "temperature_1"; address = 16; unit = "°C"; }, { name = "temperature_2"; address = 20; unit = "°C"; }
  ); } ); } );
"""
START = datetime(2030, 1, 14, 6)  # 30 hours before the host's clock


class Plant:
    def __init__(self, lab, mqtt, first=(10, 8, 61, 60), **limits):
        (lab.folder / "models").mkdir()
        (lab.folder / "models/m.cfg").write_text(MODEL, encoding="utf-8")
        sim = lab.sim("--tcp", 0, "generic")
        self.meter, self.mqtt, self.hours, self.end = sim.meter, mqtt, 0, START
        self.write(*first)
        lab.gateway(sim.bus(sim.meter.device(id="d", model="m")), models_dir=str(lab.folder / "models"),
                    env=mid_hour_clock(lab)[0].env, alerts={"archive_stalled": 0, **limits})

    def write(self, *values):
        end = self.end = self.end + timedelta(hours=1)
        record = struct.pack(">4B5f", end.year - 2000, end.month, end.day, end.hour, 1, *values)
        self.meter.poke("holding", 1000 + 12 * self.hours, struct.unpack(">12H", record))
        self.meter.poke("holding", 1, [self.hours])
        self.hours += 1

    def active_after(self, hours, *values):
        for _ in range(hours):
            self.write(*values)
        self.mqtt.wait_count("d/archive/hourly", self.hours)
        self.mqtt.wait_count("d/state", 5, since=self.mqtt.mark())
        return [alert["type"] for alert in self.mqtt.messages("d/alerts")[-1].json["active"]]


@pytest.fixture
def plant(lab, mqtt):
    plant = Plant(lab, mqtt, heat_mismatch=0)
    mqtt.wait_for("d/alerts", lambda m: len(m.json["active"]) == 2)
    return plant


def test_sensors_that_die_clear_nothing(plant):
    assert plant.active_after(25, 10, 0, 61, nan) == ["mass_imbalance", "small_dt"]
    assert plant.active_after(3, 10, 0, 90, 60) == ["mass_imbalance"]


def test_a_pause_of_the_flow_clears_nothing_but_a_day_without_it_does(plant):
    assert plant.active_after(4, 0, 0, 20, 20) == ["mass_imbalance", "small_dt"]
    assert plant.active_after(20, 0, 0, 20, 20) == []


def test_hours_that_are_missing_are_no_day_without_flow(plant):
    plant.end += timedelta(hours=25)
    assert plant.active_after(2, 0, 0, 20, 20) == ["mass_imbalance", "small_dt"]


def test_heat_that_misses_the_water_is_raised_and_cleared_on_evidence(lab, mqtt):
    def hour(share):
        """The water of an hour in which the meter's 1 GJ is this share of the true heat."""
        mass = 1 / share / (30 * 0.0041868)
        return mass, mass, 80, 50

    plant = Plant(lab, mqtt, first=(0, 0, 20, 20))
    assert plant.active_after(2, *hour(0.5)) == []  # as when pipes are flushed in summer
    assert plant.active_after(1, *hour(0.5)) == ["heat_mismatch"]
    assert mqtt.messages("d/alerts")[-1].json["active"][0]["message"] == (
        "system_1: The meter counted 0.717 Gcal where its water and temperatures give 1.43 Gcal; "
        "run heat2mqtt doctor d")
    assert plant.active_after(24, *hour(0.91)) == ["heat_mismatch"]  # within the limit, but not by a fifth
    assert plant.active_after(24, *hour(0.93)) == []
    assert plant.active_after(24, *hour(0.91)) == []
