"""A run's spectrum, to show what cleaning did to it."""

from collections.abc import Collection

import numpy as np

from cortide.cleaning.pieces import pieces_of, power_of
from cortide.recordings.channels import types_of
from cortide.recordings.runs import Run

SECONDS, MOST = 2.0, 30


def typical_spectra(run: Run, without: Collection[str] = ()) -> dict[str, list[list[float]]]:
    """For each sensor type: frequencies, and the power density of the median channel and of the
    largest. They are means over some usable pieces, spread over the run."""
    longest = max(own.stop - own.start for own in run.stretches)
    pieces = pieces_of(run, 1, min(SECONDS, longest / run.sfreq))
    pieces = pieces.select(run.usable[pieces.places[:, :1], pieces.samples()].all(axis=1))
    pieces = pieces.at_most(MOST)
    types, found = types_of(run.info, run.ch_names), {}
    for kind in ("eeg", "mag", "grad"):
        rows = np.flatnonzero((types == kind) & ~np.isin(run.ch_names, list(without))).tolist()
        if rows and len(pieces):
            power = power_of(pieces.spectra(rows)).mean(axis=0) * pieces.length / run.sfreq
            curves = np.array([pieces.frequencies, np.median(power, axis=0), power.max(axis=0)])
            found[kind] = [[float(f"{x:.4g}") for x in own] for own in curves[:, 1:]]
    return found
