"""Progress: bars on a terminal, and dated lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime

Tick = Callable[[], None]
Progress = Callable[[str, int, int], Tick]  # of a title, the total, and how many are done already
_BETWEEN_LINES = 30  # seconds


def say(text: str) -> None:
    print(f"{datetime.now():%Y-%m-%d %H:%M:%S} {text}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{seconds < 10:d}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def silent(title: str, total: int, done: int) -> Tick:
    return lambda: None


def _lines(title: str, total: int, before: int) -> Tick:
    done, start = before, (said := time.monotonic())

    def tick() -> None:
        nonlocal done, said
        done, now = done + 1, time.monotonic()
        if done == total or now - said >= _BETWEEN_LINES:
            left, said = (total - done) * (now - start) / (done - before), now
            say(f"{title}: {done} of {total}" + f", about {duration(left)} left" * (done < total))

    if total:
        say(f"{title}: {done} of {total}")
    return tick


@contextmanager
def showing(shown: bool) -> Iterator[Progress]:
    from rich import console, progress

    screen = console.Console(stderr=True)
    if not (shown and (screen.is_jupyter or (sys.stderr.isatty() and screen.is_interactive))):
        yield _lines if shown else silent
        return
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    with progress.Progress("{task.description}", *columns, console=screen) as bars:

        def bar(title: str, total: int, done: int) -> Tick:
            task = bars.add_task(title, total=total, completed=done, visible=bool(total))
            return lambda: bars.advance(task)

        yield bar


class Patience:
    """Says what is being waited for, ever less often."""

    def __init__(self, first: float = 20) -> None:
        self._start, self._next = time.monotonic(), first

    @property
    def waited(self) -> float:
        return time.monotonic() - self._start

    def remind(self, what: Callable[[], str]) -> None:
        if self.waited >= self._next:
            say(f"Waiting, for {duration(self.waited)} so far: {what()}.")
            self._next = self.waited + min(2 * self.waited, 1800)
