"""Electrodes on a sphere, and the surface Laplacian."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from cortide.recordings.channels import data_channels, sensor_layout
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.filters import SpatialFilter, sensor_filter
from cortide_forward.electrode_names import has_position
from cortide_forward.mesh import fit_sphere, unit
from cortide_runtime.errors import InputError, listing, note

RADIUS = 0.09
_FEWEST_TO_FIT = 16


def electrode_directions(info: mne.Info, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Unit vectors from the head's centre: from the recorded positions, or else by 10-05 name."""
    eeg = data_channels(info, ["eeg"])
    own = {
        ch["ch_name"]: ch["loc"][:3]
        for ch in info["chs"]
        if ch["ch_name"] in eeg and has_position(ch)
    }
    if len(own) >= _FEWEST_TO_FIT:
        centre = fit_sphere(np.array(list(own.values())))[0]
        places = {name: position - centre for name, position in own.items()}
    else:
        places = {name: place for name, (_, place) in sensor_layout(info, eeg).items() if place}
    placed = {name: unit(np.array(places[name])) for name in names if name in places}
    if len(placed) < 4:
        raise InputError("This needs four or more EEG electrodes with positions. Set a montage.")
    if lost := [name for name in names if name in eeg and name not in placed]:
        note(f"Without a position, so left out of the scalp analysis: {listing(lost)}.")
    return placed


def laplacian_matrix(directions: np.ndarray, radius: float = RADIUS) -> np.ndarray:
    """MNE's spherical splines (Perrin et al. 1989), from volts to volts per square metre."""
    if len(directions) < _FEWEST_TO_FIT:
        raise InputError(
            f"A surface Laplacian needs {_FEWEST_TO_FIT} or more electrodes. Turn it off."
        )
    names = [f"E{i}" for i in range(len(directions))]
    places = dict(zip(names, radius * directions, strict=True))
    info = mne.create_info(names, 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    identity = mne.EvokedArray(np.eye(len(names)), info, verbose="error")
    return mne.preprocessing.compute_current_source_density(
        identity, (0, 0, 0, radius), verbose="error"
    ).data


def scalp_filter(
    windows: Windows, *, laplacian: bool, radius: float = RADIUS
) -> tuple[SpatialFilter, np.ndarray]:
    """The placed electrodes, through the Laplacian if so asked, and their directions."""
    placed = electrode_directions(windows.info, windows.ch_names)
    spatial, directions = sensor_filter(windows.pick(list(placed))), np.array(list(placed.values()))
    if laplacian:
        spatial = replace(spatial, whitener=laplacian_matrix(directions, radius), unit="V/m²")
    return spatial, directions


def surface_laplacian(epochs: object, *, radius: float = RADIUS) -> SpatialFilter:
    """A filter that any measure takes as its ``inverse``."""
    return scalp_filter(windows_of(epochs), laplacian=True, radius=radius)[0]
