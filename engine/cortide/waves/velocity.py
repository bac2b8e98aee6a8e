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
from cortide.waves.geodesics import geodesics_of
from cortide.waves.scalp import RADIUS
from cortide.waves.scalp_waves import scalp_wave
from cortide.waves.wave_maps import speeds_at_places
from cortide_atlases.atlas import load_atlas
from cortide_atlases.parcellation import Atlas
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
    """Estimate the speed of a travelling wave, on the scalp or on the cortex.

    On the scalp (Tsoneva et al. 2021), a wave of potential is fitted through the Laplacian or the
    reference, so that neither bends its speed. Speeds below 1 m/s are not searched for. A scalp
    speed is not a cortical one, and fixed sources with a lag also make a smooth gradient of phase.
    On the cortex, the speed is that of `fit_wave`, given at the places that the wave covers.

    Parameters
    ----------
    epochs : mne.Epochs or mne.io.Raw
        The data: eight trials, or eight windows that do not overlap.
    frequency : float
        The wave's frequency, in Hz.
    inverse : Inverse or None
        With None, the wave is one on the scalp. An inverse from `make_inverse`, or from
        `as_inverse` with its ``forward``, gives one on the cortex. Only ``amplitude`` comes from
        its weights.
    atlas : str, path, Atlas or None
        On the cortex, the parcels to give the speed at. With None, it is given at vertices.
    model : {"radial", "plane"}
        On the scalp, whether the wave spreads from an electrode or has straight fronts.
    origin : str or None
        On the scalp, the electrode at which a radial wave starts. None is the one that fits best.
    channels : sequence of str or None
        On the scalp, the electrodes to fit: at least four, or six for a plane wave. None is all.
        The Laplacian uses all in any case.
    laplacian : bool
        On the scalp, whether to fit through the surface Laplacian, which needs 16 electrodes.
    radius : float
        On the scalp, the head's radius in metres.
    stimulus : str or None
        A channel to take each window's phase from. With None, phase counts from the trial's onset.
        A rhythm that is not locked to either is aligned by its strongest common component.
    window : float or None
        The length in seconds of the windows that the data are cut into. With None, each epoch, or
        the whole of a Raw, is one window.
    overlap : float
        The share of a window that the next one overlaps, from 0 to under 1.
    n_resamples : int
        On the scalp, the number of resamples for the interval, and of surrogates for ``p``.
    seed : int
        The seed of all random draws.

    Returns
    -------
    xarray.Dataset
        ``speed``, ``speed_low`` and ``speed_high`` in m/s, ``wavelength`` in m, ``fit``, ``p`` and
        ``frequency``. Where there is no speed it is NaN, and ``reason`` says why.

        On the scalp, each is one number, and the interval is of 95%.

        - ``fit``: the share of the phases' circular variance that the wave explains. A speed
          needs half.
        - ``p``: the share of patterns with the same spatial spectrum, at random phases, that a
          wave fits as well.
        - ``direction``: 0 for outward and 180 for inward; for a plane wave, degrees clockwise
          from the nose.
        - ``origin``: a radial wave's electrode.
        - ``one_dipole``, ``two_dipoles``: the shares of the pattern that fixed dipoles explain,
          with 13 or more electrodes. Near 1, the data do not show that anything travels.
        - ``phase`` (radians) and ``distance`` (m), over ``channel``.

        On the cortex, the values are over ``vertex`` or ``parcel``, and the interval is of 90%. The
        wave covers the vertices with a quarter of its largest amplitude, and the parcels that are
        half covered or hold its origin. ``fit`` and ``p`` are ``wave_fit`` and ``p_standing`` of
        `fit_wave`. There are also ``amplitude``, ``direction_x``, ``direction_y``, ``direction_z``,
        ``precision`` and, at vertices, ``phase``.

    Examples
    --------
    >>> names = mne.channels.make_standard_montage("biosemi32").ch_names
    >>> info = mne.create_info(names, 200, "eeg").set_montage("biosemi32")
    >>> epochs = ct.simulate.scalp_wave(info, 10, speed=5, origin="Oz")
    >>> wave = ct.phase_velocity(epochs, 10)
    >>> round(wave["speed"].item()), wave["origin"].item()
    (5, 'Oz')
    """
    check_choice("model", model, MODELS)
    if not 0.03 <= radius <= 0.2:
        raise InputError(f"radius is the head's, in metres, such as 0.09, not {radius:g}.")
    if origin and model == "plane":
        raise InputError('A plane wave has no origin. Remove origin, or use the model "radial".')
    windows = windows_of(
        epochs, window=window, overlap=overlap, auxiliary=[stimulus] if stimulus else []
    )
    if inverse is not None:
        if isinstance(inverse, SpatialFilter) and not isinstance(inverse, Inverse):
            raise InputError("Give the inverse from make_inverse itself, and atlas= for parcels.")
        inverse, atlas = with_lead_field(inverse), None if atlas is None else load_atlas(atlas)
        if channels or origin:
            warn("channels and origin are for waves on the scalp, and were not used.")
        head = WaveHead(inverse.lead, geodesics_of(inverse.lead), inverse.rank)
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
    """``phase_velocity`` on the cortex.

    The inverse gives only the amplitude, since it destroys the gradient of phase.
    """
    fitted = fit_in_head(windows.pick(inverse.ch_names), head, frequency, stimulus, seed)
    pattern = fitted.observed.pattern.at_channels.mean(axis=0)
    parts = inverse.project(np.column_stack([pattern.real, pattern.imag]))
    amplitude = np.linalg.norm(parts, axis=(1, 2))
    wave = describe(fitted, head, frequency, atlas, with_sensors=False)
    return speeds_at_places(wave, amplitude, inverse, atlas)
