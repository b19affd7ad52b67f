"""Copies of built-in model files that state no identity, clock or archive rules."""
import re

from harness import ROOT, ZONE

RULES = (r"identity = \{.*?\};\n|clock = \{.*?\};\n|fetch = .*?\"unix\"; \};|empty_if = .*?\"corrupt\";"
         r"|,\s*\{ name = \"(no_data|corrupt)\";[^}]*\}")


def bare_copy(lab, model, *changes):
    text, count = re.subn(RULES, "", (ROOT / f"conf/models/{model}.cfg").read_text(encoding="utf-8"), flags=re.S)
    assert count > 0
    for old, new in changes:
        text = text.replace(old, new)
    (lab.folder / "models").mkdir(exist_ok=True)
    (lab.folder / f"models/{model}.cfg").write_text(text, encoding="utf-8")
    return "--models-dir", lab.folder / "models"


def test_a_tsrv043_copy_gives_the_same_records(lab, cli):
    sim = lab.sim("tsrv043,fill=6")
    sim.meter.corrupt("hourly", age=1)
    sim.meter.call("no_data", archive="hourly", age=3)
    own = bare_copy(lab, "tsrv043")
    for name, count in (("hourly", 4), ("monthly", 6), ("settings_log", 6)):
        words = ("archive", *sim.target(), name, "--json", "--timezone", ZONE)
        built_in = cli(*words, status=None).stdout
        assert cli(*words, *own, status=None).stdout == built_in and built_in.count('"seq"') == count


def test_copies_keep_their_clocks(lab, cli):
    sim = lab.sim("--tcp", 0, "tsrv043:1,fill=0,drift=-500", "tvk:2,fill=0,drift=-500,level=setup", start="now")
    for meter in sim.meters:
        cli("sync-time", *meter.target(), *bare_copy(lab, meter.model), "--timezone", ZONE, "--trust-clock",
            status=None)
        assert abs(meter.clock()["drift"]) < 60
