"""Runs the real programs against a real Mosquitto, on loopback.

    def test_new_record_is_published(lab, mqtt):
        sim = lab.sim("--tcp", 0, "tsrv043,fill=3")      # the words of heat2mqtt-sim --help
        gateway = lab.gateway(sim.bus())                 # gateway id "gw", device id "tsrv043"
        mqtt.wait_value("tsrv043/availability", "online")
        sim.meter.append("hourly", 2)
        records = mqtt.wait_count("tsrv043/archive/hourly", 5)
        assert [r.json["time"] for r in records] == [r["time"] for r in sim.meter.records("hourly")]

Everything keeps the time of ZONE. A simulator's clock starts at START, far from the end of an hour, so no
record appears unasked; pass start="now" for the host's time. Binaries come from $HEAT2MQTT_BUILD (./build).
"""
from .broker import Broker
from .collector import Collector, Message
from .config import Raw, to_libconfig
from .gateway import Gateway, Result
from .lab import Lab
from .process import Process
from .proxy import Proxy
from .simulator import START, Line, Meter, SimError, Simulator
from .support import BUILD, DEADLINE, ROOT, ZONE, free_port, port_is_open, wait_until

__all__ = [
    "BUILD", "DEADLINE", "ROOT", "START", "ZONE", "Broker", "Collector", "Gateway", "Lab", "Line", "Message",
    "Meter", "Process", "Proxy", "Raw", "Result", "SimError", "Simulator", "free_port", "port_is_open",
    "to_libconfig", "wait_until",
]
