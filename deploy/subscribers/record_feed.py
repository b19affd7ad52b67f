"""Hands a subscriber every archive record from the broker, and asks the gateways for those that it lacks."""
from __future__ import annotations

import argparse
import hashlib
import hmac
import json
import logging
import os
import time
import uuid
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from typing import Any, Iterator, NamedTuple, Protocol

import paho.mqtt.client as paho

EARLIEST, LATEST = "1900-01-01", "2199-12-31"  # a meter's clock may fall to 1970, or jump far ahead
RETRY_SECONDS = 5
HOLES_AT_ONCE = 20  # of one archive
# Counted in rounds, one for each `diagnostics` message, in which no missing record has come.
ASK_FOR_HOLES, ASK_WHOLE_ARCHIVE, GIVE_UP = (1, 3), 5, 10
BAD_PAYLOAD = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)

log = logging.getLogger("heat2mqtt")


class Archive(NamedTuple):
    gateway: str
    device: str
    name: str


@dataclass(frozen=True)
class Record:
    id: str
    seq: int
    revision: int
    time: datetime
    start: datetime | None
    end: datetime | None
    energy_unit: str | None
    values: dict[str, Any]

    @staticmethod
    def parse(fields: dict[str, Any]) -> Record:
        start, end = (datetime.fromisoformat(fields[key]) if fields.get(key) else None for key in ("start", "end"))
        return Record(str(fields["id"]), int(fields["seq"]), int(fields.get("revision", 0)),
                      datetime.fromisoformat(fields["time"]), start, end,
                      str(fields["energy_unit"]) if fields.get("energy_unit") else None, dict(fields["values"]))


class Keeper(Protocol):
    """Where the records go."""

    def wants(self, archive: Archive) -> bool: ...

    def keep(self, archive: Archive, record: Record) -> None:
        """Returns once the record is safe: only then is the broker told. ValueError passes the record over."""

    def held(self, archive: Archive, from_seq: int) -> list[tuple[int, datetime]]:
        """The `seq` and `time` of the records from that one on, by rising `seq`."""

    def tick(self) -> None:
        """Called between messages, and once a second when there are none."""


class Listener(Protocol):
    """Takes other topics than records."""

    @property
    def filters(self) -> tuple[str, ...]:
        """Below the prefix. It gets `diagnostics` too."""

    def take(self, gateway: str, levels: list[str], payload: Any) -> None:
        """As Keeper.keep. The payload of a cleared topic is None."""


class Hole(NamedTuple):
    """Records that are missing, by `seq`, and the times of those on either side."""
    first: int
    last: int
    after: datetime | None
    before: datetime | None

    def times(self) -> tuple[str, str]:
        after, before = self.after, self.before
        if after and before and after > before:
            after, before = before, after
        return after.isoformat() if after else EARLIEST, before.isoformat() if before else LATEST


def find_holes(held: list[tuple[int, datetime]], settled: int, newest: int) -> list[Hole]:
    holes, previous, after = [], settled, None
    for seq, before in [*(entry for entry in held if entry[0] <= newest), (newest + 1, None)]:
        if seq > previous + 1:
            holes.append(Hole(previous + 1, seq - 1, after, before))
        previous, after = seq, before
    return holes


@dataclass
class CatchUp:
    """Decides what to ask one gateway for."""
    settled: Counter[Archive] = field(default_factory=Counter)  # up to this `seq`, all is held or given up
    holes: dict[Archive, list[Hole]] = field(default_factory=dict)
    idle_rounds: int = 0

    def look(self, keeper: Keeper, newest: dict[Archive, int]) -> bool:
        """Finds the holes anew, and says whether one of the last round has changed."""
        before, self.holes = self.holes, {}
        for archive, seq in newest.items():
            settled = self.settled[archive] if self.settled[archive] <= seq else 0  # a lost store counts anew
            holes = find_holes(keeper.held(archive, settled), settled, seq)[:HOLES_AT_ONCE]
            self.settled[archive] = holes[0].first - 1 if holes else seq
            if holes:
                self.holes[archive] = holes
        # Records that are on their way are not asked for.
        self.idle_rounds = self.idle_rounds + 1 if self.holes and self.holes == before else 0
        return any(self.holes.get(archive) != holes for archive, holes in before.items())

    def requests(self) -> Iterator[tuple[Archive, str, str]]:
        for archive, holes in self.holes.items():
            if self.idle_rounds in ASK_FOR_HOLES:
                for hole in holes:
                    yield archive, *hole.times()
            # A late record lies in time far from its neighbours. A hole at the start is what the store has dropped.
            elif self.idle_rounds == ASK_WHOLE_ARCHIVE and holes[-1].first > 1:
                yield archive, EARLIEST, LATEST
            elif self.idle_rounds == GIVE_UP:
                self.settled[archive] = holes[-1].last
                log.warning("%s: the gateway did not send the records with seq %s", "/".join(archive),
                            ", ".join(f"{hole.first} to {hole.last}" for hole in holes))


def argument_parser(description: str | None, client_id: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, epilog=(
        "Secrets come from the environment: MQTT_PASSWORD, and HEAT2MQTT_SIGNING_KEY for --command-user."))
    parser.add_argument("--host", default="127.0.0.1", help="the broker (%(default)s)")
    parser.add_argument("--port", type=int, default=1883, help="its port (%(default)s)")
    parser.add_argument("--ca-file", help="use TLS, and trust the certificates in this file")
    parser.add_argument("--user", help="the broker's user")
    parser.add_argument("--client-id", default=client_id, help="one for each copy that runs (%(default)s)")
    parser.add_argument("--prefix", default="heat2mqtt", help="the gateways' topic prefix (%(default)s)")
    parser.add_argument("--command-user", help="the gateways' user who signs `resend`; anonymous otherwise")
    return parser


class Feed:
    def __init__(self, options: argparse.Namespace, keeper: Keeper, listener: Listener | None = None):
        self.options, self.keeper, self.listener = options, keeper, listener
        self.signing_key = os.environ.get("HEAT2MQTT_SIGNING_KEY", "")
        if options.command_user and not self.signing_key:
            raise SystemExit("--command-user needs that user's signing_key in HEAT2MQTT_SIGNING_KEY")
        self.catch_ups: dict[str, CatchUp] = {}
        self.command_mark = uuid.uuid4().hex[:8]
        library: Any = paho  # versions 1 and 2 differ in the first argument
        version = [library.CallbackAPIVersion.VERSION2] if hasattr(library, "CallbackAPIVersion") else []
        self.client = library.Client(*version, client_id=options.client_id, clean_session=False)
        self.client.on_connect, self.client.on_message = self._connected, self._received
        if options.user:
            self.client.username_pw_set(options.user, os.environ.get("MQTT_PASSWORD"))
        if options.ca_file:
            try:
                self.client.tls_set(options.ca_file)
            except OSError as error:
                raise SystemExit(f"--ca-file {options.ca_file}: {error}") from None

    def run(self) -> None:
        logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
        while True:
            try:
                self.client.connect(self.options.host, self.options.port)
                while self.client.loop(1.0) == 0:
                    self.keeper.tick()
                log.warning("the connection to the broker has ended")
            except OSError as error:
                log.warning("no connection to the broker at %s:%d: %s", self.options.host, self.options.port, error)
            time.sleep(RETRY_SECONDS)

    def _connected(self, _client: object, _data: object, _flags: object, reason: object, *_rest: object) -> None:
        if reason != 0:
            log.error("the broker refuses the connection (%s): check --user and MQTT_PASSWORD", reason)
            return
        # QoS 0 keeps the broker from saving up old diagnostics.
        filters = {"+/+/archive/+": 1, "+/diagnostics": 0, "+/+/result": 0}
        filters |= dict.fromkeys(self.listener.filters if self.listener else (), 1)
        self.client.subscribe([(f"{self.options.prefix}/{topic}", qos) for topic, qos in filters.items()])
        log.info("connected to the broker")

    def _received(self, _client: object, _data: object, message: Any) -> None:
        """Paho acknowledges when this returns. An error of the keeper ends the program, and the record comes again."""
        try:
            payload = json.loads(message.payload or "null")
            gateway, *levels = message.topic.removeprefix(self.options.prefix + "/").split("/")
            if levels == ["diagnostics"]:
                self._catch_up(gateway, payload["devices"])
            elif levels[1] == "result":
                self._report(f"{gateway}/{levels[0]}", payload)
            elif levels[1] == "archive" and self.keeper.wants(archive := Archive(gateway, levels[0], levels[2])):
                self.keeper.keep(archive, Record.parse(payload))
            if self.listener:
                self.listener.take(gateway, levels, payload)
        except BAD_PAYLOAD as error:
            log.warning("passed over a message on %s: %r", message.topic, error)

    def _catch_up(self, gateway: str, devices: dict[str, Any]) -> None:
        newest = {Archive(gateway, device, name): int(progress["seq"])
                  for device, figures in devices.items() for name, progress in figures["archives"].items()}
        catch_up = self.catch_ups.setdefault(gateway, CatchUp())
        if catch_up.look(self.keeper, {archive: seq for archive, seq in newest.items() if self.keeper.wants(archive)}):
            # This gateway's records may have filled the broker's queue, so the others have had no fair try.
            for other in self.catch_ups.values():
                other.idle_rounds = min(other.idle_rounds, ASK_FOR_HOLES[0])
        for request in catch_up.requests():
            self._ask(*request)

    def _ask(self, archive: Archive, first: str, last: str) -> None:
        topic = f"{self.options.prefix}/{archive.gateway}/{archive.device}/cmd/resend"
        expires = datetime.now(timezone.utc) + timedelta(minutes=10)
        body = json.dumps({"id": self.command_mark + uuid.uuid4().hex, "expires": expires.isoformat("T", "seconds"),
                           "archive": archive.name, "from": first, "to": last})
        if self.options.command_user:
            signature = hmac.new(self.signing_key.encode(), f"{topic}\n{body}".encode(), hashlib.sha256).hexdigest()
            body = json.dumps({"user": self.options.command_user, "body": body, "signature": signature})
        self.client.publish(topic, body, qos=1)
        log.info("%s: asked for the records from %s to %s", "/".join(archive), first, last)

    def _report(self, device: str, result: dict[str, Any]) -> None:
        if str(result.get("id")).startswith(self.command_mark) and result["status"] != "ok":
            log.error("%s refuses `resend`: %s. Check --command-user, and start again", device, result["error"])
