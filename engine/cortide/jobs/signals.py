"""Stop in good order on a signal."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stopped(KeyboardInterrupt):
    """Its argument is the signal's number."""


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[..., None]) -> Iterator[None]:
    on_main = threading.current_thread() is threading.main_thread()
    before: dict[int, Any] = {own: signal.signal(own, handler) for own in numbers if on_main}
    try:
        yield
    finally:
        for number, own in before.items():
            signal.signal(number, own)


@contextmanager
def stoppable() -> Iterator[None]:
    """SIGTERM and a hang-up act as Ctrl-C, unless nohup or a program has its own use for them."""

    def stop(number: int, _: Any) -> None:
        raise Stopped(number)

    with _handling([own for own in _ENDING if signal.getsignal(own) == signal.SIG_DFL], stop):
        yield


@contextmanager
def undisturbed() -> Iterator[None]:
    """Those signals take effect only afterwards, with the handlers that they had before."""
    caught: list[int] = []
    numbers = [own for own in (signal.SIGINT, *_ENDING) if callable(signal.getsignal(own))]
    try:
        with _handling(numbers, lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
