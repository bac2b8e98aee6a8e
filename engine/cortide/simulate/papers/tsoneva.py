"""EEG of 40-60 Hz flicker, as a wave of scalp potential that spreads from Oz."""

from pathlib import Path

import numpy as np

from cortide.inverse.lead_fields import lead_field_of
from cortide.simulate.layouts import layout_info
from cortide.simulate.recording import continuous
from cortide.simulate.waves import scalp_distances
from cortide_forward.forward import make_forward

FREQUENCIES = (40, 48, 60)


def planted_speed(frequency: float) -> float:
    return 8.8 + 0.24 * (frequency - 40)


def write(
    folder: Path, n_subjects: int = 32, n_trials: int = 20, *, planted: bool = True, seed: int = 0
) -> None:
    info, times = layout_info("eeg32", 512.0), np.arange(1024) / 512
    lead, distances = lead_field_of(make_forward(info)), scalp_distances(info, "Oz")
    envelope = 3e-6 / (1 + (distances[:, None] / 0.08) ** 2)
    for subject in range(1, n_subjects + 1):
        generator, trials, shown = np.random.default_rng([subject, seed]), [], []
        pace = generator.normal(1, 0.05)
        for frequency in generator.permutation(FREQUENCIES * n_trials):
            since = times - 0.06 - distances[:, None] / (pace * planted_speed(frequency))
            potential = envelope * np.sin(2 * np.pi * frequency * since) * (since > 0)
            trials.append((f"{frequency} Hz", planted * (potential - potential.mean(axis=0))))
            shown.append(np.sin(2 * np.pi * frequency * times))
        raw = continuous(generator, info, lead, trials, 2.0, {"PHOTO": shown})
        raw.save(folder / f"sub-{subject:02d}_raw.fif", verbose="error")
