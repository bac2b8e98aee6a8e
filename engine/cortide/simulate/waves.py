"""Simple signals with a known answer: modulated stimuli, lagged pairs and scalp waves."""

import mne
import numpy as np

from cortide.recordings.channels import find_channels
from cortide.waves.scalp import RADIUS, electrode_directions


def fm_stimulus(
    times: np.ndarray, *, carrier: float = 40, modulation: float = 30, index: float = 2
) -> np.ndarray:
    """sin(2 pi Fc t + M sin(2 pi Fm t)), which has a sideband at Fc - Fm."""
    return np.sin(2 * np.pi * carrier * times + index * np.sin(2 * np.pi * modulation * times))


def lagged_pair(
    *,
    lag: float,
    noise: float = 1.0,
    n_epochs: int = 100,
    seconds: float = 2.0,
    sfreq: float = 200.0,
    seed: int = 0,
) -> mne.EpochsArray:
    """White noise in the channel "first", and ``lag`` seconds later in "second", each with its own
    noise added. Their coherency is exp(2 pi i f lag) / (1 + noise^2)."""
    generator, n = np.random.default_rng(seed), round(seconds * sfreq)
    spectrum = np.fft.rfft(generator.standard_normal((n_epochs, 1, 4 * n)))
    turns = np.exp(-2j * np.pi * np.outer([0, lag], np.fft.rfftfreq(4 * n, 1 / sfreq)))
    samples = np.fft.irfft(spectrum * turns)[:, :, :n] + noise * generator.standard_normal(
        (n_epochs, 2, n)
    )
    return mne.EpochsArray(
        1e-6 * samples, mne.create_info(["first", "second"], sfreq, "eeg"), verbose="error"
    )


def scalp_distances(info: mne.Info, origin: str, radius: float = RADIUS) -> np.ndarray:
    placed = electrode_directions(info, info["ch_names"])
    start = placed[find_channels([origin], list(placed))[0]]
    return radius * np.arccos(np.clip([placed[name] @ start for name in info["ch_names"]], -1, 1))


def scalp_wave(
    info: mne.Info,
    frequency: float,
    *,
    speed: float,
    origin: str = "Oz",
    standing: bool = False,
    noise: float = 1.0,
    n_epochs: int = 30,
    seconds: float = 1.0,
    seed: int = 0,
) -> mne.EpochsArray:
    """A wave of 1 microvolt that spreads from an electrode or, if standing, has the same
    wavelength and stays put; with white noise of ``noise`` microvolts."""
    times = np.arange(round(seconds * info["sfreq"])) / info["sfreq"]
    pattern = np.exp(-2j * np.pi * frequency * scalp_distances(info, origin) / speed)
    wave = np.outer(
        pattern.real if standing else pattern, np.exp(2j * np.pi * frequency * times)
    ).real
    samples = wave + noise * np.random.default_rng(seed).standard_normal((n_epochs, *wave.shape))
    return mne.EpochsArray(1e-6 * samples, info, verbose="error")
