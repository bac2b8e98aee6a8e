"""Drift that is alike in every trial is no response. Channels are independent repeats."""

import mne
import numpy as np
import pytest
from scipy import stats

import cortide as ct

TIMES = np.arange(256) / 64
SHAPES = {"ramp": TIMES, "recovery": 4 * np.exp(-TIMES / 2)}


def epochs_of(samples):
    return mne.EpochsArray(samples, mne.create_info(samples.shape[1], 64.0, "eeg"))


@pytest.fixture(params=SHAPES)
def trials(request, rng):
    """White noise; and the same, drifting by many times its size."""
    noise = rng.standard_normal((12, 400, 256))
    return noise, noise + 15 * rng.standard_normal((400, 1)) * SHAPES[request.param]


@pytest.mark.parametrize("taper", ["none", "hann"])
def test_a_response_is_not_detected(trials, taper):
    found = ct.detect_response(epochs_of(trials[1]), 2.0, taper=taper, neighbours=3)
    assert stats.kstest(found["p_trials"][0], "uniform").pvalue > 0.001
    assert found["power"].mean() == pytest.approx(2 / 64 / 12, rel=0.15)


def test_coherence_stays_at_its_level_in_noise(trials):
    still, drifting = (
        ct.stimulus_coherence(epochs_of(x), 2.0, window=2.0, overlap=0).values.mean()
        for x in trials
    )
    assert drifting == pytest.approx(still, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*mirrored samples")
def test_phases_do_not_lock(trials):
    def locking(samples):
        epochs = epochs_of(samples[:, :100])
        plv = ct.phase_locking(epochs, 3.0, step=0.5, n_surrogates=20)["plv"]
        itc = ct.time_frequency(epochs, [3.0], output="itc", cycles=3, step=0.5)
        return [float(values.sel(time=slice(1.5, 2.5)).mean()) for values in (plv, itc)]

    assert locking(trials[1]) == pytest.approx(locking(trials[0]), rel=0.05)


def test_a_true_response_keeps_its_size(trials):
    wave = np.sin(2 * np.pi * 3 * TIMES + 1)
    drifting = epochs_of(trials[1] + wave)
    found = ct.detect_response(drifting, 3.0)
    assert found["power"].mean() == pytest.approx(0.5 * 4, rel=0.03)  # a density, over 4 s
    waveform = ct.cycle_average(drifting, 3.0, n_harmonics=2)["waveform"]
    expected = np.sin(2 * np.pi * waveform["cycle"] + 1)
    assert abs(waveform - expected).mean() < 0.04


def test_a_strong_response_keeps_its_snr(rng):
    samples = rng.standard_normal((12, 400, 256)) + 50 * np.sin(2 * np.pi * 4 * TIMES)
    still, drifting = (
        ct.detect_response(epochs_of(x), 4.0)["snr"].values.mean()
        for x in (samples, samples + 100 * TIMES)
    )
    assert drifting == pytest.approx(still, rel=0.03)


@pytest.mark.parametrize("frequency", [0.75, 1, 3])
@pytest.mark.parametrize("slope", [0, 20])
def test_a_slow_rhythm_is_not_taken_for_drift(rng, frequency, slope):
    samples = 0.3 * rng.standard_normal((20, 200, 256)) + np.sin(2 * np.pi * frequency * TIMES)
    found = ct.response_spectrum(epochs_of(samples + slope * TIMES), (0.75, 7), neighbours=1)
    at_rhythm = found.sel(frequency=frequency)
    assert at_rhythm["power"].values.mean() == pytest.approx(2, rel=0.01)
    assert at_rhythm["snr"].median() > 0.5 * 2 / (0.3**2 * 2 / 64 / 20)


def test_real_drift_gives_few_detections(data):
    epochs = mne.read_epochs(data / "ssvep-fpvs-64ch/example-epo.fif")
    plain = epochs[epochs.events[:, 2] >= 200].crop(0, 15, include_tmax=False)
    p = ct.response_spectrum(plain, [0.6, 4])["p_trials"]
    assert (p <= 0.05).mean() < 0.085  # without detrending, 0.16
