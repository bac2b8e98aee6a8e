"""Hand calls to workers, one at a time, and again if a worker is lost.

Each call is pinned to its worker. So none waits behind a long one while another worker is free, and
a death is put down to the one call that was running.
"""

import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from cortide.jobs.endings import Cause, explain
from cortide.jobs.pools import Pool
from cortide.jobs.progress import Patience, Tick, duration
from cortide_runtime.errors import InputError, Lost

# A call is given up when its blame comes to 1. Its second try starts from the stages that are kept.
_BLAME: dict[Cause, float] = {"walltime": 1 / 2, "memory": 1 / 2, "unknown": 1 / 4}
_BLAMELESS = 1 / 16
_FETCH = 15  # seconds


@dataclass
class _Task:
    call: Callable[[], Any]
    future: Any = None
    start: float = 0
    longest: float = 0  # of its tries
    blame: float = 0
    first: bool = False  # of its worker's calls
    result: Any = None


class Dispatcher:
    def __init__(self, pool: Pool, calls: Sequence[Callable[[], Any]], tick: Tick) -> None:
        self._pool, self._tick, self._tasks = pool, tick, [_Task(call) for call in calls]
        self._waiting, self._changed = deque(self._tasks), threading.Event()
        self._running: dict[str, _Task] = {}
        self._used: set[str] = set()
        self._times: deque[float] = deque(maxlen=25)

    def run(self) -> list[Any]:
        """The results, in order. A call that raised, or was given up, gives its exception."""
        patience = Patience()
        try:
            while self._waiting or self._running:
                self._changed.clear()
                workers = self._pool.workers()
                self._collect(workers)
                self._hand_out(workers)
                self._pool.tend(len(self._waiting) + len(self._running), self._running)
                if workers or not self._waiting:
                    patience = Patience()
                self._bear(patience)
                self._changed.wait(0.2 if self._waiting or self._running else 0)
        finally:
            for task in self._running.values():
                task.future.release()
        return [task.result for task in self._tasks]

    def _bear(self, patience: Patience) -> None:
        if patience.waited > max(limit := self._pool.settings.wait, 1):
            raise InputError(
                f"After {duration(limit)}, {self._pool.awaited()}. Finished work is kept. Raise "
                "cluster.wait, or use `cortide submit`, which waits in the queue without you."
            )
        patience.remind(self._pool.awaited)

    def _collect(self, workers: list[str]) -> None:
        for worker, task in list(self._running.items()):
            if worker not in workers:
                if cause := self._pool.cause(worker):
                    self._lose(self._running.pop(worker), cause)
            elif task.future.status in ("finished", "error") and self._fetched(task):
                self._times.append(time.monotonic() - self._running.pop(worker).start)
                self._finish(task)
            elif task.future.status == "cancelled":
                self._lose(self._running.pop(worker), "cancelled")

    def _fetched(self, task: _Task) -> bool:
        """A result lives on its worker, which may die before it has been asked."""
        from distributed import KilledWorker

        future = task.future
        try:
            task.result = future.exception(_FETCH) or future.result(_FETCH)
        except (TimeoutError, CancelledError):
            return False
        return not isinstance(task.result, KilledWorker)

    def _finish(self, task: _Task) -> None:
        task.future.release()
        task.future = None
        self._tick()

    def _lose(self, task: _Task, cause: Cause) -> None:
        task.longest = max(task.longest, lasted := time.monotonic() - task.start)
        late = cause == "walltime" and not task.first and lasted < 0.9 * self._pool.settings.seconds
        task.blame += _BLAMELESS if late else _BLAME.get(cause, _BLAMELESS)
        if task.blame >= 1:
            task.result = Lost(explain(cause, self._pool.settings))
            self._finish(task)
        else:
            task.future.release()
            self._waiting.append(task)

    def _hand_out(self, workers: list[str]) -> None:
        usual = statistics.median(self._times or [0])
        for worker in workers:
            if worker in self._running or not self._waiting:
                continue
            task, used = self._waiting[0], worker in self._used
            if used and self._pool.time_left(worker) < max(usual, task.longest):
                self._pool.release(worker)
                continue
            self._running[worker] = self._waiting.popleft()
            self._used.add(worker)
            task.start, task.first = time.monotonic(), not used
            task.future = self._pool.client.submit(task.call, workers=[worker], pure=False)
            task.future.add_done_callback(lambda _: self._changed.set())
