"""The same 360 parcels in Cortide and in MNE: dSPM of 204 gradiometers, and sign-flipped means."""

import mne
import numpy as np

import cortide as ct
from cortide.simulate.layouts import layout_info
from factories import driven_epochs, picked


class Parcels:
    def __init__(self, sfreq):
        self.info, self.atlas = picked(layout_info("meg306", sfreq), meg="grad"), ct.load_atlas()
        self.free = ct.make_forward(self.info)
        self.fixed = mne.convert_forward_solution(self.free, force_fixed=True)
        self.inverse = ct.make_inverse(self.fixed, self.info, method="dspm", depth=0)
        self.operator = mne.minimum_norm.make_inverse_operator(
            self.info, self.fixed, mne.make_ad_hoc_cov(self.info), fixed=True, depth=None
        )
        self.labels = [
            mne.Label(
                np.flatnonzero(self.atlas.labels == row) % 10242, hemi=side, subject="fsaverage"
            )
            for row, side in enumerate(self.atlas.parcels.hemisphere)
        ]

    def epochs(self, count, seconds):
        generator = np.random.default_rng(0)
        return driven_epochs(generator, self.info, self.free, n_epochs=count, seconds=seconds)[0]

    def filter(self):
        return self.inverse.parcels(self.atlas)

    def mne_courses(self, epochs):
        sources = mne.minimum_norm.apply_inverse_epochs(
            epochs, self.operator, 1 / 9, return_generator=True
        )
        return mne.extract_label_time_course(
            sources, self.labels, self.fixed["src"], "mean_flip", return_generator=True
        )
