"""The store's limit, a disk that refuses, damage, and stores that must not be touched."""
import contextlib
import resource
import sqlite3

from aids.delivery import HOURLY, destination_status, firsts, meter, seqs, wait_polls, wait_records
from harness import free_port, wait_until

SMALL = {"store_limit_mb": 0.3, "diagnostics_interval": 0.2}
LIMIT = SMALL["store_limit_mb"] * 2**20
MANY = 400  # more records than that holds


def disk_usage(gateway):
    return sum(path.stat().st_size for path in gateway.state_dir.iterdir())


def test_a_full_store_stops_archives_and_loses_no_record(lab, mqtt):
    proxy = lab.proxy(free_port())
    _, bus = meter(lab, hourly=MANY, interval=1)
    gateway = lab.gateway(bus, mqtt={"url": proxy.url}, gateway=SMALL)
    gateway.wait_log("store is full")
    assert disk_usage(gateway) <= LIMIT
    proxy.target_port = lab.broker.port
    wait_records(mqtt, MANY)
    assert "dropping the oldest delivered" in gateway.log and disk_usage(gateway) <= LIMIT


def test_the_oldest_readings_give_way_with_an_event(lab, mqtt):
    proxy = lab.proxy(free_port())
    gateway = lab.gateway(meter(lab, interval=0.01)[1], mqtt={"url": proxy.url}, gateway=SMALL)
    gateway.wait_log("dropping the oldest undelivered readings")
    proxy.target_port = lab.broker.port
    wait_records(mqtt, 3)
    gap = mqtt.wait_for("tsrv043/event", lambda m: m.json["type"] == "history_gap").json
    assert gap["count"] > 0 and gap["from"] <= mqtt.wait_for("tsrv043/history").json["time"]


def test_a_dead_destination_loses_its_oldest_backlog_and_is_told(lab, mqtt):
    cloud = lab.new_broker()
    far = lab.collector(cloud)
    proxy = lab.proxy(free_port())
    tsrv, bus = meter(lab, hourly=MANY, interval=5)
    lab.gateway(bus, mqtt=[{"url": lab.broker.url}, {"url": proxy.url, "history": False}], gateway=SMALL)
    wait_records(mqtt, MANY)
    proxy.target_port = cloud.port
    far.wait_for(HOURLY, lambda m: m.json["seq"] == MANY)
    [gap] = firsts(far.messages("tsrv043/event", lambda m: m.json["type"] == "archive_gap"))
    assert seqs(far) == list(range(gap["count"] + 1, MANY + 1))
    written = tsrv.records("hourly")
    assert (gap["from"], gap["to"]) == (written[0]["time"], written[gap["count"] - 1]["time"])
    assert not mqtt.messages("tsrv043/event", lambda m: m.json["type"] == "archive_gap")


def test_a_full_disk_leaves_readings_flowing_and_recovers(lab, mqtt):
    tsrv, bus = meter(lab)
    gateway = lab.gateway(bus, gateway={"diagnostics_interval": 0.2})
    wait_records(mqtt, 3)
    limits = resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (16384, limits[1]))  # room for the log alone
    tsrv.append("hourly", 2)
    mqtt.wait_next("diagnostics", lambda m: not m.json["store"]["writable"])
    mqtt.wait_next("tsrv043/state")
    assert seqs(mqtt) == [1, 2, 3]
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, limits)
    wait_records(mqtt, 5)
    assert len(mqtt.messages(HOURLY)) == 5
    assert gateway.log.count("error: store") == 1 and "takes writes again" in gateway.log


def test_without_a_usable_folder_readings_and_history_flow(lab, mqtt, tmp_path):
    obstacle = tmp_path / "volume"
    obstacle.touch()
    proxy = lab.proxy(free_port())
    tsrv, bus = meter(lab, interval=0.1)
    gateway = lab.gateway(bus, mqtt={"url": proxy.url}, gateway={"state_dir": str(obstacle / "state")})
    gateway.wait_log("gateway.state_dir")
    wait_polls(tsrv)
    proxy.target_port = lab.broker.port
    mqtt.wait_for("tsrv043/state")
    mqtt.wait_for("tsrv043/history")
    obstacle.unlink()
    wait_records(mqtt, 3)


def test_a_damaged_store_is_set_aside_and_refilled_with_the_same_ids(lab, mqtt):
    gateway = lab.gateway(meter(lab)[1])
    wait_records(mqtt, 3)
    gateway.stop()
    path = gateway.state_dir / "store.db"
    damaged = path.read_bytes()[:2048].ljust(path.stat().st_size, b"\x5a")
    path.write_bytes(damaged)
    gateway.start()
    ids = [m.json["id"] for m in mqtt.wait_count(HOURLY, 6)]
    assert ids[:3] == ids[3:]
    assert damaged in [aside.read_bytes() for aside in gateway.state_dir.glob("store.db.damaged-*")]
    gateway.wait_log("is damaged.*set aside")


def test_a_store_in_use_or_of_a_newer_format_is_refused_by_name(lab):
    gateway = lab.gateway()
    gateway.wait_log("connected")
    path = gateway.state_dir / "store.db"
    assert f"{path} is in use" in lab.cli("run", "-c", gateway.config_path, status=1).stderr
    gateway.stop()
    with contextlib.closing(sqlite3.connect(path)) as store:
        store.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    assert f"{path} has format 99, newer" in lab.cli("run", "-c", gateway.config_path, status=1).stderr
    assert path.read_bytes() == before


def test_an_idle_connected_gateway_writes_nothing(lab, mqtt):
    gateway = lab.gateway(meter(lab, interval=0.5)[1], gateway={"diagnostics_interval": 0.2})
    wait_records(mqtt, 3)

    def quiet_for_a_while():
        before = {path: path.stat().st_mtime_ns for path in gateway.state_dir.glob("store.db*")}
        mqtt.wait_count("tsrv043/state", 5, since=mqtt.mark())
        return all(path.stat().st_mtime_ns == time for path, time in before.items())

    wait_until(lambda: destination_status(mqtt)["backlog"] == 0, "the backlog to drain")
    assert any(quiet_for_a_while() for _ in range(3))  # the position is saved a moment after the last record
