"""A travelling wave on the cortex, fitted to the sensors through the lead field."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil
from typing import Any

import mne
import numpy as np
import xarray as xr

from cortide.inverse.lead_fields import lead_field_of
from cortide.inverse.sources import Sources, template_vertices
from cortide.recordings.trials import Windows, windows_of
from cortide.waves.estimate import Wave, WaveHead, estimate
from cortide.waves.geodesics import geodesics_of
from cortide.waves.observation import Observation, observe
from cortide.waves.pattern import standing_turn
from cortide.waves.wave_maps import wave_maps
from cortide_atlases.atlas import load_atlas
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import HEMISPHERES, white_points
from cortide_runtime.errors import InputError

# As ratios of power.
_MIN_SNR = 10  # below this, no wave is declared
_LOW_SNR = 50  # below this, a reason also says how much more data would do
_AMPLE_SNR = 100  # 20 dB, which that advice aims at
_MIN_DRIFT = 0.2  # of the speed: a crest whose centre moves less has no heading
_NO_PLACE = {"x": np.nan, "y": np.nan, "z": np.nan, "hemisphere": "", "parcel": ""}


@dataclass(frozen=True, eq=False)
class WaveFit:
    observed: Observation
    wave: Wave | None  # the best, declared or not; None without a response
    reason: str  # why no wave is declared; empty if one is
    more_trials: float


def fit_wave(
    epochs: Any,
    forward: mne.Forward,
    frequency: float,
    *,
    stimulus: str | None = None,
    atlas: Any = "glasser",
    rank: Mapping[str, int] | None = None,
    window: float | None = None,
    overlap: float = 0.5,
    seed: int = 0,
) -> xr.Dataset:
    """Fit a travelling wave on the cortex to the sensors, through the lead field.

    An inverse solution bends the gradient of phase, so none is used. Radial, plane and two-sided
    waves are searched, and the best is compared with a few fixed patches that each have their own
    phase. A declared wave is as consistent with the data as those, which is no proof. It needs an
    SNR of 10 dB; aim for 20 dB, and give the subject's own anatomy if you have it. The first call
    on a cortex takes some seconds more.

    Parameters
    ----------
    epochs : mne.Epochs or mne.io.Raw
        The data: eight trials, or eight windows that do not overlap, and 16 independent channels.
    forward : mne.Forward
        A forward model with cortical sources.
    frequency : float
        The wave's frequency, in Hz.
    stimulus : str or None
        A channel to take each window's phase from. With None, phase counts from the trial's onset.
        A rhythm that is not locked to either is aligned by its strongest common component.
    atlas : str, path, Atlas or None
        The atlas that names the origin's parcel. With None, it is not named.
    rank : dict or None
        The data's rank for ``"meg"`` or ``"eeg"``, such as ``{"meg": 69}``. With None, it is
        estimated.
    window : float or None
        The length in seconds of the windows that the data are cut into. With None, each epoch, or
        the whole of a Raw, is one window.
    overlap : float
        The share of a window that the next one overlaps, from 0 to under 1.
    seed : int
        The seed of the tests' random phases and signs.

    Returns
    -------
    xarray.Dataset
        The wave's own values are NaN or empty where no wave is declared.

        - ``speed``, ``speed_low``, ``speed_high``: m/s along the white surface, with a 90%
          interval.
        - ``reason``: why no wave is declared. If the SNR is low, also what 20 dB would take.
        - ``wavelength``, ``extent``: in m. The extent is the SD of the wave's Gaussian envelope.
        - ``shape``: ``radial``, ``plane``, or ``two-sided``, a radial wave in each hemisphere.
        - ``direction``: ``outward`` or ``inward``; for a plane wave ``forward``, ``backward``,
          ``upward``, ``downward``, ``leftward`` or ``rightward``.
        - ``heading``: the way that a crest's centre moves, seen from the side, in degrees: 0 is
          forward and 90 up. NaN if it hardly moves so.
        - ``origin_x``, ``origin_y``, ``origin_z``, ``origin_hemisphere``, ``origin_parcel``: in MNI
          mm; for a plane wave, the centre. ``other_x`` and so on are a two-sided wave's right
          origin.
        - ``snr_db``, ``more_trials``: signal over noise power in the averaged pattern, and the
          further trials that 20 dB would take.
        - ``wave_fit``, ``rival_fit``: the shares of the pattern that the best wave and two fixed
          patches (four, for a two-sided wave) explain.
        - ``p_standing``: of the test that the pattern is a standing one.
        - ``precision``: ``own cortex``; or ``rough`` and why, on the template or with sources more
          than 4.5 mm apart.
        - ``frequency``: as given.
        - Over ``channel``: ``measured_amplitude`` and ``measured_phase`` (radians), and the same
          for ``wave`` and ``rival``.
        - Over the template's ``vertex``, given the template or a FreeSurfer subject: ``phase`` (0
          at the origin), ``from_origin`` (m), and ``direction_x``, ``direction_y`` and
          ``direction_z`` on the inflated surface.

    Examples
    --------
    The demo's flicker wanders from 4 to 7 Hz, and leaves too little at any one frequency.

    >>> person = ct.open_study("cortide-demo/study.toml").subject("01")
    >>> wave = ct.fit_wave(person.epochs(), person.forward(), 5, stimulus="PHOTO_L")
    >>> wave["speed"].item(), round(wave["snr_db"].item())
    (nan, 4)
    >>> wave["reason"].item()
    'too noisy to tell; the SNR is 4 dB, and 20 dB would take about ... more trials'
    """
    if np.ndim(frequency):
        raise InputError(f"frequency is one number, in Hz, not {frequency!r}. Fit each in turn.")
    lead = lead_field_of(forward)
    atlas = None if atlas is None else load_atlas(atlas)
    windows = windows_of(
        epochs, window=window, overlap=overlap, auxiliary=[stimulus] if stimulus else []
    )
    head = WaveHead(lead, geodesics_of(lead), rank)
    fitted = fit_in_head(windows, head, frequency, stimulus, seed)
    return describe(fitted, head, frequency, atlas)


def fit_in_head(
    windows: Windows, head: WaveHead, frequency: float, stimulus: str | None, seed: int
) -> WaveFit:
    generator = np.random.default_rng(seed)
    observed = observe(
        windows, head.lead, frequency, stimulus=stimulus, rank=head.rank, generator=generator
    )
    pattern, n_trials = observed.pattern, len({id(trial) for trial in windows.trials})
    wave = estimate(head, observed) if pattern.responds else None
    # A response that does not stand out is at most about as large as the noise.
    factor = _AMPLE_SNR / max(observed.snr, 0.01 if pattern.responds else 1)
    more_trials = max(ceil(n_trials * (factor - 1)), 0)
    needed = (
        f"{more_trials} more trials" if pattern.of_trials else f"{factor:.2g} times as much data"
    )
    if wave is None:
        reason = f"{pattern.reason}; 20 dB would take at least {needed}"
    elif observed.snr < _MIN_SNR:
        reason = "too noisy to tell"
    else:
        reason = pattern.reason or wave.rejection
    if wave is not None and reason and observed.snr < _LOW_SNR:
        decibels = _decibels(observed.snr)
        reason += f"; the SNR is {decibels:.0f} dB, and 20 dB would take about {needed}"
    return WaveFit(observed, wave, reason, more_trials)


def _decibels(snr: float) -> float:
    return 10 * np.log10(max(snr, 0.01))


def describe(
    fitted: WaveFit,
    head: WaveHead,
    frequency: float,
    atlas: Atlas | None,
    *,
    with_sensors: bool = True,
) -> xr.Dataset:
    """The fit's numbers, its sensor patterns and, if the sources can be morphed, its maps."""
    best, sources = fitted.wave, head.lead.sources
    wave = None if fitted.reason else best
    wavelengths = np.full(3, np.nan) if wave is None else wave.wavelengths
    speed, low, high = frequency * wavelengths
    row: dict[str, Any] = {"speed": speed, "speed_low": low, "speed_high": high}
    row |= {"wavelength": wavelengths[0], "shape": wave.shape if wave else ""}
    row |= _direction_columns(wave, sources) if wave else {"direction": "", "heading": np.nan}
    places = [_origin_columns(source, sources, atlas) for source in (wave.origins if wave else ())]
    for name, place in zip(("origin", "other"), [*places, _NO_PLACE, _NO_PLACE], strict=False):
        row |= {f"{name}_{key}": value for key, value in place.items()}
    row |= {
        "extent": wave.extent if wave else np.nan,
        "snr_db": _decibels(fitted.observed.snr),
        "more_trials": fitted.more_trials,
        "p_standing": fitted.observed.pattern.p_standing,
        "wave_fit": 1 - best.misfit if best else np.nan,
        "rival_fit": 1 - best.fixed_misfit if best else np.nan,
        "precision": f"rough: {head.roughness}" if head.roughness else "own cortex",
        "frequency": float(frequency),
        "reason": fitted.reason,
    }
    maps = wave_maps(wave, sources) if _is_registered(sources) else xr.Dataset()
    at_sensors = _at_sensors(fitted, head) if with_sensors else xr.Dataset()
    return xr.Dataset(row).merge(at_sensors).merge(maps)


def _is_registered(sources: Sources) -> bool:
    return sources.on_template or len(sources.nearest) > 0 or bool(sources.anatomy)


def _origin_columns(source: int, sources: Sources, atlas: Atlas | None) -> dict[str, Any]:
    left, right = HEMISPHERES
    side = left if source < len(sources.vertices[0]) else right
    mni = 1000 * sources.mni[source]
    if _is_registered(sources):
        vertex = template_vertices(sources)[source]
        row = atlas.labels[vertex] if atlas else -1
        mni = mni if np.isfinite(mni).all() else 1000 * white_points()[vertex]
    else:
        row = atlas.labels_at(mni[None])[0] if atlas else -1
    parcel = atlas.parcels.parcel[row] if atlas is not None and row >= 0 else ""
    return dict(zip(_NO_PLACE, [*mni, side, parcel], strict=True))


def _direction_columns(wave: Wave, sources: Sources) -> dict[str, Any]:
    """The direction in a word, and the heading: how a crest's centre moves, seen from the side."""
    points = sources.mni if np.isfinite(sources.mni).all() else sources.positions
    inside = np.flatnonzero(wave.currents)
    moments = np.cov(wave.travelled[inside], points[inside].T, aweights=abs(wave.currents[inside]))
    drift = moments[0, 1:] / max(moments[0, 0], 1e-12)
    heading = np.degrees(np.arctan2(drift[2], drift[1])) % 360
    word = "outward" if wave.outward else "inward"
    if wave.shape == "plane":
        words = ("leftward", "rightward"), ("backward", "forward"), ("downward", "upward")
        axis = abs(drift).argmax()
        negative, positive = words[axis]
        word = positive if drift[axis] > 0 else negative
    return {
        "direction": word,
        "heading": heading if np.hypot(*drift[1:]) >= _MIN_DRIFT else np.nan,
    }


def _at_sensors(fitted: WaveFit, head: WaveHead) -> xr.Dataset:
    """The measured and the fitted patterns at the channels, also of a wave that was not declared.

    Phase 0 is that of the measured pattern's standing part.
    """
    observed, wave = fitted.observed, fitted.wave
    measured = observed.pattern.at_channels.mean(axis=0)
    fields = {"measured": measured, "wave": np.nan * measured, "rival": np.nan * measured}
    if wave is not None:
        rows = [head.lead.ch_names.index(name) for name in observed.ch_names]
        for name, currents in (("wave", wave.currents), ("rival", wave.fixed_currents)):
            active = np.flatnonzero(currents)
            fields[name] = head.lead.patch_gain[:, active][rows] @ currents[active] / observed.scale
    turn, columns = standing_turn(observed.pattern.mean), {}
    for name, field in fields.items():
        field = observed.projector @ field * turn
        columns[f"{name}_amplitude"] = "channel", abs(field)
        columns[f"{name}_phase"] = "channel", np.angle(field)
    return xr.Dataset(columns, {"channel": observed.ch_names})
