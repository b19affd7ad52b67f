"""A second broker that is dead until the run ends, and the verdict on what it gets then."""
from __future__ import annotations

import json
from typing import Iterator

from harness import Lab, free_port

from .plant import HOURLY
from .received import Received
from .verdict import ArchiveVerdict, covers, instant


class DeadDestination:
    def __init__(self, lab: Lab, verdicts: dict[tuple[str, str], ArchiveVerdict]):
        self._lab, self._verdicts = lab, verdicts
        self._proxy = lab.proxy(free_port())
        self.config = {"name": "second", "url": self._proxy.url}
        self._received: Received | None = None
        self._values: dict[tuple[str, str], dict[str, object]] = {key: {} for key in verdicts}  # by id
        self._taken = dict.fromkeys(verdicts, 0)

    def revive(self) -> None:
        broker = self._lab.new_broker()
        self._received = Received(broker.port)
        self._lab.callback(self._received.close)
        self._proxy.target_port = broker.port

    def _unsent(self, key: tuple[str, str]) -> list[dict]:
        """The records that the store was given, and that have not come here."""
        if not self._received:
            return []
        for record in map(json.loads, self._received.records[key][self._taken[key]:]):
            self._taken[key] += 1
            self._values[key][record["id"]] = record["values"]
        return [written.came for written in self._verdicts[key].written
                if written.came and written.is_stored and written.came["id"] not in self._values[key]]

    def unexplained(self) -> Iterator[str]:
        """Only hours may be missing, and only with an event."""
        for device, name in self._verdicts if self._received else ():
            gaps = [event for event in self._received.events[device][:]
                    if name in HOURLY and event.get("archive") == name and event.get("reason") == "store_full"]
            missing = [record["time"] for record in self._unsent((device, name))
                       if not any(covers(gap, instant(record["time"]), instant(record["time"])) for gap in gaps)]
            if missing:
                yield f"{device}/{name}: the second destination lacks {len(missing)} records, from {missing[0]}"

    def dropped(self) -> int:
        return sum(len(self._unsent(key)) for key in self._verdicts)

    def faults(self) -> Iterator[str]:
        yield from self.unexplained()
        for key, verdict in self._verdicts.items():
            if differing := [name for name, values in self._values[key].items()
                             if name in verdict.by_id and values != verdict.by_id[name]["values"]]:
                yield f"{'/'.join(key)}: the second destination got other values for {differing[:3]}"
