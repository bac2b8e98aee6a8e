"""Run calls: in this process, on local workers, on a given scheduler, or as batch jobs."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cortide.jobs import fleet
from cortide.jobs.cluster import QUEUES, Cluster
from cortide.jobs.dispatch import Dispatcher
from cortide.jobs.pools import Pool, given_pool, local_pool
from cortide.jobs.progress import Tick
from cortide.jobs.signals import stoppable
from cortide_runtime.threads import granted_cores, thread_count

Call = tuple[Callable[..., Any], tuple[Any, ...]]
_one_at_a_time = threading.RLock()  # thread limits and captured warnings belong to the process


class _Limited:
    """A call with its threads capped. Being one object, dask does not look into its arguments."""

    def __init__(self, call: Call, threads: int | None) -> None:
        self.call, self.threads, self.__name__ = call, threads, call[0].__name__

    def __call__(self) -> Any:
        threads = self.threads
        if threads is None:  # someone else's worker
            from distributed import get_worker

            threads = get_worker().state.nthreads
        with _one_at_a_time, threadpool_limits(min(threads, granted_cores())):
            return self.call[0](*self.call[1])


def _run_here(calls: Sequence[Call], tick: Tick) -> list[Any]:
    results = []
    for call in calls:
        results.append(_Limited(call, thread_count())())
        tick()
    return results


class Executor:
    """Runs calls, ticks as each ends, and returns their results in order. A call that its workers
    did not survive gives its exception. Workers start at the first call."""

    def __init__(self, settings: Cluster, folder: Path, stack: ExitStack) -> None:
        self._settings, self._folder, self._stack = settings, folder, stack
        self._pool: Pool | None = None
        self._timer: threading.Timer | None = None

    def __call__(self, calls: Sequence[Call], tick: Tick, names: Sequence[str] = ()) -> list[Any]:
        if not calls or (self._settings.scheduler, self._settings.workers) == ("local", 1):
            return _run_here(calls, tick)
        if self._pool is None:
            self._stack.enter_context(stoppable())
            self._pool = self._stack.enter_context(self._start())
            self._stack.callback(self._keep_jobs)
        self._keep_jobs()
        names = names or [f"part {number + 1}" for number in range(len(calls))]
        limited = (_Limited(call, self._pool.threads) for call in calls)
        results = Dispatcher(self._pool, list(zip(names, limited, strict=True)), tick).run()
        if isinstance(self._pool, fleet.Fleet):  # the group step may be long, and not need them
            self._timer = threading.Timer(fleet.IDLE, self._pool.cancel)
            self._timer.start()
        return results

    def spread(self, calls: Sequence[Call]) -> list[Any]:
        """For short work, which is not worth a wait in the queue."""
        if self._settings.scheduler in QUEUES:
            self._keep_jobs()
            if self._pool is None or not self._pool.workers():
                return _run_here(calls, lambda: None)
        return raising(self(calls, lambda: None))

    def _start(self) -> AbstractContextManager[Pool]:
        settings = self._settings
        if settings.scheduler == "local":
            return local_pool(settings, max(granted_cores() // settings.workers, 1))
        if settings.scheduler in QUEUES:
            return fleet.batch_pool(settings, self._folder)
        return given_pool(settings)

    def _keep_jobs(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()


@contextmanager
def executor(settings: Cluster, folder: Path) -> Iterator[Executor]:
    with ExitStack() as stack:
        yield Executor(settings, folder, stack)


def raising(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results
