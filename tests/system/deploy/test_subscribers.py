"""deploy/subscribers without their platforms. tests/platforms runs them against the real ones."""
import re
import sqlite3
import sys
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from harness import ROOT, free_port, wait_until

SUBSCRIBERS = ROOT / "deploy/subscribers"
sys.path.insert(0, str(SUBSCRIBERS))
from record_feed import EARLIEST, LATEST, Archive, CatchUp, Record  # noqa: E402
from to_home_assistant import Statistics, heat_by_hour, rows_to_import, statistic_id  # noqa: E402

HOURLY = Archive("gw", "house", "hourly")
KEY = "a-key-of-thirty-two-characters-or-more"


def stamp(seq):
    return datetime.fromisoformat("2026-01-01T00:00:00+03:00") + timedelta(hours=seq)


class Held(list):
    def held(self, _archive, from_seq):
        return [(seq, stamp(seq)) for seq in sorted(self) if seq >= from_seq]


def asked(catch_up, held, newest, rounds):
    found = []
    for _ in range(rounds):
        catch_up.look(held, {HOURLY: newest})
        found += [request[1:] for request in catch_up.requests()]
    return found


def test_holes_are_asked_for_once_they_stand_still_and_given_up_in_the_end(caplog):
    catch_up, held = CatchUp(), Held([3, 4, 7])
    head, middle, tail = ((EARLIEST, stamp(3).isoformat()), (stamp(4).isoformat(), stamp(7).isoformat()),
                          (stamp(7).isoformat(), LATEST))
    assert asked(catch_up, held, 9, 1) == []
    assert asked(catch_up, held, 9, 1) == [head, middle, tail]
    held += [8, 9]
    assert asked(catch_up, held, 9, 50) == [head, middle, head, middle, (EARLIEST, LATEST)]
    assert caplog.messages == ["gw/house/hourly: the gateway did not send the records with seq 1 to 2, 5 to 6"]
    assert asked(catch_up, held, 10, 2) == [(stamp(9).isoformat(), LATEST)]


def test_what_the_store_has_dropped_does_not_bring_the_whole_archive():
    assert set(asked(CatchUp(), Held([5, 6]), 6, 50)) == {(EARLIEST, stamp(5).isoformat())}


@pytest.mark.parametrize("name, by_hour, expected", [
    ("energy_1", [(0, 100), (1, 102), (2, 101.5)], {1: 2, 2: -0.5}),
    ("energy_1", [(0, 100), (1, 102), (3, 110), (4, 111)], {1: 2, 4: 1}),  # a hole
    ("energy_1", [(0, 100), (1, None), (2, 105), (3, 106)], {3: 1}),
    ("energy_1", [(0, 100), (1, 0.5), (2, 2)], {2: 1.5}),  # a new meter
    ("energy_1", [(0, 100), (1, 101), (1, 103), (2, 104)], {1: 3, 2: 1}),  # a clock that was set back
    ("energy_1_delta", [(0, 1), (0, 2), (5, 4)], {0: 3, 5: 4}),
])
def test_heat_stands_in_its_own_hour_or_nowhere(name, by_hour, expected):
    records = [(hour * 3600, (hour + 1) * 3600, {} if value is None else {name: value}) for hour, value in by_hour]
    assert heat_by_hour(records) == {"energy_1": {hour * 3600: heat for hour, heat in expected.items()}}


@pytest.mark.parametrize("totals, expected", [
    ([5, 2, -0.5, -1], {1: -3, 2: -2.5, 3: -0.5}),
    ([50, 51, 0, 53, 54], {1: 1, 4: 1}),
    ([10, 11, 5000, 5001], {1: 1, 3: 1}),
    ([0, 20, 41], {1: 20, 2: 21}),
], ids=["falls through zero", "one false zero", "a used meter is fitted", "a new meter starts"])
def test_a_jump_of_the_total_is_no_heat(totals, expected):
    records = [(hour * 3600, (hour + 1) * 3600, {"energy_1": total}) for hour, total in enumerate(totals)]
    assert heat_by_hour(records) == {"energy_1": {hour * 3600: heat for hour, heat in expected.items()}}


def test_sums_go_on_from_older_hours_and_only_differences_are_sent():
    there = {0: 50.0, 3600: 51.0, 7200: 53.0, 10800: 56.0}
    assert rows_to_import({3600: 1, 7200: 2, 10800: 3}, there) == []
    assert rows_to_import({3600: 1, 10800: 3}, there) == [
        {"start": "1970-01-01T02:00:00+00:00", "sum": 51}, {"start": "1970-01-01T03:00:00+00:00", "sum": 54}]


def test_a_record_from_a_fallen_clock_is_no_hour_of_the_history():
    statistics = Statistics(":memory:", "", "")
    for seq, start in enumerate([datetime.fromisoformat("1970-01-02T00:00:00+00:00"), stamp(0)]):
        end = start + timedelta(hours=1)
        statistics.keep(HOURLY, Record(str(seq), seq, 0, end, start, end, "GJ", {"energy_1_delta": 2}))
    assert statistics._heat(HOURLY) == {"energy_1": {stamp(0).timestamp(): 2}}


def test_similar_devices_get_different_statistics():
    ids = {statistic_id(Archive("-gw", device, "hourly"), "energy_1") for device in ("a-1", "a_1", "A-1", "a--1")}
    assert len(ids) == 4 and all(re.fullmatch("heat2mqtt:[a-z0-9]+(_[a-z0-9]+)*", name) for name in ids)


def test_a_late_subscriber_fetches_what_it_missed_and_keeps_it_while_home_assistant_is_away(lab, mqtt):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=5")
    sim.meter.clock(set="1970-01-02T00:00:00")
    sim.meter.append("hourly")
    lab.gateway(sim.bus(), gateway={"diagnostics_interval": 1, "trust_clock": True},
                access={"users": [{"name": "history", "level": "operate", "signing_key": KEY}]})
    sent = mqtt.wait_count("tsrv043/archive/hourly", 6)
    file = lab.folder / "hours.db"
    subscriber = lab.spawn(sys.executable, SUBSCRIBERS / "to_home_assistant.py", "--port", lab.broker.port,
                           "--url", f"http://127.0.0.1:{free_port()}", "--file", file, "--command-user", "history",
                           env={"HASS_TOKEN": "unused", "HEAT2MQTT_SIGNING_KEY": KEY})
    subscriber.wait_log("The records are kept")
    with closing(sqlite3.connect(file)) as kept:
        wait_until(lambda: [row[0] for row in kept.execute("SELECT id FROM records ORDER BY seq")]
                   == [message.json["id"] for message in sent], "the six records")
