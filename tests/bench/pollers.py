"""The gateway and Node-RED, set to the same work: read 60 floats a meter, and publish them as JSON at QoS 1."""
from __future__ import annotations

import json
from pathlib import Path
from typing import Sequence

from harness import ROOT, Broker, Lab, Line, Process, free_port, to_libconfig
from harness.gateway import PROGRAM

from .baseline import baseline_program, start_as

FLOATS = 60
STARTING = 120  # seconds; Node-RED loads thousands of files
NODE_MODULES = ROOT / "tests/node/node_modules"


def start_gateway(lab: Lab, broker: Broker, lines: Sequence[Line], interval: float, qos: int = 1,
                  program: Path = PROGRAM) -> Process:
    models = lab.folder / "models"
    models.mkdir(exist_ok=True)
    points = [{"name": f"value_{n + 1}", "table": "input", "address": 2 * n, "type": "f32"} for n in range(FLOATS)]
    (models / "floats.cfg").write_text(to_libconfig(
        {"name": "floats", "protocol": "modbus", "baud": 9600, "timeout_ms": 1000, "points": points}))
    buses = [line.bus(*({"id": meter.id, "model": "floats", "address": meter.address, "interval": interval}
                        for meter in line.meters)) for line in lines]
    gateway = lab.gateway(*buses, models_dir=str(models), mqtt={"url": broker.url, "reading_qos": qos}, start=False)
    start_as(gateway, program)
    return gateway


def start_baseline(lab: Lab, broker: Broker, lines: Sequence[Line], interval: float) -> Process:
    return start_gateway(lab, broker, lines, interval, program=baseline_program())


def start_node_red(lab: Lab, broker: Broker, lines: Sequence[Line], interval: float) -> Process:
    work = {"floats": FLOATS, "interval": interval,
            "lines": [{"port": line.port, "meters": [{"id": meter.id, "address": meter.address}
                                                     for meter in line.meters]} for line in lines]}
    flow = [
        {"id": "tab", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker.port, "protocolVersion": 4},
        {"id": "start", "z": "tab", "type": "inject", "once": True, "onceDelay": 1, "wires": [["poll"]],
         "props": [{"p": "payload"}], "payloadType": "json", "payload": json.dumps(work)},
        {"id": "poll", "z": "tab", "type": "function", "outputs": 1, "wires": [["publish"]],
         "func": Path(__file__).with_name("node_red_poll.js").read_text()},
        {"id": "publish", "z": "tab", "type": "mqtt out", "broker": "broker", "qos": "1", "retain": "true"},
    ]
    port = free_port()
    home = lab.folder / f"node-red-{port}"
    home.mkdir()
    (home / "flows.json").write_text(json.dumps(flow))
    modbus = json.dumps(str(NODE_MODULES / "modbus-serial"))
    (home / "settings.js").write_text(
        f"module.exports = {{uiHost: '127.0.0.1', functionGlobalContext: {{Modbus: require({modbus})}}}};")
    return lab.spawn("node", NODE_MODULES / "node-red/red.js", "--userDir", home, "--port", port, "--no-telemetry",
                     "flows.json", env={"HOME": home})
