"""The brokers that prepare.sh installs, and Mosquitto as the control.

Each launcher takes a port and a folder, listens on 127.0.0.1, and prints "launched". It lets everyone in. It refuses
the user "gw" each request, "publish TOPIC" or "subscribe FILTER", that starts with a line of FOLDER/refused.
How a refusal looks on the wire is the broker's own choice.
"""
from __future__ import annotations

import signal
from dataclasses import dataclass

from harness import ROOT, Broker, Process, free_port, wait_until

INSTALLED = ROOT / "build-brokers"
STARTING = 300  # seconds


@dataclass
class Kind:
    argv: list[object]
    version: int  # the newest MQTT that it speaks: 5, or 4 for 3.1.1
    hides: str = ""  # the refusal that a client cannot tell from success


KINDS = {
    "mosquitto": Kind([], 5, hides="subscribe"),
    "aedes": Kind(["node", INSTALLED / "aedes/launcher.mjs"], 4),
    "amqtt": Kind([INSTALLED / "amqtt/venv/bin/python", INSTALLED / "amqtt/launcher.py"], 4, hides="publish"),
    "mochi": Kind([INSTALLED / "mochi/launcher"], 5),
    "hivemq": Kind(["java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true",
                    "-classpath", f"{INSTALLED}/hivemq:{INSTALLED}/hivemq/lib/*", "Launcher"], 5),
}


class Launched(Process):
    def __init__(self, folder, kind, wildcards):
        folder.mkdir()
        self.port = free_port()
        self.url = f"tcp://127.0.0.1:{self.port}"
        self._rules = folder / "refused"
        self.refuse()
        # Java unpacks native libraries into its temporary folder, and a kill leaves them there.
        env = {"WILDCARDS": str(wildcards).lower(), "JAVA_TOOL_OPTIONS": f"-Djava.io.tmpdir={folder}"}
        super().__init__([*kind.argv, self.port, folder], folder.with_suffix(".log"), env)

    def refuse(self, publish=None, subscribe=False):
        """From now on "gw" may not publish below the topic `publish`, and with `subscribe` may only publish."""
        self._rules.write_text(f"publish {publish}/\n" * bool(publish) + "subscribe\n" * subscribe)

    def start(self):
        earlier = self.log.count("launched\n")
        super().start()
        wait_until(lambda: not self.running or self.log.count("launched\n") > earlier, "the broker", STARTING)
        assert self.running, f"the broker did not start:\n{self.log}"


class Mosquitto(Broker):
    def __init__(self, folder):
        self._rules = folder / "acl"
        # With no limit on its queues, Mosquitto 2.0.11 hangs up after each refusal.
        super().__init__(folder, f"acl_file {self._rules}\nmax_queued_messages 10000")
        self.refuse()

    def refuse(self, publish=None, subscribe=False):
        self._rules.write_text("topic readwrite #\nuser gw\n" + f"topic deny {publish}/#\n" * bool(publish)
                               + f"topic {'write' if subscribe else 'readwrite'} #\n")
        if self.running:
            earlier = self.log.count("Reloading config")
            self.signal(signal.SIGHUP)
            self.wait_log("Reloading config", earlier + 1)


def start(lab, name, wildcards=True):
    """Makes it the lab's default broker. Only HiveMQ can do without wildcards."""
    folder = lab.folder / name
    lab.broker = lab.own(Mosquitto(folder) if name == "mosquitto" else Launched(folder, KINDS[name], wildcards))
    assert lab.broker.listening_addresses() == {"0100007F"}, "it must listen on 127.0.0.1 alone"
    return lab.broker
