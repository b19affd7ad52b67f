"""/metrics as Prometheus takes it."""
import shutil

from prometheus_client.parser import text_string_to_metric_families

from harness import ROOT
from harness.gateway import run

PROMTOOL = shutil.which("promtool") or ROOT / "build-promtool/usr/bin/promtool"  # tests/run provides it


def samples_of(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def assert_promtool_is_content(text):
    lint = run([PROMTOOL, "check", "metrics"], stdin=text)
    assert lint.stdout + lint.stderr == ""
