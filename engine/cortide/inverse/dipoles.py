"""Equivalent current dipoles."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from cortide.inverse.blocks import whitened_gain
from cortide.inverse.dipole_search import Search, fit_maps
from cortide.inverse.sensor_space import SensorSpace, sensor_space
from cortide_atlases.atlas import Atlas, load_atlas
from cortide_forward.head_model import HeadModel, make_head_model
from cortide_forward.mesh import nearest_on_mesh, transform, unit
from cortide_runtime.errors import InputError

MIN_DISTANCE = 0.005


def fit_dipoles(
    evoked: Any,
    *,
    noise_cov: mne.Covariance | None = None,
    rank: Mapping[str, int] | None = None,
    times: Sequence[float] | None = None,
    symmetric: bool = False,
    min_distance: float = MIN_DISTANCE,
    table: bool = False,
    atlas: Any = "glasser",
    **head: Any,
) -> mne.Dipole | pd.DataFrame:
    """Fit a dipole, or a mirrored pair, to each time point of an average or each map of an ICA.

    Further keywords describe the head, as for ``make_forward``. Returns an ``mne.Dipole`` or, with
    ``table``, a table that also has MNI positions and parcels. A pair takes two rows, left first.
    """
    if isinstance(evoked, mne.preprocessing.ICA):
        maps = evoked.get_components()
        scales = evoked.pre_whitener_
        maps = scales * maps if evoked.noise_cov is None else np.linalg.pinv(scales) @ maps
        holder = mne.EvokedArray(maps, evoked.info, verbose="error")
        evoked, labels = holder, np.arange(maps.shape[1], dtype=float)
    elif isinstance(evoked, mne.Evoked):
        labels = evoked.times
    else:
        raise InputError(f"Give an Evoked or an ICA, not {type(evoked).__name__}.")
    columns = np.arange(len(labels)) if times is None else nearest_samples(labels, times)
    model = make_head_model(evoked.info, locate=table or symmetric, **head)
    space = sensor_space(
        model.ch_names, evoked.info, adaptive=False, noise_cov=noise_cov, rank=rank
    )
    maps = evoked.get_data(space.ch_names)[:, columns]
    rows = dipole_table(
        model,
        space,
        maps,
        n_averaged=None if noise_cov is None else evoked.nave,
        symmetric=symmetric,
        min_distance=min_distance,
        atlas=load_atlas(atlas) if table and atlas is not None else None,
    )
    rows.insert(0, "time", labels[columns].repeat(1 + symmetric))
    if table:
        return rows
    return mne.Dipole(
        rows["time"].to_numpy(),
        rows[["head_x", "head_y", "head_z"]].to_numpy() / 1000,
        rows["amplitude"].to_numpy(),
        rows[["direction_x", "direction_y", "direction_z"]].to_numpy(),
        100 * (1 - rows["residual_variance"].to_numpy()),
        name=evoked.comment,
        conf={"vol": rows["confidence_volume"].to_numpy() / 1e9},
    )


def nearest_samples(available: np.ndarray, wanted: Sequence[float]) -> np.ndarray:
    step = np.diff(available).max(initial=1e-9)
    for time in np.atleast_1d(wanted):
        if not available[0] - step <= time <= available[-1] + step:
            raise InputError(
                f"The time {time:g} is outside {available[0]:.4g} to {available[-1]:.4g}. "
                "Times are in seconds."
            )
    return np.abs(available[:, None] - np.atleast_1d(wanted)).argmin(axis=0)


def _midplane_mirror(head: HeadModel) -> np.ndarray:
    """The reflection in the plane MNI x = 0; where that is unknown, in the head frame's x = 0."""
    plane = np.eye(4)[0] if head.head_to_mni is None else head.head_to_mni[0]
    plane = plane / np.linalg.norm(plane[:3])
    return np.eye(4) - 2 * np.outer([*plane[:3], 0], plane)


def dipole_table(
    head: HeadModel,
    space: SensorSpace,
    maps: np.ndarray,
    *,
    n_averaged: float | None,
    symmetric: bool = False,
    min_distance: float = MIN_DISTANCE,
    atlas: Atlas | None,
) -> pd.DataFrame:
    """A row a dipole, for maps of channels x n. Lengths are in mm and amplitudes in A m.

    If the noise level is unknown (``n_averaged`` is None), each residual stands in for it.
    """
    if not np.isfinite(maps).all():
        raise InputError("The data hold NaN. Mark the affected channels bad.")
    rank, needed = len(space.whitener), 10 if symmetric else 7
    if rank < needed:
        raise InputError(f"Data of rank {rank} cannot fix this fit. It takes {needed} or more.")
    whitener = np.zeros((rank, len(head.ch_names)))
    whitener[:, [head.ch_names.index(name) for name in space.ch_names]] = space.whitener
    search = Search(
        lambda points: whitened_gain(head.gain(points), whitener),
        head.boundary,
        min_distance,
        _midplane_mirror(head) if symmetric else None,
    )
    white = (space.whitener @ maps).T
    fits = fit_maps(search, white)
    unexplained = fits.residual * (white**2).sum(axis=1) / (rank - fits.n_parameters)
    variance = unexplained if n_averaged is None else 1 / n_averaged
    positions, moments = fits.positions.reshape(-1, 3), fits.moments.reshape(-1, 3)
    rows = pd.DataFrame(
        {
            "amplitude": np.linalg.norm(moments, axis=1),
            "residual_variance": fits.residual.repeat(1 + symmetric),
            "confidence_volume": (1e9 * fits.volume * variance**1.5).repeat(1 + symmetric),
        }
    )
    if atlas is not None:
        unknown = np.full((4, 4), np.nan)
        mni = 1000 * transform(unknown if head.head_to_mni is None else head.head_to_mni, positions)
        rows = rows.join(atlas.locate(mni))
    nearest = nearest_on_mesh(head.boundary, positions)[0]
    rows["skull_distance"] = 1000 * np.linalg.norm(nearest - positions, axis=1)
    rows[["head_x", "head_y", "head_z"]] = 1000 * positions
    rows[["direction_x", "direction_y", "direction_z"]] = unit(moments)
    return rows
