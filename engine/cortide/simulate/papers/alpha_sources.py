"""Alpha rhythms that come in bursts, which lets ICA tell them apart."""

import numpy as np

from cortide.simulate.signals import coloured_noise


def bursts(
    generator: np.random.Generator, n_times: int, sfreq: float, frequency: float
) -> np.ndarray:
    """A rhythm of unit variance whose amplitude waxes and wanes."""
    knots = np.arange(0, n_times + sfreq, sfreq)
    envelope = np.interp(np.arange(n_times), knots, generator.lognormal(0, 0.7, len(knots)))
    rhythm = envelope * coloured_noise(generator, (1, n_times), sfreq, peak=frequency, width=0.4)[0]
    return rhythm / rhythm.std()
