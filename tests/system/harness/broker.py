"""A private Mosquitto on loopback."""
from __future__ import annotations

import os
import shutil
from pathlib import Path

from .process import Process
from .support import free_port, wait_until


class Broker(Process):
    """`config` lines follow the first listener, so they can set it up or add others.

    With `persistence`, a restart keeps retained messages and collectors' sessions, so they miss nothing.
    """

    def __init__(self, folder: Path, config: str = "", *, persistence: bool = False, anonymous: bool = True,
                 port: int | None = None):
        folder.mkdir()
        self.folder = folder
        self.port = port or free_port()
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.config = config  # read at each start
        self._base = [
            "user root" if os.geteuid() == 0 else "",  # it would otherwise lose access to this folder
            f"persistence {str(persistence).lower()}",
            f"persistence_location {folder}/",
            f"allow_anonymous {str(anonymous).lower()}",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
        ]
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        super().__init__([program, "-c", folder / "mosquitto.conf"], folder.with_suffix(".log"))

    def start(self) -> None:
        (self.folder / "mosquitto.conf").write_text("\n".join([*self._base, self.config, ""]))
        earlier = self.log.count(" running\n")
        super().start()
        wait_until(lambda: not self.running or self.log.count(" running\n") > earlier, "Mosquitto to start")
        assert self.running, f"Mosquitto did not start:\n{self.log}"
