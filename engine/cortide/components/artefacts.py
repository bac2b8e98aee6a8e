"""Find the components of eyes and heart."""

from collections.abc import Callable

import numpy as np

from cortide.components.decomposition import Components
from cortide.components.ica import CLASSES, band_passed, classify
from cortide.recordings.trials import Windows
from cortide_runtime.errors import note
from cortide_runtime.messages import record

_BANDS, _LEAST_R = {"eog": (1, 10), "ecg": (5, 30)}, {"eog": 0.5, "ecg": 0.3}
_FOREHEAD, _FOREHEAD_R, _SURE = ("Fp1", "Fpz", "Fp2"), 0.8, 0.8


def _correlations(
    components: Components, windows: Windows, weights: dict[str, float], band: tuple[int, int]
) -> np.ndarray:
    other = band_passed(windows.pick(list(weights)), band, np.array([list(weights.values())]))
    signals = band_passed(windows.pick(components.ch_names), band, components.weights[:, 0])
    both = np.hstack(list(np.concatenate([other, signals], axis=1)))
    with np.errstate(invalid="ignore"):  # a flat channel
        return np.nan_to_num(np.abs(np.corrcoef(both)[0, 1:]))


def find_artefacts(
    components: Components,
    windows: Windows,
    channels: dict[str, str],
    iclabel: bool,
    blinks: Callable[[], dict[str, float]] = dict,
) -> dict[int, str]:
    """Each such component with the evidence, given the types of the EOG and ECG channels.

    ``blinks`` gives the channels' weights in a filter that shows the blinks, if there are any.
    """
    found: dict[int, str] = {}
    windows = windows.select(slice(None, None, -(-len(windows) // 200)))
    for name, kind in channels.items():
        r = _correlations(components, windows, {name: 1}, _BANDS[kind])
        found |= {int(i): f"r = {r[i]:.2f} with {name}" for i in np.flatnonzero(r > _LEAST_R[kind])}
    if "eog" not in channels.values():
        extremes = np.array(components.ch_names)[np.abs(components.patterns).argmax(axis=0)]
        for name in set(_FOREHEAD) & set(extremes):
            r = _correlations(components, windows, {name: 1}, _BANDS["eog"]) * (extremes == name)
            found |= {
                int(i): f"peaks at {name}, r = {r[i]:.2f}" for i in np.flatnonzero(r > _FOREHEAD_R)
            }
        if not set(_FOREHEAD) & set(components.ch_names) and (weights := blinks()):
            r = _correlations(components, windows, weights, _BANDS["eog"])
            strong = np.flatnonzero(r > _LEAST_R["eog"])
            found |= {int(i): f"r = {r[i]:.2f} with the blinks" for i in strong}
    if iclabel:
        probabilities = classify(components, windows)
        for kind in ("eye", "heart"):
            p = probabilities[:, CLASSES.index(kind)]
            found |= {int(i): f"ICLabel: {kind}, {p[i]:.2f}" for i in np.flatnonzero(p > _SURE)}
    elif "ecg" not in channels.values():
        note("Without an ECG channel or ICLabel, cardiac components were not looked for.")
        record("ica_without_cardiac")
    return dict(sorted(found.items()))
