"""What the tests of commands share: users, signatures, a user-defined device and a host clock to step."""
import functools
import hashlib
import hmac
import json
import subprocess
import time
import uuid
from datetime import datetime, timezone

from harness import BUILD

KEY = "a-signing-key-for-the-tests-only"
LEVELS = ["none", "operate", "service", "setup"]
REMOTE = "remote_cold_water_temperature"
OPEN = {"anonymous": "setup"}

MODEL = """name = "generic"; protocol = "modbus";
points = (
  { name = "temperature_1"; table = "input"; address = 0; type = "f32"; unit = "°C"; },
  { table = "holding"; type = "u16"; points = (
    { name = "setpoint"; address = 0; type = "s16"; scale = 0.1; unit = "°C"; level = "operate";
      min = 5; max = 75; acts_if = "mode == auto"; },
    { name = "mode"; address = 1; enum = ["off", "auto", "manual"]; level = "service"; },
    { name = "backlight"; address = 2; bit = 3; level = "setup"; },
    { name = "address"; address = 3; level = "console"; },
    { name = "pin"; address = 4; level = "operate"; secret = true; }
  ); },
  { name = "pump"; table = "coil"; address = 3; level = "operate"; }
);
"""


def password(name):
    return f"secret-of-{name}"


@functools.cache
def user(name, level):
    hashed = subprocess.check_output(["openssl", "passwd", "-6", password(name)], text=True).strip()
    return {"name": name, "level": level, "password_hash": hashed, "signing_key": KEY}


def login(name):
    return {"user": name, "password": password(name)}


def in_seconds(seconds):
    return datetime.fromtimestamp(time.time() + seconds, timezone.utc).isoformat()


def signed(name, topic, key=KEY, **fields):
    body = json.dumps({"id": uuid.uuid4().hex, "expires": in_seconds(600), **fields})
    signature = hmac.new(key.encode(), f"{topic}\n{body}".encode(), hashlib.sha256).hexdigest()
    return {"user": name, "body": body, "signature": signature}


def topic(device, verb):
    return f"heat2mqtt/gw/{device}/cmd/{verb}"


def models_dir(lab):
    folder = lab.folder / "models"
    folder.mkdir(exist_ok=True)
    (folder / "generic.cfg").write_text(MODEL, encoding="utf-8")
    return str(folder)


def start(lab, mqtt, /, meter="generic", *sim_args, device=None, bus=None, clock="2026-01-15T12:00:30",
          **sections):
    """One simulated meter behind a gateway that has subscribed and read its settings."""
    sim = lab.sim("--tcp", 0, *sim_args, meter, start=clock)
    gateway = lab.gateway(sim.bus(sim.meter.device(**device or {}), **bus or {}), models_dir=models_dir(lab),
                          **{"access": OPEN, **sections})
    mqtt.wait_for(f"{sim.meter.id}/settings")
    sim.meter.sim = sim
    return sim.meter, gateway


def restart(gateway, mqtt, device, kill=False):
    since = mqtt.mark()
    (gateway.kill if kill else gateway.stop)()
    mqtt.wait_for("status", lambda m: m.text == "offline", since)
    since = mqtt.mark()
    gateway.start()
    mqtt.wait_for("status", lambda m: m.text == "online", since)
    mqtt.wait_for(f"{device}/meta", since=since)


def send_all(mqtt, device, verb, bodies):
    """Publishes without waiting for the broker or for results."""
    for body in bodies:
        mqtt.client.publish(topic(device, verb), body if isinstance(body, str) else json.dumps(body), 1)


def audit(lab, gateway, *filters):
    return lab.cli("audit", "-c", gateway.config_path, "--json", *filters).json_lines


class HostClock:
    """The date that a gateway started with `env` sees."""

    def __init__(self, lab, offset=0, synchronised=True):
        self.path = lab.folder / "host-clock"
        self.env = {"LD_PRELOAD": BUILD / "tests" / "libclock_shim.so", "CLOCK_SHIM": self.path}
        self.set(offset, synchronised)

    def set(self, offset=0, synchronised=True):
        self.offset = int(offset)
        draft = self.path.with_suffix(".new")
        draft.write_text(f"{self.offset} {int(synchronised)}")
        draft.replace(self.path)


def mid_hour_clock(lab):
    """A host clock at 09:20 UTC on 15 January 2030, and a simulator's start that agrees with it."""
    instant = datetime(2030, 1, 15, 9, 20, tzinfo=timezone.utc).timestamp()
    return HostClock(lab, instant - time.time()), "2030-01-15T12:20:00"
