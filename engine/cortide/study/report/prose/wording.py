"""Phrases that the parts of the methods text share."""

from collections.abc import Mapping, Sequence
from typing import Any

from cortide.outputs.wording import number

Records = Sequence[Mapping[str, Any]]  # the quality records, one a subject


def percent(share: float) -> str:
    return f"{number(round(100 * share, 4))}%"


def hertz(band: Sequence[float]) -> str:
    return f"{number(band[0])}\N{EN DASH}{number(band[1])} Hz"


def was(count: float) -> str:
    return "was" if count == 1 else "were"


def per_subject(records: Records) -> str:
    return " per subject" * (len(records) > 1)


def in_some(count: int, total: int) -> str:
    """Empty if it holds for all."""
    return f" in {count} of the {total} subjects" * (count < total)


def noted(manifest: Mapping[str, Any], phrase: str) -> int:
    """How many subjects have a note or warning with it: some steps leave no other trace."""
    return sum(
        any(phrase in text for text in (*own["notes"], *own["warnings"]))
        for own in manifest["subjects"].values()
    )
