"""The schemas and docs/topics.md. Every collector checks the gateway's payloads against the schemas."""
import json
import re

import pytest

from harness import ROOT
from harness.payloads import check_payload, validator

TOPICS = (ROOT / "docs/topics.md").read_text(encoding="utf-8")
TIME = '"time":"2026-01-31T10:00:00+03:00"'


def test_schemas_and_the_manuals_examples_are_valid():
    for path in (ROOT / "docs/schemas").iterdir():
        validator(path.stem).check_schema(validator(path.stem).schema)
        assert f"schemas/{path.name}" in TOPICS
    examples = re.findall(r"\[Schema\]\(schemas/(\w+)\.json\)[^#]*?```json\n(.*)", TOPICS)
    commands = re.findall(r"/(cmd|result)\S* +(\{.*\})", (ROOT / "docs/commands.md").read_text(encoding="utf-8"))
    assert len(examples) >= 3 and len(commands) >= 2
    for name, text in examples + commands:
        validator("command" if name == "cmd" else name).validate(json.loads(text))


def test_manual_lists_every_event_type():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.c"))
    types = set(re.findall(r'\b(?:payload_event_open|open_event|meter_event|device_event)\([^";{]*"(\w+)"', source))
    assert "archive_gap" in types
    assert not [name for name in types if f"`{name}`" not in TOPICS]


@pytest.mark.parametrize("topic, payload", [
    ("status", "up"),
    ("a/state", '{"time":"2026-01-31 10:00","values":{}}'),
    ("a/state", '{%s,"values":{"x":NaN}}' % TIME),
    ("a/history", '{%s,"values":{"x":{}}}' % TIME),
    ("a/archive/hourly", '{"seq":1,%s,"values":{}}' % TIME),
    ("a/event", '{%s,"type":"archive_gap","message":"no span"}' % TIME),
    ("a/result", '{"id":null,"command":"set","status":"denied"}'),
    ("a/meta", '{"model":"tvk"}'),
    ("diagnostics", "{}"),
])
def test_bad_payloads_are_caught(topic, payload):
    for _ in range(5):  # more than a collector's sample takes
        with pytest.raises((AssertionError, ValueError)):
            check_payload(f"heat2mqtt/gw/{topic}", payload.encode())
