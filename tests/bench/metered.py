"""A month of one TSRV-043 on a metered link: conf/metered-link.cfg, with its intervals shortened."""
from __future__ import annotations

import contextlib
import re
import socket
from typing import Iterator

from aids.delivery import Authority, tls_listener
from harness import ROOT, Lab, Message, Proxy, to_libconfig

from .figure import Figure, at_most

DAYS = 30
SPEED = 3000  # a day in 29 s
HOURS = 24
READINGS = 288
PING_BYTES = {False: 4, True: 4 + 2 * 22}  # a PINGREQ and its answer, by whether TLS 1.3 wraps them
INTERVALS = ("min_interval", "interval")


class CountingProxy(Proxy):
    """Counts the bytes of both directions."""

    def __init__(self, target_port: int):
        self.sizes: list[int] = []
        super().__init__(target_port)

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                self.sizes.append(len(data))
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def example(settings: dict[str, object]) -> str:
    text = (ROOT / "conf/metered-link.cfg").read_text()
    for key in INTERVALS:
        text = re.sub(rf"\b{key} = (\d+);", lambda found: f"{key} = {int(found[1]) / SPEED:.4f};", text)
    for key, value in settings.items():
        text = re.sub(rf"\b{key} = [^;]+;", to_libconfig({key: value}).strip(), text)
    return text.replace("backfill_days", f"archive_interval = {1800 / SPEED}; backfill_days")


def is_reading(message: Message) -> bool:
    return message.topic.endswith(("/state", "/history"))


def one_day(lab: Lab, secure: bool) -> Iterator[Figure]:
    authority = Authority(lab.folder / f"authority-{secure}")
    port, listener = tls_listener(authority)
    broker = lab.new_broker(listener)
    mqtt = lab.collector(broker, base="heat2mqtt/site-7")
    proxy = CountingProxy(port if secure else broker.port)
    lab.callback(proxy.close)
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0", start="now")
    (lab.folder / "broker.password").write_text("a-password-of-24-letters\n")
    gateway = lab.gateway(start=False, env={"SSL_CERT_FILE": authority.file})
    gateway.config_path.write_text(example({
        "url": f"ssl://localhost:{proxy.port}" if secure else proxy.url, "state_dir": str(gateway.state_dir),
        "port": sim.port, "diagnostics_interval": 3600 / SPEED}))
    gateway.start()
    mqtt.wait_for("house-12/settings")
    mqtt.wait_count("house-12/state", 20)

    start_bytes, since = sum(proxy.sizes), mqtt.mark()
    for hour in range(1, HOURS + 1):
        sim.meter.append("hourly")
        mqtt.wait_count("house-12/+", hour * READINGS // HOURS, is_reading, since)
        if hour == HOURS // 2:
            proxy.cut()
    mqtt.wait_count("house-12/archive/hourly", HOURS, since=since)
    diagnostics = mqtt.wait_count("diagnostics", HOURS, since=since)
    readings = mqtt.messages("house-12/+", is_reading, since)
    # Where the machine cannot keep the pace, the shortened day gets more of these than a real one.
    surplus = sum(len(message.payload) for message in diagnostics[HOURS:] + readings[READINGS:])
    day_bytes = sum(proxy.sizes) - start_bytes - surplus
    # A keep-alive cannot be shortened as much, so the most pings that a real day can have are added.
    day_bytes += 86400 // int(re.findall(r"keepalive = (\d+);", example({}))[0]) * PING_BYTES[secure]
    records = len(mqtt.messages("house-12/archive/+", since=since))
    gateway.stop()

    link = "over TLS" if secure else "plain"
    yield Figure(f"{link}, a day", f"{day_bytes} bytes, with {records} records; the start took {start_bytes}")
    month = DAYS * day_bytes / 1e6
    title = f"{link}, {DAYS} days"
    yield Figure(title, f"{month:.4g} MB") if secure else at_most(title, month, 10, "MB")


def month(lab: Lab) -> Iterator[Figure]:
    for secure in False, True:
        yield from one_day(lab, secure)
