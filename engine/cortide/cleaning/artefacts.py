"""Find jumps, muscle and movement, by limits that are learnt from a subject's own data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cortide.cleaning.pieces import (
    BETA,
    GAMMA,
    MOST_PIECES,
    SLOW,
    Pieces,
    band_power,
    joint_covariance,
    mixed,
    pieces_of,
    unpredictable,
    variance,
)
from cortide.recordings.channels import types_of
from cortide.recordings.runs import Run, spans
from cortide_runtime.errors import note
from cortide_runtime.threads import blocks

REASONS = ("jump", "muscle", "movement")
_STEP, _SEEN, _FEWEST_PIECES = 0.25, 0.25, 40
# For each statistic: its reason; by how many robust SDs its logarithm must stand out; and how much
# it must add, as a multiple of the typical channel's variance.
_RULES = (
    ("jump", 6.5, 6.0),  # what is slow in one channel, and the others do not predict
    ("muscle", 6.5, 4.0),  # what is fast in one channel
    ("muscle", 6.5, 8.0),  # the same from 15 Hz, of what the others do not predict
    ("movement", 6.0, 40.0),  # what is slow in one channel
    ("movement", 4.5, 4.0),  # what is slow in the mean channel
    ("jump", 6.0, 400.0),  # anything at all in one channel
)


@dataclass(frozen=True)
class Artefact:
    run: int
    segment: int
    start: int
    stop: int
    reason: str


def _statistics(spectra: np.ndarray, frequencies: np.ndarray, own: np.ndarray) -> list[np.ndarray]:
    """Pieces x channels, for each rule."""
    residual = mixed(own, spectra)
    slow = band_power(spectra, frequencies, [SLOW])
    return [
        band_power(residual, frequencies, [SLOW]),
        band_power(spectra, frequencies, GAMMA),
        band_power(residual, frequencies, [BETA, *GAMMA]),
        slow,
        slow.mean(axis=1, keepdims=True),
        variance(spectra, frequencies),
    ]


def _limit(values: np.ndarray, deviations: float, excess: float) -> np.ndarray:
    logs = np.log(values.clip(1e-300))
    centre = np.median(logs, axis=0)
    # From the lower half, which artefacts do not reach.
    spread = np.median(centre - np.quantile(logs, 0.16, axis=0))
    return np.maximum(np.exp(centre + deviations * spread), np.exp(centre) + excess)


def _excesses(each: list[Pieces], learnt: list[Pieces], kind: str) -> list[np.ndarray]:
    """For each run, pieces x rules: the largest ratio of a statistic to its limit."""
    first = each[0].run
    names = np.array(first.ch_names)[types_of(first.info, first.ch_names) == kind]
    frequencies = each[0].frequencies

    def spectra(pieces: Pieces) -> np.ndarray:
        found = pieces.spectra([pieces.run.ch_names.index(name) for name in names])
        return found - found.mean(axis=1, keepdims=True) * (kind == "eeg" and len(names) > 1)

    sample = np.concatenate([spectra(own) for own in learnt])
    own = unpredictable(joint_covariance(sample, frequencies), eeg=kind == "eeg")
    usual = _statistics(sample, frequencies, own)
    typical = np.median(np.median(usual[-1], axis=0))
    limits = [
        _limit(values, deviations, excess * typical)
        for values, (_, deviations, excess) in zip(usual, _RULES, strict=True)
    ]

    def judged(pieces: Pieces) -> np.ndarray:
        found = _statistics(spectra(pieces), frequencies, own)
        return np.transpose(
            [(x / limit).max(axis=1) for x, limit in zip(found, limits, strict=True)]
        )

    return [
        np.vstack(
            [
                np.empty((0, len(_RULES))),
                *(judged(p.select(s)) for s in blocks(len(p), MOST_PIECES)),
            ]
        )
        for p in each
    ]


def find_artefacts(runs: Sequence[Run], analysed: Sequence[np.ndarray]) -> list[Artefact]:
    """One set of limits serves all the runs. It is learnt where ``analysed``, of segments x times,
    holds, so that what the subject did in the pauses has no say."""
    each = [pieces_of(run, _STEP) for run in runs]
    within = [
        own.select(mask[own.places[:, 0], own.places[:, 1]])
        for own, mask in zip(each, analysed, strict=True)
    ]
    within = within if sum(map(len, within)) >= _FEWEST_PIECES else each
    if (count := sum(map(len, within))) < _FEWEST_PIECES:
        note("The data are too short to learn limits from, so nothing was rejected.")
        return []
    learnt = [own.at_most(-(-len(own) * min(MOST_PIECES, count // 3) // count)) for own in within]
    kinds = set(types_of(runs[0].info, runs[0].data_names))
    by_kind = [_excesses(each, learnt, kind) for kind in kinds]
    return [
        artefact
        for number, (pieces, *excesses) in enumerate(zip(each, *by_kind, strict=True))
        for artefact in _joined(number, pieces, np.max(excesses, axis=0))
    ]


def _joined(number: int, pieces: Pieces, excesses: np.ndarray) -> list[Artefact]:
    """A piece stands for the step about its centre. Those in a row are one artefact."""
    if not len(pieces):
        return []
    # A piece also sees, through its taper, a quarter of what lies at a worse neighbour's centre.
    worst = excesses.max(axis=1)
    beside = np.pad(worst, 1)
    same = np.pad((np.diff(pieces.places[:, [0, 2]], axis=0) == 0).all(axis=1), 1)
    larger = np.maximum(beside[:-2] * same[:-1], beside[2:] * same[1:])
    over, found = worst > 1 + _SEEN * larger * (larger > worst), []
    reach = int(np.ceil(_STEP * pieces.length / 2))
    for segment, start, stop in np.unique(pieces.places[over][:, [0, 2, 3]], axis=0).tolist():
        own = over & (pieces.places[:, 0] == segment) & (pieces.places[:, 2] == start)
        centres, marked = pieces.places[own, 1], np.zeros(stop, bool)
        for centre in centres:
            last = centre + reach + 1
            marked[max(centre - reach, start) : last if last + reach < stop else stop] = True
        for first, last in spans(marked).tolist():
            rule = excesses[own][(first <= centres) & (centres < last)].max(axis=0).argmax()
            found.append(Artefact(number, segment, first, last, _RULES[rule][0]))
    return found
