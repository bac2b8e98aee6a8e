"""Our solvers and invertmeeg's on the same trials. It is under the GPL: only this file uses it."""

from functools import partial

import mne
import pandas as pd
from invert import Solver

from cortide.comparison.contest import contest
from cortide.comparison.entrants import ENTRANTS, from_function
from cortide.comparison.rig import Setup, build_rig
from cortide.comparison.scenarios import SCENARIOS, make_trial

OURS = ("ap", "champagne", "dipole", "eloreta")
# The first four of its own leaderboard, as of February 2026.
THEIRS = ("Flex-Champagne", "OmniChampagne", "Flex-NL-Champagne", "AP")
TRIALS = 5


def peer(name, forward, evoked, noise_cov):
    """With its own defaults, which include its automatic regularisation."""
    solver = Solver(name)
    solver.make_inverse_operator(forward, evoked, noise_cov=noise_cov)
    return solver.apply_inverse_operator(evoked)


def main():
    # invertmeeg calls this name, which MNE does not export, to apply the average reference.
    mne.make_projector = lambda *x, verbose, **options: mne._fiff.proj.make_projector(*x, **options)
    rig = build_rig(Setup(spacing="ico3"))
    entrants = {name: ENTRANTS[name] for name in OURS}
    entrants |= {f"invertmeeg {x}": partial(from_function, partial(peer, x)) for x in THEIRS}
    for name in OURS:  # warm the compilers
        entrants[name](rig, make_trial(rig, "several", 0, 0, 0))
    with mne.use_log_level("error"):
        table = pd.DataFrame(
            [row for name in SCENARIOS for row in contest(rig, entrants, name, 0, TRIALS, 1)]
        )
    errors = table.pivot_table("error", "solver", "scenario", sort=False).round(1)
    by_solver = table.groupby("solver")
    failed = by_solver.status.agg(lambda status: (status != "done").sum())
    print(errors.assign(seconds=by_solver.seconds.mean().round(2), failed=failed).to_string())
    print(*table[table.status != "done"].groupby("solver").reason.first().items(), sep="\n")
