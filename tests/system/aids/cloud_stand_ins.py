"""Small MQTT servers that keep ThingsBoard's and Azure IoT Hub's rules, as their sources and documents state them."""
import base64
import contextlib
import hmac
import json
import socket
import threading
import time
from urllib.parse import parse_qsl, quote

from aids.delivery import read_packet
from harness import free_port

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 8, 12, 14
QUOTA_EXCEEDED = 0x97


class Harmless(int):
    """A PUBACK's reason after which the connection stays open."""


def packet(first, body):
    size, length = len(body), b""
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return bytes([first]) + length + bytes([size]) + body


class Fields:
    def __init__(self, data):
        self.rest = data

    def take(self, count):
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def length(self):
        byte = self.take(1)[0]
        return byte & 127 | (self.length() << 7 if byte > 127 else 0)

    def text(self):
        return self.take(int.from_bytes(self.take(2), "big")).decode()


class StandIn:
    """Serves one client at a time. `admit` and `take` are the platform's part."""

    def __init__(self, lab):
        self.port = free_port()
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.connections = 0
        self._client, self._five = None, False
        self._listener = socket.create_server(("127.0.0.1", self.port))
        lab.callback(self._listener.close)
        lab.callback(self._listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self._serve, daemon=True).start()

    def admit(self, client_id, password):
        return True

    def send(self, topic, body):
        head = len(topic).to_bytes(2, "big") + topic.encode() + b"\0" * self._five
        self._client.sendall(packet(0x30, head + json.dumps(body).encode()))

    def _serve(self):
        with contextlib.suppress(OSError):
            while client := self._listener.accept()[0]:
                self._client = client
                with contextlib.suppress(OSError), client, client.makefile("rb") as stream:
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    while (data := read_packet(stream)) and self._answer(data[0], Fields(data[1:])):
                        pass

    def _answer(self, first, fields):
        """False to hang up."""
        fields.length()
        if first >> 4 == CONNECT:
            return self._connect(fields)
        if first >> 4 == PUBLISH:
            return self._publish(fields, first >> 1 & 3)
        if first >> 4 == SUBSCRIBE:
            self._client.sendall(packet(0x90, fields.take(2) + b"\0" * self._five + b"\1"))
        if first >> 4 == PINGREQ:
            self._client.sendall(packet(0xD0, b""))
        return first >> 4 != DISCONNECT

    def _connect(self, fields):
        fields.text()
        version, flags, *_ = fields.take(4)
        self._five = version == 5
        fields.take(fields.length() if self._five else 0)
        client_id, _, password = fields.text(), flags & 0x80 and fields.text(), flags & 0x40 and fields.text()
        admitted = self.admit(client_id, password)
        self.connections += admitted
        self._client.sendall(packet(0x20, bytes([0, 0 if admitted else 5]) + b"\0" * self._five))
        return admitted

    def _publish(self, fields, qos):
        topic, number = fields.text(), fields.take(2 * qos)
        fields.take(fields.length() if self._five else 0)
        reason = self.take(topic, json.loads(fields.rest))
        if qos and isinstance(reason, int):
            self._client.sendall(packet(0x40, number + bytes([reason]) * self._five))
        return not reason or isinstance(reason, Harmless)


class ThingsBoard(StandIn):
    """Charges every key to a token bucket of `keys_a_second`. With `states_limits` it answers getSessionLimits."""

    def __init__(self, lab, keys_a_second=10**6, states_limits=True, is_gateway=True):
        self.capacity, self.states_limits, self.is_gateway = keys_a_second, states_limits, is_gateway
        self.telemetry, self.attributes, self.own = {}, {}, {}  # telemetry by time
        self.replies, self.greetings, self.sizes, self.arrivals = [], [], [], []
        self.refusals = 0
        self._tokens, self._filled = keys_a_second, time.monotonic()
        super().__init__(lab)

    def values(self, key):
        return {ts: row[key] for ts, row in sorted(self.telemetry.copy().items()) if key in row}

    def _charge(self, keys):
        now = time.monotonic()
        self._tokens, self._filled = min(self.capacity, self._tokens + (now - self._filled) * self.capacity), now
        self.sizes.append(keys)
        allowed = keys <= self._tokens
        self._tokens -= keys * allowed
        self.refusals += not allowed
        return allowed

    def _store(self, row, values):
        if not self._charge(len(values)):
            return QUOTA_EXCEEDED
        row().update(values)
        self.arrivals += values.items()
        return 0

    def take(self, topic, body):
        """A PUBACK's reason, after which any but 0 ends the connection; or None for no answer."""
        if topic.startswith("v1/gateway/") and not self.is_gateway:
            return None
        if topic == "v1/gateway/telemetry":
            [[entry]] = body.values()
            return self._store(lambda: self.telemetry.setdefault(entry["ts"], {}), entry["values"])
        if topic == "v1/gateway/attributes":
            return self._store(lambda: self.attributes, *body.values())
        if topic in ("v1/devices/me/telemetry", "v1/devices/me/attributes"):
            return self._store(lambda: self.own, {f"own.{key}": value for key, value in body.items()})
        if topic.startswith("v1/devices/me/rpc/request/") and self.states_limits:
            rates = {"messages": None, "telemetryMessages": None, "telemetryDataPoints": f"{self.capacity}:1"}
            self.send(topic.replace("request", "response"),
                      {"maxPayloadSize": 65536, "maxInflightMessages": 100, "rateLimits": rates,
                       "gatewayRateLimits": rates})
        {"v1/gateway/rpc": self.replies, "v1/gateway/connect": self.greetings}.get(topic, []).append(body)
        return 0


class ThingsBoardOfMany(StandIn):
    """Has no rate limit for meters. It cannot create those in `refused`, and answers them with `refusal`."""

    def __init__(self, lab, refused=(), refusal=None, own_keys_a_minute=None):
        self.refused, self.refusal, self.own_keys_a_minute = set(refused), refusal, own_keys_a_minute
        self.types, self.records, self.own_keys = {}, {}, 0
        super().__init__(lab)

    def seqs(self, device):
        return list(dict.fromkeys(self.records.get(device, [])))

    def take(self, topic, body):
        if topic.startswith("v1/devices/me/rpc/request/"):
            rates = {"telemetryDataPoints": self.own_keys_a_minute and f"{self.own_keys_a_minute}:60"}
            self.send(topic.replace("request", "response"), {"rateLimits": rates})
        elif topic.startswith("v1/devices/me/"):
            self.own_keys += len(body)
        else:
            device = body.get("device") or next(iter(body))
            if device in self.refused:
                return self.refusal
            self.types.setdefault(device, body.get("type", "default"))
            if topic == "v1/gateway/telemetry" and "hourly.seq" in body[device][0]["values"]:
                self.records.setdefault(device, []).append(body[device][0]["values"]["hourly.seq"])
        return 0


class IotHub(StandIn):
    """Takes only an unexpired SAS token made with `key`. While `hangs_up`, it does so on every message."""

    def __init__(self, lab, key):
        self.key = key
        self.hangs_up = False
        self.expiries, self.messages = [], []
        super().__init__(lab)

    def kinds(self, kind):
        return [body for properties, body in self.messages[:] if properties["kind"] == kind]

    def admit(self, client_id, password):
        scheme, _, query = password.partition(" ")
        token = dict(parse_qsl(query))
        signed = f"{quote(token['sr'], safe='')}\n{token['se']}".encode()
        signature = base64.b64encode(hmac.digest(base64.b64decode(self.key), signed, "sha256")).decode()
        self.expiries.append(int(token["se"]))
        expected = ("SharedAccessSignature", f"127.0.0.1/devices/{client_id}", signature)
        return (scheme, token["sr"], token["sig"]) == expected and int(token["se"]) > time.time()

    def take(self, topic, body):
        if self.hangs_up:
            return "hang up"
        self.messages.append((dict(parse_qsl(topic.rsplit("/", 1)[1])), body))
        return 0
