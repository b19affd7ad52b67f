#!/usr/bin/env python3
"""Keeps includes one-way between folders, folders small, each source's job on its first line, and the names of
drivers out of the core. It checks this repository, or the tree that is named as its argument."""
import re
import sys
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(__file__).resolve().parents[2]
# Each includes only those before it. docs/architecture.md says what they do.
LAYERS = """util cfgfile line protocol model meter drivers archive config store export report doctor mqtt poll
            alerts command status scan console gateway cli""".split()
# Pairs that stay apart although their order would allow the include.
APART = [("mqtt/formats", "mqtt/delivery"), ("mqtt/link", "mqtt/formats"), ("mqtt/link", "mqtt/delivery"),
         ("mqtt/breakers", "mqtt/delivery"), ("mqtt/breakers", "store"), ("mqtt/formats", "store"),
         ("mqtt/link", "store")]
# Of the link, a format sees only what opens no connection.
LINK_FOR_FORMATS = ("message.h", "sas_token.h")
LIBRARY_HOMES = {"sqlite3.h": "store", "MQTTAsync.h": "mqtt/link", "libserialport.h": "line"}
MOST_SOURCES = 15
# A kind of port, which the core may name although a protocol does.
PORT_KIND = re.compile("modbus_tcp", re.IGNORECASE)
C_TOKEN = re.compile(r'''/\*.*?\*/|//[^\n]*|'(?:\\.|[^'\\])*'|"(?P<text>(?:\\.|[^"\\])*)"|(?P<name>\w+)''', re.DOTALL)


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
    if layers[1] == "drivers" and layers[0] != "drivers":
        return False
    if user.startswith("drivers/") and used.startswith("drivers/"):
        return used.split("/")[1] in (user.split("/")[1], "modbus")
    return set(layers) <= set(LAYERS) and LAYERS.index(layers[1]) <= LAYERS.index(layers[0])


def is_hidden_from(user, header):
    """A header in src/ belongs to its layer."""
    used = folder_of(header)
    if within(user, "mqtt/formats") and within(used, "mqtt/link"):
        return header.name not in LINK_FOR_FORMATS
    return header.is_relative_to(ROOT / "src") and not within(user, used.split("/")[0])


def driver_names():
    """Of drivers and built-in models, also without their digits and what follows: etr02m gives etr too."""
    names = {path.name for path in (ROOT / "src/drivers").iterdir() if path.is_dir()}
    names |= {path.stem for path in (ROOT / "conf/models").glob("*.cfg")}
    return names | {stem for name in names for stem in re.findall(r"^[a-z]{3,}", name)}


def naming_faults(path, names):
    """A comment or a message may give a meter as an example. A string that is only its name is there to be compared
    or looked up, and so counts as code."""
    layer, source = folder_of(path).split("/")[0], path.read_text()
    for token in C_TOKEN.finditer(source) if layer != "sim" else ():
        parts = set(PORT_KIND.sub("", token["name"] or "").lower().split("_"))
        if layer == "drivers":
            fault = parts & {"json", "cjson"} and "a driver gives typed values, and knows nothing of JSON"
        else:
            parts.add(re.sub("[-_]", "", token["text"] or "").lower())
            fault = parts & names and "the core names no driver or protocol; have the driver state a trait"
        if fault:
            line = source.count("\n", 0, token.start()) + 1
            yield f"{path.relative_to(ROOT)}:{line}: {token[0]}: {fault}"


def faults():
    files = sorted(path for top in ("src", "include") for path in (ROOT / top).rglob("*")
                   if path.suffix in (".c", ".h", ".def", ".inc"))
    needs = {}
    names = driver_names()
    for path in files:
        shown = path.relative_to(ROOT)
        user = folder_of(path)
        if not re.match(r"/\*((?!\*/)\W)*\w", path.read_text()):
            yield f"{shown}: open it with a comment that says its job"
        if not may_include(user, user):
            yield f"{shown}: give {user} its place in LAYERS, and in docs/architecture.md"
        yield from naming_faults(path, names)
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
