"""A private RabbitMQ cluster with the MQTT plug-in, on loopback."""
from __future__ import annotations

import secrets
from dataclasses import dataclass

from .lab import Lab
from .process import Process
from .support import free_port, port_is_open, wait_until

SERVER = "/usr/lib/rabbitmq/bin/rabbitmq-server"  # the one in /usr/sbin changes to the system's user and folders
STARTING = 300  # seconds
USER = "fleet"


@dataclass
class Node:
    process: Process
    mqtt_port: int
    amqp_port: int

    @property
    def url(self) -> str:
        return f"tcp://127.0.0.1:{self.mqtt_port}"


class Cluster:
    def __init__(self, lab: Lab, size: int):
        self.password = "p" + secrets.token_hex(16)
        self._lab = lab
        self._names = [f"node{number}@localhost" for number in range(size)]
        self._epmd_port = free_port()
        self._epmd = lab.spawn("epmd", "-address", "127.0.0.1", "-port", self._epmd_port)
        wait_until(lambda: port_is_open(self._epmd_port), "epmd")
        self.nodes = [self._start(name) for name in self._names]

    def _start(self, name: str) -> Node:
        folder = self._lab.folder / name
        folder.mkdir()
        mqtt_port, amqp_port = free_port(), free_port()
        peers = "".join(f"cluster_formation.classic_config.nodes.{number} = {peer}\n"
                        for number, peer in enumerate(self._names[:self._names.index(name) + 1], 1))
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{amqp_port}\nmqtt.listeners.tcp.1 = 127.0.0.1:{mqtt_port}\n"
            f"default_user = {USER}\ndefault_pass = {self.password}\nmqtt.allow_anonymous = false\n"
            f"cluster_formation.peer_discovery_backend = classic_config\n{peers}")
        (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        cookie = folder / ".erlang.cookie"
        cookie.touch(0o600)
        cookie.write_text(self.password)
        process = self._lab.spawn(SERVER, env={
            "HOME": folder, "ERL_EPMD_ADDRESS": "127.0.0.1", "ERL_EPMD_PORT": self._epmd_port,
            "ERL_AFLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            "ERL_CRASH_DUMP": folder / "crash.dump",
            "RUNNING_UNDER_SYSTEMD": "true",  # the script then becomes the node
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+sbwt none +sbwtdcpu none +sbwtdio none",
            "RABBITMQ_NODENAME": name, "RABBITMQ_DIST_PORT": free_port(), "RABBITMQ_LOGS": "-",
            "RABBITMQ_CONF_ENV_FILE": folder / "none", "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ADVANCED_CONFIG_FILE": folder / "none.config", "RABBITMQ_LOG_BASE": folder,
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins", "RABBITMQ_MNESIA_BASE": folder / "data"})
        wait_until(lambda: "Server startup complete" in process.log or not process.running, name, STARTING)
        assert process.running, process.log
        return Node(process, mqtt_port, amqp_port)

    def listening_addresses(self) -> set[str]:
        processes = [self._epmd, *(node.process for node in self.nodes)]
        return {address for process in processes for address in process.listening_addresses()}
