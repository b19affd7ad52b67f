"""deploy/prometheus under promtool. `tests/run alerting` runs it in the real servers."""
import json
import re
from pathlib import Path

from aids.scraping import PROMTOOL
from harness import ROOT
from harness.gateway import run

SHIPPED = ROOT / "deploy/prometheus"


def test_the_configuration_is_valid_and_alerts_outlast_a_dead_gateway():
    assert "5 rules found" in run([PROMTOOL, "check", "config", SHIPPED / "prometheus.yml"]).stdout
    run([PROMTOOL, "test", "rules", Path(__file__).with_name("prometheus_rules.yml")])


def test_each_alert_in_the_manual_has_its_words():
    table = (ROOT / "docs/alerts.md").read_text().split("## The types")[1].split("\n## ")[0]
    types = re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE)
    words = (SHIPPED / "heat2mqtt-words.tmpl").read_text()
    flow = json.loads((ROOT / "deploy/node-red/flow.json").read_text())
    code = next(node["func"] for node in flow if node["id"] == "heat2mqtt-tell")
    assert len(types) >= 10
    for kind in types:
        assert words.count(f'eq . "{kind}"') == 4, f"{kind} needs a title and advice in both languages"
        assert f" {kind}: " in code
