"""The time and the peak memory of each stage."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import psutil

Costs = dict[str, tuple[float, float]]  # seconds, and the most bytes that the process held
_SAMPLING = 0.02  # seconds


def highest_ever(pid: int | str = "self") -> float:
    """Bytes, or 0 where the system does not say. On Linux, getrusage counts the parent's too."""
    if sys.platform == "linux":
        with suppress(OSError), open(f"/proc/{pid}/status") as status:  # noqa: PTH123
            return sum(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return 0


@contextmanager
def repeating(work: Callable[[], None], seconds: float) -> Iterator[None]:
    def loop() -> None:
        while not stop.wait(seconds):
            work()

    stop, thread = threading.Event(), threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class _Meter:
    """A new record for the process is known exactly. Lower peaks are sampled."""

    def __init__(self, name: str) -> None:
        self.costs: Costs = {}
        self._name, self._process = name, psutil.Process()
        self._since, self._record, self._peak = time.perf_counter(), highest_ever(), 0.0

    def sample(self) -> None:
        self.note(self._process.memory_info().rss)

    def note(self, held: float) -> None:
        self._peak = max(self._peak, held)

    def add(self, held: float) -> None:
        self.sample()
        self._peak += held

    def switch(self, name: str) -> str:
        """Returns the stage that was running."""
        self.sample()
        now, record, before = time.perf_counter(), highest_ever(), self._name
        seconds, peak = self.costs.get(before, (0, 0))
        peak = max(peak, self._peak, record * (record > self._record))
        self.costs[before] = seconds + now - self._since, peak
        self._name, self._since, self._record, self._peak = name, now, record, 0
        return before


_meter: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metering(rest: str) -> Iterator[Costs]:
    """``rest`` names the time outside all stages."""
    token = _meter.set(meter := _Meter(rest))
    try:
        with repeating(meter.sample, _SAMPLING):
            yield meter.costs
    finally:
        meter.switch(rest)
        _meter.reset(token)


def count_process(pid: int) -> None:
    """The peak of one that did a part of this stage's work, which might have been done here."""
    if meter := _meter.get():
        meter.note(highest_ever(pid))


def count_beside(held: float) -> None:
    """The bytes of a process that this stage needs beside its own."""
    if meter := _meter.get():
        meter.add(held)


@contextmanager
def counted_as(name: str) -> Iterator[None]:
    """Without the stages inside it."""
    meter = _meter.get()
    outer = meter.switch(name) if meter else ""
    try:
        yield
    finally:
        if meter:
            meter.switch(outer)
