"""Python values as libconfig text."""
from __future__ import annotations

from typing import Any, Mapping


class Raw(str):
    """Text that goes into the file as it is."""


def _string(text: str) -> str:
    escaped = (f"\\x{ord(c):02x}" if c < " " else "\\" + c if c in '"\\' else c for c in text)
    return '"' + "".join(escaped) + '"'


def _value(value: Any, indent: str) -> str:
    if isinstance(value, Raw):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, (int, float)):
        return repr(value) + ("L" if isinstance(value, int) and abs(value) >= 2**31 else "")
    if isinstance(value, Mapping):
        return "{\n" + to_libconfig(value, indent + "  ") + indent + "}"
    if isinstance(value, (list, tuple)):
        items = ", ".join(_value(item, indent) for item in value)
        is_array = len({type(item) for item in value}) == 1 and isinstance(value[0], (str, int, float))
        return f"[ {items} ]" if is_array else f"( {items} )"
    return _string(str(value))


def to_libconfig(settings: Mapping[str, Any], indent: str = "") -> str:
    """Dicts become groups, lists of one plain type arrays, other lists lists. None leaves a key out."""
    present = ((key, value) for key, value in settings.items() if value is not None)
    return "".join(f"{indent}{key} = {_value(value, indent)};\n" for key, value in present)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both_groups = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both_groups else value
    return result
