"""How Cortide refuses input, warns, and says what it decided."""

import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

logger = logging.getLogger("cortide")


class InputError(ValueError):
    """Input that Cortide refuses. The message names the cause and the remedy."""


class Lost(OSError):
    """Work that its workers did not survive. The message names the cause and the remedy."""


class CortideWarning(UserWarning):
    """A result that needs care in reading."""


def warn(message: str) -> None:
    warnings.warn(message, CortideWarning, stacklevel=3)


def note(message: str) -> None:
    """Record a decision made for the user. A study lists these in its report."""
    logger.info(message)


def listing(items: Iterable[object], most: int = 12) -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def suggestion(value: object, allowed: Iterable[object]) -> str:
    """The nearest allowed value, as a question, and then all of them."""
    by_lower = {str(item).lower(): str(item) for item in allowed}
    close = difflib.get_close_matches(str(value).lower(), by_lower, n=1)
    guess = f'Did you mean "{by_lower[close[0]]}"? ' if close else ""
    return f"{guess}Choose from: {listing(by_lower.values(), 30)}."


def check_choice(name: str, value: object, allowed: Iterable[object]) -> None:
    allowed = list(allowed)
    if value not in allowed:
        raise InputError(f'{name} cannot be "{value}". {suggestion(value, allowed)}')


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Put the name of a setting or a file before any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
