"""Other programs at the gateway's store: readers that linger, and root."""
import os
import sqlite3
import subprocess
from contextlib import closing

import pytest

from aids.commanding import models_dir
from harness import BUILD

NOBODY = 65534


def set_setpoint(lab, gateway):
    lab.cli("set", "-c", gateway.config_path, "generic", "setpoint", 21)


def test_audit_in_a_pager_holds_no_snapshot(lab):
    gateway = lab.gateway(lab.sim("generic").bus(), models_dir=models_dir(lab), start=False)
    set_setpoint(lab, gateway)
    with closing(sqlite3.connect(gateway.state_dir / "store.db", isolation_level=None, timeout=0)) as store:
        for _ in range(12):  # far more than a pipe holds
            store.execute("INSERT INTO audit (utc, source, command, status, wrote)"
                          " SELECT utc, source, command, status, wrote FROM audit")
        with subprocess.Popen([BUILD / "heat2mqtt", "audit", "-c", gateway.config_path],
                              stdout=subprocess.PIPE) as audit:
            assert audit.stdout.readline().startswith(b"time")
            assert store.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0  # not busy
            assert len(audit.stdout.readlines()) == 4096


def test_a_reader_that_keeps_its_snapshot_delays_no_commit(lab, mqtt):
    """Were each commit to wait a second for the reader, these would outlast the deadline many times over."""
    gateway = lab.gateway(lab.sim("--tcp", 0, "generic").bus(), models_dir=models_dir(lab),
                          access={"anonymous": "operate"}, gateway={"store_limit_mb": 1})
    mqtt.wait_for("generic/state")
    with closing(sqlite3.connect(gateway.state_dir / "store.db", isolation_level=None)) as store:
        store.execute("BEGIN")
        store.execute("SELECT count(*) FROM audit").fetchone()
        for _ in range(150):
            mqtt.publish("heat2mqtt/gw/generic/cmd/read", {})
        assert {m.json["status"] for m in mqtt.wait_count("generic/result", 150)} == {"ok"}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_store_made_by_root_belongs_to_its_folders_owner(lab):
    gateway = lab.gateway(lab.sim("generic").bus(), models_dir=models_dir(lab), start=False)
    os.chown(gateway.state_dir, NOBODY, NOBODY)
    set_setpoint(lab, gateway)
    assert {(path.stat().st_uid, path.stat().st_gid) for path in gateway.state_dir.iterdir()} == {(NOBODY, NOBODY)}
