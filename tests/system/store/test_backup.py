"""heat2mqtt backup and restore."""
import contextlib
import sqlite3

from aids.commanding import REMOTE, audit
from aids.history import (assert_whole_december, december, files, held, lines, published, spec, wait_acknowledged,
                          wait_published)
from harness import free_port


def back_up(lab, gateway, path, **options):
    return lab.cli("backup", "-c", gateway.config_path, "-o", path, **options)


def restore(lab, gateway, path, **options):
    return lab.cli("restore", "-c", gateway.config_path, path, **options)


def test_a_backup_of_a_running_gateway_moves_everything_to_another_server(lab, mqtt, tmp_path):
    sim = lab.sim("--freeze", *lines(spec("tsrv043", hours=5), spec("tvk")))
    buses = [m.line.bus(m.device(interval=30)) for m in sim.meters]
    sections = {"gateway": {"diagnostics_interval": 0.2}, "web": {"port": free_port()}}
    gateway = lab.gateway(*buses, **sections)
    for meter in sim.meters:
        wait_published(mqtt, meter)
    wait_acknowledged(mqtt)
    gateway.restart()  # which saves how far the broker has acknowledged
    mqtt.wait_next("diagnostics", lambda m: all(device["online"] for device in m.json["devices"].values()))
    lab.cli("set", "-c", gateway.config_path, "tsrv043", REMOTE, 7.5)
    issued = december(lab, gateway, "tvk", "--issue")
    trail = audit(lab, gateway)
    (tmp_path / "safe").mkdir()
    back_up(lab, gateway, tmp_path / "safe/site.backup")
    saved = files(tmp_path / "safe")
    assert list(saved) == ["site.backup"]

    sim.meter.append("hourly", 2)
    wait_published(mqtt, sim.meter)
    records = published(mqtt, "tsrv043", "hourly")
    gateway.stop()

    moved = lab.gateway(*buses, **sections, start=False)
    moved.state_dir.rmdir()
    restore(lab, moved, tmp_path / "safe/site.backup")
    assert files(tmp_path / "safe") == saved
    assert_whole_december(december(lab, moved, "tsrv043"), sim.meter)
    assert december(lab, moved, "tvk", "--revision", 1) == issued and audit(lab, moved) == trail != []

    # What came after the backup is read from the meter again, and is all that is sent.
    since = mqtt.mark()
    moved.start()
    mqtt.wait_count("tsrv043/archive/hourly", 2, since=since)
    mqtt.wait_for("tvk/state", since=since)
    wait_acknowledged(mqtt)
    assert [m.json for m in mqtt.messages("+/archive/#", since=since)] == records[5:]
    assert held(moved, "tsrv043", "hourly") == records


def test_a_backup_made_while_records_pour_in_is_whole(lab, mqtt, tmp_path):
    sim = lab.sim("--freeze", "--pty", "--reply-delay", 5, spec("tv7", days=0, hours=200, months=0))
    bus = sim.bus(sim.meter.device(interval=30))
    gateway = lab.gateway(bus)
    mqtt.wait_count("tv7/archive/hourly", 20)
    back_up(lab, gateway, tmp_path / "site.backup")
    wait_published(mqtt, sim.meter)
    records = published(mqtt, "tv7", "hourly")
    gateway.stop()

    moved = lab.gateway(bus, web={"port": free_port()}, start=False)
    restore(lab, moved, tmp_path / "site.backup")
    sim.meter.append("hourly")
    moved.start()
    wait_published(mqtt, sim.meter)
    assert held(moved, "tv7", "hourly")[:-1] == records and len(records) == 200


def test_restore_changes_nothing_unless_the_folder_is_free_and_the_backup_whole(lab, mqtt, tmp_path):
    sim = lab.sim("--freeze", spec("tsrv043"))
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=30)))
    wait_published(mqtt, sim.meter)
    good = tmp_path / "site.backup"
    back_up(lab, gateway, good)
    restore(lab, gateway, good, status=1)
    gateway.stop()
    before = files(gateway.state_dir)
    assert str(gateway.state_dir) in restore(lab, gateway, good, status=1).stderr
    assert files(gateway.state_dir) == before

    with contextlib.closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE recipes (name TEXT)")
    whole = good.read_bytes()
    middle = len(whole) // 2 // 4096 * 4096
    bad = {"empty": b"", "text": gateway.config_path.read_bytes(), "foreign": (tmp_path / "other.db").read_bytes(),
           "half": whole[:middle], "short": whole[:-1], "holed": whole[:middle] + bytes(4096) + whole[middle + 4096:]}
    fresh = lab.gateway(sim.bus(), start=False)
    for name, data in bad.items():
        (tmp_path / name).write_bytes(data)
    for name in [*bad, "absent"]:
        assert str(tmp_path / name) in restore(lab, fresh, tmp_path / name, status=1).stderr
        assert not files(fresh.state_dir), name
    restore(lab, fresh, good)
    assert_whole_december(december(lab, fresh, "tsrv043"), sim.meter)


def test_restore_refuses_a_running_gateway_whose_store_was_deleted(lab, mqtt, tmp_path):
    gateway = lab.gateway()
    mqtt.wait_value("status", "online")
    back_up(lab, gateway, tmp_path / "site.backup")
    for name in ("store.db", "store.db-wal", "store.db-shm"):
        (gateway.state_dir / name).unlink(missing_ok=True)
    assert "gateway" in restore(lab, gateway, tmp_path / "site.backup", status=1).stderr


def test_a_backup_that_cannot_be_made_fails_and_spoils_nothing(lab, mqtt, tmp_path):
    gateway = lab.gateway(start=False)
    back_up(lab, gateway, tmp_path / "site.backup", status=1)  # there is no store yet
    assert not (tmp_path / "site.backup").exists() and not files(gateway.state_dir)
    gateway.start()
    mqtt.wait_value("status", "online")
    gateway.stop()
    store = gateway.state_dir / "store.db"
    inode = store.stat().st_ino
    assert back_up(lab, gateway, store, status=None).returncode in (1, 2) and store.stat().st_ino == inode
    back_up(lab, gateway, tmp_path / "absent/site.backup", status=1)
    lab.cli("backup", "-c", gateway.config_path, status=2)
    lab.cli("restore", "-c", gateway.config_path, status=2)
