"""Filter, resample and re-reference a run. The samples are changed in place where they can be."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import mne
import numpy as np
from scipy import signal

from cortide.recordings.channels import find_channels, types_of
from cortide.recordings.runs import Run
from cortide_runtime.errors import InputError, note, warn
from cortide_runtime.threads import blocks, thread_map


def check_filters(sfreq: float, band: Sequence[float] | None, notch: Sequence[float]) -> None:
    for name, edges in (("band", band or ()), ("notch", notch)):
        if edges and np.isfinite(top := max(edges)) and top >= sfreq / 2:
            raise InputError(
                f"preprocess.{name} reaches {top:g} Hz, but a recording at {sfreq:g} Hz holds "
                f"only frequencies below {sfreq / 2:g} Hz. Lower it."
            )


def apply_filters(run: Run, band: Sequence[float] | None, notch: Sequence[float]) -> None:
    """MNE's zero-phase FIR designs, joined into one pass over the data."""
    check_filters(run.sfreq, band, notch)
    designs = [
        mne.filter.create_filter(
            None, run.sfreq, f + 1, f - 1, "auto", 0.5, 0.5, verbose="error"
        )
        for f in notch
    ]  # fmt: skip
    if band is not None:
        low, high = band[0] or None, band[1] if np.isfinite(band[1]) else None
        designs.append(mne.filter.create_filter(None, run.sfreq, low, high, verbose="error"))
    if not designs:
        return
    taps = designs[0]
    for design in designs[1:]:
        taps = signal.convolve(taps, design)
    if len(taps) > run.data.shape[2]:
        warn(
            f"The filter is {len(taps) / run.sfreq:.1f} s long, but the data only "
            f"{run.data.shape[2] / run.sfreq:.1f} s, so its edges are blurred. Filter the "
            "continuous recording, or raise the lower edge."
        )
    high_pass = band is not None and band[0] > 0

    def filter_channel(row: np.ndarray) -> None:
        # A FIR high-pass lets a little of an offset through, and offsets can be huge.
        row[:] = convolve_centred(
            row - row.mean(axis=1, dtype=float, keepdims=True) * high_pass, taps
        )

    thread_map(filter_channel, run.data.swapaxes(0, 1))


def convolve_centred(data: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter the last axis without delay, with the edges mirrored through their end points."""
    pad = [(0, 0)] * (data.ndim - 1) + [(len(taps) // 2, len(taps) // 2)]
    padded = np.pad(data, pad, mode="reflect", reflect_type="odd")
    return signal.oaconvolve(padded, taps.reshape(*[1] * (data.ndim - 1), -1), "valid", axes=-1)


def resampled(data: np.ndarray, sfreq: float, target: float) -> tuple[np.ndarray, float]:
    """Polyphase resampling of the last axis, and the exact new rate. The first sample stays put."""
    ratio = Fraction(target / sfreq).limit_denominator(max(1000, round(2 * sfreq / target)))
    if ratio == 1:
        return data, sfreq
    level = data.mean(axis=-1, keepdims=True)
    up, down = ratio.numerator, ratio.denominator
    changed = signal.resample_poly(data - level, up, down, axis=-1, padtype="antireflect")
    return changed + level, sfreq * up / down


def resample(run: Run, target: float) -> Run:
    if np.isclose(target, run.sfreq):
        return run
    rows = thread_map(lambda row: resampled(row, run.sfreq, target), run.data.swapaxes(0, 1))
    data, sfreq = np.stack([row for row, _ in rows], axis=1), rows[0][1]
    usable = np.ones((len(data), data.shape[2]), bool)
    segment, sample = np.nonzero(~run.usable)
    for rounded in (np.floor, np.ceil):
        at = rounded(sample * sfreq / run.sfreq).astype(int)
        usable[segment, np.minimum(at, data.shape[2] - 1)] = False
    auxiliary = {name: resampled(x, run.sfreq, target)[0] for name, x in run.auxiliary.items()}
    return replace(run, sfreq=sfreq, data=data, usable=usable, auxiliary=auxiliary)


def projector(info: mne.Info, names: Sequence[str], *, average_eeg: bool = False) -> np.ndarray:
    """The matrix that removes the recording's projection vectors from these channels."""
    vectors = [np.zeros(len(names))]
    for projection in info["projs"]:
        columns = {name: i for i, name in enumerate(projection["data"]["col_names"])}
        for row in projection["data"]["data"]:
            vectors.append(np.array([row[columns[n]] if n in columns else 0 for n in names], float))
    if average_eeg:
        vectors.append((types_of(info, names) == "eeg").astype(float))
    stacked = np.array([vector / (np.linalg.norm(vector) or 1) for vector in vectors])
    _, strengths, basis = np.linalg.svd(stacked, full_matrices=False)
    basis = basis[strengths > 1e-2 * strengths[0]]  # MNE's threshold for a repeated vector
    return np.eye(len(names)) - basis.T @ basis


def apply_matrix(run: Run, matrix: np.ndarray) -> None:
    for segment in run.data:
        for span in blocks(segment.shape[1], 20_000):
            segment[:, span] = matrix @ segment[:, span]


def apply_projectors(run: Run) -> None:
    matrix = projector(run.info, run.ch_names)
    if removed := round(len(matrix) - np.trace(matrix)):
        apply_matrix(run, matrix)
        note(f"The file's {removed} projection vectors were applied.")


def apply_reference(run: Run, reference: str | Sequence[str]) -> None:
    """Subtract from the EEG channels their average, or the mean of the named ones."""
    eeg = np.flatnonzero(types_of(run.info, run.ch_names) == "eeg")
    if not len(eeg):
        raise InputError("preprocess.reference is set, but there is no EEG channel. Remove it.")
    rows = eeg.tolist()
    if reference != "average":
        names = [reference] if isinstance(reference, str) else reference
        rows = [run.ch_names.index(name) for name in find_channels(names, run.ch_names)]
    level = sum(run.data[:, row] for row in rows) / len(rows)
    for row in np.flatnonzero(np.isin(types_of(run.info, run.ch_names), ["eeg", "eog"])):
        run.data[:, row] -= level
