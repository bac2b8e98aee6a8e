"""EEG of a frequency-modulated flicker: 10 Hz in V1, and 20 ms later in frontal cortex."""

from pathlib import Path

import mne
import numpy as np

from cortide.inverse.lead_fields import lead_field_of
from cortide.simulate.cortex import patch, patch_field
from cortide.simulate.layouts import layout_info
from cortide.simulate.recording import continuous
from cortide.simulate.waves import fm_stimulus
from cortide_forward.forward import make_forward

_INTENSITIES = {"none": 0, "faint": 0.5, "bright": 1}


def write(
    folder: Path, n_subjects: int = 14, n_trials: int = 42, *, planted: bool = True, seed: int = 0
) -> None:
    names = [*layout_info("eeg32", 200.0).ch_names, "TP9", "TP10"]
    info, times = mne.create_info(names, 200.0, "eeg"), np.arange(1200) / 200
    lead = lead_field_of(make_forward(info))
    visual = sum(patch_field(lead, patch(side, "V1", (0, -0.1, 0), 0.009)) for side in ("lh", "rh"))
    frontal = sum(
        patch_field(lead, patch(side, "8BL", (0, 0.04, 0.05), 0.009)) for side in ("lh", "rh")
    )
    sideband = 2 * np.mean(
        fm_stimulus(times) * np.exp(-2j * np.pi * 10 * times)
    )  # what the eye passes
    pattern = planted * 6e-8 * sideband * (visual + frontal * np.exp(-2j * np.pi * 10 * 0.02))
    response = np.outer(pattern, np.exp(2j * np.pi * 10 * times)).real
    for subject in range(1, n_subjects + 1):
        generator = np.random.default_rng([subject, seed])
        order = generator.permutation(list(_INTENSITIES) * n_trials)
        raw = continuous(
            generator, info, lead, [(n, _INTENSITIES[n] * response) for n in order], 1.0
        )
        raw.save(folder / f"sub-{subject:02d}_raw.fif", verbose="error")
