"""Run dask tasks: in this process, on local workers, on a given scheduler, or as batch jobs."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from cortide.jobs.cluster import QUEUES, Cluster
from cortide.jobs.schedulers import connected
from cortide_runtime.errors import InputError
from cortide_runtime.threads import granted_cores, thread_count

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Executor = Callable[[Sequence[Call], Callable[[], None]], list[Any]]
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


def _graph(calls: Sequence[Call], threads: int | None) -> list[Any]:
    from dask import delayed

    return [delayed(_Limited(call, threads), pure=False)() for call in calls]


def _run_here(calls: Sequence[Call], tick: Callable[[], None]) -> list[Any]:
    import dask
    from dask.callbacks import Callback

    with Callback(posttask=lambda *_: tick()):
        return list(dask.compute(*_graph(calls, thread_count()), scheduler="synchronous"))


@contextmanager
def executor(settings: Cluster, folder: Path) -> Iterator[Executor]:
    """Gives a function that runs calls, ticks as each ends, and returns their results in order.

    A call that its workers did not survive gives its exception. Workers start at the first call.
    """
    if settings.scheduler == "local" and settings.workers == 1:
        yield _run_here
        return
    with ExitStack() as stack:
        clients: list[Any] = []
        threads = {"local": max(granted_cores() // settings.workers, 1)} | dict.fromkeys(
            QUEUES, settings.cores
        )

        def run(calls: Sequence[Call], tick: Callable[[], None]) -> list[Any]:
            from distributed import as_completed

            if not calls:
                return []
            if not clients:
                clients.append(stack.enter_context(connected(settings, folder)))
            futures = clients[0].compute(_graph(calls, threads.get(settings.scheduler)))
            for _ in as_completed(futures, loop=clients[0].loop):
                tick()
            return [f.exception() if f.status == "error" else f.result() for f in futures]

        yield run


def progress_bar(shown: bool) -> Progress:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), disable=not shown)


def raising(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, BaseException):
            raise (
                result
                if isinstance(result, InputError | OSError)
                else OSError(f"A worker was lost ({result})")
            )
    return results
