#!/usr/bin/env python3
"""Checks that the public headers compile together and each alone, and that no two types share a header's name."""
import os
import re
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = sorted((ROOT / "include").rglob("*.h"))
DEFINITION = re.compile(r"\b(?:struct|union|enum) (\w+) \{")


def compile_faults():
    libraries = subprocess.check_output(["pkg-config", "--cflags", "libcjson", "libconfig"], text=True).split()
    command = [os.environ.get("CC", "cc"), "-std=c11", "-D_GNU_SOURCE", "-fsyntax-only", "-Wall", "-Wextra", "-Werror",
               f"-I{ROOT / 'include'}", *libraries, "-xc", "-"]

    def complaint(headers):
        source = "".join(f'#include "{path.relative_to(ROOT / "include")}"\n' for path in headers)
        result = subprocess.run(command, input=source, capture_output=True, text=True)
        how = "with the others" if headers[1:] else "alone"
        return f"each public header must compile {how}:\n{result.stderr}" if result.returncode else None

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        yield from filter(None, pool.map(complaint, [PUBLIC, *([path] for path in PUBLIC)]))


def name_faults():
    """The simulator is a program of its own. Two sources may each have a type of one name that no header has."""
    places = defaultdict(list)
    for path in [*PUBLIC, *sorted((ROOT / "src").rglob("*.[ch]"))]:
        for name in DEFINITION.findall(path.read_text()):
            places[path.is_relative_to(ROOT / "src/sim"), name].append(path.relative_to(ROOT))
    for (_, name), paths in places.items():
        if len(paths) > 1 and any(path.suffix == ".h" for path in paths):
            yield f"{' and '.join(map(str, paths))} each define a type named {name}; name each for what it is"


if __name__ == "__main__":
    sys.exit("\n".join([*compile_faults(), *name_faults()]) or None)
