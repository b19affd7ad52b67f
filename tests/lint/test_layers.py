"""The check of layers fails on a tree whose core names a driver, and passes on one whose core does not."""
import subprocess
import sys
from pathlib import Path

import pytest

NAMES = "the core names no driver"


def complaints(root, path, code):
    files = {"src/drivers/modbus/client.h": "", "src/drivers/lark7/lark7.h": "", "src/drivers/wren/wren.c": "",
             "include/heat2mqtt/drivers/shared.h": "", "conf/models/tv7.cfg": "", path: code}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"/* Its job. */\n{text}\n")
    result = subprocess.run([sys.executable, Path(__file__).with_name("layers.py"), root], capture_output=True,
                            text=True)
    assert (result.returncode != 0) == bool(result.stderr)
    return result.stderr


@pytest.mark.parametrize("path, code, complaint", [
    ("src/meter/a.c", 'bool b = strcmp(name, "modbus") == 0;', f'src/meter/a.c:2: "modbus": {NAMES}'),
    ("src/scan/a.c", "int a = WIRE_LARK7;", NAMES),
    ("src/scan/a.c", 'bool b = strncmp(name, "lark", 4) == 0;', NAMES),
    ("src/poll/a.c", "char quote = '\"'; const char *model = \"TV-7\";", NAMES),
    ("include/heat2mqtt/protocol/a.h", "extern const struct driver wren_driver;", NAMES),
    ("src/cli/a.c", '#include "heat2mqtt/drivers/shared.h"', "cli may not include from drivers"),
    ("src/drivers/wren/wren.c", '#include "../lark7/lark7.h"', "may not include from drivers/lark7"),
    ("src/drivers/wren/wren.c", "void *tree = cJSON_Parse(text);", "nothing of JSON"),
])
def test_a_breach_is_named(tmp_path, path, code, complaint):
    assert complaint in complaints(tmp_path, path, code)


@pytest.mark.parametrize("path, code", [
    ("src/meter/a.c", '/* A TV7 is "modbus". */ const char *help = "such as a tv7"; int larkspur;'),
    ("src/line/a.c", 'int kind = LINE_MODBUS_TCP; const char *scheme = "modbus-tcp://";'),
    ("src/drivers/wren/wren.c", '#include "../modbus/client.h"\nconst char *wren_name = "wren";'),
    ("src/sim/a.c", "int modbus_function;"),
])
def test_examples_the_kind_of_port_and_drivers_pass(tmp_path, path, code):
    assert complaints(tmp_path, path, code) == ""
