"""Run calls in copies of this process, which start at once and with all that it has loaded.

Only the command does this, and only on Linux. A program that calls Cortide, or a plug-in, may have
threads of its own that a copy would not survive.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from cortide.jobs.meter import count_process
from cortide_runtime.plugins import any_loaded

_PR_SET_PDEATHSIG = 1
_allowed = False


class Killed(Exception):
    """The result of a call whose process died at each try."""


@dataclass(frozen=True, eq=False)
class _Copy:
    process: Any
    connection: Connection


def allow_forks(allowed: bool = True) -> None:
    global _allowed
    _allowed = allowed and sys.platform == "linux"


def may_fork() -> bool:
    return _allowed and not any_loaded()


def _serve(calls: Sequence[Callable[[], Any]], connection: Connection, parent: int) -> None:
    """It ends with its parent, which sees to any signal."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    allow_forks(False)
    while os.getppid() == parent:
        call = calls[connection.recv()]
        try:
            connection.send(call())
        except Exception as error:
            connection.send(
                error if isinstance(error, OSError | ValueError) else RuntimeError(repr(error))
            )


def _start(calls: Sequence[Callable[[], Any]]) -> _Copy:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(calls, theirs, os.getpid()))
    with warnings.catch_warnings(action="ignore"):  # of our threads, which only keep time
        process.start()
    theirs.close()
    return _Copy(process, ours)


def _end(copy: _Copy) -> None:
    count_process(copy.process.pid)
    copy.process.kill()
    copy.process.join()
    copy.connection.close()


def forked(
    calls: Sequence[Callable[[], Any]],
    n_processes: int,
    tick: Callable[[], None],
    *,
    tries: int = 1,
) -> list[Any]:
    """The results in order. A call that raised gives its exception."""
    waiting, deaths = deque(range(len(calls))), Counter[int]()
    results: list[Any] = [None] * len(calls)
    running: dict[_Copy, int] = {}
    idle: list[_Copy] = []
    try:
        while waiting or running:
            while waiting and len(running) < n_processes:
                copy = idle.pop() if idle else _start(calls)
                running[copy] = waiting.popleft()
                with suppress(OSError):  # if it has died, that is noticed below
                    copy.connection.send(running[copy])
            ready = wait([copy.connection for copy in running])
            for copy in [copy for copy in running if copy.connection in ready]:
                number = running[copy]
                try:
                    results[number] = copy.connection.recv()
                    idle.append(copy)
                except (EOFError, OSError):
                    _end(copy)
                    results[number], deaths[number] = Killed(), deaths[number] + 1
                del running[copy]
                if isinstance(results[number], Killed) and deaths[number] < tries:
                    waiting.appendleft(number)
                else:
                    tick()
    finally:
        for copy in {*running, *idle}:
            _end(copy)
    return results
