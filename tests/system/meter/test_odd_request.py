"""A meter that ignores one very request, and answers others for the same addresses."""
import socket
import socketserver
import struct
import threading
from contextlib import ExitStack, suppress

import pytest


@pytest.fixture
def spoil(lab):
    """Starts a meter behind a converter that drops the read (function, address, count). Gives it and its bus."""
    def spoil(meter, *read, **keys):
        sim = lab.sim("--tcp", 0, meter)

        class Converter(socketserver.BaseRequestHandler):
            def handle(self):
                with suppress(OSError), socket.create_connection(("127.0.0.1", sim.line.tcp_port)) as line:
                    while frame := self.request.recv(512):
                        if frame[1:6] != struct.pack(">BHH", *read):
                            line.sendall(frame)
                            self.request.sendall(line.recv(4096))

        server = servers.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Converter))
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        servers.callback(server.shutdown)
        bus = sim.bus(sim.meter.device(**keys), timeout_ms=200, baud=115200)
        return sim.meter, bus | {"port": f"tcp://127.0.0.1:{server.server_address[1]}"}

    with ExitStack() as servers:
        yield spoil


@pytest.mark.parametrize("address, count", [(16384, 40), (16385, 2)], ids=["settings", "watch"])
def test_records_come_when_watched_values_are_in_two_requests_and_one_is_odd(lab, mqtt, spoil, address, count):
    _, bus = spoil("tsrv043,fill=2", 4, address, count)
    lab.gateway(bus)
    mqtt.wait_count("tsrv043/archive/hourly", 2)


def test_firmware_is_only_a_label(lab, mqtt, spoil):
    meter, bus = spoil("tv7,fill=2", 3, 1, 1)
    lab.gateway(bus)
    meta = mqtt.wait_for("tv7/meta").json
    assert (meta["serial"], meta["firmware"]) == (str(meter.serial), "")
    mqtt.wait_count("tv7/archive/hourly", 2)


def test_the_log_names_the_cures_for_a_serial_number_that_does_not_come(lab, mqtt, spoil):
    gateway = lab.gateway(spoil("tsrv043,fill=2", 3, 32768, 2)[1])
    gateway.wait_log("remove `serial` from `identity`")
    assert "raise timeout_ms" in gateway.log and "online" not in gateway.log
