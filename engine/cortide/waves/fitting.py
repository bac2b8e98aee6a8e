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
from cortide.waves.observation import Observation, observe
from cortide.waves.sheet import sheet_of
from cortide.waves.wave_maps import wave_maps
from cortide_atlases.atlas import Atlas, load_atlas
from cortide_atlases.template import HEMISPHERES, white_points
from cortide_runtime.errors import InputError

_LEAST_SNR, _LOW_SNR, _AMPLE_SNR = 10, 50, 100  # as ratios of power
_LEAST_DRIFT = 0.2  # of the speed: a crest whose centre moves less has no heading
_PLACE = {"x": np.nan, "y": np.nan, "z": np.nan, "hemisphere": "", "parcel": ""}


@dataclass(frozen=True, eq=False)
class Fitted:
    seen: Observation
    wave: Wave | None  # the best, declared or not; None without a response
    reason: str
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
    """``speed`` in m/s with its 90% interval, and the wave's shape, direction and origin; or NaN,
    with the ``reason``."""
    if np.ndim(frequency):
        raise InputError(f"frequency is one number, in Hz, not {frequency!r}. Fit each in turn.")
    lead = lead_field_of(forward)
    atlas = None if atlas is None else load_atlas(atlas)
    windows = windows_of(
        epochs, window=window, overlap=overlap, auxiliary=[stimulus] if stimulus else []
    )
    head = WaveHead(lead, sheet_of(lead), rank)
    fitted = fit_in_head(windows, head, frequency, stimulus, seed)
    return describe(fitted, head, frequency, atlas)


def fit_in_head(
    windows: Windows, head: WaveHead, frequency: float, stimulus: str | None, seed: int
) -> Fitted:
    generator = np.random.default_rng(seed)
    seen = observe(
        windows, head.lead, frequency, stimulus=stimulus, rank=head.rank, generator=generator
    )
    pattern, n_trials = seen.pattern, len({id(trial) for trial in windows.trials})
    wave = estimate(head, seen) if pattern.responds else None
    # A response that does not stand out is at most about as large as the noise.
    times = _AMPLE_SNR / max(seen.snr, 0.01 if pattern.responds else 1)
    more = max(ceil(n_trials * (times - 1)), 0)
    needed = f"{more} more trials" if pattern.of_trials else f"{times:.2g} times as much data"
    if wave is None:
        return Fitted(seen, None, f"{pattern.reason}; 20 dB would take at least {needed}", more)
    advice = f"the SNR is {_decibels(seen.snr):.0f} dB, and 20 dB would take about {needed}"
    reason = "too noisy to tell" if seen.snr < _LEAST_SNR else pattern.reason or wave.verdict
    return Fitted(seen, wave, reason + f"; {advice}" * (bool(reason) and seen.snr < _LOW_SNR), more)


def _decibels(snr: float) -> float:
    return 10 * np.log10(max(snr, 0.01))


def describe(fitted: Fitted, head: WaveHead, frequency: float, atlas: Atlas | None) -> xr.Dataset:
    """The row, the patterns at the sensors and, if the sources can be morphed, the maps."""
    best, sources = fitted.wave, head.lead.sources
    wave = None if fitted.reason else best
    lengths = np.full(3, np.nan) if wave is None else wave.wavelengths
    row: dict[str, Any] = dict(
        zip(("speed", "speed_low", "speed_high"), frequency * lengths, strict=True)
    )
    row |= {"wavelength": lengths[0], "shape": wave.shape if wave else ""}
    row |= _direction(wave, sources) if wave else {"direction": "", "heading": np.nan}
    places = [_place(source, sources, atlas) for source in (wave.origins if wave else ())]
    for name, place in zip(("origin", "other"), [*places, _PLACE, _PLACE], strict=False):
        row |= {f"{name}_{key}": value for key, value in place.items()}
    row |= {
        "extent": wave.extent if wave else np.nan,
        "snr_db": _decibels(fitted.seen.snr),
        "more_trials": fitted.more_trials,
        "p_standing": fitted.seen.pattern.p_standing,
        "wave_fit": 1 - best.misfit if best else np.nan,
        "rival_fit": 1 - best.rival_misfit if best else np.nan,
        "precision": f"rough: {head.roughness}" if head.roughness else "own cortex",
        "frequency": float(frequency),
        "reason": fitted.reason,
    }
    maps = wave_maps(wave, sources) if _registered(sources) else xr.Dataset()
    return xr.Dataset(row).merge(_at_sensors(fitted, head)).merge(maps)


def _registered(sources: Sources) -> bool:
    return sources.on_template or bool(sources.anatomy)


def _place(source: int, sources: Sources, atlas: Atlas | None) -> dict[str, Any]:
    side, mni = HEMISPHERES[int(source >= len(sources.vertices[0]))], 1000 * sources.mni[source]
    row = atlas.labels_at(mni[None])[0] if atlas and not _registered(sources) else -1
    if _registered(sources):
        vertex = template_vertices(sources)[source]
        row = atlas.labels[vertex] if atlas else -1
        mni = mni if np.isfinite(mni).all() else 1000 * white_points()[vertex]
    parcel = atlas.parcels.parcel[row] if atlas is not None and row >= 0 else ""
    return dict(zip(_PLACE, [*mni, side, parcel], strict=True))


def _direction(wave: Wave, sources: Sources) -> dict[str, Any]:
    """The heading is the way that the centre of a crest moves, seen from the side."""
    points = sources.mni if np.isfinite(sources.mni).all() else sources.positions
    inside = np.flatnonzero(wave.currents)
    moments = np.cov(wave.travelled[inside], points[inside].T, aweights=abs(wave.currents[inside]))
    drift = moments[0, 1:] / max(moments[0, 0], 1e-12)
    heading = np.degrees(np.arctan2(drift[2], drift[1])) % 360
    word = "outward" if wave.outward else "inward"
    if wave.shape == "plane":
        words = ("leftward", "rightward"), ("backward", "forward"), ("downward", "upward")
        axis = abs(drift).argmax()
        word = words[axis][int(drift[axis] > 0)]
    return {
        "direction": word,
        "heading": heading if np.hypot(*drift[1:]) >= _LEAST_DRIFT else np.nan,
    }


def _at_sensors(fitted: Fitted, head: WaveHead) -> xr.Dataset:
    """Also of a wave that was not declared. Phase 0 is that of the pattern's standing part."""
    seen, wave = fitted.seen, fitted.wave
    measured = seen.pattern.at_channels.mean(axis=0)
    fields = {"measured": measured, "wave": np.nan * measured, "rival": np.nan * measured}
    if wave is not None:
        rows = [head.lead.ch_names.index(name) for name in seen.ch_names]
        for name, currents in (("wave", wave.currents), ("rival", wave.rival_currents)):
            active = np.flatnonzero(currents)
            fields[name] = head.lead.patch_gain[:, active][rows] @ currents[active] / seen.scale
    turn, columns = np.exp(-0.5j * np.angle((seen.pattern.mean**2).sum())), {}
    for name, field in fields.items():
        field = seen.projector @ field * turn
        columns[f"{name}_amplitude"] = "channel", abs(field)
        columns[f"{name}_phase"] = "channel", np.angle(field)
    return xr.Dataset(columns, {"channel": seen.ch_names})
