"""The simulator and the harness by themselves. pymodbus is the independent client."""
import os
import select
import socket
import struct
import termios
import time
from datetime import datetime, timezone

import pytest

from harness import BUILD, DEADLINE, SimError, port_is_open, wait_until
from harness.modbus import modbus_client, with_crc
from harness.gateway import run

SIM = BUILD / "heat2mqtt-sim"
Q1, A1 = bytes.fromhex("01 03 00 00 00 01 84 0A"), bytes.fromhex("01 03 02 00 64 B9 AF")
Q2, A2 = bytes.fromhex("01 03 00 10 00 01 85 CF"), bytes.fromhex("01 03 02 00 C8 B9 D2")


def rtu(text):
    body = bytes.fromhex(text)
    return with_crc(body)


class Wire:
    """Raw bytes to and from a line."""

    def __init__(self, lab, line):
        if "://" in line.port:
            self.fd = socket.create_connection(("127.0.0.1", line.tcp_port)).detach()
        else:
            self.fd = os.open(line.port, os.O_RDWR | os.O_NOCTTY)
        lab.callback(os.close, self.fd)

    def ask(self, request, length):
        os.write(self.fd, request)
        reply = b""
        while len(reply) < length:
            assert select.select([self.fd], [], [], DEADLINE)[0], f"only {reply.hex(' ')} came"
            more = os.read(self.fd, length - len(reply))
            assert more, "the line was closed"
            reply += more
        return reply

    def record(self, archive, index, size):
        reply = self.ask(rtu(f"01 41 {archive:04x} 0001 00 {index:04x}"), size + 5)
        assert reply == rtu(f"01 41 {size:02x}" + reply[3:-2].hex())
        return reply[3:-2]


def modbus(lab, line):
    client = modbus_client(line)
    assert client.connect()
    lab.callback(client.close)
    return client


def words(layout, *values):
    data = struct.pack(">" + layout, *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def unpack(layout, response):
    return struct.unpack(">" + layout, struct.pack(f">{len(response.registers)}H", *response.registers))


def wall(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=timezone.utc).timestamp())


def generic(lab, *args):
    sim = lab.sim(*args, "generic")
    sim.meter.poke("holding", 0, [100])
    sim.meter.poke("holding", 16, [200])
    return sim, Wire(lab, sim.line)


@pytest.mark.parametrize("kind", ["--tcp", "--modbus-tcp"])
def test_generic_device_serves_every_function(lab, kind):
    sim = lab.sim(kind, 0, "generic:6-7,size=200")
    client, meter = modbus(lab, sim.line), sim["generic-2"]
    floats = unpack("60f", client.read_input_registers(0, count=120, slave=7))
    assert all(abs(value - 20 - i) <= 5 for i, value in enumerate(floats))
    meter.clock(step=1000)
    assert unpack("60f", client.read_input_registers(0, count=120, slave=7)) != floats

    client.write_register(3, 7, slave=7)
    client.write_registers(4, [8, 9], slave=7)
    client.write_coil(1, True, slave=7)
    client.write_coils(8, [True, False, True], slave=7)
    meter.poke("discrete", 2, [1])
    assert client.read_holding_registers(3, count=3, slave=7).registers == meter.peek("holding", 3, 3) == [7, 8, 9]
    assert [i for i, bit in enumerate(client.read_coils(0, count=16, slave=7).bits) if bit] == [1, 8, 10]
    assert client.read_discrete_inputs(1, count=2, slave=7).bits[:2] == [False, True]
    assert client.read_holding_registers(199, count=2, slave=7).exception_code == 2
    assert [(w["function"], w["address"]) for w in meter.writes()] == [(6, 3), (16, 4), (5, 1), (15, 8)]
    assert meter.requests()[4] == 2 and sim.meter.requests() == {}


def test_tsrv_registers(lab):
    sim = lab.sim("--freeze", "--tcp", 0, "tsrv043,serial=1400399,fill=3")
    client = modbus(lab, sim.line)
    assert unpack("3I", client.read_holding_registers(0x8000, count=6, slave=1)) == (
        1400399, 0, wall("2026-01-15T12:00:30"))
    supply, back = unpack("2f", client.read_input_registers(349163 - 300001, count=4, slave=1))
    assert 100 > supply > back > 40
    assert client.read_input_registers(316417 - 300001, count=3, slave=1).registers == [2, 2, 2]
    assert unpack("3I", client.read_input_registers(332855 - 300001, count=6, slave=1)) == (
        wall("2026-01-15T11:59:59"), wall("2026-01-14T23:59:59"), wall("2025-12-31T23:59:59"))
    assert client.read_input_registers(0xC001, count=2, slave=1).exception_code == 2
    assert client.read_input_registers(80, count=20, slave=1).exception_code == 2
    assert client.write_register(0x8004, 1, slave=1).exception_code == 2

    sim.meter.fault("zero_total")
    litres = [unpack("If", client.read_input_registers(0x8004, count=4, slave=1))[0] for _ in range(2)]
    assert litres[0] == 0 and litres[1] >= sim.meter.records("hourly")[-1]["values"]["volume_1"] * 1000
    sim.meter.call("sensor", name="temperature_2", state=4)
    assert client.read_input_registers(2, count=2, slave=1).registers == [1, 4]
    assert client.read_discrete_inputs(24, count=2, slave=1).bits[:2] == [False, True]


def test_tsrv_levels_and_settings_log(lab):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    client, contract = modbus(lab, sim.line), 449227 - 400001
    assert not client.write_registers(449229 - 400001, words("f", 7.5), slave=1).isError()
    assert client.write_registers(contract, words("f", 8), slave=1).isError()
    sim.meter.level("service")
    assert client.write_registers(contract, words("f", 181), slave=1).exception_code == 3
    assert not client.write_registers(contract, words("f", 8), slave=1).isError()
    assert unpack("2f", client.read_holding_registers(contract, count=4, slave=1)) == (8, 7.5)
    assert len(sim.meter.records("settings_log")) == 1
    assert struct.unpack(">HHff", Wire(lab, sim.line).record(3, 0, 16)[4:]) == (0, contract, 8, 5)


def test_tsrv_erases_on_a_large_step_back(lab):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=5")
    modbus(lab, sim.line).write_registers(0x8004, words("I", wall("2026-01-15T09:30:00")), slave=1)
    assert [r["present"] for r in sim.meter.records("hourly")] == [True, True, False, False, False]


def test_ring_wraps_and_matches_its_ground_truth(lab):
    sim = lab.sim("tsrv043,fill=0,hourly=3,hourly_cells=4")
    meter, wire = sim.meter, Wire(lab, sim.line)
    assert wire.ask(rtu("01 11"), 33)[3:-2] == b"VZLJOT TSRV-043 76.30.04.05\0"
    assert wire.record(0, 3, 149) == bytes(149)
    meter.append("hourly", 2)
    truth = meter.records("hourly", present=True)
    assert [r["cell"] for r in truth] == [1, 2, 3, 0]
    assert truth[-1]["end"] == "2026-01-15T14:00:00+03:00"
    for expected in truth:
        record = wire.record(0, expected["cell"], 149)
        assert struct.unpack_from(">IH", record) == (wall(expected["stamp"]), expected["cell"])
        assert struct.unpack_from(">i", record, 74)[0] / 1000 == expected["values"]["energy_1"]
    by_time = wire.ask(rtu("01 41 0000 0001 01 00 1e 0d 0f 01 1a"), 154)
    assert by_time[3:-2] == wire.record(0, 0, 149)

    meter.corrupt("hourly", reads=1)
    assert [wire.record(0, 0, 149)[141] for _ in range(2)] == [0x80, 0]
    meter.erase_cell("hourly")
    meter.append_after_reads("hourly", reads=2)
    assert wire.record(0, 0, 149) == bytes(149) and meter.archives()["hourly"]["head"] == 1
    assert wire.record(0, 0, 149) == bytes(149) and meter.archives()["hourly"]["head"] == 2
    meter.pointer("hourly", 5000)
    assert wire.ask(rtu("01 04 4020 0001"), 7) == rtu("01 04 02 1388")
    assert meter.replace(serial=77) == 77 and meter.records("hourly", present=True) == []


def test_autumn_hour_is_written_twice(lab):
    sim = lab.sim("tsrv043,fill=0", start="2026-10-25T01:30:00", timezone="Europe/Berlin")
    sim.meter.append("hourly", 3)
    assert [r["time"][11:] for r in sim.meter.records("hourly")] == [
        "01:59:59+02:00", "02:59:59+02:00", "02:59:59+01:00"]


def test_fast_clock_writes_records(lab):
    sim = lab.sim("--speed", 100000, "tsrv043,fill=0")
    wait_until(lambda: len(sim.meter.records("hourly")) >= 3)


@pytest.mark.parametrize("name, args, expected", [
    ("echo", {}, Q1 + A1),
    ("late", {}, b""),
    ("delay", {"ms": 10}, A1),
    ("noise_before", {"hex": "00 FF"}, b"\x00\xff" + A1),
    ("noise_after", {"hex": "00"}, A1 + b"\x00"),
    ("drop", {}, b""),
    ("pieces", {"ms": 5}, A1),
    ("foreign", {}, rtu("02 03 02 15 71") + A1),
    ("bad_crc", {}, A1[:-1] + b"\xf5"),
    ("short", {}, A1[:-3]),
    ("exception", {"code": 6}, rtu("01 83 06")),
    ("missing_register", {"address": 0}, rtu("01 83 02")),
    ("override", {"address": 0, "hex": "0000"}, rtu("01 03 02 0000")),
])
def test_fault_strikes_once(lab, name, args, expected):
    sim, wire = generic(lab)
    sim.line.fault(name, count=1, **args)
    assert wire.ask(Q1, len(expected)) == expected
    wait_until(sim.meter.requests)
    then = A1 + A2 if name == "late" else A2
    assert wire.ask(Q2, len(then)) == then


def test_modbus_tcp_repeats_the_previous_transaction(lab):
    sim, wire = generic(lab, "--modbus-tcp", 0, "--fault", "behind")
    first = wire.ask(bytes.fromhex("0001 0000 0006") + Q1[:-2], 11)
    assert first == bytes.fromhex("0001 0000 0005") + A1[:-2]
    assert wire.ask(bytes.fromhex("0002 0000 0006") + Q2[:-2], 22) == (
        first + bytes.fromhex("0002 0000 0005") + A2[:-2])


def test_random_faults_follow_the_seed(lab):
    def replies(seed):
        wire = generic(lab, "--seed", seed, "--fault", "garble,probability=0.5")[1]
        return [wire.ask(Q1, len(A1)) for _ in range(20)]
    first = replies(5)
    assert first == replies(5) != replies(6) and 0 < first.count(A1) < 20


def test_silent_after_a_write(lab):
    sim, wire = generic(lab)
    sim.meter.fault("silent_after_write")
    wire.ask(rtu("01 06 0000 0001") + rtu("01 06 0000 0002"), 0)
    wait_until(lambda: len(sim.meter.writes()) == 2)
    assert sim.meter.peek("holding", 0) == [1] and sim.line.stats()["bytes_out"] == 0


def test_pacing_takes_at_least_the_wires_time(lab):
    wire = generic(lab, "--baud", 9600, "--bits", 11, "--reply-delay", 30)[1]
    began = time.monotonic()
    wire.ask(rtu("01 04 0000 0078"), 245)
    assert time.monotonic() - began >= (8 + 245) * 11 / 9600 + 0.030


def test_strict_baud_and_ninth_bit(lab):
    sim = lab.sim("--strict-baud", "silence", "--ninth-bit", "generic,baud=2400")
    wire, request = Wire(lab, sim.line), rtu("01 03 00FF 0001")
    marked = b"\xff\x00" + request.replace(b"\xff", b"\xff\xff")
    wire.ask(marked, 0)
    wait_until(lambda: sim.line.stats()["bytes_in"] == len(request))
    assert sim.meter.requests() == {}
    mode = termios.tcgetattr(wire.fd)
    mode[4] = mode[5] = termios.B2400
    termios.tcsetattr(wire.fd, termios.TCSANOW, mode)
    assert wire.ask(marked, 7) == rtu("01 03 02 0000")


def test_unplugging(lab):
    sim = lab.sim("--pty", "generic", "--tcp", 0, "generic")
    pty, tcp = sim.lines
    for line in sim.lines:
        line.unplug()
    assert not os.path.lexists(pty.port) and not port_is_open(tcp.tcp_port)
    for line in sim.lines:
        line.replug()
        assert Wire(lab, line).ask(Q1, 7) == rtu("01 03 02 0000")

    tcp.unplug("half_open")
    Wire(lab, tcp).ask(Q2, 0)
    wait_until(lambda: tcp.stats()["connections"] == 2)
    tcp.replug()
    assert Wire(lab, tcp).ask(Q1, 7) and tcp.meters[0].requests() == {3: 2}


def test_replay(lab, tmp_path):
    trace = tmp_path / "trace.txt"
    trace.write_text(f"""a line of the log
TRACE 1.000000 /dev/ttyUSB0 > {Q1.hex(' ')}
TRACE 1.010000 /dev/ttyUSB1 < 55
TRACE 1.020000 /dev/ttyUSB0 < {A1[:3].hex(' ')}
TRACE 1.030000 /dev/ttyUSB0 < {A1[3:].hex(' ')}
TRACE 2.000000 /dev/ttyUSB0 > 01 06 00 0A ** ** ** **
TRACE 2.020000 /dev/ttyUSB0 < 06
TRACE 3.000000 /dev/ttyUSB0 > {Q1.hex(' ')}
TRACE 3.020000 /dev/ttyUSB0 < {A2.hex(' ')}
""")
    wire = Wire(lab, lab.sim("--replay", trace).line)
    assert [wire.ask(Q1, 7) for _ in range(3)] == [A1, A2, A1]
    assert wire.ask(Q2 + rtu("01 06 000A 1234"), 1) == b"\x06"


@pytest.mark.parametrize("args, cause", [
    (["tsrv44"], "tsrv44"), (["tsrv043,fil=3"], "fil"), (["tsrv043:300"], "300"), (["--baud"], "--baud"),
    (["--timezone", "Mars/Base"], "Mars/Base"), (["--start", "2026-02-30"], "2026-02-30"),
    (["--fault", "smoke"], "smoke"), (["generic:1", "tsrv043:1"], "address 1"),
])
def test_bad_usage_names_its_cause(args, cause):
    assert cause in run([SIM, *args], status=2).stderr


def test_bad_control_is_refused_and_end_of_input_is_not_the_end(lab):
    sim, wire = generic(lab)
    for op, args in [("dance", {}), ("append", {"archive": "hourly"}), ("mute", {"meter": 9}),
                     ("poke", {"space": "holding", "address": 65535, "values": [1, 2]})]:
        with pytest.raises(SimError):
            sim.call(op, **args)
    sim.popen.stdin.close()
    assert [wire.ask(Q1, 7) for _ in range(3)] == [A1] * 3


@pytest.mark.parametrize("version", [5, 3])
def test_collector_outlives_a_restart_and_a_black_hole_swallows(lab, version):
    lab.broker = lab.new_broker(persistence=True)
    mqtt, proxy = lab.collector(version=version), lab.proxy()
    lab.broker.restart()
    sender = lab.collector(proxy, subscribe="nothing")
    sender.publish("test/a", {"n": 1})
    assert mqtt.wait_for("test/+").json == {"n": 1}
    proxy.black_hole()
    sender.client.publish("test/b", "lost")
    wait_until(lambda: b"lost" in proxy.swallowed)
    assert mqtt.messages("test/b") == []
