"""The frequency of the mains."""

import numpy as np
from scipy.signal import welch

_FREQUENCIES, _LEAST_RATIO = (50, 60), 3.0


def mains_frequency(samples: np.ndarray, sfreq: float) -> int | None:
    """Of segments x channels x times: the one that stands out more, in the channels where it does
    most. None if neither does."""
    length = min(samples.shape[2], round(2 * sfreq))
    frequencies, power = welch(np.nan_to_num(samples), sfreq, nperseg=length)
    power, ratios = power.mean(axis=0), {}
    for mains in (own for own in _FREQUENCIES if own < sfreq / 2 - 2):
        apart = np.abs(frequencies - mains) / max(sfreq / length, 0.5)  # in bins
        beside = np.median(power[:, (apart > 2) & (apart < 9)], axis=1)
        own = power[:, apart < 1].max(axis=1)[beside > 0] / beside[beside > 0]
        ratios[mains] = np.quantile(own, 0.75) if len(own) else 0
    best = max(ratios, key=ratios.__getitem__, default=None)
    return best if best and ratios[best] > _LEAST_RATIO else None
