"""Everything that one test starts."""
from __future__ import annotations

import itertools
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Mapping, Sequence, TypeVar

from . import gateway
from .broker import Broker
from .collector import Collector
from .config import merged
from .gateway import Gateway, Result, run
from .process import Process
from .proxy import Proxy
from .simulator import START, Simulator
from .support import ZONE

P = TypeVar("P", bound=Process)
Env = Mapping[str, object]


class Lab(ExitStack):
    """A context manager: on leaving it, all is stopped, the last started first."""

    def __init__(self, folder: Path):
        super().__init__()
        self.folder = folder
        self._numbers = itertools.count(1)
        self._processes: list[Process] = []
        self._collectors: list[Collector] = []
        self._has_clock_at_start = False

    def _path(self, kind: str, suffix: str = "") -> Path:
        return self.folder / f"{kind}-{next(self._numbers)}{suffix}"

    def own(self, process: P, start: bool = True) -> P:
        """Stops it at the end, and shows its log in a failure's report."""
        self._processes.append(process)
        self.callback(process.close)
        if start:
            process.start()
        return process

    @cached_property
    def broker(self) -> Broker:
        """The default broker, started when first used. A test may assign another before that."""
        return self.new_broker()

    def new_broker(self, config: str = "", start: bool = True, **options: Any) -> Broker:
        return self.own(Broker(self._path("broker"), config, **options), start)

    def collector(self, broker: Broker | None = None, **options: Any) -> Collector:
        collector = Collector((broker or self.broker).port, **options)
        self._collectors.append(collector)
        self.callback(collector.close)
        return collector

    def sim(self, *args: object, start: str = START, timezone: str = ZONE) -> Simulator:
        """Takes heat2mqtt-sim's own words. Each "--pty", or naming no line, gives a pty with a --link."""
        self._has_clock_at_start |= start == START
        words: list[object] = ["--start", start, "--timezone", timezone]
        if not {"--pty", "--link", "--tcp", "--modbus-tcp", "--dial"} & set(map(str, args)):
            args = ("--pty", *args)
        for word in args:
            words += ["--link", self._path("tty")] if word == "--pty" else [word]
        return self.own(Simulator(words, self._path("sim", ".log")))

    def gateway(self, *buses: Mapping[str, Any], start: bool = True, args: Sequence[object] = (),
                env: Env | None = None, **sections: Any) -> Gateway:
        """`sections` are merged over the defaults: gateway={"trust_clock": True}, access={...}.

        With start=False it only writes the file, whose config_path also serves the command line.
        """
        path = self._path("gateway", ".cfg")
        defaults: dict[str, Any] = {
            "gateway": {"id": "gw", "state_dir": str(path.with_suffix("")), "timezone": ZONE},
            "buses": list(buses),
        }
        if self._has_clock_at_start:  # which is far from the host's time, and would raise an alert in every test
            defaults["alerts"] = {"clock_drift": 0}
        path.with_suffix("").mkdir()
        destination = sections.get("mqtt", {})
        if isinstance(destination, Mapping) and "url" not in destination:
            defaults["mqtt"] = {"url": self.broker.url}
        return self.own(Gateway(path, merged(defaults, sections), args, env), start)

    def cli(self, *args: object, **options: Any) -> Result:
        """Runs heat2mqtt. Options: status (0; None for any), stdin, env, timeout."""
        return run([gateway.PROGRAM, *args], **options)

    def spawn(self, *argv: object, env: Env | None = None) -> Process:
        """Any other program that should run until the test ends."""
        return self.own(Process(argv, self._path(Path(str(argv[0])).stem, ".log"), env))

    def proxy(self, target_port: int | None = None) -> Proxy:
        """In front of the default broker, unless another port is given."""
        proxy = Proxy(target_port or self.broker.port)
        self.callback(proxy.close)
        return proxy

    def logs(self) -> list[tuple[str, str]]:
        """Titles and texts, for a failure's report."""
        logs = [(p.log_path.name, "\n".join(p.log.splitlines()[-80:])) for p in self._processes]
        return logs + [("messages collected", collector.summary()) for collector in self._collectors]
