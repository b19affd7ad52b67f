"""What the tests of history share: what a meter counted, what a store holds, and a meter that gets replaced."""
import contextlib
import http.client
import json
import urllib.error
import urllib.request

from aids.statements import GJ_PER_GCAL
from harness import wait_until

DECEMBER = ("--month", "2025-12")
HOT_WATER = {"name": "heating", "energy": 2, "supply": 3, "return": 4}  # the wrong pipes under the right name
LOCAL = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def hourly(model):
    return "full" if model == "im2300" else "hourly"


def spec(model, days=46, hours=0, months=2, **options):
    """A meter for the simulator. From its usual start, 46 days cover December and the record before it."""
    counts = {"fill": 0, hourly(model): hours, "daily": days, "monthly": months}
    if model in ("tvk", "tv7"):
        counts["daily_totals"] = days
    return ",".join([model, *(f"{key}={value}" for key, value in {**counts, **options}.items())])


def lines(*specs):
    return [word for meter in specs for word in ("--pty", meter)]


def wait_published(mqtt, meter, since=0):
    """Waits for the newest record of each archive. A record is published only after it is in the store."""
    for archive, info in meter.archives().items():
        if info["count"]:
            newest = meter.records(archive)[-1]["time"]
            mqtt.wait_for(f"{meter.id}/archive/{archive}", lambda m: m.json["time"] == newest, since)


def wait_event(mqtt, device, kind, since=0):
    return mqtt.wait_for(f"{device}/event", lambda m: m.json["type"] == kind, since).json


def statement(lab, gateway, *words, **options):
    return lab.cli("statement", "-c", gateway.config_path, *words, **options)


def december(lab, gateway, device, *words):
    return statement(lab, gateway, device, *DECEMBER, "--json", *words).json


def figures(document):
    """What a bill is made from."""
    keys = ("start", "end", "serial", "scheme", "complete", "rows", "total", "opening", "closing")
    return {"model": document.get("model"), **{key: document[key] for key in keys}}


def findings(document, kind):
    return [finding for finding in document["findings"] if finding["type"] == kind]


def counted(meter, name, start="", archive="daily"):
    """The amount of `name` in each record whose start begins with `start`, by the simulator's log.

    "energy" is the heating's, in Gcal. Where records hold totals, a meter's first one gives no amount."""
    in_gj = name == "energy" and meter.model not in ("tvk", "im2300")
    if name == "energy":
        name = "energy_4" if meter.model == "tsrv034" else "energy_1"
    records = meter.records(archive)
    if f"{name}_delta" in records[0]["values"]:
        amounts = {record["start"]: record["values"][f"{name}_delta"] for record in records}
    else:
        amounts = {record["start"]: record["values"][name] - before["values"][name]
                   for before, record in zip(records, records[1:]) if before["serial"] == record["serial"]}
    return [amount / (GJ_PER_GCAL if in_gj else 1) for time, amount in amounts.items() if time.startswith(start)]


def assert_whole_december(document, meter):
    period = document["start"], document["end"]
    assert period == ("2025-12-01T00:00:00+03:00", "2026-01-01T00:00:00+03:00"), period
    assert document["complete"], (document["device"], document["findings"])
    assert abs(document["total"]["energy"] / sum(counted(meter, "energy", "2025-12")) - 1) < 1e-4, document["total"]


def page(gateway, path):
    """Asks until the page answers, because a start or a reload takes it away for a moment."""
    def answer():
        try:
            with LOCAL.open(f"http://127.0.0.1:{gateway.config['web']['port']}{path}", timeout=60) as reply:
                return [reply.read().decode()]
        except urllib.error.HTTPError:
            raise
        except (urllib.error.URLError, ConnectionError, http.client.IncompleteRead):
            return None

    return wait_until(answer, "the status page")[0]


def held(gateway, device, archive):
    """The sound records in a running gateway's store, oldest first."""
    records = map(json.loads, page(gateway, f"/device/{device}/archive/{archive}.jsonl").splitlines())
    return [record for record in records if not record.get("damaged")]


def wait_held(gateway, device, archive, count):
    def exactly():
        with contextlib.suppress(urllib.error.HTTPError):  # a store that is still being made
            records = held(gateway, device, archive)
            return records if len(records) == count else None

    return wait_until(exactly, f"{count} records of {device}'s {archive} in the store")


def published(mqtt, device, archive, since=0):
    return [m.json for m in mqtt.messages(f"{device}/archive/{archive}", since=since)]


def wait_acknowledged(mqtt):
    """After this a clean stop leaves nothing to be sent again. It needs a short diagnostics_interval."""
    mqtt.wait_count("diagnostics", 2, lambda m: m.json["destinations"][0]["backlog"] == 0, mqtt.mark())


def reconfigure(gateway, **keys):
    """Changes the first device's keys, or with None removes them, and reloads."""
    gateway.config["buses"][0]["devices"][0].update(keys)
    gateway.reload()


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
