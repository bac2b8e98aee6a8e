"""Locks that outlive no holder, whether or not the file system has flock."""

import errno
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LEASE = 20  # seconds that a holder may stay silent before it is taken for dead


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Without flock, the holder renews a lease, which others take over once it is not renewed."""
    from filelock import FileLock, SoftFileLease

    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, fallback_to_soft=False))
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            lease = SoftFileLease(
                path.with_suffix(".lease"), lease_duration=_LEASE, heartbeat_interval=_LEASE / 10
            )
            stack.enter_context(lease)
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
