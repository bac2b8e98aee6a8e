"""Generalised eigenvectors that bring out one rhythm: RESS (Cohen and Gulbinaite 2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from cortide.components.decomposition import Components, component_windows, components_of, subspace
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.detection import total_power_at
from cortide.spectral.filters import SpatialFilter
from cortide.spectral.fourier import check_frequencies
from cortide_runtime.errors import InputError, check_choice

_FOLDS, _CANDIDATES = 5, 3


@dataclass(frozen=True, eq=False, repr=False)
class Eigenvector(Components):
    snr: float  # on windows that the filter was not fitted to
    snr_in_sample: float  # which pure noise raises too
    folds: dict[tuple[int, int], Components]

    def held_out(self, windows: Windows) -> tuple[Windows, SpatialFilter]:
        """The component's signal. Data that it was fitted to go through the filter of the
        others.
        """
        keys = _fold_keys(windows)
        return component_windows(
            windows, [self.folds.get(key, self.folds.get((key[0], -1), self)) for key in keys]
        )


def _fold_keys(windows: Windows) -> list[tuple[int, int]]:
    """A trial is held out whole; a whole file, in fifths."""
    return [
        (
            id(t),
            int(_FOLDS * (start + windows.length / 2) / t.samples.shape[1]) if t.whole_file else -1,
        )
        for t, start in zip(windows.trials, windows.starts, strict=True)
    ]


def _snr(windows: Windows, spatial: SpatialFilter, frequency: float) -> np.ndarray:
    """Power over its mean at 0.5 to 1 Hz either side, or at the nearest bins if windows are
    short.
    """
    bins = (
        np.arange(np.ceil(0.5 * windows.duration), max(np.floor(windows.duration), 1) + 1)
        / windows.duration
    )
    power = total_power_at(windows, spatial, frequency + np.r_[0, bins, -bins])
    return power[0] / power[1:].mean(axis=0)


def ress(
    epochs: Any,
    frequency: float,
    *,
    against: str = "neighbours",
    fwhm: float = 0.5,
    neighbour_distance: float = 1.0,
    neighbour_fwhm: float = 1.0,
    shrinkage: float = 0.01,
    window: float | None = None,
) -> Eigenvector:
    """The filter with most power in a Gaussian band at the frequency, against the bands beside it
    or against "broadband" data. Judge it by ``snr``, which is cross-validated."""
    check_choice("against", against, ("neighbours", "broadband"))
    windows = windows_of(epochs, window=window, overlap=0)
    check_frequencies(windows.duration, windows.sfreq, None, frequency)
    keys = _fold_keys(windows)
    distinct = list(dict.fromkeys(keys))
    if len(distinct) < 2 or not (0 <= shrinkage < 1 and min(fwhm, neighbour_fwhm) > 0):
        raise InputError(
            "This needs two or more trials, widths above 0, and shrinkage from 0 to below 1."
        )
    bins = np.fft.rfftfreq(windows.length, 1 / windows.sfreq)

    def gain(centre: float, width: float) -> np.ndarray:
        shape = np.exp(-8 * np.log(2) * ((bins - centre) / width) ** 2)  # of power
        return shape / shape.max()

    beside = (
        gain(frequency - neighbour_distance, neighbour_fwhm)
        + gain(frequency + neighbour_distance, neighbour_fwhm)
    ) / 2
    gains = np.array(
        [gain(frequency, fwhm), beside if against == "neighbours" else bins * 0 + 1, bins * 0 + 1]
    ) * (bins > 0)
    fold_of = np.array([distinct.index(key) % _FOLDS for key in keys])
    parts = np.zeros((fold_of.max() + 1, 3, *(len(windows.ch_names),) * 2))
    for fold, data in zip(fold_of, windows, strict=True):
        spectrum = np.fft.rfft(data)
        for row, weights in enumerate(gains):
            scaled = np.ascontiguousarray(
                spectrum[:, weights > 1e-16] * np.sqrt(weights[weights > 1e-16])
            ).view(float)
            parts[fold, row] += scaled @ scaled.T
    basis = subspace(windows, parts[:, 2].sum(axis=0))

    def fitted(kept: np.ndarray) -> Components:
        own = windows.select(np.isin(fold_of, kept))
        signal, reference, _ = parts[kept].sum(axis=0)
        reduced = basis @ reference @ basis.T
        reduced = (1 - shrinkage) * reduced + (shrinkage + 1e-12) * np.trace(reduced) / basis.shape[
            1
        ] * np.eye(len(basis))
        weights = (
            linalg.eigh(basis @ signal @ basis.T, reduced)[1][:, : -_CANDIDATES - 1 : -1].T @ basis
        )
        patterns = signal @ weights.T / np.einsum("ij,jk,ik->i", weights, signal, weights)
        best = (
            int(_snr(own, components_of(own, weights, patterns), frequency).argmax())
            if against == "neighbours"
            else 0
        )
        return components_of(own, weights[[best]], patterns[:, [best]])

    whole, folds = fitted(np.arange(len(parts))), []
    for fold in range(len(parts)):
        other = fitted(np.delete(np.arange(len(parts)), fold))
        other.kernel[:] *= np.sign((other.weights[0, 0] @ whole.patterns).item() or 1)
        folds.append(other)
    snr = _snr(*component_windows(windows, [folds[fold] for fold in fold_of]), frequency).item()
    by_key = {key: folds[fold] for key, fold in zip(keys, fold_of, strict=True)}
    return Eigenvector(
        **vars(whole), snr=snr, snr_in_sample=_snr(windows, whole, frequency).item(), folds=by_key
    )
