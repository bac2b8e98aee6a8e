"""All pairs of 360 parcels, from 260 windows of 1 s: 204 gradiometers, 250 Hz, 20,484 sources."""

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs

import cortide as ct
from cortide.simulate.layouts import layout_info
from factories import driven_epochs, picked
from harness import agree, report, timed

METHODS = ["coh", "imcoh"]


def main():
    info, atlas = picked(layout_info("meg306", 250.0), meg="grad"), ct.load_atlas()
    forward, cov = (
        mne.convert_forward_solution(ct.make_forward(info), force_fixed=True),
        mne.make_ad_hoc_cov(info),
    )
    epochs, _ = driven_epochs(np.random.default_rng(0), info, ct.make_forward(info), n_epochs=260)
    inverse = ct.make_inverse(forward, info, method="dspm", depth=0)
    operator = mne.minimum_norm.make_inverse_operator(info, forward, cov, fixed=True, depth=None)
    labels = [
        mne.Label(np.flatnonzero(atlas.labels == row) % 10242, hemi=side, subject="fsaverage")
        for row, side in enumerate(atlas.parcels.hemisphere)
    ]

    def with_mne():
        sources = mne.minimum_norm.apply_inverse_epochs(
            epochs, operator, 1 / 9, return_generator=True
        )
        courses = mne.extract_label_time_course(
            sources, labels, forward["src"], "mean_flip", return_generator=True
        )
        options = {"mode": "fourier", "fmin": 8, "fmax": 13, "faverage": True, "sfreq": 250}
        return spectral_connectivity_epochs(courses, method=METHODS, **options)

    ours, found = timed(
        lambda: ct.pair_connectivity(
            epochs, method=METHODS, inverse=inverse.parcels(atlas), band=(8, 13)
        )
    )
    theirs, expected = timed(with_mne, 1)
    lower = np.tril_indices(360, -1)
    expected = [
        abs(e.get_data("dense")[:, :, 0][lower]) for e in expected
    ]  # a parcel's sign is a convention
    report(
        "Coherence and imaginary coherence",
        ours,
        theirs,
        30,
        agree([abs(x[lower]) for x in found.values], expected, 1e-6),
    )
