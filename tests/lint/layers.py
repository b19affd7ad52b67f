#!/usr/bin/env python3
"""Keeps includes one-way between folders, folders small, and each source's job on its first line."""
import re
import sys
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Each includes only those before it. docs/architecture.md says what they do.
LAYERS = """util cfgfile line protocol model meter drivers archive config store export report mqtt poll alerts
            command status scan console gateway cli""".split()
# Pairs that stay apart although their order would allow the include.
APART = [("mqtt/formats", "mqtt/delivery"), ("mqtt/link", "mqtt/formats"), ("mqtt/link", "mqtt/delivery"),
         ("mqtt/breakers", "mqtt/delivery"), ("mqtt/breakers", "store"), ("mqtt/formats", "store"),
         ("mqtt/link", "store")]
# Of the link, a format sees only what opens no connection.
LINK_FOR_FORMATS = ("message.h", "sas_token.h")
LIBRARY_HOMES = {"sqlite3.h": "store", "MQTTAsync.h": "mqtt/link", "libserialport.h": "line"}
MOST_SOURCES = 15


def folder_of(path):
    base = ROOT / "src" if path.is_relative_to(ROOT / "src") else ROOT / "include/heat2mqtt"
    return path.parent.relative_to(base).as_posix()


def included_names(path):
    return re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', path.read_text(), re.MULTILINE)


def includes(path):
    for name in included_names(path):
        places = [(base / name).resolve() for base in (path.parent, ROOT / "include", ROOT / "src")]
        yield from [place for place in places if place.is_file()][:1]


def within(folder, parent):
    return f"{folder}/".startswith(f"{parent}/")


def may_include(user, used):
    layers = user.split("/")[0], used.split("/")[0]
    if "sim" in layers:
        return layers[0] == layers[1]
    if any(within(user, one) and within(used, other) for one, other in APART):
        return False
    if user.startswith("drivers/") and used.startswith("drivers/") and not (
            used == user or within(used, "drivers/modbus")):
        return False
    return set(layers) <= set(LAYERS) and LAYERS.index(layers[1]) <= LAYERS.index(layers[0])


def is_hidden_from(user, header):
    """A header in src/ belongs to its layer."""
    used = folder_of(header)
    if within(user, "mqtt/formats") and within(used, "mqtt/link"):
        return header.name not in LINK_FOR_FORMATS
    return header.is_relative_to(ROOT / "src") and not within(user, used.split("/")[0])


def faults():
    files = sorted(path for top in ("src", "include") for path in (ROOT / top).rglob("*")
                   if path.suffix in (".c", ".h", ".def", ".inc"))
    needs = {}
    for path in files:
        shown = path.relative_to(ROOT)
        user = folder_of(path)
        if not re.match(r"/\*((?!\*/)\W)*\w", path.read_text()):
            yield f"{shown}: open it with a comment that says its job"
        if not may_include(user, user):
            yield f"{shown}: give {user} its place in LAYERS, and in docs/architecture.md"
        for library in LIBRARY_HOMES.keys() & included_names(path):
            if not within(user, LIBRARY_HOMES[library]):
                yield f"{shown}: only {LIBRARY_HOMES[library]} may include {library}"
        for header in includes(path):
            used = folder_of(header)
            if not may_include(user, used):
                yield f"{shown}: {user} may not include from {used}; see docs/architecture.md"
            elif is_hidden_from(user, header):
                yield f"{shown}: {header.name} is private to {used}; use a header of include/heat2mqtt"
            # A folder's public headers are what its subfolders implement.
            if user != used and (header.is_relative_to(ROOT / "src") or not within(user, used)):
                needs.setdefault(user, set()).add(used)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as cycle:
        yield f"these folders include one another in a circle: {' <- '.join(cycle.args[1])}"
    for folder, count in Counter(folder_of(path) for path in files if path.suffix == ".c").items():
        if count > MOST_SOURCES:
            yield f"src/{folder} has {count} sources; give one of its jobs a folder of its own"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
