"""A reply to whoever had the line before is never taken, and a device that needs a rest gets it."""
import re
import socket
import struct
import threading
import time

import pytest

from harness import BUILD, DEADLINE, ZONE, wait_until

# Two reads whose replies have one shape.
MODEL = """name = "pair"; protocol = "modbus";
points = ( { name = "first"; table = "holding"; address = 0; type = "u16"; },
           { name = "second"; table = "holding"; address = 0x10; type = "u16"; },
           { name = "limit"; table = "holding"; address = 0x20; type = "u16"; level = "operate"; } );
"""
PAIR = {"first": 100, "second": 200}


def sealed(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + struct.pack("<H", crc)


class Converter:
    """One Modbus device behind a raw converter, which gives a reply to whichever client it has by then."""

    def __init__(self, lab, deaf_seconds=0.0):
        self.registers = {0: 100, 0x10: 200}
        self.hold_address = None  # the reply to the next read of it comes only after the next request
        self.held = b""
        self._deaf_seconds, self._deaf_until = deaf_seconds, 0.0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        lab.callback(self._listener.close)
        lab.callback(self._listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            try:
                client = self._listener.accept()[0]
            except OSError:
                return
            with client:
                try:
                    while request := client.recv(256):
                        self._answer(client, request)
                except OSError:
                    pass

    def _answer(self, client, request):
        if time.monotonic() < self._deaf_until:
            return
        function, address, count = struct.unpack(">BHH", request[1:6])
        if function == 16:
            self.registers[address] = int.from_bytes(request[7:9], "big")
            reply = sealed(request[:6])
        else:
            words = [self.registers.get(address + i, 0) for i in range(count)]
            reply = sealed(struct.pack(f">BBB{count}H", 1, function, 2 * count, *words))
        if (address, count) == (self.hold_address, 1):
            self.hold_address, self.held = None, reply
            return
        late, self.held = self.held, b""
        self._deaf_until = time.monotonic() + self._deaf_seconds
        client.sendall(late + reply)


def start_gateway(lab, converter, model=MODEL, device=(), start=True, **bus):
    models = lab.folder / "models"
    models.mkdir()
    (models / "pair.cfg").write_text(model)
    devices = [{"id": "pair", "model": "pair", "address": 1, "interval": 0.2, **dict(device)}]
    return lab.gateway({"port": converter.port, "devices": devices, **bus}, models_dir=str(models),
                       access={"anonymous": "operate"}, start=start)


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_the_reply_to_a_request_in_flight_is_no_other_value(lab, mqtt, how):
    converter = Converter(lab)
    gateway = start_gateway(lab, converter, timeout_ms=20000)
    mqtt.wait_for("pair/state")
    converter.hold_address = 0x10
    wait_until(lambda: converter.held, "a request in flight")
    gateway.config["buses"][0]["timeout_ms"] = 1000
    gateway.write_config()
    mark = mqtt.mark()
    gateway.sighup() if how == "reload" else gateway.restart()
    mqtt.wait_count("pair/state", 3, since=mark)
    assert all(message.json["values"] == PAIR for message in mqtt.messages("pair/state"))


def test_a_console_write_does_not_start_from_the_reply_to_another_program(lab, cli):
    converter = Converter(lab)
    path = start_gateway(lab, converter, start=False).config_path
    converter.held = sealed(bytes([1, 3, 2, 0, 7]))
    assert cli("read", "-c", path, "pair", "--json").json["values"] == PAIR
    converter.held = sealed(bytes([1, 3, 2, 0, 7]))
    cli("set", "-c", path, "pair", "limit", 7)  # a previous value of 7 would spare the write
    assert converter.registers[0x20] == 7


def listener(lab):
    server = lab.enter_context(socket.create_server(("127.0.0.1", 0)))
    server.settimeout(DEADLINE)
    return server, server.getsockname()[1]


def test_an_etr_page_from_the_last_connection_is_no_other_page(lab, cli):
    sim = lab.sim("--tcp", 0, "etr02m,fill=40")
    server, port = listener(lab)
    meter = lab.enter_context(socket.create_connection(("127.0.0.1", sim.lines[0].tcp_port))).makefile("rwb")

    def relay():
        """Hangs up at page 10. From the next connection on, one reply is late."""
        held, lag = b"", 2
        for is_first in (True, False):
            with server.accept()[0] as client:
                while request := client.recv(14, socket.MSG_WAITALL):
                    meter.write(request)
                    meter.flush()
                    reply = meter.read(69 if request[2] == ord("A") else 14)
                    if is_first and (request[2], request[5]) == (ord("A"), 10):
                        held = reply
                        break
                    lag -= bool(held)
                    due, held = (held, reply) if held and lag else (held + reply, b"")
                    client.sendall(due)

    threading.Thread(target=relay, daemon=True).start()
    records = cli("archive", "--port", f"tcp://127.0.0.1:{port}", "--model", "etr02m", "--address", 1,
                  "--timezone", ZONE, "temperatures", "--json").json_lines
    assert [r["time"] for r in records] == [r["time"] for r in sim.meter.records("temperatures")]


@pytest.mark.parametrize("model, archive", [("etr02m", "temperatures"), ("tsrv043", "hourly")])
def test_replies_that_come_twice_cost_no_record(lab, cli, model, archive):
    sim = lab.sim("--tcp", 0, "--fault", "behind", f"{model},fill=12")
    records = cli("archive", "--port", sim.line.port, "--model", model, "--address", 1, "--timezone", ZONE, archive,
                  "--json").json_lines
    assert [r["time"] for r in records] == [r["time"] for r in sim.meter.records(archive)]


def test_a_device_that_is_deaf_after_its_replies_is_named(lab, mqtt):
    gateway = start_gateway(lab, Converter(lab, deaf_seconds=0.15), timeout_ms=300)
    gateway.wait_log("set pause_ms = 100")
    assert mqtt.wait_for("pair/state").json["values"] == PAIR


@pytest.mark.parametrize("place", ["model", "bus", "device"])
def test_pause_ms_lets_a_deaf_device_be_written(lab, mqtt, place):
    converter = Converter(lab, deaf_seconds=0.05)
    keys = {"model": {"model": "pause_ms = 80;" + MODEL}, "bus": {"pause_ms": 80},
            "device": {"device": {"pause_ms": 80}}}[place]
    gateway = start_gateway(lab, converter, **keys)
    mqtt.wait_value("pair/availability", "online")
    assert mqtt.command("pair", "set", point="limit", value=5)["status"] == "ok"
    assert converter.registers[0x20] == 5
    assert "pause_ms" not in gateway.log


def pin_events(lab, cli, switches=(), **bus):
    sim = lab.sim("--pty", "tsrv043")
    path = lab.gateway(sim.bus(baud=115200, **bus), start=False).config_path
    log = lab.folder / "pins.log"
    cli("read", "-c", path, "tsrv043", env={"LD_PRELOAD": BUILD / "tests/libserial_shim.so",
                                            "SERIAL_SHIM_PINS": log, **{name: 1 for name in switches}})
    return log.read_text().splitlines()


@pytest.mark.parametrize("rts, dtr, change", [("low", "high", "rts 0"), ("high", "low", "dtr 0")])
def test_rts_and_dtr_keep_steady_levels(lab, cli, rts, dtr, change):
    events = pin_events(lab, cli, rts=rts, dtr=dtr)  # both are high when the port opens
    assert (events[0], set(events[1:])) == (change, {"write"})


def test_steady_levels_reach_an_rfc_2217_server(lab):
    server, port = listener(lab)
    lab.gateway({"port": f"rfc2217://127.0.0.1:{port}", "rts": "low", "dtr": "high",
                 "devices": [{"id": "meter", "model": "tsrv043", "address": 1}]})
    client = lab.enter_context(server.accept()[0])
    client.settimeout(DEADLINE)
    client.sendall(bytes([255, 253, 44, 255, 253, 0, 255, 251, 0]))  # DO COM-PORT-OPTION, binary both ways
    heard, commands = b"", []
    while b"\x01\x11" not in heard:  # the first request
        piece = client.recv(256)
        assert piece
        heard += piece
        for code, value in re.findall(rb"\xff\xfa\x2c(.)(.*?)\xff\xf0", heard, re.DOTALL)[len(commands):]:
            commands.append(code + value)
            client.sendall(bytes([255, 250, 44, code[0] + 100]) + value + b"\xff\xf0")
    assert [command[1] for command in commands if command[0] == 5] == [1, 8, 12]  # no flow control, DTR on, RTS off


@pytest.mark.parametrize("level", ["rts_high", "rts_low"])
def test_a_driver_with_an_rs485_mode_turns_the_transceiver(lab, cli, level):
    events = pin_events(lab, cli, ["SERIAL_SHIM_RS485"], rs485=level)
    assert (events[0], set(events[1:-1]), events[-1]) == (f"rs485 {level}", {"write"}, "rs485 off")


@pytest.mark.parametrize("level, sending, idle, switches", [
    ("rts_high", "rts 1", "rts 0", []),
    ("rts_low", "rts 0", "rts 1", ["SERIAL_SHIM_RS485", "SERIAL_SHIM_RS485_HIGH_ONLY"])])
def test_without_that_mode_rts_is_switched_around_each_request(lab, cli, level, sending, idle, switches):
    events = pin_events(lab, cli, switches, rs485=level)
    opening = ["rs485 rts_high", "rs485 off"] if switches else [idle]
    assert "write" in events
    assert events == opening + [sending, "write", "drain", idle] * events.count("write")


@pytest.mark.parametrize("bus, complaint", [
    ({"port": "tcp://127.0.0.1:1", "rts": "high"}, "set it in the converter"),
    ({"port": "/dev/ttyS1", "rts": "high", "rs485": "rts_low"}, "cannot be steady too")])
def test_control_lines_that_cannot_work_are_refused(lab, cli, bus, complaint):
    result = cli("check", "-c", lab.gateway(bus, start=False).config_path, status=None)
    assert result.returncode != 0 and complaint in result.stderr
