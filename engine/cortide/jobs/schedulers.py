"""Reach dask workers: local ones, those of a given scheduler, or batch jobs."""

import logging
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cortide.jobs.cluster import QUEUES, Cluster
from cortide_runtime.errors import InputError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def connected(settings: Cluster, folder: Path) -> Iterator[Any]:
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
