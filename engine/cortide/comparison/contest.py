"""Give solvers the same trials, and score them."""

import time
import tracemalloc
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import mne

from cortide.comparison.entrants import Entrant
from cortide.comparison.metrics import score
from cortide.comparison.rig import Rig
from cortide.comparison.scenarios import Trial, make_trial
from cortide_runtime.errors import InputError


def _megabytes(entrant: Entrant, rig: Rig, trial: Trial) -> float:
    """From a run of its own, since tracing is slow. It also warms the compilers."""
    tracemalloc.start()
    with suppress(Exception):  # the scored run records the failure
        entrant(rig, trial)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _attempt(name: str, entrant: Entrant, rig: Rig, trial: Trial, traced: bool) -> dict[str, Any]:
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        row = {"megabytes": _megabytes(entrant, rig, trial)} if traced else {}
        try:
            start = time.perf_counter()
            estimate = entrant(rig, trial)
            row["seconds"] = time.perf_counter() - start
            return {"status": "done", "reason": ""} | score(rig, trial, estimate, name) | row
        except InputError as error:
            return {"status": "failed", "reason": str(error)}
        except Exception as error:
            return {"status": "failed", "reason": f"{type(error).__name__}: {error}"}


def contest(
    rig: Rig,
    entrants: Mapping[str, Entrant],
    scenario: str,
    snr: float,
    n_trials: int,
    seed: int,
    *,
    traced: bool = False,
) -> list[dict[str, Any]]:
    """A row for each solver and trial. With ``traced``, the first trial has its peak memory."""
    rows = []
    for number in range(1, n_trials + 1):
        trial = make_trial(rig, scenario, snr, number, seed)
        where = dict(zip("xyz", rig.cortex.points[trial.centres[0]].round(1).tolist(), strict=True))
        for name, entrant in entrants.items():
            labels = {"solver": name, "scenario": scenario, "snr": snr, "trial": number}
            rows.append(
                labels | where | _attempt(name, entrant, rig, trial, traced and number == 1)
            )
    return rows
