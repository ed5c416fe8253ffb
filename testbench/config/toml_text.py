"""Keys and values as TOML spells them."""

import json
import math
from collections.abc import Mapping
from typing import Any


def toml_key(key: str) -> str:
    """`key`, in quotes unless it is a plain name."""
    return key if key.isascii() and key.isidentifier() else toml_value(key)


def toml_value(value: Any) -> str:
    """`value` on one line. TOML has no null, so None is the text ``none``."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return (
            "{" + ", ".join(f"{toml_key(key)} = {toml_value(v)}" for key, v in value.items()) + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    text = json.dumps("none" if value is None else value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f").encode(errors="replace").decode()
