"""Paths with placeholders, such as raw/{subject}_run-{run}.fif."""

import glob
import re
from collections.abc import Collection
from pathlib import Path

from cortide_runtime.errors import InputError, suggestion
from cortide_runtime.watching import look_for

_NAMES = (
    "subject|task|session|run|acquisition|processing|recording|description|condition|trial|event"
)
_PLACEHOLDER = re.compile(rf"\{{({_NAMES})(?::(0?\d*d))?\}}")


def check_placeholders(pattern: str, allowed: Collection[str]) -> None:
    for found in re.finditer(r"\{([^{}:]*)[^{}]*\}", pattern):
        if found[1] not in allowed or not _PLACEHOLDER.fullmatch(found[0]):
            raise InputError(f"{found[0]} is not a placeholder. {suggestion(found[1], allowed)}")


def fill(pattern: str, **fields: object) -> str:
    """Replace the given placeholders. {trial:03d} pads a number with zeros."""

    def value(found: re.Match[str]) -> str:
        text = str(fields.get(found[1], found[0]))
        return format(int(text), found[2]) if found[2] and text.isdigit() else text

    return _PLACEHOLDER.sub(value, pattern)


def matches(pattern: str) -> list[tuple[Path, dict[str, str]]]:
    """The existing paths that fit, in natural order, each with its placeholders' values."""
    wildcard, expression, seen = "", "", set()
    for piece in re.split(r"(\{\w+(?::\w+)?\}|\*)", pattern):
        found = _PLACEHOLDER.fullmatch(piece)
        wildcard += "*" if found or piece == "*" else glob.escape(piece)
        if found:
            expression += f"(?P={found[1]})" if found[1] in seen else f"(?P<{found[1]}>[^/]+?)"
            seen.add(found[1])
        else:
            expression += "[^/]*" if piece == "*" else re.escape(piece)
    paths = sorted(look_for(re.sub(r"\*+", "*", wildcard)), key=lambda p: natural_order(str(p)))
    fits = ((path, re.fullmatch(expression, path.as_posix())) for path in paths)
    return [(path, fit.groupdict()) for path, fit in fits if fit]


def natural_order(text: str) -> list[str | int]:
    """A sort key that puts s2 before s10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", text))]
