"""Run dask tasks: in this process, on local workers, on a given scheduler, or as batch jobs."""

import logging
import shlex
import shutil
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cortide.study.cluster_settings import QUEUES, Cluster
from cortide_runtime.errors import InputError
from cortide_runtime.threads import granted_cores, thread_count

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Executor = Callable[[Sequence[Call], Callable[[], None]], list[Any]]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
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
                clients.append(stack.enter_context(_connected(settings, folder)))
            futures = clients[0].compute(_graph(calls, threads.get(settings.scheduler)))
            for _ in as_completed(futures, loop=clients[0].loop):
                tick()
            return [f.exception() if f.status == "error" else f.result() for f in futures]

        yield run


@contextmanager
def _connected(settings: Cluster, folder: Path) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster
    from distributed.security import Security

    options: dict[str, Any] = {"set_as_default": False}
    with ExitStack() as stack:
        if settings.scheduler == "local":
            # dask's own setting makes the allocator hand back every array, which is slow.
            allocator = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
            stack.enter_context(dask.config.set(allocator))
            place = LocalCluster(
                n_workers=settings.workers,
                threads_per_worker=1,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                **listening(settings),
                host="127.0.0.1",
            )
            stack.enter_context(place)
        elif settings.scheduler in QUEUES:
            command = "sbatch" if settings.scheduler == "slurm" else "qsub"
            if shutil.which(command) is None:
                raise InputError(f"{command} is not on the PATH. Run on the cluster's login node.")
            place = stack.enter_context(batch_cluster(settings, folder))
        else:
            place, options["timeout"] = settings.scheduler, min(settings.wait, 30)
            if settings.scheduler.startswith("tls://"):
                files = {
                    "tls_client_cert": settings.tls_certificate,
                    "tls_client_key": settings.tls_key,
                }
                options["security"] = Security(
                    require_encryption=True, tls_ca_file=settings.tls_ca, **files
                )
        try:
            client = stack.enter_context(Client(place, **options))
            if settings.scheduler in QUEUES:
                place.scale(jobs=settings.workers)
            client.wait_for_workers(1, settings.wait)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"No worker of {settings.scheduler} could be reached ({str(error)[:300]}). Check "
                f"[cluster], and any job logs in {folder / 'jobs'}."
            ) from error
        yield client


def listening(settings: Cluster) -> dict[str, Any]:
    """dask serves HTTP even without a dashboard, on every interface unless told."""
    address = f"127.0.0.1:{settings.dashboard_port or 0}"
    return {
        "dashboard_address": address,
        "scheduler_kwargs": {"dashboard": settings.dashboard_port is not None},
    }


def batch_cluster(settings: Cluster, folder: Path) -> Any:
    """Its jobs and temporary TLS keys live in a folder that all nodes share.

    The allocator's limits undo dask's, as for local workers.
    """
    import dask_jobqueue

    jobs = folder.absolute() / "jobs"
    if shlex.quote(str(jobs)) != str(jobs):
        raise InputError(f"A job script cannot hold the path {jobs}. Set cache to a plainer one.")
    jobs.mkdir(parents=True, exist_ok=True, mode=0o700)
    served = listening(settings)
    account = {"project" if settings.scheduler == "sge" else "account": settings.account}
    return getattr(dask_jobqueue, QUEUES[settings.scheduler])(
        **settings.model_dump(include={"cores", "memory", "walltime", "queue", "interface"}),
        **account,
        processes=1,
        python=sys.executable,
        job_name="cortide",
        job_extra_directives=settings.directives,
        job_script_prologue=[
            *(f"export {name}={settings.cores}" for name in _THREAD_VARIABLES),
            "export MALLOC_TRIM_THRESHOLD_=67108864 MALLOC_MMAP_THRESHOLD_=33554432",
        ],
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        log_directory=str(jobs),
        shared_temp_directory=str(jobs),
        security=settings.tls or None,
        scheduler_options=served["scheduler_kwargs"]
        | {"dashboard_address": served["dashboard_address"]},
    )
