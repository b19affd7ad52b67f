"""The one check that every message received by a collector goes through."""
from __future__ import annotations

import functools
import json
import re
from collections import Counter
from typing import Any

import jsonschema

from .support import ROOT

_GATEWAY_TOPIC = re.compile(r".+/[\w-]+/(status|diagnostics)")
_DEVICE_TOPIC = re.compile(r".+/[\w-]+/[^/]+/"
                           r"(availability|meta|state|history|settings|alerts|event|result|"
                           r"(?:archive|statement)/[\w-]+)")
_SCHEMAS = {"history": "state", "settings": "state", "archive": "record"}
_RETAINED = {"availability", "meta", "state", "settings", "alerts", "statement"}
_ALWAYS, _THEN_ONE_IN = 3, 200
_seen: Counter[int] = Counter()


@functools.cache
def validator(schema: str) -> jsonschema.Draft202012Validator:
    return jsonschema.Draft202012Validator(json.loads((ROOT / "docs/schemas" / f"{schema}.json").read_bytes()))


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")


def _is_sampled(kind: str, document: Any) -> bool:
    """Validation is slow, so it takes the first few payloads of each shape, and then a sample."""
    values = document.get("values") or document.get("points") or {}
    shape = hash((kind, *document, *values, *map(type, values.values()),
                  *(str(document.get(key)) for key in ("type", "status"))))
    _seen[shape] += 1
    return _seen[shape] <= (1 if kind == "meta" else _ALWAYS) or _seen[shape] % _THEN_ONE_IN == 0


def check_payload(topic: str, payload: bytes, *, sample: bool = False) -> None:
    """Raises an exception, which fails the test at its end, if a payload breaks the published interface."""
    match = _DEVICE_TOPIC.fullmatch(topic) or _GATEWAY_TOPIC.fullmatch(topic)
    if not match or "/cmd/" in topic:
        return
    kind = match[1].split("/")[0]
    if not payload and kind in _RETAINED:
        return
    if kind in ("status", "availability"):
        assert payload in (b"online", b"offline"), payload[:80]
        return
    document = json.loads(payload.decode("utf-8"), parse_constant=_refuse_constant)
    if not sample or _is_sampled(kind, document):
        for error in validator(_SCHEMAS.get(kind, kind)).iter_errors(document):
            raise AssertionError(f"{error.json_path}: {error.message[:300]}")
