"""Independent components: fitted, or read from MNE or EEGLAB."""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from cortide.components.decomposition import Components, components_of, subspace, type_scales
from cortide.components.infomax import infomax
from cortide.inverse.whitening import covariance
from cortide.recordings.channels import placeable, types_of, with_positions
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.narrowband import analytic_taps, map_convolved
from cortide_forward.electrode_names import match_names
from cortide_forward.header import set_passband
from cortide_runtime.errors import InputError, listing, warn

CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
_MOST_SAMPLES, _MOST_STEPS = 60_000, 500


def _taps(band: Sequence[float], sfreq: float) -> np.ndarray:
    return analytic_taps((band[0], min(band[1], sfreq / 2 - 3)), sfreq)


def band_passed(windows: Windows, band: Sequence[float], weights: np.ndarray) -> np.ndarray:
    """Windows x signals x times, where the signals are the channels mixed by the weights."""
    return np.array(list(map_convolved(_real, windows, _taps(band, windows.sfreq), weights)))


def _real(signals: np.ndarray) -> np.ndarray:
    return signals.real.copy()


def _sampled(windows: Windows, band: Sequence[float]) -> np.ndarray:
    """Channels x samples: enough of them, band-passed, from every latency in turn."""
    stride, taps = -(-len(windows) * windows.length // _MOST_SAMPLES), _taps(band, windows.sfreq)
    parts: list[np.ndarray] = []
    for first in range(min(stride, len(windows), windows.length)):
        own = windows.select(slice(first, None, stride)).part(first, windows.length)
        parts += map_convolved(_real, own, taps, stride=stride)
    return np.hstack(parts)


def _average_reference(windows: Windows) -> np.ndarray:
    eeg = types_of(windows.info, windows.ch_names) == "eeg"
    return np.eye(len(eeg)) - np.outer(eeg, eeg) / max(eeg.sum(), 1)


def fit_ica(
    data: Any, *, n_components: int | None = None, band: Sequence[float] = (1, 100), seed: int = 0
) -> Components:
    """Extended Infomax on a band-passed copy, in the average reference. Components are ordered by
    the variance they explain; by default there are as many as the data's rank, up to 40."""
    windows = windows_of(data)
    samples = _sampled(windows, band)
    samples -= samples.mean(axis=1, keepdims=True)
    recorded, reference = samples @ samples.T / samples.shape[1], _average_reference(windows)
    basis = subspace(windows, reference @ recorded @ reference) @ reference
    if n_components is not None and not 2 <= n_components <= len(basis):
        raise InputError(
            f"The data have rank {len(basis)}, so n_components can be "
            f"from 2 to that, not {n_components}."
        )
    basis = basis[: n_components or 40]
    if samples.shape[1] < 10 * len(basis) ** 2:
        warn(
            f"{samples.shape[1]} samples are few for {len(basis)} "
            "components. Fit fewer, or give more data."
        )
    basis /= np.sqrt(np.diag(basis @ recorded @ basis.T))[:, None]
    unmixing, converged = infomax(basis @ samples, seed, _MOST_STEPS)
    if not converged:
        warn(f"ICA had not converged after {_MOST_STEPS} steps. Fit fewer components.")
    weights = unmixing @ basis
    patterns = recorded @ weights.T @ np.linalg.inv(weights @ recorded @ weights.T)
    order = np.argsort(
        -(patterns**2 / np.diag(recorded).clip(1e-300)[:, None]).sum(axis=0)
        * np.diag(weights @ recorded @ weights.T)
    )
    scales = type_scales(windows, reference @ recorded @ reference)
    return replace(
        components_of(windows, weights[order], patterns[:, order]), channel_scales=scales
    )


def as_mne_ica(
    components: Components, info: mne.Info, band: Sequence[float]
) -> mne.preprocessing.ICA:
    """Its sources are the fitted components', and its maps theirs in the average reference."""
    assert components.channel_scales is not None
    unmixing, count = components.weights[:, 0] / components.channel_scales, len(components.kernel)
    axes = np.linalg.svd(unmixing)[2]  # the first ones span the components
    ica = mne.preprocessing.ICA(count, method="infomax", fit_params={"extended": True})
    ica.info, ica.ch_names, ica.current_fit = info.copy(), list(components.ch_names), "raw"
    ica.info["projs"].clear()  # they had been applied
    set_passband(ica.info, max(band[0], info["highpass"]), min(band[1], info["lowpass"]))
    ica.pre_whitener_ = 1 / components.channel_scales[:, None]
    ica.pca_mean_, ica.pca_components_ = np.zeros(len(axes)), axes
    ica.pca_explained_variance_ = np.ones(len(axes))
    ica.unmixing_matrix_ = unmixing @ axes[:count].T
    ica.mixing_matrix_ = np.linalg.inv(ica.unmixing_matrix_)
    ica.n_components_, ica.n_iter_, ica.n_samples_, ica.reject_ = count, 0, 0, None
    with tempfile.TemporaryDirectory() as folder:  # reading it fills in what only MNE can set
        ica.save(path := Path(folder, "own-ica.fif"), verbose="error")
        return read_mne_ica(path)


def read_mne_ica(path: Any) -> mne.preprocessing.ICA:
    """From MNE's file, or EEGLAB's."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Give MNE's ICA or the path of one, not {type(path).__name__}.")
    of_eeglab = Path(path).suffix == ".set"
    reader = mne.preprocessing.read_ica_eeglab if of_eeglab else mne.preprocessing.read_ica
    try:
        return reader(path, verbose="error")
    except Exception as error:
        raise InputError(
            f"{path} holds no ICA that MNE can read ({error}). Give an -ica.fif or .set file."
        ) from error


def read_ica(ica: Any, data: Any) -> Components:
    """For these data's channels, from MNE's ICA, its file, or an EEGLAB .set file."""
    windows = windows_of(data)
    ica = ica if isinstance(ica, mne.preprocessing.ICA) else read_mne_ica(ica)
    scales = ica.pre_whitener_
    patterns = (
        scales * ica.get_components()
        if ica.noise_cov is None
        else np.linalg.pinv(scales) @ ica.get_components()
    )
    held = [name for name in windows.trials[0].ch_names if name not in windows.info["bads"]]
    matched = match_names(ica.ch_names, held)  # an ICA may take in EOG channels too
    shared = dict(sorted(matched.items(), key=lambda pair: pair[1] not in windows.ch_names))
    if len(shared) < len(ica.ch_names) / 2:
        raise InputError(
            f"The ICA is of other channels ({listing(ica.ch_names, 4)}). Check the file."
        )
    windows, patterns = (
        windows.pick(list(shared.values())),
        patterns[[ica.ch_names.index(name) for name in shared]],
    )
    spread = covariance(windows, centre=True)
    basis = subspace(windows, spread)
    if len(shared) == len(ica.ch_names) and patterns.shape[1] <= len(basis):
        return components_of(windows, np.linalg.pinv(basis @ patterns) @ basis, patterns)
    # The best linear estimate of independent sources, from the dimensions that are left.
    weights = np.linalg.solve(basis @ spread @ basis.T, basis @ patterns).T @ basis
    warn(
        f"The ICA has {patterns.shape[1]} components of {len(ica.ch_names)} channels, and the data "
        f"{len(shared)} of those, of rank {len(basis)}. Its maps are "
        "exact, and its signals only estimates."
    )
    return components_of(windows, weights / np.diag(weights @ patterns)[:, None], patterns)


def classify(components: Components, data: Any) -> np.ndarray:
    """ICLabel's probabilities (Pion-Tonachini et al. 2019), as components x CLASSES."""
    try:
        from mne_icalabel.iclabel import iclabel_label_components
    except ImportError as error:
        raise InputError(
            'ICLabel is an extra. Install it in the source folder: pip install ".[iclabel]".'
        ) from error
    windows = windows_of(data).pick(components.ch_names)
    types = types_of(windows.info, windows.ch_names)
    if {"mag", "grad"} & set(types):
        raise InputError('ICLabel knows only EEG. Turn it off, or set preprocess.sensors = "eeg".')
    names = placeable(windows.info, np.array(windows.ch_names)[types == "eeg"].tolist())
    placeholder = mne.channels.make_dig_montage(
        dict.fromkeys(names, np.full(3, 0.05)), coord_frame="head"
    )
    info = with_positions(
        mne.create_info(names, windows.sfreq, "eeg").set_montage(placeholder), windows.info
    )
    # An ICA object of one component, with our map and signal, is all that the features need.
    ica = mne.preprocessing.ICA(method="infomax", fit_params={"extended": True}, verbose="error")
    ica.info, ica.ch_names, ica.current_fit = info, info["ch_names"], "epochs"
    signals = band_passed(windows.select(slice(200)), (1, 100), components.weights[:, 0])
    maps = components.patterns[[windows.ch_names.index(name) for name in names]]
    maps = maps - maps.mean(axis=0)
    probabilities = []
    for index in range(len(components.kernel)):
        ica.n_components_, ica.unmixing_matrix_, ica.mixing_matrix_ = (
            1,
            np.ones((1, 1)),
            np.ones((1, 1)),
        )
        ica.pca_components_ = np.linalg.pinv(maps[:, [index]])
        ica.pca_explained_variance_ = np.ones(1)
        epochs = mne.EpochsArray(maps[:, [index]] * signals[:, [index]], info, verbose="error")
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            probabilities.append(
                iclabel_label_components(epochs, ica, inplace=False, backend="onnx")[0]
            )
    return np.array(probabilities)
