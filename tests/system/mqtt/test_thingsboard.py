"""ThingsBoard's limits and habits, against a stand-in with its token bucket."""
from datetime import datetime

import pytest

from aids.cloud_stand_ins import QUOTA_EXCEEDED, ThingsBoard
from aids.delivery import meter
from harness import wait_until


def start(lab, server, hourly=3, device=None, **keys):
    tsrv, bus = meter(lab, hourly, **{"interval": 60, **(device or {})})
    destination = {"url": server.url, "format": "thingsboard", "user": "token", **keys}
    return tsrv, lab.gateway(bus, mqtt=destination, access={"anonymous": "operate"})


def wait_seqs(server, count):
    wait_until(lambda: len(server.values("hourly.energy_unit")) >= count, f"{count} records")
    return list(server.values("hourly.seq").values())


@pytest.mark.parametrize("rate, stated, version", [(600, True, "5"), (100, False, "5"), (100, True, "3.1.1")])
def test_data_flows_under_a_limit_with_no_tuning(lab, rate, stated, version):
    server = ThingsBoard(lab, rate, states_limits=stated)
    _, gateway = start(lab, server, version=version)
    assert wait_seqs(server, 3) == [1, 2, 3]
    wait_until(lambda: server.values("temperature_1"), "a reading")
    if rate == 600:
        wait_until(lambda: "archive.hourly" in server.attributes, "the metadata")
        keys = [key for key, _ in server.arrivals]
        assert keys.index("temperature_1") < keys.index("archive.hourly")
    if version == "5" and not stated:
        gateway.wait_log("rate limit is exceeded")
    else:
        assert max(server.sizes) <= rate
    assert "parked" not in gateway.log


def test_a_limit_below_the_smallest_plans_is_learned(lab):
    server = ThingsBoard(lab, 30, states_limits=False)
    start(lab, server, hourly=1, points="main", record_points="main")
    assert wait_seqs(server, 1) == [1]
    assert server.refusals >= 2


def test_a_record_that_is_acknowledged_but_refused_under_311_is_sent_again(lab):
    server = ThingsBoard(lab)
    take, refused = server.take, []

    def refuse_once(topic, body):
        if not refused and "'hourly.seq': 2" in str(body):
            refused.append(body)
            return QUOTA_EXCEEDED
        return take(topic, body)

    server.take = refuse_once
    _, gateway = start(lab, server, version="3.1.1")
    assert wait_seqs(server, 3) == [1, 2, 3] and refused
    assert "may be the platform's rate limit" in gateway.log


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_data_flows_to_a_server_that_hangs_up_on_the_request_for_limits(lab, version):
    server = ThingsBoard(lab)
    take = server.take
    server.take = lambda topic, body: "hang up" if "/rpc/request/" in topic else take(topic, body)
    start(lab, server, hourly=1, version=version, points="main")
    assert wait_seqs(server, 1) == [1]


def test_an_rpc_is_answered_while_data_waits_for_the_quota(lab):
    server = ThingsBoard(lab, 8)
    start(lab, server)
    wait_until(lambda: server.attributes.get("online"), "the meter")
    server.send("v1/gateway/rpc", {"device": "tsrv043", "data": {"id": 7, "method": "read", "params": {}}})
    [reply] = wait_until(lambda: server.replies, "the reply")
    assert (reply["id"], reply["data"]["status"]) == (7, "ok")
    assert not server.values("hourly.energy_unit")


def test_a_quiet_device_keeps_its_session(lab):
    server = ThingsBoard(lab)
    start(lab, server, hourly=0, device={"interval": 3600}, keepalive=1, max_rate=0)
    wait_until(lambda: len(server.greetings) > server.connections, "another greeting")


def test_a_missing_gateway_flag_is_named(lab):
    _, gateway = start(lab, ThingsBoard(lab, is_gateway=False))
    gateway.wait_log('tick "Is gateway"')


def test_two_records_with_one_stamp_are_both_kept(lab):
    server = ThingsBoard(lab)
    tsrv, _ = start(lab, server, hourly=2, max_rate=0)
    wait_seqs(server, 2)
    tsrv.clock(step=-3600)
    tsrv.append("hourly")
    stamps = [int(datetime.fromisoformat(r["time"]).timestamp()) for r in tsrv.records("hourly")]
    assert stamps[1] == stamps[2]
    assert wait_seqs(server, 3) == [1, 2, 3]
    rows = server.values("hourly.id")
    assert [ts // 1000 for ts in rows] == stamps and list(rows)[1] % 1000 == 0

    seen = len(server.arrivals)
    params = {"archive": "hourly", "from": "2026-01-01T00:00:00Z", "to": "2026-02-01T00:00:00Z"}
    server.send("v1/gateway/rpc", {"device": "tsrv043", "data": {"id": 1, "method": "resend", "params": params}})
    wait_until(lambda: ("hourly.seq", 3) in server.arrivals[seen:], "the records again")
    assert server.values("hourly.id") == rows


def test_the_gateway_is_online_only_after_an_unheard_meter_is_offline(lab):
    server = ThingsBoard(lab)
    tsrv, gateway = start(lab, server, device={"timeout_ms": 20000})
    wait_until(lambda: server.attributes.get("online") and server.own, "both to be online")
    gateway.kill()
    tsrv.mute()
    connections = server.connections
    gateway.start()
    wait_until(lambda: server.connections > connections and ("online", False) in server.arrivals, "offline")
    wait_until(lambda: server.arrivals.count(("own.online", True)) >= 2, "the gateway")
    flags = [flag for flag in server.arrivals if flag[0].endswith("online")]
    assert flags[-2:] == [("online", False), ("own.online", True)]
