"""The memory that a process may use."""

from functools import cache

from cortide_runtime.errors import InputError

MOST_BYTES = 32e9


@cache
def _memory() -> float:
    """What this process may use: the machine's memory, or less under a container or batch job."""
    from distributed.system import memory_limit

    return memory_limit()


def check_size(what: str, n_values: float, remedy: str) -> None:
    """Refuse at once an array of doubles that would otherwise end in an out-of-memory kill."""
    if 8 * n_values > 5e8 and 8 * n_values > (limit := min(MOST_BYTES, 0.7 * _memory())):
        raise InputError(
            f"{what} would take {8 * n_values / 1e9:.1f} GB, past the limit of "
            f"{limit / 1e9:.1f} GB for one array here. {remedy}"
        )
