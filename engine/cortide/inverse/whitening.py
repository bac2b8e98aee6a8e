"""Covariances, their rank, and the whitener that every solver starts from."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np

from cortide.recordings.channels import types_of
from cortide.recordings.clean import projector
from cortide.recordings.trials import Windows
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.threads import blocks, thread_map

# MNE's ad hoc noise levels. They weigh sensor types when there is no noise recording.
_NOISE_SD = {"eeg": 0.2e-6, "mag": 20e-15, "grad": 5e-13}
_CLIFF = 1e3


def covariance(windows: Windows, *, centre: bool) -> np.ndarray:
    """Channels x channels. As in MNE, the data count as zero-mean unless told to centre them."""

    def moments(batch: slice) -> np.ndarray:
        total = np.zeros((2, *(len(windows.ch_names),) * 2))
        for data in windows.select(batch):
            mean = data.mean(axis=1)
            data = data - mean[:, None] if centre else data
            total[0] += data @ data.T
            total[1] += np.outer(mean, mean * windows.length)
        return total

    products, offsets = np.sum(
        thread_map(moments, blocks(len(windows), max(32, len(windows) // 16))), axis=0
    )
    if not centre and np.median(np.diag(offsets) - 0.9 * np.diag(products)) > 0:
        warn("Offsets make up most of the covariance. High-pass or baseline-correct the data.")
    return products / (len(windows) * windows.length - (len(windows) if centre else 1))


def matrix_of(cov: mne.Covariance, names: Sequence[str]) -> np.ndarray:
    """MNE's covariance over these channels, in this order."""
    if not isinstance(cov, mne.Covariance):
        raise InputError(f"A covariance must be an mne.Covariance, not {type(cov).__name__}.")
    if missing := [name for name in names if name not in cov.ch_names]:
        raise InputError(f"The covariance lacks {listing(missing)}. Compute it on all channels.")
    rows = [cov.ch_names.index(name) for name in names]
    return np.diag(cov.data[rows]) if cov["diag"] else np.array(cov.data[np.ix_(rows, rows)], float)


def ad_hoc_noise(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    return np.diag([_NOISE_SD[kind] ** 2 for kind in types_of(info, names)])


def estimate_rank(eigenvalues: np.ndarray) -> int:
    """Where falling eigenvalues reach rounding error, or drop a thousandfold in one step.

    The first tenth is not searched for a step, since a few strong artefacts make one too.
    """
    above = eigenvalues[eigenvalues > 1e-12 * max(eigenvalues[0], 0)]
    skip = max(len(eigenvalues) // 10, 3)
    steps = above[skip - 1 : -1] / above[skip:]
    return skip + int(np.argmax(steps > _CLIFF)) if (steps > _CLIFF).any() else len(above)


def _principal_axes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def make_whitener(
    info: mne.Info,
    names: Sequence[str],
    noise: np.ndarray,
    data: np.ndarray | None,
    rank: Mapping[str, int] | None = None,
) -> tuple[np.ndarray, dict[str, int]]:
    """Rank x channels, whitening the noise within the subspace that noise and data share.

    It also applies the projectors and an average EEG reference, so using it on both the data and
    the lead field treats them alike. Magnetometers and gradiometers have one rank, as after SSS.
    """
    types = types_of(info, names)
    projection = projector(info, names, average_eeg=True)
    whiteners, ranks = [], {}
    for group, member in (("meg", types != "eeg"), ("eeg", types == "eeg")):
        if not member.any():
            continue
        rows = projection[member]
        variance = np.einsum("ij,jk,ik->i", rows, noise, rows, optimize=True)
        for kind in set(types[member]):
            level = np.median(variance[types[member] == kind])
            if not level > 0:
                raise InputError(f"The {kind} channels carry no signal, or are too few. Drop them.")
            rows[types[member] == kind] /= np.sqrt(level)
        for matrix in (noise, data):
            if matrix is None:
                continue
            values, axes = _principal_axes(rows @ matrix @ rows.T)
            kept = estimate_rank(values)
            if rank is not None and group in rank and (matrix is data or data is None):
                kept = _checked_rank(rank[group], group, int((values > 1e-15 * values[0]).sum()))
            elif matrix is data and kept < max(len(values) / 10, min(len(values), 3)):
                warn(
                    f"The {group} data span only {kept} of {len(values)} dimensions, like a "
                    "simulation without noise. That was not taken for a loss of rank."
                )
                continue
            rows = axes[:, :kept].T @ rows
        values, axes = _principal_axes(rows @ noise @ rows.T)
        whiteners.append((axes / np.sqrt(values)).T @ rows)
        ranks[group] = len(values)
    return np.vstack(whiteners), ranks


def _checked_rank(rank: int, group: str, most: int) -> int:
    if not 1 <= rank <= most:
        raise InputError(f"The {group} rank can be from 1 to {most} for these data, not {rank}.")
    return rank
