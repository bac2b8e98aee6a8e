"""The memory that a process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import psutil

from cortide_runtime.errors import InputError

MOST_BYTES = 32e9
_OF_OTHER_QUEUES = {"PBS_JOBID", "SGE_TASK_ID", "LSB_JOBID"}  # these do not say what they granted
_LIMIT_FILES = ("{}/memory.max", "memory/{}/memory.limit_in_bytes")


def _limits() -> Iterator[float]:
    """Of this process's control group and those above it, and what SLURM says that it granted."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.rpartition(":")[2].lstrip("/"))
            for folder, name in product((group, *group.parents), _LIMIT_FILES):
                with suppress(OSError, ValueError):
                    yield int(Path("/sys/fs/cgroup", name.format(folder)).read_text())
    by_core = _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE")
    if megabytes := _number("SLURM_MEM_PER_NODE") or by_core:
        yield megabytes * 2**20


def _number(variable: str) -> int:
    return int(text) if (text := os.environ.get(variable, "")).isdigit() else 0


@cache
def granted_memory() -> float:
    """Bytes: the machine's memory, or less under a container or a batch job."""
    return min([psutil.virtual_memory().total, *_limits()])


def spare_memory() -> float:
    """Bytes that further processes could take now. None in a job whose limit cannot be seen."""
    if granted_memory() == psutil.virtual_memory().total and _OF_OTHER_QUEUES & set(os.environ):
        return 0
    held = psutil.Process().memory_info().rss
    return min(psutil.virtual_memory().available, granted_memory() - held)


def check_size(what: str, n_values: float, remedy: str) -> None:
    """Refuse at once an array of doubles that would otherwise end in an out-of-memory kill."""
    if 8 * n_values > 5e8 and 8 * n_values > (limit := min(MOST_BYTES, 0.7 * granted_memory())):
        raise InputError(
            f"{what} would take {8 * n_values / 1e9:.1f} GB, past the limit of "
            f"{limit / 1e9:.1f} GB for one array here. {remedy}"
        )
