from types import SimpleNamespace

import mne
import numpy as np
import pytest

import cortide as ct
from factories import picked

HEAD = {"spacing": "ico3", "bem_vertices": 642, "atlas": "desikan-killiany"}


@pytest.fixture(scope="session")
def motor(data, tmp_path_factory):
    """The tables of a study of real EEG in two files, with every kind of cleaning."""
    return {
        "output": tmp_path_factory.mktemp("motor"),
        "recordings": [{"path": data / f"eegmmidb-motor/S001R{run}.edf"} for run in ("03", "07")],
        "preprocess": {"band": (1, 40), "find_bads": True, "bads": ["T9"]},
        "ica": {"n_components": 8, "remove": {"01": [0]}},
        "epochs": {"conditions": {"left": "T1", "right": "T2"}, "tmin": -0.5, "tmax": 1.5}
        | {"reject": "auto", "drop": {"S001R03.edf": [[4, 5]]}},
        "head": HEAD,
    }


@pytest.fixture(scope="session")
def meg(sample, sample_info, sample_forward, tmp_path_factory):
    """Simulated: Neuromag's sensors and projectors, noise of the real covariance, and a source."""
    folder, rng = tmp_path_factory.mktemp("meg"), np.random.default_rng(0)
    info = picked(sample_info, meg=True)
    rows = [sample.cov.ch_names.index(name) for name in info["ch_names"]]
    variances, axes = np.linalg.eigh(sample.cov.data[np.ix_(rows, rows)])
    samples = (axes * np.sqrt(variances.clip(0))) @ rng.standard_normal((306, 15_000))
    samples += 0.1 * samples.std(axis=1, keepdims=True) * rng.standard_normal(samples.shape)
    onsets = np.arange(1, 24, 1.0)
    since = (np.arange(15_000) / info["sfreq"]) % 1
    samples += 3e-8 * np.outer(sample_forward["sol"]["data"][:306, 300], np.sin(60 * since))
    samples[5, 2000:2010] += 1e-9
    raw = mne.io.RawArray(samples, info, first_samp=1234)
    raw.set_annotations(mne.Annotations(onsets, 0, np.resize(["left", "right"], len(onsets))))
    raw.save(folder / "a_raw.fif")
    return {
        "output": folder / "results",
        "recordings": {"path": folder / "a_raw.fif"},
        "preprocess": {"band": (2, 40), "resample": 200},
        "ica": {"n_components": 4, "remove": {"01": [1]}},
        "epochs": {"conditions": {"left": "left", "right": "right"}, "tmin": -0.3, "tmax": 0.5}
        | {"reject": {"mag": 5e-11}},
        "head": HEAD,
    }


@pytest.fixture(scope="session")
def of_mne(eeg_info, eeg_forward):
    """MNE's own objects, about a simulated source in the left hemisphere."""
    from factories import driven_epochs

    epochs, stimulus = driven_epochs(np.random.default_rng(0), eeg_info, eeg_forward, n_epochs=12)
    noise = mne.make_ad_hoc_cov(epochs.info)
    covariance = mne.compute_covariance(epochs, verbose="error")
    volume = ct.make_forward(eeg_info, grid=20, bem_vertices=642)
    make = mne.minimum_norm.make_inverse_operator
    return SimpleNamespace(
        epochs=epochs,
        stimulus=stimulus,
        evoked=epochs.average().crop(0, 0.02),
        forward=eeg_forward,
        volume=volume,
        operator=make(epochs.info, eeg_forward, noise),
        of_volume=make(epochs.info, volume, noise),
        beamformer=mne.beamformer.make_lcmv(
            epochs.info, eeg_forward, covariance, pick_ori="max-power"
        ),
    )
