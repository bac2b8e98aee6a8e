"""A target and flankers that flicker at 10 and 7.5 Hz. A stronger target response is a faster
answer.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from cortide.inverse.lead_fields import lead_field_of
from cortide.simulate.cortex import patch, patch_field
from cortide.simulate.layouts import layout_info
from cortide.simulate.papers.alpha_sources import bursts
from cortide.simulate.recording import continuous
from cortide_forward.forward import make_forward

_PLACES = (
    ("lh", "V1", (-0.012, -0.1, 0)),
    ("rh", "V3", (0.025, -0.09, 0.01)),
    ("rh", "7Pm", (0.015, -0.07, 0.05)),
)


def write(
    folder: Path, n_subjects: int = 27, n_trials: int = 120, *, planted: bool = True, seed: int = 0
) -> None:
    """Unless effects are ``planted``, the sources have no link to task or behaviour."""
    info, times = layout_info("eeg64", 128.0), np.arange(384) / 128
    lead = lead_field_of(make_forward(info))
    target, flankers, parietal = (
        patch_field(lead, patch(side, parcel, near, 0.004)) for side, parcel, near in _PLACES
    )
    midline = lead.gain[:, patch("lh", "SCEF", (-0.007, 0.01, 0.05), 0)[0], 2]  # points at FCz
    for subject in range(1, n_subjects + 1):
        generator = np.random.default_rng([subject, seed])
        strengths, conflict = (
            generator.lognormal(0, 0.4, (2, n_trials)),
            generator.permutation(n_trials) % 2,
        )
        trials = [
            (
                ("congruent", "incongruent")[incongruent],
                2e-8 * a * np.outer(target, np.sin(2 * np.pi * 10 * times))
                + 2e-8 * b * np.outer(flankers, np.sin(2 * np.pi * 7.5 * times))
                + 3e-8
                * (1 + planted * incongruent)
                * np.outer(midline, np.hanning(384) * bursts(generator, 384, 128, 5.5)),
            )
            for a, b, incongruent in zip(*strengths, conflict, strict=True)
        ]
        raw = continuous(generator, info, lead, trials, 1.5, alpha=False)
        raw[:, :] = raw.get_data() + 6e-8 * np.outer(
            parietal, bursts(generator, raw.n_times, 128, generator.uniform(8.5, 11.5))
        )
        log_rt = (
            generator.normal(-0.7, 0.1)
            - generator.normal(planted * 0.2, 0.05) * np.log(strengths[0])
            + planted * 0.08 * conflict
        )
        events = {"onset": raw.annotations.onset, "trial_type": raw.annotations.description}
        events["rt"] = np.exp(log_rt + 0.1 * generator.standard_normal(n_trials)).round(3)
        pd.DataFrame(events).to_csv(folder / f"sub-{subject:02d}_events.tsv", sep="\t", index=False)
        raw.save(folder / f"sub-{subject:02d}_raw.fif", verbose="error")
