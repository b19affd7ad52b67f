"""Converters and devices that bend Modbus in ways that the simulator does not."""
import queue
import socket
import socketserver
import struct
import threading
import time

import pytest

from harness.modbus import with_crc

HELD = {10: 70, 12: 71, 100: 5, 200: 9}
APART = '{ name = "a"; address = 10; }, { name = "b"; address = 100; }'
JOINED = '{ name = "a"; address = 10; }, { name = "b"; address = 12; }'
SETTING = '{ name = "a"; address = 200; level = "operate"; }'
NO_ANSWER = b"\x83\x0b"


def answer(pdu, held=HELD):
    address, count = struct.unpack(">HH", pdu[1:5])
    return struct.pack(f">BB{count}H", 3, 2 * count, *(held.get(address + n, 0) for n in range(count)))


@pytest.fixture
def run(lab):
    """`behave(pdu, send)` takes each request. Over Modbus TCP, `send` gives a reply the newest request's id."""
    def run(scheme, points, behave, *command, status=0, stated_length=None):
        class Device(socketserver.BaseRequestHandler):
            def handle(self):
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

                def framed(body):
                    length = struct.pack(">H", stated_length or len(body))
                    return with_crc(body) if scheme == "tcp" else frame[:4] + length + body

                def send(*pdus, unit=1):
                    self.request.sendall(b"".join(framed(bytes([unit]) + pdu) for pdu in pdus))

                while frame := self.request.recv(256):
                    if behave(frame[1:-2] if scheme == "tcp" else frame[7:], send) == "hang up":
                        break

        (lab.folder / "own.cfg").write_text(f"""name = "own"; protocol = "modbus"; timeout_ms = 400;
            points = ( {{ table = "holding"; type = "u16"; points = ( {points} ); }} );""")
        with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Device) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            try:
                return lab.cli(*(command or ["read"]), "--port", f"{scheme}://127.0.0.1:{server.server_address[1]}",
                               "--model", "own", "--address", 1, "--models-dir", lab.folder, "--json", status=status)
            finally:
                server.shutdown()

    return run


@pytest.mark.parametrize("gives_up", [False, True])
def test_a_converter_that_gives_a_late_reply_the_next_id(run, gives_up):
    """It stays one reply behind until the lengths differ, when it drops the old one."""
    late = queue.SimpleQueue()
    asked = []

    def behave(pdu, send):
        asked.append(pdu)
        late.put(answer(pdu))
        if len(asked) == 1:
            return send(NO_ANSWER) if gives_up else None
        reply = late.get()
        send(reply if len(reply) == len(answer(pdu)) else late.get())

    assert run("modbus-tcp", APART, behave).json["values"] == {"a": 70, "b": 5}


def test_a_lost_reply_does_not_stop_a_device_that_takes_one_register_at_a_time(run):
    asked = []

    def behave(pdu, send):
        asked.append(pdu)
        if len(asked) > 1:
            send(answer(pdu) if pdu[4] == 1 else NO_ANSWER)

    assert run("modbus-tcp", APART, behave).json["values"] == {"a": 70, "b": 5}


def test_a_hole_behind_a_converter_is_read_around(run):
    result = run("modbus-tcp", JOINED, lambda pdu, send: send(answer(pdu) if pdu[4] == 1 else NO_ANSWER))
    assert result.json["values"] == {"a": 70, "b": 71}


@pytest.mark.parametrize("in_one_piece", [False, True])
def test_a_reply_that_comes_twice_is_not_the_next_value(run, in_one_piece):
    sent = []

    def behave(pdu, send):
        time.sleep(0.1)  # a slow device, which the gateway waits longer for
        if sent and in_one_piece:
            send(sent[-1], answer(pdu))
        else:
            send(*sent[-1:])
            time.sleep(0.005)
            send(answer(pdu))
        sent.append(answer(pdu))

    assert run("tcp", APART, behave).json["values"] == {"a": 70, "b": 5}


def test_a_write_that_is_acknowledged_with_exception_5_is_waited_for(run):
    reads = []

    def behave(pdu, send):
        if pdu[0] == 16:
            reads.append(0)
            return send(b"\x90\x05")
        reads.extend(reads[:1])
        send(answer(pdu, {200: 3} if len(reads) > 3 else HELD))

    assert run("modbus-tcp", SETTING, behave, "set", "a", 3).json["value"] == 3


@pytest.mark.parametrize("scheme", ["tcp", "modbus-tcp"])
@pytest.mark.parametrize("behave, advice", [
    (lambda pdu, send: send(answer(pdu[:4] + bytes([min(pdu[4], 2)]))), "max_registers = 2"),
    (lambda pdu, send: "hang up" if pdu[4] > 2 else send(answer(pdu)), "max_gap = 0"),
    (lambda pdu, send: send(answer(pdu), unit=7), "address = 7"),
], ids=["cuts", "hangs_up", "other_address"])
def test_the_first_error_names_the_key(run, scheme, behave, advice):
    assert advice in run(scheme, JOINED, behave, status=1).stderr


def test_a_modbus_tcp_length_that_is_always_6(run):
    result = run("modbus-tcp", JOINED, lambda pdu, send: send(answer(pdu)), stated_length=6)
    assert result.json["values"] == {"a": 70, "b": 71}


WIDE = '{ name = "a"; address = 10; type = "u32"; }'


@pytest.mark.parametrize("points, allowed, values", [
    (WIDE, {(10, 2)}, {"a": 70 << 16}),
    (WIDE + ', { name = "b"; address = 12; type = "u32"; }', {(10, 2), (10, 4)}, {"a": 70 << 16, "b": 71 << 16}),
    (APART, {(10, 1), (100, 1)}, {"a": 70, "b": 5}),
], ids=["one_value", "neighbours", "apart"])
def test_getting_in_step_asks_only_for_whole_values_of_the_model(run, points, allowed, values):
    asked = set()

    def behave(pdu, send):
        address, count = struct.unpack(">HH", pdu[1:5])
        asked.add((address, count))
        send(answer(pdu[:4] + b"\2" if "u32" in points and count == 1 else pdu))  # all of a value, for half

    assert run("tcp", points, behave).json["values"] == values
    assert asked <= allowed


def test_a_record_is_cut_between_its_values(lab, cli):
    sim = lab.sim("--modbus-tcp", 0, "generic")
    sim.meter.poke("holding", 100, [0x6960, 0, 1, 2, 3, 4])
    (lab.folder / "own.cfg").write_text("""name = "own"; protocol = "modbus"; max_registers = 3;
        points = ( { name = "a"; table = "input"; address = 0; type = "f32"; } );
        archives = ( { name = "log"; journal = true; fetch = "registers"; table = "holding"; address = 100;
          cells = 2; access = "blind_ring"; record_size = 12; time = { format = "unix"; }; fields = (
            { name = "x"; address = 4; type = "u32"; }, { name = "y"; address = 8; type = "u32"; } ); } );""")
    records = cli("archive", "--port", sim.port, "--model", "own", "--address", 1, "--models-dir", lab.folder, "log",
                  "--json").json_lines
    assert [record["values"] for record in records] == [{"x": 0x10002, "y": 0x30004}]
    assert {bytes.fromhex(request["hex"])[4] for request in sim.meter.request_log()} == {2}


ODD_REPLIES = {
    "silence": lambda pdu, send: None,
    "too_long": lambda pdu, send: send(answer(pdu[:4] + b"\2")),
    "wrong_count": lambda pdu, send: send(b"\3\7" + answer(pdu)[2:]),
    "hang_up": lambda pdu, send: "hang up",
}


@pytest.mark.parametrize("scheme, odd, address", [
    ("tcp", "silence", 10), ("tcp", "too_long", 100), ("tcp", "hang_up", 100), ("modbus-tcp", "wrong_count", 10)])
def test_an_odd_reply_spoils_only_its_own_point(run, scheme, odd, address):
    def behave(pdu, send):
        return ODD_REPLIES[odd](pdu, send) if pdu[2] == address else send(answer(pdu))

    result = run(scheme, APART + ', { name = "c"; address = 200; }', behave, "read", "--timeout-ms", 200)
    assert result.json["values"] == {"a": 70, "b": 5, "c": 9, "a" if address == 10 else "b": None}
    assert f"no fitting reply for holding address {address}" in result.stderr


@pytest.mark.parametrize("keys, status, advice", [
    ('type = "f32"; valid_if = "a != -9999";', 2, "possible = ["),
    ('type = "u8"; order = "BADC";', 0, "order: has no effect"),
    ('level = "operate"; total = true;', 0, "total: has no effect"),
])
def test_a_key_that_cannot_act_is_named(run, keys, status, advice):
    point = f'{{ name = "a"; address = 10; {keys} }}'
    assert advice in run("modbus-tcp", point, lambda pdu, send: send(answer(pdu)), status=status).stderr
