"""deploy/Containerfile, built and run with buildah on the Debian of prepare.sh. No registry is asked."""
import json
import os
import signal
from pathlib import Path

from harness import ROOT, wait_until
from harness.gateway import run

WORK = ROOT / "build-container"
BUILDAH = ["buildah", "--root", WORK / "storage", "--runroot", WORK / "run"]
BASE, IMAGE, USER = "localhost/debian-base", "localhost/heat2mqtt", 10001
STORE = "/var/lib/heat2mqtt"
ISOLATION = ["--isolation", "chroot"]  # needs no OCI runtime, and shares this machine's loopback


def buildah(*words):
    return run([*BUILDAH, *words], timeout=1800).stdout.strip()


def build_image():
    if BASE not in buildah("images"):
        base = buildah("from", "scratch")
        buildah("add", base, WORK / "base", "/")
        buildah("commit", "--rm", base, BASE)
    buildah("build", "--layers", "--pull-never", *ISOLATION, "--build-arg", f"BASE={BASE}",
            "-f", ROOT / "deploy/Containerfile", "-t", IMAGE, ROOT)
    return json.loads(buildah("inspect", "--type", "image", IMAGE))["OCIv1"]["config"]


def gateway_below(pid):
    if Path(f"/proc/{pid}/comm").read_text() == "heat2mqtt\n":
        return pid
    children = [child for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]
    return next(filter(None, map(gateway_below, map(int, children))), None)


def test_it_runs_unprivileged_and_a_new_container_goes_on_from_the_volume(lab, mqtt):
    image = build_image()
    assert list(image["Volumes"]) == [STORE]
    sim = lab.sim("--tcp", 0, "tsrv043,fill=3")
    config = lab.gateway(sim.bus(), start=False, gateway={"state_dir": None}).config_path
    volume = lab.folder / "volume"
    volume.mkdir()
    for path in config, volume:
        os.chown(path, USER, USER)

    for count in 3, 5:
        container = buildah("from", "--pull-never", IMAGE)
        lab.callback(buildah, "rm", container)
        buildah("config", "--volume", STORE + "-", container)  # buildah 1.28 picks at random between it and -v
        since = mqtt.mark()
        process = lab.spawn(*BUILDAH, "run", *ISOLATION, "--cap-drop", "all", "-v", f"{volume}:{STORE}",
                            "-v", f"{config}:/etc/heat2mqtt/heat2mqtt.cfg:ro", container,
                            *image["Entrypoint"], *image["Cmd"])
        mqtt.wait_count("tsrv043/state", 5, since=since)
        records = mqtt.wait_count("tsrv043/archive/hourly", count)
        assert [r.json["time"] for r in records] == [r["time"] for r in sim.meter.records("hourly")]
        pid = wait_until(lambda: gateway_below(process.pid), "the gateway's process")
        assert f"Uid:\t{USER}\t{USER}" in Path(f"/proc/{pid}/status").read_text()
        os.kill(pid, signal.SIGTERM)
        assert process.wait() == 0
        mqtt.wait_value("status", "offline")
        sim.meter.append("hourly", 2)
    assert {path.stat().st_uid for path in volume.iterdir()} == {USER}
