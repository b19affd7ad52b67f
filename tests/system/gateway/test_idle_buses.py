"""An idle bus holds no thread, and each kind of work wakes it."""
from pathlib import Path

from aids.commanding import OPEN
from harness import free_port, wait_until

HOURLY = {"interval": 3600, "archive_interval": 3600}
BUSES = 20
METER = "tsrv043,fill=0"


def threads(gateway):
    return {path.name for path in Path(f"/proc/{gateway.pid}/task").iterdir()}


def wait_for_sleep(gateway):
    """The gateway's other parts have fewer than a dozen threads."""
    wait_until(lambda: len(threads(gateway)) < 12, "the buses to give up their threads")


def start(lab, mqtt, *line, **device):
    sim = lab.sim(*line, "--copies", BUSES, METER)
    gateway = lab.gateway(*[line.bus(line.meters[0].device(**{**HOURLY, **device})) for line in sim.lines],
                          gateway={"diagnostics_interval": 0.5}, access=OPEN)
    mqtt.wait_count("+/state", BUSES)
    wait_for_sleep(gateway)
    return sim, gateway


def test_a_wired_bus_wakes_when_a_reading_is_due(lab, mqtt):
    sim, _ = start(lab, mqtt, "--tcp", 0, interval=5)
    mark = mqtt.mark()
    for meter in sim.meters:
        mqtt.wait_for(f"{meter.id}/state", since=mark)


def test_a_wired_bus_wakes_for_a_command_and_is_replaced_by_a_reload(lab, mqtt):
    sim, gateway = start(lab, mqtt, "--tcp", 0)
    device = sim.meters[0].id
    assert mqtt.command(device, "read")["status"] == "ok"
    gateway.config["buses"][1]["devices"][0]["name"] = "Renamed"
    gateway.reload()
    mqtt.wait_for(f"{sim.meters[1].id}/meta", lambda m: m.json["name"] == "Renamed")
    wait_for_sleep(gateway)
    assert gateway.stop() == 0


def test_a_modem_sleeps_through_heartbeats_and_wakes_for_a_command_a_hang_up_and_a_call(lab, mqtt):
    sim, gateway = start(lab, mqtt, "--dial", free_port(), "--modem", "irz,heartbeat_ms=50,redial_ms=100")
    device = sim.meters[0].id

    def noise(message):
        return message.json["buses"][0]["noise_bytes"]

    heard = noise(mqtt.wait_next("diagnostics"))
    mqtt.wait_next("diagnostics", lambda m: noise(m) > heard)
    wait_for_sleep(gateway)
    assert mqtt.command(device, "read")["status"] == "ok"
    line = sim.lines[1]
    line.unplug()
    mqtt.wait_value(f"{line.meters[0].id}/availability", "offline")
    mark = mqtt.mark()
    line.replug()
    mqtt.wait_for(f"{line.meters[0].id}/state", since=mark)
    assert gateway.stop() == 0
