"""The Home Assistant that prepare.sh installs, set up and questioned through its own API."""
from __future__ import annotations

import json
import urllib.parse
import urllib.request
from contextlib import closing

import websocket

from harness import ROOT, ZONE, free_port, wait_until

DEBIAN = ROOT / "build-home-assistant"
STARTING = 300  # seconds; the first start compiles thousands of files
# It runs without pip and FFmpeg, and without a network for its analytics and marketplace to use.
# On a busy machine it reads replies late, and finds its own updates of a state slow.
ABOUT_THIS_RUN = ("Skipping pip installation", "[aiohttp_fast_zlib]", "any enabled IPv4 addresses",
                  "setup of component analytics", "entry Analytics for analytics", "[haffmpeg.",
                  "entry  for marketplace", "No ACK from MQTT server", "] Updating state for ")
CONFIGURATION = """
homeassistant: {{name: Boiler house, time_zone: {zone}, unit_system: metric, country: RU, language: en}}
http: {{server_host: 127.0.0.1, server_port: {port}}}
recorder: {{commit_interval: 1}}
history:
energy:
"""


def answer(form, wishes):
    """Fills in each required field of a form, which differs between releases, from `wishes` or with its default."""
    answers = {}
    for field in filter(lambda field: field.get("required"), form):
        name = field["name"]
        assert name in wishes or "default" in field or "schema" in field, f"the form has a new field: {field}"
        answers[name] = answer(field["schema"], wishes) if "schema" in field else wishes.get(name, field.get("default"))
    return answers


class HomeAssistant:
    def __init__(self, lab):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.token = ""
        self.excused = list(ABOUT_THIS_RUN)
        self.folder = lab.folder / "hass"
        (self.folder / ".storage").mkdir(parents=True)
        (self.folder / "configuration.yaml").write_text(CONFIGURATION.format(zone=ZONE, port=self.port))
        # These steps of the onboarding would add integrations for the weather and the radio.
        done = {"version": 4, "key": "onboarding", "data": {"done": ["core_config", "analytics", "integration"]}}
        (self.folder / ".storage/onboarding").write_text(json.dumps(done))
        enter = 'mount --rbind /dev "$0/dev"; mount -t proc proc "$0/proc"; mount --bind "$1" "$0/mnt"; shift; ' \
                'exec chroot "$0" "$@"'
        self.process = lab.spawn("unshare", "--mount", "sh", "-ec", enter, DEBIAN, self.folder, "env", "-i",
                                 "/opt/hass/bin/hass", "--config", "/mnt", "--skip-pip")
        self._onboard()
        self._wait_running()
        self._confirm_address()
        flow = self.http("/api/config/config_entries/flow", {"handler": "mqtt"})
        wishes = {"broker": "127.0.0.1", "port": lab.broker.port, "set_client_cert": False, "set_ca_cert": "off"}
        entry = self.http(f"/api/config/config_entries/flow/{flow['flow_id']}", answer(flow["data_schema"], wishes))
        assert entry["type"] == "create_entry", entry

    def _try(self, path):
        assert self.process.running, self.process.log[-4000:]
        try:
            return self.http(path)
        except OSError:
            return None

    def _onboard(self):
        wait_until(lambda: self._try("/api/onboarding"), "Home Assistant to listen", STARTING)
        user = {"client_id": self.url, "name": "Dispatcher", "username": "test", "password": "test", "language": "en"}
        form = {"client_id": self.url, "grant_type": "authorization_code",
                "code": self.http("/api/onboarding/users", user)["auth_code"]}
        self.token = self.http("/auth/token", urllib.parse.urlencode(form))["access_token"]
        self.token = self.call("auth/long_lived_access_token", client_name="tests", lifespan=1)

    def _wait_running(self):
        wait_until(lambda: (self._try("/api/config") or {}).get("state") == "RUNNING", "its start", STARTING)
        assert not self.http("/api/config")["recovery_mode"], self.process.log[-4000:]

    def _confirm_address(self):
        """Newer releases take `http` of the YAML on trial, and go back to port 8123 unless it is confirmed in time."""
        if any("yaml_migration_done" in path.read_text() for path in self.folder.glob(".storage/http")):
            self.call("http/config/promote")

    def start(self):
        self.process.start()
        self._wait_running()

    def http(self, path, body=None):
        data = None if body is None else (body if isinstance(body, str) else json.dumps(body)).encode()
        request = urllib.request.Request(self.url + path, data, {"Authorization": f"Bearer {self.token}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)

    def call(self, kind, /, **arguments):
        with closing(websocket.create_connection(f"ws://127.0.0.1:{self.port}/api/websocket", timeout=60)) as socket:
            for message in {"type": "auth", "access_token": self.token}, {"id": 1, "type": kind, **arguments}:
                socket.recv()
                socket.send(json.dumps(message))
            reply = json.loads(socket.recv())
        assert reply["success"], reply
        return reply["result"]

    def entities(self, device):
        """The registry's entries for one of our devices, by point."""
        prefix = f"heat2mqtt.gw.{device}."
        return {entry["unique_id"].removeprefix(prefix): entry for entry in self.call("config/entity_registry/list")
                if entry["unique_id"].startswith(prefix)}

    def states(self, device):
        """The state and attributes of each enabled entity, by point."""
        states = {state["entity_id"]: state for state in self.http("/api/states")}
        return {point: states.get(entry["entity_id"], {"state": "unavailable"})
                for point, entry in self.entities(device).items() if not entry["disabled_by"]}

    def wait_available(self, device, available=True):
        def reached():
            states = self.states(device)
            return all((state["state"] != "unavailable") == available for state in states.values()) and states
        return wait_until(reached, f"{device} to be {'' if available else 'un'}available")

    def complaints(self):
        """Every warning and error in its log, but for those about how it is run here."""
        return [line for line in self.process.log.splitlines()
                if any(f" {level} (" in line for level in ("WARNING", "ERROR", "CRITICAL"))
                and not any(text in line for text in self.excused)]
