"""Describe components in a table."""

from typing import Any

import pandas as pd

from cortide.components.decomposition import Components
from cortide.components.ica import CLASSES, classify
from cortide.inverse.dipoles import fit_dipoles
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.peaks import find_peak, spectra
from cortide_atlases.atlas import load_atlas

PEAK_RANGE = (4, 20)


def describe(
    components: Components, windows: Windows, dipoles: pd.DataFrame | None, iclabel: bool
) -> pd.DataFrame:
    windows = windows.pick(components.ch_names)
    frequencies, power = spectra(windows, components, PEAK_RANGE)
    peaks = [find_peak(frequencies, row, PEAK_RANGE, windows) for row in power]
    table = pd.DataFrame(
        {"peak_frequency": [p.frequency for p in peaks], "peak_height": [p.height for p in peaks]}
    )
    if dipoles is not None:
        lobes = load_atlas("desikan-killiany").locate(dipoles[["x", "y", "z"]])["lobe"]
        table = table.join(
            dipoles.drop(columns=["time", "amplitude"], errors="ignore").assign(lobe=lobes)
        )
    if iclabel:
        probabilities = classify(components, windows)
        table["class"] = [CLASSES[i] for i in probabilities.argmax(axis=1)]
        table["class_probability"] = probabilities.max(axis=1).astype(float)
    return table.set_axis(pd.Index(components.coords["component"], name="component"))


def component_table(
    components: Components,
    data: Any,
    *,
    iclabel: bool = False,
    atlas: Any = "glasser",
    window: float = 2.0,
    **head: Any,
) -> pd.DataFrame:
    """A row a component: its spectral peak, its dipole and, if asked, its class. Further keywords
    go to ``fit_dipoles``."""
    dipoles = fit_dipoles(components.as_evoked(), table=True, atlas=atlas, **head)
    return describe(components, windows_of(data, window=window), dipoles, iclabel)
