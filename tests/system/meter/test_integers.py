"""`meta` tells integers from floats that happen to be whole, for a database that fixes each field's type."""
import re

from harness import ROOT

MODELS = ["tsrv043", "tsrv034", "tv7", "tvk", "alfalog100m", "etr02m", "im2300"]
OWN = """name = "own"; protocol = "modbus"; points = ( { table = "holding"; type = "u16"; address = 0; points = (
  { name = "count"; }, { name = "shifted"; offset = -1; }, { name = "list"; length = 2; },
  { name = "tenths"; scale = 0.1; }, { name = "halfway"; offset = 0.5; }, { name = "real"; type = "f32"; },
  { name = "ranged"; exponent = "count"; }, { name = "sum"; plus = "tenths"; },
  { name = "flag"; flag = true; }, { name = "mode"; enum = ["off"]; },
  { name = "chosen"; present_if = "!count"; }, { name = "chosen"; scale = 0.1; present_if = "count"; }
); } );"""


def manuals_cast():
    scope = {}
    exec(re.search(r"```python\n(def typed.*?)```", (ROOT / "docs/topics.md").read_text(), re.DOTALL)[1], scope)
    return scope["typed"]


def test_only_what_is_always_whole_is_called_an_integer(lab, mqtt):
    (lab.folder / "models").mkdir()
    (lab.folder / "models" / "own.cfg").write_text(OWN)
    sim = lab.sim("--tcp", 0, "generic")
    lab.gateway(sim.bus(sim.meter.device(id="d", model="own")), models_dir=str(lab.folder / "models"))
    meta = mqtt.wait_for("d/meta").json
    assert [name for name, point in meta["points"].items() if point.get("integer")] == ["count", "shifted", "list"]
    values = manuals_cast()(mqtt.wait_for("d/state").json, meta)
    assert [type(values[name]) for name in ("count", "tenths", "real", "flag")] == [int, float, float, bool]


def test_the_manuals_cast_gives_each_field_of_each_model_one_type(lab, mqtt):
    sim = lab.sim(*(word for model in MODELS for word in ("--pty", f"{model},fill=3")))
    lab.gateway(*sim.buses())
    typed, fields_checked = manuals_cast(), 0
    for model in MODELS:
        payloads = [(None, mqtt.wait_for(f"{model}/{topic}").json) for topic in ("state", "settings")]
        meta = mqtt.messages(f"{model}/meta")[-1].json
        if "hourly" in meta["archives"]:
            payloads += [("hourly", m.json) for m in mqtt.wait_count(f"{model}/archive/hourly", 3)]
        for archive, payload in payloads:
            integers = (meta["archives"][archive].get("integers", []) if archive else
                        [name for name, point in meta["points"].items() if point.get("integer")])
            for name, value in typed(payload, meta, archive).items():
                first = value[0] if isinstance(value, list) and name in integers else value
                assert (type(first) is int) == (name in integers), (model, name, value)
                fields_checked += bool(archive) and name in integers
    assert fields_checked > 0
