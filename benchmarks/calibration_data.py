"""Simulated subjects with nothing to find, and with effects that grow along the channels."""

import mne
import numpy as np

from cortide.simulate.signals import coloured_noise

SFREQ, N_CHANNELS, FEW = 64.0, 401, 6
SHORT, LONG = 8, 24  # subjects with few trials of their own, and with three times as many
STRENGTHS = np.geomspace(0.01, 1.5, N_CHANNELS - 1)  # of the effect; the first channel is the seed
CHANNELS = [f"E{number:03d}" for number in range(N_CHANNELS)]
_TIMES = np.arange(-64, 160) / SFREQ


def conditions(short):
    """Each one's trials, and whether the effect is planted in them."""
    own = FEW if short else 3 * FEW
    return {
        "few": (FEW, False),
        "many": (3 * FEW, False),
        "few_planted": (FEW, True),
        "own": (own, False),
        "own_planted": (own, short),
        "equal_planted": (FEW, short),
    }


def _noise(generator, n_trials, linked):
    """1/f with an alpha peak, cut from one stretch. Each channel shares it with its neighbours or,
    if the channels are ``linked``, with the seed.

    A subject's gain, noise and alpha are drawn anew for each channel, or the channels would all
    show the same chance difference between the groups, and be no repeats of it.
    """
    shape = N_CHANNELS + 1, n_trials * len(_TIMES)
    sources = coloured_noise(generator, shape, SFREQ)
    for peak in (9.5, 10.5):
        alpha = coloured_noise(generator, shape, SFREQ, peak=peak, width=0.5)
        sources += generator.lognormal(-0.85, 0.4, (len(alpha), 1)) * alpha
    mixed = sources[:-1] + 0.5 * (sources[0] if linked else sources[1:])
    noise = generator.lognormal(-1.5, 0.3, (N_CHANNELS, 1))
    mixed += noise * generator.standard_normal(mixed.shape)
    return mixed.reshape(N_CHANNELS, n_trials, -1).swapaxes(0, 1)


def write_subjects(folder, *, linked, seed):
    """The effect is a response from time 0 on or, if ``linked``, the seed's signal 31 ms later."""
    info, people = mne.create_info(CHANNELS, SFREQ, "eeg"), ["subject\tgroup\tage"]
    response = (np.sin(2 * np.pi * 10 * _TIMES) + 0.5) * (_TIMES >= 0)
    for number in range(SHORT + LONG):
        generator, short = np.random.default_rng([seed, linked, number]), number < SHORT
        counts, planted = np.transpose(list(conditions(short).values()))
        codes = generator.permutation(np.repeat(np.arange(len(counts)), counts))
        samples = _noise(generator, len(codes), linked)
        effect = np.roll(samples[:, :1], 2, axis=2) if linked else response
        samples[:, 1:] += planted[codes, None, None] * STRENGTHS[:, None] * effect
        events = np.c_[1000 * np.arange(1, len(codes) + 1), 0 * codes, codes + 1]
        names = {name: code for code, name in enumerate(conditions(short), 1)}
        epochs = mne.EpochsArray(
            1e-5 * generator.lognormal(0, 0.2, (N_CHANNELS, 1)) * samples, info, events, -1, names
        )
        epochs.save(folder / f"{number:02d}-epo.fif")
        people.append(
            f"{number:02d}\t{'short' if short else 'long'}\t{generator.normal(40 + 30 * short, 5)}"
        )
    (folder / "people.tsv").write_text("\n".join(people))
