"""Simulated meters whose clocks stand still until they are moved, and what each of them has held."""
from __future__ import annotations

import contextlib
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Callable, Iterable, Iterator

from harness import Lab, Line, Meter, free_port

from .plan import Calls

Json = dict[str, Any]

ZONE = "Europe/Berlin"
BAUD = 57600
SPARE_ADDRESS, GENERIC_ADDRESS, FIRST_DEAD_ADDRESS = 9, 20, 30
GENERIC = f"generic:{GENERIC_ADDRESS}"
TCP_OR_MODEM = "--tcp or --dial"
# 60 days reach back past the start of the last whole month. They would fill a TSRV-034's ring, which could then lap
# while it is being read.
LINES = (
    "--pty", "tsrv043,fill={},daily=60,monthly=4", f"tsrv034:{SPARE_ADDRESS},fill=0", GENERIC,
    TCP_OR_MODEM, "tvk:1,fill={},daily=60,daily_totals=60,monthly=4,monthly_totals=4", "alfalog100m:2",
    f"tv7:{SPARE_ADDRESS},fill=0", GENERIC,
    "--pty", "etr02m,fill={},archive_minutes=60",
    # Paced, so that an acknowledgement can come too late.
    "--tcp", 0, "--baud", BAUD * 2, "im2300,fill={},daily=60,monthly=4",
    TCP_OR_MODEM, "tsrv034:1,fill={},daily=32,monthly=4", "tv7:2,fill={},daily=60,daily_totals=60,monthly=4",
    f"tsrv043:{SPARE_ADDRESS},fill=0", GENERIC,
)
# The number of each model's heat total for the heating on pipes 1 and 2.
HEATING = {"tsrv043": 1, "tvk": 1, "im2300": 1, "tsrv034": 4, "tv7": 1}
HOURLY = ("hourly", "full", "temperatures")
# With every ring at most half full of unread records, a step of this size overwrites none of them.
LONGEST_STEP = 200 * 3600
# A reading is stamped when its last reply has come; its first may be this many seconds older. One that a modem's
# hang-up has cut off goes on in a call that comes within a minute.
LONGEST_READING, LONGEST_PAUSE = 20, 60


@dataclass
class State:
    since: float  # the host's time
    values: Future[Json]


def systems(model: str) -> list[Json] | None:
    return [{"name": "heating", "energy": HEATING[model], "supply": 1, "return": 2}] if model in HEATING else None


def _line_words(fill: int, calls: Iterable[Calls | None]) -> Iterator[object]:
    modems = iter(calls)
    for word in LINES:
        if word != TCP_OR_MODEM:
            yield str(word).format(fill)
        elif call := next(modems, None):
            # A greeting in text would take 300 ms of each call, since only silence shows its end.
            yield from ("--dial", free_port(), "--modem",
                        f"teleofis,redial_ms=2,call_requests={call.exchanges or 0},call_ms={call.ms}")
        else:
            yield from ("--tcp", 0)


class Plant:
    """Each meter has a twin on a sound line, which is read once after every change.

    A device is named after its first meter's model. The first device of some lines has a spare of another model.
    """

    def __init__(self, lab: Lab, seed: int, start: str, fill: int, calls: tuple[Calls | None, ...]):
        self._lab = lab
        self.sim, self._twin = (lab.sim("--freeze", "--seed", seed, *_line_words(fill, modems), start=start,
                                        timezone=ZONE) for modems in (calls, ()))
        self.calls = dict(zip((line for line in self.sim.lines if line.modem), filter(None, calls)))
        self.meters = {meter.model: meter for meter in self.sim.meters if meter.address < SPARE_ADDRESS}
        self.generic_meters = [meter for meter in self.sim.meters if meter.address == GENERIC_ADDRESS]
        self.spares = {meter.line.meters[0].model: meter for meter in self.sim.meters if meter.address == SPARE_ADDRESS}
        self._readers = {line.port: ThreadPoolExecutor(1) for line in self._twin.lines}
        for reader in self._readers.values():
            lab.callback(reader.shutdown, cancel_futures=True)
        self._told: Counter[tuple[Meter, str]] = Counter()
        self._rings: dict[tuple[str, str], Json] = {}
        self.states: dict[str, list[State]] = {device: [] for device in self.meters}
        for device in self.meters:
            self.change(device, lambda meter: None)

    def _devices(self, line: Line, settings: Json) -> Iterator[Json]:
        calls = self.calls.get(line)
        if calls and calls.is_read_rarely:
            settings = {**settings, "interval": 3600, "archive_interval": 3600}
        for device, meter in self.meters.items():
            if meter.line is line:
                yield meter.device(id=device, systems=systems(meter.model), **settings)
        for address in range(FIRST_DEAD_ADDRESS, FIRST_DEAD_ADDRESS + (calls.dead_neighbours if calls else 0)):
            yield {"id": f"dead-{line.meters[0].model}-{address}", "model": "tsrv043", "address": address, **settings}

    def buses(self, **settings: float) -> list[Json]:
        """In the order of the simulator's lines."""
        return [line.bus(*self._devices(line, settings), baud=BAUD, timeout_ms=300,
                         adds_ninth_bit=line.meters[0].model == "im2300") for line in self.sim.lines]

    def longest_reading(self, meter: Meter) -> int:
        return LONGEST_READING + LONGEST_PAUSE * (meter.line in self.calls)

    def is_read_by_date(self, device: str) -> bool:
        return self.meters[device].model == "tv7"

    def advance(self, seconds: int) -> None:
        for device in self.meters:
            self.change(device, lambda meter: meter.clock(step=seconds))

    def write_journal(self, device: str, journal: str) -> None:
        self.change(device, lambda meter: meter.append(journal))

    @contextlib.contextmanager
    def unheard(self, device: str) -> Iterator[None]:
        """Makes several changes one, as the gateway sees them."""
        self.meters[device].mute()
        yield
        self.meters[device].unmute()

    def swap(self, device: str) -> None:
        """Within unheard(): the spare takes the meter's place, and its time."""
        now = self.meters[device].clock()["time"]
        self.meters[device], self.spares[device] = self.spares[device], self.meters[device]
        self.meters[device].mute()
        self.change(device, lambda meter: meter.clock(set=now, jump=True))

    def rings(self) -> dict[tuple[str, str], Json]:
        """Of the present meters."""
        self._rings = self._rings or {(device, name): ring for device, meter in self.meters.items()
                                      for name, ring in meter.archives().items()}
        return self._rings

    def archives(self) -> list[tuple[str, str]]:
        """Of the spares too."""
        return list(dict.fromkeys((device, name) for device, meter in [*self.meters.items(), *self.spares.items()]
                                  for name in meter.archives()))

    def news(self) -> Iterator[tuple[str, str, list[Json]]]:
        """Each archive's records since the last call."""
        for (device, name), ring in self.rings().items():
            meter = self.meters[device]
            told, self._told[meter, name] = self._told[meter, name], ring["written"]
            if told < ring["written"]:
                yield device, name, [{**truth, "model": meter.model} for truth in meter.records(name)[told:]]

    def export(self, device: str, archive: str) -> Future[list[Json]]:
        """The records that the twin still holds."""
        twin = self._twin[self.meters[device].id]
        return self._readers[twin.line.port].submit(self._ask, "archive", twin, archive)

    def _ask(self, command: str, twin: Meter, *words: str) -> list[Json]:
        ninth_bit = ["--adds-ninth-bit"] if twin.model == "im2300" else []
        return self._lab.cli(command, *twin.target(), *words, *ninth_bit, "--baud", BAUD, "--timezone", ZONE,
                             "--json", status=None if command == "archive" else 0).json_lines

    def change(self, device: str, change: Callable[[Meter], object]) -> None:
        twin = self._twin[self.meters[device].id]

        def follow() -> Json:
            change(twin)
            return self._ask("read", twin)[0]["values"]

        self.states[device].append(State(time.time(), self._readers[twin.line.port].submit(follow)))
        change(self.meters[device])
        self._rings = {}
