"""A TCP proxy on loopback that can lose traffic while its sockets stay open."""
from __future__ import annotations

import contextlib
import socket
import threading

from .support import free_port


class Proxy:
    def __init__(self, target_port: int):
        self.target_port = target_port
        self.port = free_port()
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.connections = 0
        self.swallowed = bytearray()  # the first MiB that the black hole took
        self._swallowing = False
        self._sockets: list[socket.socket] = []
        self._dead: set[socket.socket] = set()
        self._lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def black_hole(self, replies_only: bool = False) -> None:
        """Traffic vanishes on open and new connections; or only what the target sends on open ones."""
        with self._lock:
            self._swallowing = not replies_only
            self._dead.update(self._sockets[1::2] if replies_only else self._sockets)

    def restore(self) -> None:
        """New connections work again. Those that lost bytes stay dead until cut()."""
        self._swallowing = False

    def cut(self) -> None:
        """Closes every connection."""
        with self._lock:
            sockets, self._sockets = self._sockets, []
        for end in sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                self._connect(self._listener.accept()[0])

    def _connect(self, client: socket.socket) -> None:
        try:
            target = socket.create_connection(("127.0.0.1", self.target_port))
        except OSError:
            client.close()
            return
        with self._lock:
            self.connections += 1
            self._sockets += [client, target]
            if self._swallowing:
                self._dead.update((client, target))
        for source, sink in ((client, target), (target, client)):
            threading.Thread(target=self._pump, args=(source, sink), daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if source not in self._dead:
                    sink.sendall(data)
                elif len(self.swallowed) < 2**20:
                    self.swallowed += data
        if source not in self._dead:
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
