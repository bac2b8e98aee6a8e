"""Equivalent current dipoles."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from cortide.inverse.blocks import whitened_gain
from cortide.inverse.dipole_search import Search, fit_maps
from cortide.inverse.sensor_space import SensorSpace, sensor_space
from cortide_atlases.atlas import load_atlas
from cortide_atlases.parcellation import Atlas
from cortide_forward.head_model import HeadModel, make_head_model
from cortide_forward.mesh import nearest_on_mesh, transform, unit
from cortide_runtime.errors import InputError

MIN_DISTANCE = 0.005  # m, from the inner skull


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

    A 12 mm grid gives up to three starts for Levenberg-Marquardt. An orientation with under 15% of
    the strongest one's field is left out.

    Parameters
    ----------
    evoked : mne.Evoked or mne.preprocessing.ICA
        The maps to fit.
    noise_cov : mne.Covariance or None
        The noise covariance of single trials. With None the noise is white, and each fit's
        residual stands in for its level.
    rank : dict or None
        The data's rank for ``"meg"`` or ``"eeg"``, such as ``{"meg": 69}``. With None, it is
        estimated.
    times : sequence of float or None
        The times to fit in seconds, each at its nearest sample; or an ICA's component numbers,
        from 0. With None, all are fitted.
    symmetric : bool
        Whether to fit a pair, mirrored in the midplane. It takes two rows, the left one first.
    min_distance : float
        The least distance from the inner skull, in metres.
    table : bool
        Whether to return a table, which also has MNI positions and parcels.
    atlas : str, path, Atlas or None
        The atlas that names the table's parcels. With None, it has no MNI positions or parcels.
    **head
        The head, as for `make_forward`: ``trans``, ``bem``, ``model``, ``subject``,
        ``subjects_dir``, ``bem_vertices``, ``conductivity`` and ``origin``. By default it is the
        template.

    Returns
    -------
    mne.Dipole or pandas.DataFrame
        A dipole for each map. With ``table``, a row for each, with these columns:

        - ``time``, ``amplitude``: seconds (or the component's number), and A m.
        - ``residual_variance``: the share of the whitened map left unexplained, from 0 to 1.
        - ``confidence_volume``: of the 95% ellipsoid, in mm³, for the noise of the average. It
          assumes that the model is right.
        - ``x``, ``y``, ``z``, ``hemisphere``, ``parcel``: in MNI mm; empty if MNI space is unknown.
        - ``skull_distance``: in mm. A fit at ``min_distance`` was stopped by the skull, and is
          suspect.
        - ``head_x``, ``head_y``, ``head_z``: the position in the head frame, in mm.
        - ``direction_x``, ``direction_y``, ``direction_z``: the orientation in the head frame.

    Examples
    --------
    The field of 10 nA m at one source gives that source back.

    >>> names = mne.channels.make_standard_montage("biosemi32").ch_names
    >>> info = mne.create_info(names, 200, "eeg").set_montage("biosemi32")
    >>> forward = ct.make_forward(info, spacing="ico3")
    >>> field = forward["sol"]["data"][:, [3 * 100]]  # source 100, along x
    >>> dipole = ct.fit_dipoles(mne.EvokedArray(10e-9 * field, info))
    >>> round(1e9 * dipole.amplitude.item())
    10
    >>> round(1000 * np.linalg.norm(dipole.pos[0] - forward["source_rr"][100]))  # mm
    0
    """
    if isinstance(evoked, mne.preprocessing.ICA):
        maps = evoked.get_components()
        scales = evoked.pre_whitener_
        maps = scales * maps if evoked.noise_cov is None else np.linalg.pinv(scales) @ maps
        evoked = mne.EvokedArray(maps, evoked.info, verbose="error")
        labels = np.arange(maps.shape[1], dtype=float)
    elif isinstance(evoked, mne.Evoked):
        labels = evoked.times
    else:
        raise InputError(f"fit_dipoles takes an Evoked or an ICA, not {type(evoked).__name__}.")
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
    rows.insert(0, "time", labels[columns].repeat(2 if symmetric else 1))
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
                "Choose times within that range; for an average, they are in seconds."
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
        raise InputError(
            f"This dipole fit needs data of rank {needed} or more, and these have rank {rank}. "
            "Use more channels."
        )
    whitener = np.zeros((rank, len(head.ch_names)))
    whitener[:, [head.ch_names.index(name) for name in space.ch_names]] = space.whitener
    search = Search(
        fields=lambda points: whitened_gain(head.gain(points), whitener),
        boundary=head.boundary,
        margin=min_distance,
        mirror=_midplane_mirror(head) if symmetric else None,
    )
    whitened_maps = (space.whitener @ maps).T
    fits = fit_maps(search, whitened_maps)
    unexplained = fits.residual * (whitened_maps**2).sum(axis=1) / (rank - fits.n_parameters)
    variance = unexplained if n_averaged is None else 1 / n_averaged
    n_dipoles = 2 if symmetric else 1
    positions, moments = fits.positions.reshape(-1, 3), fits.moments.reshape(-1, 3)
    rows = pd.DataFrame(
        {
            "amplitude": np.linalg.norm(moments, axis=1),
            "residual_variance": fits.residual.repeat(n_dipoles),
            "confidence_volume": (1e9 * fits.volume * variance**1.5).repeat(n_dipoles),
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
