import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal

import cortide as ct
from factories import assert_close, driven_epochs


def epochs_of(samples, sfreq=100.0):
    return mne.EpochsArray(samples, mne.create_info(samples.shape[1], sfreq, "eeg"))


def peer_coherence(signals, stimulus, sfreq, **options):
    n = signals.shape[1]
    joined = np.concatenate([signals, stimulus[:, None]], axis=1)
    indices = (np.full(n, n), np.arange(n))
    found = spectral_connectivity_epochs(
        joined, method="coh", indices=indices, sfreq=sfreq, faverage=True, **options
    )
    return found.get_data()[:, 0]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"band": (8, 13)}, {"mode": "fourier", "fmin": 8, "fmax": 13}),
        ({"frequency": 10}, {"mode": "fourier", "fmin": 9.9, "fmax": 10.1}),
        ({"band": (8, 14), "taper": "slepian"}, {"mt_bandwidth": 6, "fmin": 10.9, "fmax": 11.1}),
    ],
)
def test_source_coherence_equals_mne_connectivity(rng, eeg_info, eeg_forward, ours, theirs):
    epochs, stimulus = driven_epochs(rng, eeg_info, eeg_forward)
    cov = mne.compute_covariance(epochs, verbose="error")
    filters = mne.beamformer.make_lcmv(epochs.info, eeg_forward, cov, pick_ori="max-power")
    courses = np.array([stc.data for stc in mne.beamformer.apply_lcmv_epochs(epochs, filters)])
    inverse = ct.make_inverse(eeg_forward, epochs)
    coherence = ct.stimulus_coherence(epochs, stimulus, inverse=inverse, **ours)
    assert_close(coherence, peer_coherence(courses, stimulus, 128.0, **theirs))


def test_coherence_of_signal_in_noise_has_its_closed_form(rng):
    stimulus = rng.standard_normal((400, 100))
    gains = np.array([0.5, 1, 3])
    epochs = epochs_of(gains[:, None] * stimulus[:, None] + rng.standard_normal((400, 3, 100)))
    coherence = ct.stimulus_coherence(epochs, stimulus, band=(5, 40))
    np.testing.assert_allclose(coherence, gains / np.sqrt(1 + gains**2), atol=0.015)


def test_free_orientations_sum_their_spectra(rng, eeg_info, eeg_forward):
    epochs, stimulus = driven_epochs(rng, eeg_info, eeg_forward)
    inverse = ct.make_inverse(eeg_forward, epochs, method="sloreta")
    courses = inverse.weights[100] @ epochs.get_data()
    options = {"fs": 128, "window": np.hanning(128)}
    cross = signal.csd(courses, stimulus[:, None], **options)[1].mean(axis=0)[:, 10]
    power = signal.welch(courses, **options)[1].mean(axis=0)[:, 10].sum()
    shown = signal.welch(stimulus, **options)[1].mean(axis=0)[10]
    coherence = ct.stimulus_coherence(epochs, stimulus, inverse=inverse, frequency=10)
    assert coherence[100] == pytest.approx(np.linalg.norm(cross) / np.sqrt(power * shown))
    assert_close(ct.band_power(epochs, inverse=inverse, frequency=10)[100], power)


@given(st.integers(0, 999), st.floats(1e-15, 1e6), st.floats(-1e3, 1e3))
def test_coherence_ignores_scale_and_offset(seed, scale, offset):
    samples = np.random.default_rng(seed).standard_normal((6, 3, 100))
    plain = ct.stimulus_coherence(epochs_of(samples), samples[:, 0], band=(4, 9))
    moved = ct.stimulus_coherence(epochs_of(scale * (samples + offset)), samples[:, 0], band=(4, 9))
    np.testing.assert_allclose(moved, plain, atol=1e-9)
    assert plain[0] == pytest.approx(1)


def test_a_sinusoid_keeps_its_phase_across_windows(rng):
    times = np.arange(1000) / 100
    epochs = epochs_of(
        np.sin(2 * np.pi * 6.3 * times + 1) + 0.1 * rng.standard_normal((3, 1, 1000))
    )
    both = ct.stimulus_coherence(epochs, {"shown": 6.3, "other": 6.8}, window=1.0)
    assert both.sel(stimulus="shown") > 0.99
    assert both.sel(stimulus="other") < 0.1
    assert ct.stimulus_coherence(epochs, 6.3, window=1.0, surrogate="neighbours") < 0.3


@pytest.mark.parametrize("surrogate", ["reversed", "shuffled"])
def test_surrogates_are_at_chance_or_refused(rng, surrogate):
    stimulus = rng.standard_normal((100, 200))
    epochs = epochs_of(stimulus[:, None] + 0.1 * rng.standard_normal((100, 1, 200)))
    options = {"window": 1.0, "overlap": 0, "surrogate": surrogate}
    chance = ct.stimulus_coherence(epochs, stimulus, band=(5, 45), squared=True, **options)
    assert 0.5 / 200 < chance < 2.5 / 200
    sinusoid = np.sin(2 * np.pi * 10 * np.arange(200) / 100)
    with pytest.raises(ct.InputError, match="neighbours"):
        ct.stimulus_coherence(epochs, sinusoid, frequency=10, **options)


def test_power_equals_welch_and_slepian_power_is_a_density(rng):
    samples = rng.standard_normal((50, 2, 1000))
    frequencies, welch = signal.welch(samples, 100, np.hanning(200), noverlap=100)
    expected = welch.mean(axis=0)[:, (frequencies >= 8) & (frequencies <= 13)].mean(axis=1)
    assert_close(ct.band_power(epochs_of(samples), band=(8, 13), window=2), expected, 1e-12)
    slepian = ct.band_power(epochs_of(samples), band=(8, 18), taper="slepian")
    np.testing.assert_allclose(slepian, 2 / 100, rtol=0.05)


@pytest.mark.parametrize(
    ("n_epochs", "options", "cause"),
    [
        (1, {"frequency": 10}, "coherence is 1 everywhere.*window ="),
        (5, {"band": (40, 60)}, "60 Hz.*Nyquist.*50 Hz"),
        (5, {"band": (10, 10.5)}, "narrower than the 1 Hz"),
        (5, {"band": (10, 11), "taper": "slepian"}, "window of 2 s"),
        (5, {"band": (13, 8)}, "rising"),
        (5, {}, "Give a band"),
    ],
)
def test_refusals(rng, n_epochs, options, cause):
    samples = rng.standard_normal((n_epochs, 2, 100))
    with pytest.raises(ct.InputError, match=cause):
        ct.stimulus_coherence(epochs_of(samples), samples[:, 0], **options)
