"""One file's samples as arrays, with what cannot be used marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from cortide.recordings.channels import find_channels, types_of
from cortide.recordings.files import Recording, is_epoched
from cortide_runtime.errors import InputError, listing, note, warn
from cortide_runtime.memory import check_size
from cortide_runtime.threads import blocks

# The standard deviations that a recording in volts or tesla can have.
_PLAUSIBLE = {"eeg": (1e-8, 1e-2, "V"), "mag": (1e-16, 1e-8, "T"), "grad": (1e-15, 1e-6, "T/m")}
_SHORTEST_DROPOUT = 0.1
_LARGE = 50_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """A continuous file is one segment; an epoched file has a segment an epoch."""

    info: mne.Info
    sfreq: float
    ch_names: list[str]
    data: np.ndarray  # segments x channels x times
    auxiliary: dict[str, np.ndarray]  # stimulus and artefact channels: segments x times
    usable: np.ndarray  # segments x times
    tmin: float | None  # of the epochs; None if continuous

    @property
    def data_names(self) -> list[str]:
        """Without any EOG and ECG channels that it carries."""
        types = types_of(self.info, self.ch_names)
        return [name for name, kind in zip(self.ch_names, types, strict=True) if kind in _PLAUSIBLE]

    def keep(self, names: Sequence[str]) -> "Run":
        """Only these channels. Rows move within the array, which may be most of the memory."""
        rows = [row for row, name in enumerate(self.ch_names) if name in names]
        for target, row in enumerate(rows):
            self.data[:, target] = self.data[:, row]
        kept = [self.ch_names[row] for row in rows]
        return replace(self, ch_names=kept, data=self.data[:, : len(rows)])


def load_run(recording: Recording, names: list[str], auxiliary: Sequence[str]) -> Run:
    """Load the named channels, leaving out those that are flat or missing."""
    extra = find_channels(auxiliary, recording.ch_names)
    try:
        data = _samples(recording, names + extra)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"Its samples could not be read ({error}). The file may be cut short: copy it again."
        ) from error
    epoched = is_epoched(recording)
    data = data if epoched else data[None]
    run = Run(
        recording.info,
        recording.info["sfreq"],
        names,
        data[:, : len(names)],
        {name: data[:, len(names) + i].copy() for i, name in enumerate(auxiliary)},
        np.ones((len(data), data.shape[2]), bool),
        recording.tmin if epoched else None,
    )
    run = _without_dead_channels(run)
    _mark_gaps(run)
    if not epoched:
        _mark_annotations(run, recording)
    _check_amplitudes(run)
    return run


def bytes_in_memory(n_values: int) -> int:
    """Long recordings are held in single precision, which is all that their files have."""
    return n_values * (4 if n_values > _LARGE else 8)


def _samples(recording: Recording, names: list[str]) -> np.ndarray:
    n_values = (
        len(names) * len(recording.times) * (len(recording.events) if is_epoched(recording) else 1)
    )
    check_size(
        "The recording", bytes_in_memory(n_values) / 8, "Split the file, or resample it first."
    )
    if n_values <= _LARGE or is_epoched(recording):
        return recording.get_data(names, verbose="error")
    data = np.empty((len(names), recording.n_times), np.float32)
    for span in blocks(recording.n_times, _LARGE // 8 // len(names)):
        data[:, span] = recording.get_data(names, span.start, span.stop, verbose="error")
    return data


def dead_channels(data: np.ndarray) -> np.ndarray:
    """Flat, or missing for much of the time that others are not; of segments x channels x times."""
    missing = np.array([(~np.isfinite(row)).mean() for row in data.swapaxes(0, 1)])
    moving = np.array([(np.abs(np.diff(row)) > 0).mean() for row in data.swapaxes(0, 1)])
    return (missing > missing.min() + 0.1) | (moving <= 0.05 * moving.max())


def _without_dead_channels(run: Run) -> Run:
    dead = dead_channels(run.data)
    if dead.all():
        raise InputError("Every channel is flat or missing. Check that the file holds data.")
    if dead.any():
        names = listing(np.array(run.ch_names)[dead])
        warn(f"{dead.sum()} flat or missing channels were left out: {names}.")
    return run.keep([name for name, gone in zip(run.ch_names, dead, strict=True) if not gone])


def spans(mask: np.ndarray) -> np.ndarray:
    """Start and stop of each stretch where the mask holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _mark_gaps(run: Run) -> None:
    """Missing samples, and padding or dropouts in which no channel moves."""
    for segment, usable in zip(run.data, run.usable, strict=True):
        still = np.ones(len(usable), bool)
        for row in segment:
            usable &= np.isfinite(row)
            still[:-1] &= row[:-1] == row[1:]
        for start, stop in spans(still):
            at_the_end = stop == len(usable) and stop - start > 2
            if stop - start >= _SHORTEST_DROPOUT * run.sfreq or at_the_end:
                usable[start : stop + 1] = False
        if usable.any() and not usable.all():
            # A straight line across each gap keeps filters from ringing into the good samples.
            good, bad = np.flatnonzero(usable), np.flatnonzero(~usable)
            for row in segment:
                row[bad] = np.interp(bad, good, row[good])
        elif not usable.any():
            segment[:] = 0
    if lost := (~run.usable).sum():
        note(f"{lost / run.sfreq:.2f} s of padding or missing samples were left out.")


def _mark_annotations(run: Run, raw: mne.io.BaseRaw) -> None:
    before = run.usable.sum()
    for annotation in raw.annotations:
        if annotation["description"].lower().startswith(("bad", "boundary", "edge")):
            start = round((annotation["onset"] - raw.first_time) * run.sfreq)
            # EEGLAB's boundaries give the length of what was cut out, not of what is left.
            length = 0 if annotation["description"] == "boundary" else annotation["duration"]
            if start > 0 or length > 0:
                stop = start + max(round(length * run.sfreq), 1)
                run.usable[0, max(start, 0) : max(stop, 0)] = False
    if lost := before - run.usable.sum():
        note(f"{lost / run.sfreq:.2f} s annotated as bad were left out.")


def _check_amplitudes(run: Run) -> None:
    types = types_of(run.info, run.ch_names)
    spread = np.array(
        [
            np.median(row[:, :: row.shape[1] // 10_000 + 1].std(axis=1, dtype=float))
            for row in run.data.swapaxes(0, 1)
        ]
    )
    for kind, (low, high, unit) in _PLAUSIBLE.items():
        if kind in types and not low < (typical := np.median(spread[types == kind])) < high:
            warn(
                f"The {kind} channels vary by {typical:.2g}, which cannot be {unit}. Coherence, "
                "ratios and contrasts hold; absolute power and amplitude do not."
            )
