"""Modems whose calls have room for only a few exchanges."""
import random
import time

import pytest

from harness import free_port, wait_until

HOURLY = {"interval": 3600, "archive_interval": 3600}
MODELS = ["tsrv043", "tsrv034", "tvk", "tv7"]


def dial(lab, requests, *meters):
    """The reply to a call's last request is lost."""
    return lab.sim("--dial", free_port(), "--modem", f"teleofis,redial_ms=5,call_requests={requests}", *meters)


def assert_all_arrives(mqtt, meter):
    """Twice, so that it keeps arriving."""
    mqtt.wait_for(f"{meter.id}/settings")
    for _ in range(2):
        mark = mqtt.mark()
        meter.append("hourly")
        written = [record["time"] for record in meter.records("hourly")]
        arrived = mqtt.wait_count(f"{meter.id}/archive/hourly", len(written))
        assert [message.json["time"] for message in arrived] == written
        mqtt.wait_for(f"{meter.id}/state", since=mark)


@pytest.mark.parametrize("model", MODELS)
def test_everything_arrives_through_calls_of_five_exchanges(lab, mqtt, model):
    sim = dial(lab, 5, f"{model},fill=0,hourly=3")
    lab.gateway(sim.bus(sim.meter.device(**HOURLY)))
    assert_all_arrives(mqtt, sim.meter)
    assert not [m for m in mqtt.messages(f"{model}/event") if m.json["type"] == "call_too_short"]


@pytest.mark.parametrize("model, requests", [("tv7", 5), ("tv7", 7), ("tv7", 9), ("tvk", 7)])
def test_a_reread_ends_though_checks_of_the_archives_could_fill_every_call(lab, mqtt, model, requests):
    sim = dial(lab, requests, f"{model},fill=1,hourly=6")
    lab.gateway(sim.bus(sim.meter.device(**HOURLY)), access={"anonymous": "operate"})
    mqtt.wait_count(f"{model}/archive/hourly", 6)
    result = mqtt.command(model, "reread", archive="hourly")
    assert (result["status"], result["held"], result["late"]) == ("ok", 6, 0)


@pytest.mark.parametrize("seed", [1, 2])
def test_live_meters_share_short_calls_with_dead_ones(lab, mqtt, seed):
    dice = random.Random(seed)
    sim = dial(lab, dice.randint(5, 12), *[f"{dice.choice(MODELS)}:{n},fill=0,hourly=2" for n in (1, 2, 3)])
    dead = dice.choice(sim.meters)
    dead.mute()
    lab.gateway(sim.bus(*[meter.device(**HOURLY) for meter in sim.meters], timeout_ms=100, baud=115200))
    for meter in sim.meters:
        if meter is not dead:
            assert_all_arrives(mqtt, meter)
    dead.unmute()
    assert_all_arrives(mqtt, dead)


@pytest.mark.parametrize("requests", [1, 2])
def test_calls_that_can_bring_nothing_are_reported_once(lab, mqtt, requests):
    sim = dial(lab, requests, "tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(sim.meter.device(**HOURLY)))
    assert "stay connected for longer" in mqtt.wait_for(
        "tsrv043/event", lambda m: m.json["type"] == "call_too_short").json["message"]
    calls = sim.line.stats()["connections"]
    wait_until(lambda: sim.line.stats()["connections"] > calls + 40)
    assert gateway.log.count("calls are too short for") == 1


def test_calls_that_always_end_within_the_identification_are_reported(lab, mqtt):
    """The meter tells its model, but each call ends before the reply with its serial number."""
    sim = lab.sim("--dial", free_port(), "--modem", "teleofis,redial_ms=5,call_ms=200", "tsrv043,fill=0")
    sim.line.fault("drop", function=3, count=1000)
    lab.gateway(sim.bus(sim.meter.device(**HOURLY)))
    event = mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "call_too_short")
    assert "who it is" in event.json["message"]


def test_values_from_before_a_long_gap_are_not_published_after_it(lab, mqtt):
    sim = lab.sim("--dial", free_port(), "--modem", "teleofis,redial_ms=100", "generic,floats=0")
    (lab.folder / "models").mkdir()
    (lab.folder / "models/two.cfg").write_text(
        'name = "two"; protocol = "modbus"; points = ('
        '{ name = "a"; table = "holding"; address = 0; type = "u16"; },'
        '{ name = "b"; table = "input"; address = 0; type = "u16"; });')
    lab.gateway(sim.bus(sim.meter.device(model="two", **HOURLY)), models_dir=str(lab.folder / "models"))
    mqtt.wait_for("generic/state")
    last = sim.meter.request_log()[-1]["function"]
    first, point = {4: ("holding", "a"), 3: ("input", "b")}[last]
    sim.meter.clear_requests()
    sim.line.fault("drop", function=last)
    mark = mqtt.mark()
    sim.call("redial")
    wait_until(lambda: last in sim.meter.requests(), "the second request of the reading")
    sim.line.unplug()
    sim.line.clear_faults()
    sim.meter.poke(first, 0, [4321])
    time.sleep(61)  # the gap is what is tested
    sim.line.replug()
    assert mqtt.wait_for("generic/state", since=mark).json["values"][point] == 4321
