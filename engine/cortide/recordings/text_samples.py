"""A table of samples: a row a moment, and a column a channel under its name."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from cortide.recordings.breaks import add_breaks, add_marks
from cortide.recordings.channel_kinds import kinds_by_name
from cortide.recordings.units import volts_per
from cortide_runtime.errors import InputError, listing, note
from cortide_runtime.tables import read_long_table

_CLOCK = re.compile(r"(time ?stamps?|times?|t|sec(ond)?s?)([ _]*[(\[]?m?s(ec)?[)\]]?)?", re.I)
_COUNTER = re.compile(r"|index|n|#|samples?([ _]?(index|number|no\.?))?", re.IGNORECASE)
_SHORTEST_GAP = 0.1  # s


def read_text_samples(
    path: Path, *, rate: float | None = None, unit: str | None = None
) -> mne.io.RawArray:
    """A column of text holds events. One of times shows any pauses, and checks the rate."""
    factor = volts_per(str(unit))
    if isinstance(rate, bool) or not isinstance(rate, int | float) or rate <= 0 or factor is None:
        raise InputError(
            f"{path.name} is a table, which states neither its sampling rate nor its unit. Give "
            'them under recordings, as in options = { rate = 250, unit = "uV" }.'
        )
    table = read_long_table(path)
    clocks = [name for name in table if _CLOCK.fullmatch(name)]
    others = [name for name in table if name not in clocks and not _COUNTER.fullmatch(name)]
    names = [name for name in others if pd.api.types.is_numeric_dtype(table[name])]
    kinds = kinds_by_name(names)
    types = [kinds.get(name, "eeg") for name in names]
    if "eeg" not in types:
        raise InputError(f"{path.name} has no column of EEG, among: {listing(table)}.")
    samples = (
        table[names].to_numpy(float).T
        * np.where(np.isin(types, ["stim", "misc"]), 1, factor)[:, None]
    )
    raw = mne.io.RawArray(samples, mne.create_info(names, rate, types))
    for name in (name for name in others if name not in names):
        labels = table[name].fillna("").to_numpy(str)
        begins = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
        spans = zip(begins, np.diff(begins, append=len(labels)), labels[begins], strict=True)
        add_marks(
            raw, ((at / rate, count / rate, str(label)) for at, count, label in spans if label)
        )
        note(f"The column {name} holds text, which was read as events.")
    if clocks and pd.api.types.is_numeric_dtype(table[clocks[0]]):
        add_breaks(raw, _pauses(path, table[clocks[0]].to_numpy(float), rate))
    return raw


def _pauses(path: Path, clock: np.ndarray, rate: float) -> np.ndarray:
    """The clock may count seconds, a thousandth or a millionth of one, or samples."""
    steps = np.nan_to_num(np.diff(clock))
    usual = np.abs(steps) <= 10 * np.quantile(np.abs(steps), 0.99)
    if not (step := steps[usual].mean()) > 0:
        return np.empty(0)
    if np.ptp(steps[usual]) or step != 1:
        per_second = 1000.0 ** np.round(np.log10(step * rate) / 3)
        if abs(per_second / step / rate - 1) > 0.02:
            raise InputError(
                f"By its column of times, {path.name} has {per_second / step:.4g} samples a "
                f"second, not {rate:g}. Correct options.rate."
            )
    seconds = steps / step / rate
    return (
        np.flatnonzero((seconds < -_SHORTEST_GAP) | (seconds > _SHORTEST_GAP + 1 / rate)) + 1
    ) / rate
