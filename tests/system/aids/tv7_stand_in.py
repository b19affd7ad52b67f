"""A TV7 that can behave in each way that its sources leave open. It shares nothing with the simulator."""
import socketserver
import struct
import threading
from datetime import datetime, timedelta

from harness.modbus import with_crc

HOUR = timedelta(hours=1)
WINDOWS = (2740, 2740, 2740, 2868)


def words(layout, *numbers):
    """Low word first."""
    packed = [struct.pack(layout, number) for number in numbers]
    return b"".join(data[i:i + 2] for data in packed for i in range(len(data) - 2, -1, -2))


def date(moment):
    return bytes([moment.month, moment.day, moment.hour, moment.year - 2000])


class Tv7(socketserver.ThreadingTCPServer):
    """Options:
    lacks     function 16 or 72; `unknown` says whether that one is "refused", "silent" or "ignored"
    missing   an exception code, or "zeros", "ones" or "stale"
    dated     "closing": a day or month bears its last hour; "bare": hour 0; "first": a month also bears day 1
    long      whether the exception to function 72 carries both codes and the request number
    """
    daemon_threads = True

    def __init__(self, now=datetime(2026, 3, 12, 10, 30), hours=5, days=5, months=5, billing=(31, 23), lacks=None,
                 unknown="refused", missing=132, dated="closing", long=True, tcp=False, serves_totals=True):
        super().__init__(("127.0.0.1", 0), Connection)
        self.__dict__.update(lacks=lacks, unknown=unknown, missing=missing, dated=dated, long=long, tcp=tcp,
                             serves_totals=serves_totals, billing=billing, writes=set(), lost=set())
        self.port = f"{'modbus-tcp' if tcp else 'tcp'}://127.0.0.1:{self.server_address[1]}"
        self.memory = bytearray(2 * 3700)
        self.put(0, bytes.fromhex("1702 0202 0000 0000 0000") + words(">I", 17001234))
        self.put(105, bytes(billing))
        self.counts = (hours, days, months, days)
        self.set_clock(now)
        self.refusal = 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def put(self, address, data):
        self.memory[2 * address:2 * address + len(data)] = data

    def set_clock(self, now):
        """`ends[archive]` are the bounds of its records' intervals, oldest first."""
        hours = [now.replace(minute=0, second=0) - i * HOUR for i in range(24 * 32 * (self.counts[2] + 3), -1, -1)]
        days = [end for end in hours if (end - HOUR).hour == self.billing[1]]
        months = [end for end in days if (end - HOUR).day == self.billing[0]
                  or (end - HOUR).day < self.billing[0] and (end + 23 * HOUR).day == 1]
        self.ends = [ends[-count - 1:] for ends, count in zip((hours, days, months, days), self.counts)]
        self.put(3540, date(now) + bytes([now.second, now.minute]))
        self.put(2676, b"\xff" * 54)
        for archive, ends in enumerate(self.ends):
            for address, end in zip((2676, 2688), ends[1:2] + ends[1:][-1:]):
                self.put(address + 3 * archive, date(self.stamp(archive, end)) + bytes(2))

    def stamp(self, archive, end):
        stamp = end - HOUR
        if archive and self.dated != "closing":
            stamp = stamp.replace(hour=0, day=1 if archive == 2 and self.dated == "first" else stamp.day)
        return stamp

    @staticmethod
    def heat(moment):
        """The running total in GJ."""
        return (moment - datetime(2020, 1, 1)) / HOUR / 4

    def record(self, archive, start, end):
        data = bytearray(date(self.stamp(archive, end)) + bytes(214))
        if archive == 3:
            data[108:116] = words(">d", self.heat(end))
        else:
            data[4:36] = words(">f", 80, 0.6, 10, 9.75, 50, 0.4, 10, 9.75)
            data[120:124] = words(">f", self.heat(end) - self.heat(start))
        return data

    def select(self, address, data):
        self.writes.add((address, len(data) // 2))
        archive, self.refusal = data[7], 0
        for start, end in zip(self.ends[archive], self.ends[archive][1:]):
            is_held = (archive, end) not in self.lost and (archive != 3 or self.serves_totals)
            if is_held and date(self.stamp(archive, end)) == data[:4]:
                return self.put(WINDOWS[archive], self.record(archive, start, end))
        if self.missing in ("zeros", "ones"):
            self.put(WINDOWS[archive], (b"\0" if self.missing == "zeros" else b"\xff") * 218)
        elif self.missing != "stale":
            self.refusal = self.missing

    def answer(self, pdu):
        function, address, count = struct.unpack(">BHH", pdu.ljust(5, b"\0")[:5])
        if function == self.lacks or function not in (3, 16, 72):
            return {"refused": bytes([function | 0x80, 1]), "silent": None, "ignored": pdu[:5]}[self.unknown]
        if function == 16:
            self.select(address, pdu[6:])
            return pdu[:5]
        if function == 72:
            self.select(int.from_bytes(pdu[5:7], "big"), pdu[13:])
        if address in WINDOWS and self.refusal:
            tail = b"\0" + pdu[11:13] if function == 72 and self.long else b""
            return bytes([function | 0x80, self.refusal]) + tail
        header = bytes([3, 2 * count]) if function == 3 else struct.pack(">BH", 72, 2 * count) + pdu[11:13]
        return header + self.memory[2 * address:2 * (address + count)]


class Connection(socketserver.BaseRequestHandler):
    def handle(self):
        while frame := self.request.recv(512):
            reply = self.server.answer(frame[7:] if self.server.tcp else frame[1:-2])
            if reply and self.server.tcp:
                self.request.sendall(frame[:4] + struct.pack(">H", 1 + len(reply)) + frame[6:7] + reply)
            elif reply:
                self.request.sendall(with_crc(frame[:1] + bytes(reply)))
