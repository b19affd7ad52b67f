"""An MQTT client that keeps all it receives."""
from __future__ import annotations

import json
import time
import uuid
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Callable

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from .payloads import check_payload
from .support import DEADLINE, wait_until


@dataclass
class Message:
    topic: str
    payload: bytes
    qos: int
    retain: bool  # MQTT 5: as published. 3.1.1: only if it came from the broker's store
    properties: Any
    at: float  # time.monotonic()

    @property
    def text(self) -> str:
        return self.payload.decode(errors="replace")

    @cached_property
    def json(self) -> Any:
        return json.loads(self.payload)


def new_client(name: str, **options: Any) -> paho.Client:
    """With the callbacks of paho-mqtt 1, which version 2 gives on request."""
    if hasattr(paho, "CallbackAPIVersion"):
        options["callback_api_version"] = paho.CallbackAPIVersion.VERSION1
    return paho.Client(client_id=name, **options)


Where = Callable[[Message], Any]


class Collector:
    """Topics to wait for are filters (+ and #), either whole or relative to `base`.

    `since` takes a mark(), to look only at what came after it. `prepare` gets the Paho client before it
    connects, for a password or TLS. After a broker's restart it connects and subscribes again.
    """

    def __init__(self, port: int, *, version: int = 5, subscribe: str | list[str] = "#",
                 base: str = "heat2mqtt/gw", prepare: Callable[[paho.Client], object] | None = None):
        self.base = base
        self.all: list[Message] = []
        self.problems: list[str] = []
        self._subscribed = False
        name = f"collector-{uuid.uuid4().hex[:12]}"
        if version == 5:
            self.client = new_client(name, protocol=paho.MQTTv5)
            session = Properties(PacketTypes.CONNECT)
            session.SessionExpiryInterval = 3600
            connect = {"clean_start": False, "properties": session}
            options = paho.SubscribeOptions(qos=1, retainAsPublished=True)
        else:
            self.client = new_client(name, clean_session=False, protocol=paho.MQTTv311)
            connect, options = {}, 1
        filters = [subscribe] if isinstance(subscribe, str) else subscribe
        self.client.on_connect = lambda *_: self.client.subscribe([(text, options) for text in filters])
        self.client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self.client.on_disconnect = lambda *_: setattr(self, "_subscribed", False)
        self.client.on_message = self._receive
        self.client.reconnect_delay_set(0.05, 0.2)
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", port, keepalive=600, **connect)
        self.client.loop_start()
        self.wait_connected()

    def _receive(self, _client: paho.Client, _data: None, raw: paho.MQTTMessage) -> None:
        try:
            check_payload(raw.topic, raw.payload, sample=True)
        except Exception as problem:
            self.problems.append(f"{raw.topic}: {problem}")
        properties = getattr(raw, "properties", None)
        self.all.append(Message(raw.topic, raw.payload, raw.qos, bool(raw.retain), properties,
                                time.monotonic()))

    def wait_connected(self) -> None:
        wait_until(lambda: self._subscribed, "the collector to subscribe")

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()
        assert not self.problems, "bad payloads:\n" + "\n".join(self.problems[:5])

    def mark(self) -> int:
        return len(self.all)

    def _select(self, messages: list[Message], topic: str, where: Where | None) -> list[Message]:
        filters = (topic, f"{self.base}/{topic}")
        wanted = {name for name in {m.topic for m in messages}
                  if any(paho.topic_matches_sub(pattern, name) for pattern in filters)}
        return [m for m in messages if m.topic in wanted and (where is None or where(m))]

    def messages(self, topic: str = "#", where: Where | None = None, since: int = 0) -> list[Message]:
        return self._select(self.all[since:], topic, where)

    def wait_count(self, topic: str, count: int, where: Where | None = None, since: int = 0,
                   timeout: float = DEADLINE) -> list[Message]:
        """Waits for at least `count` such messages, and returns all that there are by then."""
        found: list[Message] = []

        def enough() -> bool:
            nonlocal since
            fresh = self.all[since:]
            since += len(fresh)
            found.extend(self._select(fresh, topic, where))
            return len(found) >= count

        try:
            wait_until(enough, timeout=timeout)
        except AssertionError:
            raise AssertionError(f"{len(found)} of {count} messages on {topic} in {timeout:g} s") from None
        return found

    def wait_for(self, topic: str, where: Where | None = None, since: int = 0,
                 timeout: float = DEADLINE) -> Message:
        """The first such message, whether it has come already or is still to come."""
        return self.wait_count(topic, 1, where, since, timeout)[0]

    def wait_next(self, topic: str, where: Where | None = None, timeout: float = DEADLINE) -> Message:
        """The first such message from now on."""
        return self.wait_for(topic, where, self.mark(), timeout)

    def wait_value(self, topic: str, text: str, timeout: float = DEADLINE) -> None:
        """Waits until the latest message on a topic is `text`."""
        wait_until(lambda: [m.text for m in self.messages(topic)[-1:]] == [text], f"{topic} = {text}",
                   timeout)

    def publish(self, topic: str, payload: Any, retain: bool = False, **properties: Any) -> None:
        """To a whole topic, at QoS 1. A dict goes as JSON; properties are such as ResponseTopic="x"."""
        extra = Properties(PacketTypes.PUBLISH) if properties else None
        for key, value in properties.items():
            setattr(extra, key, value)
        self.wait_connected()
        body = json.dumps(payload) if isinstance(payload, (dict, list)) else payload
        sent = self.client.publish(topic, body, 1, retain, extra)
        wait_until(sent.is_published, f"the broker to take {topic}")

    def command(self, device: str, verb: str, body: Any = None, /, **fields: Any) -> dict[str, Any]:
        """Sends `fields` with a fresh id, or else `body` as it is, and returns the result's payload."""
        if body is None:
            body = {"id": uuid.uuid4().hex[:12], **fields}
        wanted = body.get("id") if isinstance(body, dict) else None
        since = self.mark()
        self.publish(f"{self.base}/{device}/cmd/{verb}", body)
        return self.wait_for(f"{device}/result", lambda m: wanted in (None, m.json.get("id")), since).json

    def summary(self) -> str:
        """For each topic, how many messages came and how the last began."""
        by_topic: dict[str, list[Message]] = {}
        for message in self.all[:]:
            by_topic.setdefault(message.topic, []).append(message)
        return "\n".join(f"{len(found):5} {topic} {found[-1].text[:200]}"
                         for topic, found in list(by_topic.items())[:80])
