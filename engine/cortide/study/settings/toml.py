"""Write settings as TOML, one a line."""

import json
import re
from collections.abc import Iterable
from typing import Any


def value(given: Any) -> str:
    if isinstance(given, dict):
        return f"{{ {', '.join(line(key, each) for key, each in given.items())} }}"
    if isinstance(given, list | tuple):
        return f"[{', '.join(map(value, given))}]"
    if isinstance(given, float):
        return f"{given:g}" if float(f"{given:g}") == given else repr(given)
    return json.dumps(given, ensure_ascii=False)


def line(key: str, given: Any, remark: str = "", *, is_on: bool = True) -> str:
    """One that is not on is written as a comment."""
    key = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else value(key)
    text = f"{'' if is_on else '# '}{key} = {value(given)}"
    return f"{text}  # {' '.join(remark.split())}" if remark else text


def table(name: str, lines: Iterable[str]) -> str:
    return "".join(f"{each}\n" for each in [f"[{name}]", *lines])


def document(tables: dict[str, Any]) -> str:
    """A whole study file."""
    top = [line(key, given) for key, given in tables.items() if not isinstance(given, dict)]
    sections = (
        table(name, [line(*item) for item in given.items()])
        for name, given in tables.items()
        if isinstance(given, dict)
    )
    return "\n".join([*top, "", *sections])
