"""Cells that cannot be read for a while, at the places where the follower takes its bearings."""
import pytest

from harness import wait_until
from rings import Site

DEBUG = {"gateway": {"log_level": "debug"}}
DAILY = {"tsrv043": ("fill=0", "daily", 0)}
every_damage = pytest.mark.parametrize("damage", ["refuse_cell", "erase_cell", "no_data"])


def spoil(site, damage, ages, **options):
    for age in ages:
        site.meter.call(damage, archive=site.archive, age=age, **options)


def heal_soon(site, damage, ages):
    spoil(site, damage, ages, reads=1)


@every_damage
@pytest.mark.parametrize("ages", [(3, 4), (2, 3, 4, 5)])
def test_the_first_records_of_the_window_come_late(lab, mqtt, damage, ages):
    site = Site(lab, mqtt, "tsrv043", 12, DAILY, start=False, settings=DEBUG, backfill_days=4, verify_interval=0.2)
    spoil(site, damage, ages)
    site.gateway.start()
    site.wait_second_readings(1)
    heal_soon(site, damage, ages)
    site.wait_second_readings(3)
    assert sorted(m.json["time"] for m in mqtt.wait_count(site.topic, 4)) == site.written()[-4:]


@every_damage
def test_a_cell_before_the_window_stays_left_out_when_it_is_filled(lab, mqtt, damage):
    site = Site(lab, mqtt, "tsrv043", 12, DAILY, start=False, settings=DEBUG, backfill_days=2, verify_interval=0.2)
    spoil(site, damage, [7])
    site.gateway.start()
    site.wait_second_readings()
    heal_soon(site, damage, [7])
    site.wait_second_readings(3)
    site.append()
    site.expect(site.written()[-3:])


@every_damage
def test_a_published_record_that_goes_bad_is_no_hole(lab, mqtt, damage):
    site = Site(lab, mqtt, "tsrv043", 6)
    site.expect(site.written())
    site.stop()
    spoil(site, damage, [0])
    site.append(2)
    site.gateway.start()
    site.expect(site.written())
    assert not site.events("record_missing")


def test_a_lap_whose_oldest_cells_are_erased_is_a_gap_and_no_reset(lab, mqtt):
    site = Site(lab, mqtt, "tsrv043", 2, {"tsrv043": ("fill=0,monthly_cells=24", "monthly", 0)})
    before = [record["time"] for record in site.expect(site.written())]
    site.stop()
    site.append(27)
    spoil(site, "erase_cell", [22, 23])
    site.gateway.start()
    site.expect(before + site.written()[-22:])
    assert [event["type"] for event in wait_until(site.events)] == ["archive_gap"]
