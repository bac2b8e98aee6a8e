"""Run dask tasks, in this process or on local workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cortide_atlases.errors import InputError
from cortide_forward.compiled import granted_cores

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Executor = Callable[[Sequence[Call], Callable[[], None]], list[Any]]


def _task(call: Call, threads: int | None) -> Any:
    from dask import delayed

    return delayed(_Limited(call, threads), pure=False)()


class _Limited:
    """A call with its threads capped. Being one object, dask does not look into its arguments."""

    def __init__(self, call: Call, threads: int | None) -> None:
        self.call, self.threads, self.__name__ = call, threads, call[0].__name__

    def __call__(self) -> Any:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(self.threads):
            return self.call[0](*self.call[1])


@contextmanager
def executor(workers: int) -> Iterator[Executor]:
    """Gives a function that runs calls, ticks as each ends, and returns their results in order."""
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}.")
    if workers == 1:
        yield _run_here
        return
    from distributed import Client, LocalCluster, as_completed

    threads = max(granted_cores() // workers, 1)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=workers, memory_limit=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def run(calls: Sequence[Call], tick: Callable[[], None]) -> list[Any]:
            futures = client.compute([_task(call, threads) for call in calls])
            for _ in as_completed(futures, loop=client.loop):
                tick()
            return client.gather(futures)

        yield run


def _run_here(calls: Sequence[Call], tick: Callable[[], None]) -> list[Any]:
    import dask
    from dask.callbacks import Callback

    with Callback(posttask=lambda *_: tick()):
        return list(dask.compute(*(_task(call, None) for call in calls), scheduler="synchronous"))
