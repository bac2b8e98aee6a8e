"""When, after its onset, each place locks to a stimulus (Lachaux et al. 1999)."""

from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings import stimuli
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.drift import blind_to_drift, drifts_at
from cortide.spectral.filters import SpatialFilter, through, with_count
from cortide.spectral.narrowband import analytic_taps, filtered, map_convolved
from cortide_forward.mesh import phasors
from cortide_runtime.compiled import vector_kernel
from cortide_runtime.errors import InputError
from cortide_runtime.memory import check_size
from cortide_runtime.threads import blocks, thread_map

_ALPHA = 0.05


def _phases(windows: Windows, spatial: SpatialFilter, taps: np.ndarray, stride: int) -> np.ndarray:
    """Unit phasors, as times x trials x places."""
    weights = None if spatial.is_identity else spatial.weights[:, 0]
    each = map_convolved(phasors, windows.pick(spatial.ch_names), taps, weights, stride)
    return np.stack([own.T for own in each], axis=1)


@vector_kernel
def _count_reaching(sums: np.ndarray, squared_limits: np.ndarray) -> np.ndarray:
    """From times x surrogates x places to times x places."""
    counts = np.zeros(squared_limits.shape)
    for t in range(len(sums)):
        for row in sums[t]:
            for i in range(len(row)):
                square = row[i].real * row[i].real + row[i].imag * row[i].imag
                counts[t, i] += square >= squared_limits[t, i]
    return counts


def phase_locking(
    epochs: Any,
    frequency: float,
    *,
    stimulus: str | None = None,
    inverse: Any = None,
    surrogates: Any = None,
    threshold: float = 0.5,
    hold: float = 0.25,
    step: float = 0.004,
    n_surrogates: int = 200,
    seed: int = 0,
) -> xr.Dataset:
    """``plv``, ``phase`` and ``pls`` over time, and each place's ``delay`` and ``origin`` mark.

    Phase is that of f +- 1 Hz, against the stimulus channel or a sinusoid locked to time 0. ``pls``
    is the share of surrogates that reach the PLV. They draw as many trials from these and
    ``surrogates`` (epochs of another condition) together, or else turn each one's phase at random.
    """
    windows, spatial = through(
        windows_of(epochs, auxiliary=[stimulus] if stimulus else []), inverse
    )
    if len(windows) < 5 or spatial.kernel.shape[1] > 1:
        raise InputError("Phase locking needs five or more trials, and one orientation a place.")
    stride, generator = max(round(step * windows.sfreq), 1), np.random.default_rng(seed)
    times, taps = (
        windows.grid_times()[::stride],
        analytic_taps((frequency - 1, frequency + 1), windows.sfreq),
    )
    if drifts_at(windows, frequency):
        taps = blind_to_drift(taps)
    check_size(
        "The phases",
        2 * len(times) * len(windows) * len(spatial.kernel),
        "Lengthen step, or use parcels.",
    )
    signal = (
        stimuli.from_channel(stimulus, windows.sfreq)
        if stimulus
        else stimuli.sinusoid(frequency).signal
    )
    around = np.arange(-(len(taps) // 2), windows.length + len(taps) // 2) / windows.sfreq
    shown = np.array(
        [signal(t, windows.times(i)[0] + around) for i, t in enumerate(windows.trials)]
    )
    if not np.ptp(shown, axis=1).all():
        raise InputError(f"The stimulus {stimulus} is flat in some trials. Check the conditions.")
    reference = phasors(filtered(shown, taps, stride)).T.conj()
    own = _phases(windows, spatial, taps, stride)
    mean = np.einsum("tnp,tn->tp", own, reference) / len(windows)
    if surrogates is None:
        pool, turns = own, np.exp(2j * np.pi * generator.random((n_surrogates, len(windows))))
    else:
        others = _phases(windows_of(surrogates), spatial, taps, stride)
        if others.shape[0] != len(times) or others.shape[1] < 5:
            raise InputError(
                "The surrogate condition needs five or more trials of the same length."
            )
        pool = np.concatenate([own, others], axis=1)
    drawn = np.argsort(generator.random((n_surrogates, pool.shape[1])), axis=1)[:, : len(windows)]

    def reaching(span: slice) -> np.ndarray:
        weights = np.zeros((span.stop - span.start, n_surrogates, pool.shape[1]), complex)
        if surrogates is None:
            weights[:] = reference[span, None] * turns
        else:
            weights[:, np.arange(n_surrogates)[:, None], drawn] = reference[span, None]
        limits = np.maximum(np.abs(mean[span]) - 1e-12, 0) * len(windows)
        return _count_reaching(weights @ pool[span], limits * limits)

    reached = np.concatenate(thread_map(reaching, blocks(len(times), 2)))
    pls = (reached + 1) / (n_surrogates + 1) + 0 * np.abs(mean)
    locked = (np.abs(mean) > threshold) & (pls <= _ALPHA)
    # Noise in so narrow a band stays locked for a moment by chance, so a delay needs it to last.
    lasting = min(round(hold * windows.sfreq / stride) + 1, len(times))
    locked = np.lib.stride_tricks.sliding_window_view(locked, lasting, axis=0).all(axis=2)
    delay = np.where(locked.any(axis=0), times[locked.argmax(axis=0)], np.nan)
    over_time = {"plv": np.abs(mean), "phase": np.angle(mean), "pls": pls}
    columns = {key: spatial.label(values, key, time=times) for key, values in over_time.items()}
    columns["plv"] = with_count(columns["plv"], windows, biased=True)
    origin = (delay == np.nanmin(delay, initial=np.inf)).astype(float)
    return xr.Dataset(
        columns
        | {"delay": spatial.label(delay, "delay"), "origin": spatial.label(origin, "origin")}
    )
