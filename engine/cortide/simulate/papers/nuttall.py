"""Three alpha sources, whose response to flicker peaks, dips or stays flat at their own
frequency.
"""

from pathlib import Path

import numpy as np

from cortide.inverse.lead_fields import lead_field_of
from cortide.simulate.cortex import patch, patch_field
from cortide.simulate.layouts import layout_info
from cortide.simulate.papers.alpha_sources import bursts
from cortide.simulate.recording import continuous
from cortide_forward.forward import make_forward

SOURCES = {
    "peak": (-0.025, -0.09, 0.015),
    "dip": (0.03, -0.085, 0.02),
    "flat": (-0.012, -0.065, 0.058),
}
_PARCELS = (("lh", "V3"), ("rh", "V3B"), ("lh", "7Am"))


def write(
    folder: Path, n_subjects: int = 13, n_trials: int = 8, *, planted: bool = True, seed: int = 0
) -> None:
    info, times = layout_info("eeg64", 125.0), np.arange(1000) / 125
    lead = lead_field_of(make_forward(info))
    fields = np.transpose(
        [
            patch_field(lead, patch(*p, near, 0.003))
            for p, near in zip(_PARCELS, SOURCES.values(), strict=True)
        ]
    )
    for subject in range(1, n_subjects + 1):
        generator = np.random.default_rng([subject, seed])
        alpha, trials = round(generator.uniform(9, 11), 1), []
        rates = {str(rate): float(rate) for rate in range(6, 13)} | {"own": alpha}
        for name in generator.permutation(list(rates) * n_trials):
            closeness = np.exp(-0.5 * ((rates[name] - alpha) / 1.5) ** 2)
            gains = (
                planted
                * np.array([1 + 2 * closeness, 3 - 2 * closeness, 2])
                * generator.lognormal(0, 0.1, 3)
            )
            angle = 2 * np.pi * rates[name] * times + np.arange(3)[:, None]
            trials.append(
                (name, 1e-8 * fields @ (gains[:, None] * (np.sin(angle) + 0.3 * np.sin(2 * angle))))
            )
        for task, own in (("flicker", trials), ("rest", [("rest", np.zeros((64, 15_000)))])):
            raw = continuous(generator, info, lead, own, 1.0, alpha=False)
            rhythms = [
                size * bursts(generator, raw.n_times, 125, alpha) for size in (7e-8, 4e-8, 5.5e-8)
            ]
            raw[:, :] = raw.get_data() + fields @ rhythms
            raw.save(folder / f"sub-{subject:02d}_{task}_raw.fif", verbose="error")
