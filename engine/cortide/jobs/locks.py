"""Locks that outlive no holder, whether or not the file system has flock."""

import errno
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cortide.jobs.progress import Patience, duration
from cortide_runtime.errors import InputError

_LONGEST = 12 * 3600  # seconds to wait for a living holder
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LEASE = 20  # seconds that a holder may stay silent before it is taken for dead


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Without flock, the holder renews a lease, which others take over once it is not renewed."""
    from filelock import FileLock, SoftFileLease, Timeout

    def take(lock: Any) -> Any:
        patience = Patience()
        while patience.waited < _LONGEST:
            with suppress(Timeout):
                return lock.acquire(timeout=_LEASE)
            patience.remind(lambda: f"another run or worker holds the lock {path}")
        raise InputError(
            f"Another run has held the lock {path} for {duration(_LONGEST)}. End it, and run again."
        )

    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(take(FileLock(path, fallback_to_soft=False)))
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            lease = SoftFileLease(
                path.with_suffix(".lease"), lease_duration=_LEASE, heartbeat_interval=_LEASE / 10
            )
            stack.enter_context(take(lease))
        yield


def is_held(path: Path) -> bool:
    from filelock import FileLock, Timeout

    try:
        with FileLock(path, timeout=0, fallback_to_soft=False):
            return False
    except Timeout:
        return True
    except OSError:
        with suppress(FileNotFoundError):  # generous, since nodes' clocks differ
            return time.time() - path.with_suffix(".lease").stat().st_mtime < 30 * _LEASE
        return False
