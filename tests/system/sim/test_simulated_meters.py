"""The simulated TVK, Alfalog 100M, ETR-02M and IM2300 against the frames and layouts in their documents."""
import binascii
import socket
import struct
import time
from datetime import datetime

import pytest

from harness import DEADLINE, wait_until
from harness.modbus import with_crc

H = bytes.fromhex


def with_sum(body):
    return body + bytes([sum(body) % 256])


class Peer:
    """One simulated meter with a frozen clock, and the master's end of its line."""

    def __init__(self, lab, meter, *line_options, **clock):
        self.meter = lab.sim("--freeze", "--tcp", 0, *line_options, meter, **clock).meter
        self.socket = socket.create_connection(("127.0.0.1", self.meter.line.tcp_port), timeout=DEADLINE)
        self.reader = self.socket.makefile("rb")
        lab.callback(self.socket.close)
        lab.callback(self.reader.close)

    def ask(self, request, length):
        self.socket.sendall(request)
        return self.reader.read(length)

    def modbus(self, request, length):
        """The reply's PDU, of `length` bytes unless it is an exception."""
        reply = self.ask(with_crc(bytes([self.meter.address]) + H(request)), 2)
        reply += self.reader.read(3 if reply[1] & 0x80 else length + 1)
        assert reply == with_crc(reply[:-2])
        return reply[1:-2]

    def etr(self, request, length=14):
        reply = self.ask(with_sum(H(request).ljust(13, b"\0")), length)
        assert length == 1 or reply == with_sum(reply[:-1])
        return reply

    def im_read(self, command, length):
        reply = self.ask(bytes([1, command]), length)
        assert reply == with_sum(reply[:-1])
        return reply[:-1]

    def im_write(self, command, data, password):
        """Returns the error code of the control read."""
        block = with_sum(data + struct.pack("<H", password))
        assert self.ask(bytes([1, command]), 1) == b"\1"
        assert self.ask(block, 1) == block[-1:]
        outcome = self.im_read(0xD1, 16)
        assert outcome[0] == command
        return outcome[2]

    def inspect(self):
        return self.meter.call("inspect")


def test_tvk_rings(lab):
    tvk = Peer(lab, "tvk:1,fill=3,hourly=40,hourly_cells=31")
    assert tvk.modbus("11", 12)[:8] == b"\x11\x0aTVK-01"
    size, tail, head = struct.unpack(">3H", tvk.modbus("04 001C 0003", 8)[2:])
    assert (size, tail, head) == (30, 10, 9)

    reply = tvk.modbus("41 00 01 0800 01", 262)
    page = reply[6:]
    assert reply[:6] == H("41 00 01 0700 01") and list(page[:4]) == [26, 1, 15, 11]
    assert page[254:] == struct.pack("<H", binascii.crc_hqx(page[:254], 0xFFFF))
    truth = tvk.meter.records("hourly")[-1]["values"]
    assert struct.unpack_from("<f", page, 130)[0] == pytest.approx(truth["energy_1_delta"])
    assert tvk.modbus("41 00 00 0900 01", 262)[6:] == b"\xff" * 256
    assert tvk.modbus("42 00 1A 01 0F", 7) == H("42 00 1A 01 0F 1C00")
    assert tvk.modbus("42 00 14 01 01", 7) == H("42 00 1A 01 0E 0A00")


def test_tvk_password_journal_and_erase(lab):
    tvk = Peer(lab, "tvk:1,fill=2,password=ab12")
    checksum = tvk.modbus("04 000A 0001", 4)
    assert tvk.modbus("06 00BB 02EE", 5) == H("06 00BB 02EE")
    assert tvk.modbus("04 000A 0001", 4) != checksum
    for password, answer in ((b"ab13", "86 07"), (b"ab12", "06 00B7 0320")):
        tvk.modbus("10 000A 0004 08" + password.ljust(8, b"\0").hex(), 5)
        assert tvk.modbus("06 00B7 0320", 5) == H(answer)
    assert tvk.inspect()["wrong_passwords"] == 1
    assert tvk.modbus("41 06 00 0200 01", 22)[12:] == struct.pack("<HII", 11 << 12 | 261, 500, 800)
    assert tvk.modbus("10 0000 0006 0C 001A 0002 001E 0000 0000 0000", 5) == H("90 03")

    tvk.modbus("06 0009 0001", 5)
    tvk.meter.clock(step=29)
    assert tvk.meter.archives()["hourly"]["count"] == 2
    tvk.meter.clock(step=1)
    assert tvk.meter.archives()["hourly"]["count"] == 0


def test_tvk_usb_file(lab, tmp_path):
    lab.sim("--freeze", "tvk:1,fill=2").meter.call("usb_file", path=str(tmp_path / "stick"))
    data = (tmp_path / "stick").read_bytes()
    sets = list(struct.iter_unpack("<3H", data[8:8 + 6 * data[7]]))
    assert data[:6] == b"DEVDAT" and sets[:4] == [(0, 10, 1), (4, 2, 635), (3, 2, 635), (0x10, 256, 2)]
    assert len(data) == 8 + sum(6 + size * count for _, size, count in sets)


@pytest.mark.parametrize("order, wire", [("BADC", "48 C1 00 00"), ("DCBA", "00 00 48 C1")])
def test_alfalog_examples(lab, order, wire):
    alfalog = Peer(lab, f"alfalog100m:17,float_order={order},serial={0xEE2A}")
    assert alfalog.modbus("03 01CD 0002", 6)[2:] == H(wire)
    assert alfalog.modbus("06 0169 0000", 5) == H("86 81")
    assert alfalog.modbus("10 0002 0001 02 0000", 5) == H("10 0002 0001")
    assert alfalog.modbus("03 0002 0001", 4)[2:] == H("2A EE")


def test_alfalog_checksums_and_alarms(lab):
    alfalog = Peer(lab, "alfalog100m:1")
    alfalog.meter.call("pin", channel=1, value=90)
    alfalog.modbus("10 0169 0001 02" + struct.pack("<h", 899).hex(), 5)
    assert alfalog.meter.call("power_cycle")["alarms"] == {"main": False, "backup": True, "same": False}
    assert alfalog.modbus("02 0008 0001", 3)[2] == 0

    area = alfalog.modbus("03 0168 0024", 74)[2:]
    alfalog.modbus(f"10 018C 0001 02 {sum(area) % 256:02x} C3", 5)
    assert alfalog.meter.call("power_cycle")["alarms"]["main"]
    assert alfalog.modbus("02 0008 0001", 3)[2] == 1


def test_etr_examples(lab):
    etr = Peer(lab, "etr02m:1,fill=0,serial=27,type_digits=0,reset_ms=60000")
    etr.meter.call("pin", channel=1, value=21.75)
    etr.meter.call("pin", channel=2, value=22.125)
    assert etr.ask(H("00 01 47 00 00 00 00 00 00 00 00 00 00 48"), 14) == H("0001C70000 41AE0000 41B10000 A9")
    etr.ask(H("00 01 54 53 00 30 45 11 01 31 12 02 00 74"), 14)
    clock = etr.ask(H("00 01 54 47 00 00 00 00 00 00 00 00 00 9C"), 14)
    assert clock[:8] + clock[9:12] == H("00 01 D4 47 00 30 45 11 31 12 02")
    assert etr.etr("00 01 50 03 53 31 32 33 34")[:7] == H("00 01 D0 03 53 01 00")
    assert etr.etr("00 80 51 00 00 FF FF FF FF FF FF FF 37", 1) == b"\0"
    assert etr.etr("00 80 4E 53 05 30 30 30 30 30 30 32 37")[:5] == H("00 05 CE 53 05")
    assert etr.etr("00 05 52 00 00")[5:13] == b"00000027"


def test_etr_archive_and_refusals(lab):
    etr = Peer(lab, "etr02m:1,fill=1,sensors=0x4F,reset_ms=60000", start="2016-06-10T10:17:00")
    etr.meter.call("pin", channel=1, value=22)
    etr.meter.append("temperatures")
    page = etr.etr("00 01 41 01 00 08", 69)[4:68]
    assert page[16:24] == H("20 10 05 10 06 16 4F 56") and sum(page[16:32]) % 256 == 0xFF
    assert page[32:] == b"\xff" * 32

    for password, setpoint in ((b"1111", 58), (b"1234", 45)):
        etr.etr("00 01 50 03 53" + password.hex())
        etr.etr("00 01 4F 00 23 2D")
        assert etr.etr("00 01 52 00 23")[5] == setpoint
    etr.etr("00 01 4F 00 10 00")
    assert etr.etr("00 01 52 00 10")[5] == 0x83
    assert etr.inspect()["wrong_passwords"] == 1


def test_etr_needs_silence_after_a_foreign_frame(lab):
    etr = Peer(lab, "etr02m:1,fill=0")
    etr.socket.sendall(with_crc(H("02 03 0000 0001")) + H("00 01 54 47 00 00 00 00 00 00 00 00 00 9C"))
    wait_until(lambda: etr.meter.line.stats()["bytes_in"] == 22, "both frames")
    assert etr.meter.requests() == {}
    time.sleep(0.6)
    assert etr.etr("00 01 52 00 10")[2] == 0xD2


def test_im2300_blocks(lab):
    im = Peer(lab, "im2300:1,fill=2,serial=1,password=77")
    sizes = {0xC8: 2015, 0xC7: 1024, 0xC4: 2807, 0xC5: 5, 0xC2: 16, 0xC6: 2051, 0xD9: 513, 0xDA: 161,
             0xCC: 57, 0xCD: 835, 0xCE: 315, 0xC3: 61, 0xD8: 257, 0xCF: 1501, 0xD0: 601, 0xD1: 16,
             0xCA: 2007, 0xC1: 129}
    blocks = {command: im.im_read(command, size) for command, size in sizes.items()}
    assert blocks[0xCC][31:36] == b"AA001" and blocks[0xC8][:2] == H("08 21") and blocks[0xC8][1988] == 16
    timer = int((datetime(2026, 1, 15, 12, 0, 30) - datetime(2000, 1, 1)).total_seconds())
    assert blocks[0xC5] == blocks[0xC1][124:] == struct.pack("<I", timer)

    for password, error, moved in ((76, 6, 0), (77, 0, 5)):
        assert im.im_write(0x44, struct.pack("<IH", timer + 5, 0), password) == error
        assert im.im_read(0xC5, 5) == struct.pack("<I", timer + moved)
    im.meter.call("passport", channel=20, kind="T", number=3)
    assert im.im_read(0xC3, 61)[:3] != blocks[0xC3][:3]
    im.meter.call("garble_read", command=0xC4)
    assert im.im_read(0xC4, 2807) != blocks[0xC4] == im.im_read(0xC4, 2807)


def test_im2300_stream(lab):
    im = Peer(lab, "im2300:1,fill=14,ack_ms=60000")
    im.meter.call("damage_block", block=2)
    first, damaged, second = im.ask(H("01 CB"), 772), im.ask(H("01"), 772), im.ask(H("FF"), 772)
    assert [block == with_sum(block[:-1]) for block in (first, damaged, second)] == [True, False, True]
    assert (first[770], second[770]) == (1, 2)
    records = list(struct.iter_unpack("<I15f", first[:768] + second[:768]))
    assert [records[0][0] - r[0] for r in records[:14]] == [3600 * n for n in range(14)]
    assert records[14][0] == 0xFFFFFFFF
    assert records[0][3] * 0.0980665 == pytest.approx(im.meter.records("full")[-1]["values"]["pressure_1"])
    assert len(im.inspect()["ack_ms"]) == 2


def test_im2300_ninth_bit_and_deadlines(lab):
    im = Peer(lab, "im2300:1,fill=0,ack_ms=50", "--ninth-bit", "--baud", 19200)
    im.ask(H("01 C1") + H("FF 00 01 D5"), 772)
    assert im.meter.requests() == {0xD5: 1}
    wait_until(lambda: im.inspect()["streams_timed_out"] == 1, "the stream to end")
    im.socket.sendall(H("FF 00 01 43") + bytes(2811))
    wait_until(lambda: im.inspect()["slow_writes"] == 1, "the constants to be dropped")
