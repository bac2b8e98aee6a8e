"""Files that hold the same samples: the parts of a split file, and processed copies."""

import re
from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from cortide.recordings.channels import types_of
from cortide.recordings.clean import resampled
from cortide.recordings.companions import files_of
from cortide.recordings.runs import Run

_PART = re.compile(r"(-\d+|_split-\d+.*)\.fif$")
_BAND, _SECONDS, _CHANNELS, _RATE = (3, 30), 10, 8, 75
_AGREEING = 0.6  # the mean cosine between the phases


def later_parts(paths: Collection[Path]) -> set[Path]:
    """Those that are read along with an earlier one of the paths."""
    folders = {path.parent for path in paths if _PART.search(path.name)}
    stems = {_PART.sub("", path.name) for path in paths if _PART.search(path.name)}
    firsts = (p for p in paths if p.parent in folders and p.suffix == ".fif")
    wholes = (files_of(p) for p in firsts if {p.stem, _PART.sub("", p.name)} & stems)
    return {part for whole in wholes for part in whole[1:]}


def _thinned(run: Run, names: list[str]) -> np.ndarray:
    """Segments x channels x times: the steps of a few channels, at one rate and reference."""
    samples = run.data[:, [run.ch_names.index(name) for name in names]]
    samples = samples - samples.mean(axis=1, keepdims=True) * (len(names) > 2)
    steps = np.diff(resampled(samples, run.sfreq, _RATE)[0])
    return steps / np.median(np.abs(steps), axis=(0, 2), keepdims=True).clip(1e-300)


def first_copies(runs: Sequence[Run], pairs: Sequence[tuple[int, int]]) -> tuple[int, int] | None:
    """The first of these pairs of runs in which one holds a piece of the other.

    Filters, cleaning and resampling keep the phase at most frequencies. Between recordings, only
    that of a response to a stimulus can agree. Dates are no guide: many are made up.
    """
    if not pairs:
        return None
    types = types_of(runs[0].info, names := runs[0].data_names)
    names = [n for n, kind in zip(names, types, strict=True) if kind == types[0]]
    names = [name for name in names if all(name in run.ch_names for run in runs)]
    names = names[:: max(-(-len(names) // _CHANNELS), 1)]
    # Two averages of one response are alike, and no copies.
    of_trials = [names and (run.tmin is None or len(run.data) > 4) for run in runs]
    thinned = {i: _thinned(runs[i], names) for i in {*chain(*pairs)} if of_trials[i]}
    found = (own for own in pairs if {*own} <= {*thinned} and _overlap(*map(thinned.get, own)))
    return next(found, None)


def _overlap(*both: Any) -> bool:
    shorter, longer = sorted(both, key=lambda own: (own.shape[2], own.size))
    length = min(shorter.shape[2], _SECONDS * _RATE)
    if length < 0.8 * _RATE:
        return False
    start, whole = (shorter.shape[2] - length) // 2, np.hstack(list(longer))
    piece = shorter[len(shorter) // 2, :, start : start + length]
    # Clipped, or any artefact would be the best match.
    fits = signal.oaconvolve(whole.clip(-3, 3), piece.clip(-3, 3)[:, ::-1], "valid", axes=1)
    match = whole[:, fits.sum(axis=0).argmax() :][:, :length]
    ours, theirs = np.fft.rfft(np.hanning(length) * np.array([piece, match]))
    frequencies = np.fft.rfftfreq(length, 1 / _RATE)
    turns = np.angle(ours * theirs.conj())[:, (frequencies >= _BAND[0]) & (frequencies < _BAND[1])]
    # The best of many places agrees by chance, the more so the less there is of it.
    return bool(
        np.cos(turns).mean()
        > max(_AGREEING, 3.5 / np.sqrt(turns.shape[1]), 8 / np.sqrt(turns.size))
    )
