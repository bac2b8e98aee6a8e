"""Phase velocity, on the scalp or on the cortex."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cortide.inverse.from_mne import with_lead_field
from cortide.inverse.operator import Inverse
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.filters import SpatialFilter
from cortide.waves.estimate import WaveHead
from cortide.waves.fitting import describe, fit_in_head
from cortide.waves.scalp import RADIUS
from cortide.waves.scalp_waves import scalp_wave
from cortide.waves.sheet import sheet_of
from cortide.waves.wave_maps import speeds_at_places
from cortide_atlases.atlas import Atlas, load_atlas
from cortide_runtime.errors import InputError, check_choice, warn

MODELS = ("radial", "plane")


def phase_velocity(
    epochs: Any,
    frequency: float,
    *,
    inverse: Any = None,
    atlas: Any = None,
    model: str = "radial",
    origin: str | None = None,
    channels: Sequence[str] | None = None,
    laplacian: bool = True,
    radius: float = RADIUS,
    stimulus: str | None = None,
    window: float | None = None,
    overlap: float = 0.5,
    n_resamples: int = 200,
    seed: int = 0,
) -> xr.Dataset:
    """``speed`` in m/s with its interval, ``fit`` and ``p``; or NaN, with the ``reason``."""
    check_choice("model", model, MODELS)
    if not 0.03 <= radius <= 0.2:
        raise InputError(f"radius is the head's, in metres, such as 0.09, not {radius:g}.")
    if origin and model == "plane":
        raise InputError("A plane wave has no origin. Remove one of the two.")
    windows = windows_of(
        epochs, window=window, overlap=overlap, auxiliary=[stimulus] if stimulus else []
    )
    if inverse is not None:
        if isinstance(inverse, SpatialFilter) and not isinstance(inverse, Inverse):
            raise InputError("Give the inverse from make_inverse itself, and atlas= for parcels.")
        inverse, atlas = with_lead_field(inverse), None if atlas is None else load_atlas(atlas)
        if channels or origin:
            warn("channels and origin are for waves on the scalp, and were not used.")
        head = WaveHead(inverse.lead, sheet_of(inverse.lead), inverse.rank)
        return cortical_velocity(windows, frequency, inverse, head, atlas, stimulus, seed)
    return scalp_wave(
        windows,
        frequency,
        model=model,
        origin=origin,
        channels=channels,
        laplacian=laplacian,
        radius=radius,
        stimulus=stimulus,
        n_resamples=n_resamples,
        generator=np.random.default_rng(seed),
    )


def cortical_velocity(
    windows: Windows,
    frequency: float,
    inverse: Inverse,
    head: WaveHead,
    atlas: Atlas | None,
    stimulus: str | None,
    seed: int,
) -> xr.Dataset:
    """The inverse gives only the amplitude, since it destroys the gradient of phase."""
    fitted = fit_in_head(windows.pick(inverse.ch_names), head, frequency, stimulus, seed)
    pattern = fitted.seen.pattern.at_channels.mean(axis=0)
    parts = inverse.project(np.column_stack([pattern.real, pattern.imag]))
    amplitude = np.linalg.norm(parts, axis=(1, 2))
    return speeds_at_places(describe(fitted, head, frequency, atlas), amplitude, inverse, atlas)
