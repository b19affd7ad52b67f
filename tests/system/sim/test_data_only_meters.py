"""The simulated TSRV-034 and TV7 against frames that were worked out from their layouts."""
import socket
import struct
from datetime import datetime, timezone

from harness import DEADLINE
from harness.modbus import with_crc

START = "2026-12-20T12:00:30"


def ask(sim, request, size):
    with socket.create_connection(("127.0.0.1", sim.line.tcp_port), DEADLINE) as link:
        link.sendall(with_crc(bytes.fromhex(request)))
        reply = link.makefile("rb").read(size)
    assert with_crc(reply[:-2]) == reply
    return reply[:-2]


def test_a_tsrv034_gives_a_record_by_its_time_or_index(lab):
    sim = lab.sim("--tcp", 0, "tsrv034,fill=10", start=START)
    record = ask(sim, "01 41 0000 0001 01 00 00 05 14 0C 1A", 58)[3:]
    assert record[:4] == struct.pack(">I", int(datetime(2026, 12, 20, 5, 59, 59, tzinfo=timezone.utc).timestamp()))
    assert ask(sim, "01 41 0000 0001 00 0003", 58)[3:] == record
    assert ask(sim, "01 41 0000 0001 00 0064", 58)[3:] == bytes(53)
    assert ask(sim, "01 04 4004 0001", 7)[3:] == b"\0\x09"
    assert ask(sim, "01 11", 45)[3:19] == b"VZLJOT 63.01.03."


def test_a_tv7_shows_the_record_whose_date_was_written(lab):
    sim = lab.sim("--tcp", 0, "tv7,fill=10", start=START)
    reply = ask(sim, "01 48 0AB4 0058 0063 0005 000A 0001 0C14051A 0000 0000 0000", 184)
    assert reply[:10].hex(" ") == "01 48 00 b0 00 01 0c 14 05 1a"
    supply, = struct.unpack(">f", reply[12:14] + reply[10:12])
    assert round(supply, 2) == sim.meter.records("hourly")[3]["values"]["temperature_1"]
    assert ask(sim, "01 48 0AB4 0058 0063 0005 000A 0002 0C13051A 0000 0000 0000", 8)[1] == 0xC8
    assert ask(sim, "01 03 0A74 0003", 11)[3:].hex(" ") == "0c 14 02 1a 00 00"
