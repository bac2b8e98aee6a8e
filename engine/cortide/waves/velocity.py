"""Phase velocity, on the scalp or on the cortex."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cortide.inverse.operator import Inverse
from cortide.recordings.trials import windows_of
from cortide.waves.cortical_waves import cortical_wave
from cortide.waves.scalp import RADIUS
from cortide.waves.scalp_waves import scalp_wave
from cortide_atlases.atlas import Atlas
from cortide_runtime.errors import InputError, check_choice

MODELS = ("radial", "plane")


def phase_velocity(
    epochs: Any,
    frequency: float,
    *,
    inverse: Inverse | None = None,
    atlas: Atlas | None = None,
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
    shared: dict[str, Any] = {
        "stimulus": stimulus,
        "n_resamples": n_resamples,
        "generator": np.random.default_rng(seed),
    }
    if inverse is not None:
        return cortical_wave(windows, frequency, inverse, atlas=atlas, **shared)
    scalp: dict[str, Any] = {
        "origin": origin,
        "channels": channels,
        "laplacian": laplacian,
        "radius": radius,
    }
    return scalp_wave(windows, frequency, model=model, **scalp, **shared)
