"""Find dead, bridged, noisy and intermittent channels.

A field is smooth, so the other sensors predict what a sound one records. What they cannot predict
is its own noise (de Cheveigné and Simon 2008). That needs no positions.
"""

from collections.abc import Collection

import numpy as np

from cortide.cleaning.forehead import near_the_eyes
from cortide.cleaning.pieces import (
    BETA,
    GAMMA,
    MIDDLE,
    MOST_PIECES,
    SLOW,
    band_power,
    is_mains,
    joint_covariance,
    mixed,
    pieces_of,
    power_of,
    unpredictable,
    variance,
)
from cortide.recordings.channels import types_of
from cortide.recordings.runs import Run
from cortide_runtime.errors import note

_FEWEST_CHANNELS, _FEWEST_PIECES = 4, 5
# Ratios of amplitudes.
_DEAD = 0.05  # to the typical channel
_BRIDGED = 0.1  # of a pair's difference to that of typical nearest neighbours
_NOISY = {"eeg": 3.0, "grad": 3.0, "mag": 5.0}  # of a channel's own noise to the typical one's
_MATTERS = 1.25  # of an electrode's own noise to the typical electrode's signal
_BURST = 1.2  # how much higher both of those are for a single piece
_HISS, _HUM = 4.0, 8.0  # above 30 Hz, and at the mains frequency, to the typical channel
_AUDIBLE = 0.7  # of an electrode's hiss or hum to the typical electrode's signal
_POP = 1.5  # how much higher the limit of noise is for a rare piece
_OFTEN, _RARELY, _FEWEST_POPS = 0.1, 0.02, 3  # shares of the pieces; pieces


def find_bad_channels(run: Run, good: Collection[str] = ()) -> dict[str, str]:
    """Each with its reason. The ``good`` ones are never among them."""
    pieces, types = pieces_of(run, 1).at_most(MOST_PIECES), types_of(run.info, run.ch_names)
    frontal = near_the_eyes(run.info, run.ch_names)
    found: dict[str, str] = {}
    for kind in (own for own in ("eeg", "mag", "grad") if own in types):
        rows = np.flatnonzero(types == kind).tolist()
        names = np.array(run.ch_names)[rows]
        observations = len(pieces) * len(pieces.frequencies)
        if len(rows) < _FEWEST_CHANNELS or len(pieces) < _FEWEST_PIECES or observations < len(rows):
            note(f"There are too few {kind} channels or samples to tell which channels are noisy.")
            continue
        spectra, spared = pieces.spectra(rows), np.isin(names, list(good))
        reasons = _dead(spectra, pieces.frequencies, spared)
        if kind == "eeg":
            left = np.flatnonzero(reasons == "")
            reasons[left] = _bridged(spectra[:, left], pieces.frequencies, names[left])
        reasons[spared] = ""
        left = np.flatnonzero(reasons == "")
        eyes = np.isin(names[left], frontal)
        reasons[left] = _noisy(spectra[:, left], pieces.frequencies, eyes, spared[left], kind)
        found |= {str(name): why for name, why in zip(names, reasons, strict=True) if why}
    return found


def _dead(spectra: np.ndarray, frequencies: np.ndarray, spared: np.ndarray) -> np.ndarray:
    power = variance(spectra, frequencies)
    live = np.median(power[:, ~spared] if not spared.all() else power, axis=1, keepdims=True)
    silent = (power < _DEAD**2 * np.minimum(live, np.median(live))).mean(axis=0)
    reasons = np.select([silent > 0.5, silent > _OFTEN], ["dead", "intermittent"], "")
    return reasons.astype(object)


def _bridged(spectra: np.ndarray, frequencies: np.ndarray, names: np.ndarray) -> list[str]:
    """By the electrical distance (Tenke and Kayser 2001)."""
    covariance = joint_covariance(spectra, frequencies)
    distances = np.add.outer(np.diag(covariance), np.diag(covariance)) - 2 * covariance
    np.fill_diagonal(distances, np.inf)
    # Many noisy channels would raise the usual distance, but not a sound channel's own variance.
    usual = np.minimum(np.quantile(distances.min(axis=1), 0.6), np.diag(covariance))
    joined = distances < _BRIDGED**2 * np.minimum.outer(usual, usual)
    return [f"bridged with {', '.join(names[own])}" if own.any() else "" for own in joined]


def _noisy(
    spectra: np.ndarray, frequencies: np.ndarray, eyes: np.ndarray, spared: np.ndarray, kind: str
) -> np.ndarray:
    """The worst goes first, since it spoils the prediction of its neighbours."""
    reasons = np.full(len(eyes), "", object)
    covariance, mains = joint_covariance(spectra, frequencies), is_mains(frequencies)
    own = _against_the_median(spectra) if kind == "eeg" else spectra
    signal = np.median(np.median(variance(own, frequencies), axis=0)) * (kind == "eeg")
    hum = np.median(power_of(own[..., mains]).sum(axis=2), axis=0)
    while len(left := np.flatnonzero(reasons == "")) >= max(_FEWEST_CHANNELS, len(eyes) / 2):
        matrix = unpredictable(covariance[np.ix_(left, left)], eeg=kind == "eeg")
        residual = mixed(matrix, spectra[:, left])
        hiss = band_power(residual, frequencies, GAMMA)
        noise = hiss + band_power(residual, frequencies, [BETA])
        # Blinks are steep enough in space to pass for a fault of the nearest sensors.
        noise += band_power(residual, frequencies, [SLOW, MIDDLE]) * ~eyes[left]
        usual = np.median(noise, axis=0)
        limit = max(_NOISY[kind] ** 2 * np.median(usual), _MATTERS**2 * signal, 1e-300)
        # What all channels suffer at once is an artefact of that moment.
        alone = noise / np.maximum(
            limit, _NOISY[kind] ** 2 * np.median(noise, axis=1, keepdims=True)
        )
        bursts = np.quantile(alone, 1 - _OFTEN, axis=0, method="lower") / _BURST**2
        noisy, humming = usual / limit, hum[left] / max(_HUM**2 * np.median(hum), limit)
        if kind == "eeg":  # an electrode with a poor contact shows it in one of three ways
            audible, hiss = max(_AUDIBLE**2 * signal, 1e-300), np.median(hiss, axis=0)
            hissing = hiss / max(_HISS**2 * np.median(hiss), audible)
            noisy = np.maximum(noisy, hissing * ~eyes[left])  # the forehead's muscles hiss too
            humming = hum[left] / max(_HUM**2 * np.median(hum), audible)
            pops = np.sort(alone, axis=0)[-max(_FEWEST_POPS, round(_RARELY * len(alone)))]
            bursts = np.maximum(bursts, pops / _POP**2)
        scores = np.array([noisy, bursts, humming]) * ~spared[left]
        if scores.max() <= 1:
            break
        worst = scores.max(axis=0).argmax()
        why = ("noisy", "intermittent", "noisy at the mains frequency")
        reasons[left[worst]] = why[np.argmax(scores[:, worst] > 1)]
    return reasons


def _against_the_median(spectra: np.ndarray) -> np.ndarray:
    """A reference that bad electrodes do not sway."""
    parts = np.sort(np.ascontiguousarray(spectra).view(np.float32), axis=1)
    middle = (parts[:, (parts.shape[1] - 1) // 2] + parts[:, parts.shape[1] // 2]) / 2
    return spectra - middle.view(np.complex64)[:, None]
