"""A request that never gets a fitting reply, behind a modem that dials in."""
import socket
import struct
import threading
from contextlib import suppress

import pytest

from harness import free_port
from harness.modbus import with_crc

MODEL = """name = "own"; protocol = "modbus"; points = ( { table = "holding"; type = "u16"; points = (
  { name = "a"; address = 10; }, { name = "b"; address = 100; }, { name = "c"; address = 200; type = "u32"; },
  { name = "s"; address = 300; level = "operate"; }, { name = "t"; address = 400; level = "operate"; } ); } );"""


def serve(call, odd_address, fault):
    """Each register holds its address. The caller hangs up after 5 s without a request."""
    while frame := call.recv(256):
        address, count = struct.unpack(">HH", frame[2:6])
        if address == odd_address and fault == "hang_up":
            return
        count += 3 * (address == odd_address)
        call.sendall(with_crc(struct.pack(f">BBB{count}H", 1, 3, 2 * count, *range(address, address + count))))


@pytest.mark.parametrize("fault, address, point",
                         [("too_long", 100, "b"), ("hang_up", 100, "b"), ("hang_up", 300, "s")])
def test_the_rest_is_read(lab, mqtt, fault, address, point):
    port, done = free_port(), threading.Event()

    def dial():
        while not done.wait(0.05):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), 5) as call:
                serve(call, address, fault)

    (lab.folder / "models").mkdir()
    (lab.folder / "models/own.cfg").write_text(MODEL)
    lab.gateway({"port": f"listen://127.0.0.1:{port}", "modem": {"type": "plain"},
                 "devices": [{"id": "own", "model": "own", "address": 1}]}, models_dir=str(lab.folder / "models"))
    threading.Thread(target=dial).start()
    try:
        values = mqtt.wait_for("own/state").json["values"] | mqtt.wait_for("own/settings").json["values"]
    finally:
        done.set()
    assert values == {"a": 10, "b": 100, "c": 200 << 16 | 201, "s": 300, "t": 400, point: None}
