"""Stored averages, as one epoch each."""

import mne
import numpy as np
import pandas as pd


def averages_as_epochs(evokeds: list[mne.Evoked]) -> mne.EpochsArray:
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    names = [evoked.comment or "average" for evoked in evokeds]
    events, codes = numbered(names)
    return mne.EpochsArray(
        np.array([evoked.data for evoked in evokeds]),
        evokeds[0].info,
        events,
        evokeds[0].tmin,
        codes,
        proj=False,
        metadata=pd.DataFrame({"nave": [evoked.nave for evoked in evokeds]}),
    )


def numbered(names: list[str]) -> tuple[np.ndarray, dict[str, int]]:
    """MNE's events and their codes, for epochs that have only names."""
    codes = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    return np.array([[index, 0, codes[name]] for index, name in enumerate(names)]), codes
