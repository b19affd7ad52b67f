"""Simulated meters whose clocks stand still until they are moved, and what each of them has held."""
from __future__ import annotations

import contextlib
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Callable, Iterator

from harness import Lab, Meter

Json = dict[str, Any]

ZONE = "Europe/Berlin"
BAUD = 57600
LINES = (
    "--pty", "tsrv043,fill=3",
    "--tcp", 0, "tvk:1,fill=3", "alfalog100m:2",
    "--pty", "etr02m,fill=3,archive_minutes=60",
    "--tcp", 0, "--baud", BAUD * 2, "im2300,fill=3",  # paced, so that an acknowledgement can come too late
)
DATA_ONLY_MODELS = ("tsrv034", "tv7")
JOURNALS = (("tsrv043", "settings_log"), ("tvk", "fault_log"), ("tvk", "settings_log"),
            ("im2300", "events"), ("im2300", "errors"))
# With every ring at most half full of unread records, a step of this size overwrites none of them.
LONGEST_STEP = 200 * 3600


@dataclass
class State:
    since: float  # the host's time
    values: Future[Json]


class Plant:
    """Each meter has a twin on a sound line, which is read once after every change."""

    def __init__(self, lab: Lab, seed: int, start: str, fill: int):
        self._lab = lab
        models = lab.cli("models").stdout.split()  # an earlier release, run for comparison, has fewer
        others = [f"{model}:{address},fill=3" for address, model in enumerate(DATA_ONLY_MODELS, 1) if model in models]
        lines = [str(word).replace("fill=3", f"fill={fill}") for word in (*LINES, *(others and ["--tcp", 0, *others]))]
        self.sim, self._twin = (lab.sim("--freeze", "--seed", seed, *lines, start=start, timezone=ZONE)
                                for _ in range(2))
        self._readers = {line.port: ThreadPoolExecutor(1) for line in self._twin.lines}
        for reader in self._readers.values():
            lab.callback(reader.shutdown, cancel_futures=True)
        self.states: dict[str, list[State]] = {meter.id: [] for meter in self.sim.meters}
        self.read_by_position = self.states.keys() - {"tv7"}  # a TV7 gives its records by their dates
        for device in self.states:
            self.change(device, lambda meter: None)

    def buses(self, **device: float) -> list[Json]:
        return [line.bus(*(meter.device(**device) for meter in line.meters), baud=BAUD, timeout_ms=300,
                         adds_ninth_bit=line.meters[0].model == "im2300") for line in self.sim.lines]

    def advance(self, seconds: int) -> None:
        for device in self.states:
            self.change(device, lambda meter: meter.clock(step=seconds))

    def write_journal(self, device: str, journal: str) -> None:
        self.change(device, lambda meter: meter.append(journal))

    @contextlib.contextmanager
    def unheard(self, device: str) -> Iterator[None]:
        """Makes several changes one, as the gateway sees them."""
        self.sim[device].mute()
        yield
        self.sim[device].unmute()

    def rings(self) -> dict[tuple[str, str], Json]:
        return {(meter.id, name): ring for meter in self.sim.meters for name, ring in meter.archives().items()}

    def export(self, device: str, archive: str) -> Future[list[Json]]:
        """The records that the twin still holds."""
        twin = self._twin[device]
        return self._readers[twin.line.port].submit(self._ask, "archive", twin, archive)

    def _ask(self, command: str, twin: Meter, *words: str) -> list[Json]:
        ninth_bit = ["--adds-ninth-bit"] if twin.model == "im2300" else []
        return self._lab.cli(command, *twin.target(), *words, *ninth_bit, "--baud", BAUD, "--timezone", ZONE,
                             "--json", status=None if command == "archive" else 0).json_lines

    def change(self, device: str, change: Callable[[Meter], object]) -> None:
        twin = self._twin[device]

        def follow() -> Json:
            change(twin)
            return self._ask("read", twin)[0]["values"]

        self.states[device].append(State(time.time(), self._readers[twin.line.port].submit(follow)))
        change(self.sim[device])
