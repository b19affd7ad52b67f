"""The guards around a meter's clock, and its automatic correction."""
import time

from aids.commanding import HostClock, audit, in_seconds, mid_hour_clock, start
from harness import wait_until

AUTO = {"auto_sync": {"threshold": 20, "max_step": 200}}


def sync(mqtt, device="tsrv043"):
    return mqtt.command(device, "sync_time")


def test_an_unsynchronised_host_sets_no_clock(lab, mqtt):
    host = HostClock(lab, synchronised=False)
    meter, gateway = start(lab, mqtt, "tsrv043,fill=0,drift=-100", clock="now", env=host.env, device=AUTO)
    result = sync(mqtt)
    assert result["status"] == "denied" and "trust_clock" in result["error"]
    assert meter.writes() == []
    gateway.config["gateway"]["trust_clock"] = True
    gateway.reload()
    gateway.wait_log("info: reloaded")
    assert sync(mqtt)["status"] == "ok" and abs(meter.clock()["drift"]) <= 1.5


def test_a_host_that_boots_in_1970(lab, mqtt):
    host = HostClock(lab, 1000 - time.time())
    meter, _ = start(lab, mqtt, "tsrv043,fill=0,drift=-100", clock="now", env=host.env,
                     gateway={"trust_clock": True})
    mqtt.wait_for("tsrv043/state")
    result = sync(mqtt)
    assert result["status"] == "denied" and "2025" in result["error"]
    assert mqtt.command("tsrv043", "read", expires=in_seconds(-60))["status"] == "denied"
    assert meter.writes() == []

    host.set(0)
    mqtt.wait_count("tsrv043/state", 3, lambda m: m.json["time"] > "2025")
    assert "offline" not in [m.text for m in mqtt.messages("tsrv043/availability")]
    assert sync(mqtt)["status"] == "ok"


def test_a_slow_line_is_allowed_for(lab, mqtt):
    meter, _ = start(lab, mqtt, "alfalog100m,drift=-100", "--baud", 9600, clock="now",
                     gateway={"trust_clock": True}, device={"interval": 600})
    result = sync(mqtt, meter.id)
    assert result["status"] == "ok" and abs(result["step"] - 100) < 2 and abs(meter.clock()["drift"]) <= 1


def test_late_replies_neither_skew_the_clock_nor_fail_the_check(lab, mqtt):
    meter, _ = start(lab, mqtt, "alfalog100m,drift=-100", clock="now", gateway={"trust_clock": True},
                     device={"interval": 600}, bus={"timeout_ms": 20000})
    meter.fault("delay", ms=1400, count=3)
    assert sync(mqtt, meter.id)["status"] == "ok" and abs(meter.clock()["drift"]) <= 1


def test_a_right_clock_is_left_alone(lab, mqtt):
    meter, _ = start(lab, mqtt, "tsrv043,fill=0", clock="now", gateway={"trust_clock": True})

    def left_alone():
        writes = meter.writes()
        return sync(mqtt)["step"] == 0 and meter.writes() == writes

    wait_until(left_alone)


def test_a_step_back_short_of_the_newest_record_is_allowed(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    meter, _ = start(lab, mqtt, "tsrv043,fill=2,drift=200", clock=clock, env=host.env,
                     access={"anonymous": "operate"})
    result = sync(mqtt)
    assert result["status"] == "ok" and result["step"] < -100
    assert meter.archives()["hourly"]["count"] == 2


def test_a_clock_that_needs_a_password_is_locked(lab, mqtt):
    meter, _ = start(lab, mqtt, "etr02m,fill=0,drift=-100,clock_protected=1", clock="now",
                     gateway={"trust_clock": True})
    result = sync(mqtt, meter.id)
    assert result["status"] == "locked" and "`password`" in result["error"]
    assert not mqtt.messages("etr02m/event", lambda m: m.json["type"] == "clock_set")


def test_automatic_correction(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("--tcp", 0, "tsrv043:1,fill=0,drift=-100", "tsrv043:2,fill=0,drift=-600",
                  "--tcp", 0, "etr02m,fill=0,drift=-100", start=clock)
    near, far, locked = sim.meters
    gateway = lab.gateway(sim.bus(near.device(**AUTO), far.device(**AUTO)),
                          sim.lines[1].bus(locked.device(password="0000", **AUTO)), env=host.env)
    assert mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "clock_set").json["by"] == "gateway"
    assert abs(near.clock()["drift"] - host.offset) <= 1.5
    expected = [("etr02m", "locked"), ("tsrv043", "ok"), ("tsrv043-2", "denied")]
    wait_until(lambda: sorted((row["device"], row["status"]) for row in audit(lab, gateway)) == expected)
    mqtt.wait_count("etr02m/state", 3, since=mqtt.mark())
    assert len(audit(lab, gateway)) == 3 and far.writes() == []
    assert locked.call("inspect")["wrong_passwords"] == 1


def test_a_step_of_the_hosts_clock_ends_the_rest(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    right = host.offset
    host.set(right + 900)
    _, gateway = start(lab, mqtt, "tsrv043,fill=0,drift=-100", clock=clock, env=host.env, device=AUTO)
    wait_until(lambda: [row["status"] for row in audit(lab, gateway)] == ["denied"])
    host.set(right)
    mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "clock_set")
