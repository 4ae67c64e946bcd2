"""Writes TOML for people to read: each list on one line, unless it is long."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

_WIDTH = 120


def table(path: Sequence[str], keys: Mapping[str, Any], comment: str = "") -> str:
    """``[path]`` and its keys. Without a path, the keys alone."""
    lines = [f"[{'.'.join(map(_key, path))}]" + (f"  {remark(comment)}" if comment else "")] if path else []
    for name, value in keys.items():
        line = f"{_key(name)} = {_value(value)}"
        if len(line) > _WIDTH and isinstance(value, list) and isinstance(value[0], list | dict | str):
            line = f"{_key(name)} = [\n" + "".join(f"    {_value(item)},\n" for item in value) + "]"
        lines.append(line)
    return "\n".join(lines) + "\n"


def remark(text: str) -> str:
    """A comment, which no name in it can break out of."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(name)} = {_value(item)}" for name, item in value.items()) + " }" if value else "{}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
