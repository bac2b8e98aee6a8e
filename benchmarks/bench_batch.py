"""Whole studies: how time and memory grow, and the same job in MNE."""

import os
import tempfile
from pathlib import Path

import mne
import numpy as np

import cortide as ct
from cortide.simulate.layouts import layout_info
from cortide.study.demo import write_demo
from cortide_forward.anatomy import Template
from cortide_forward.head_model import make_head_model
from cortide_forward.mesh import nearest_on_mesh
from cortide_forward.source_spaces import cortical_sources
from cortide_forward.template_head import template_layers
from factories import as_surfaces
from harness import agree, peak_memory, report, timed, verdict
from studies import STUDY, seconds_for, study_of


def growth(root):
    for n_subjects, minutes in ((20, 1), (200, 1), (4, 5), (4, 50)):
        memory, seconds = peak_memory(
            seconds_for, study_of(root, "eeg64", 200.0, minutes, n_subjects, STUDY)
        )
        print(
            f"{n_subjects} subjects of {minutes} min: {seconds:.1f} s, "
            f"{memory:.2f} GB with the group step"
        )
    memory, seconds = peak_memory(seconds_for, study_of(root, "meg306", 1000.0, 10, 1, STUDY))
    print(
        f"10 min of 306 channels at 1 kHz: {seconds:.1f} s, {memory:.2f} "
        f"GB, 2 GB {verdict(memory < 2)}"
    )


def on_scalp(bem_vertices):
    """MNE extrapolates to electrodes that are off the scalp, and a beamformer magnifies that."""
    head = make_head_model(layout_info("eeg64", 200.0), bem_vertices=bem_vertices)
    places = nearest_on_mesh(head.layers[2], head.electrodes[:, :3])[0]
    return mne.channels.make_dig_montage(
        dict(zip(head.ch_names, places, strict=True)), coord_frame="head"
    )


def with_mne(folder):
    """The demo's study as an MNE user would script it, with one head model for all."""
    from mne_connectivity import spectral_connectivity_epochs

    atlas, forward, maps = ct.load_atlas(), None, []
    for path in sorted(folder.glob("recordings/*.fif")):
        raw = (
            mne.io.read_raw_fif(path, preload=True).filter(1, 40).set_eeg_reference(projection=True)
        )
        raw.set_montage(on_scalp(2562))
        if forward is None:
            solved = mne.make_bem_solution(as_surfaces(template_layers(2562)))
            forward = mne.make_forward_solution(
                raw.info, "fsaverage", cortical_sources(Template(), "ico5"), solved
            )
        starts = np.vstack(
            [mne.find_events(raw) + np.array([shift, 0, 0]) for shift in (100, 200, 300)]
        )
        epochs = mne.Epochs(raw, starts, None, 0, 0.995, None, preload=True).apply_baseline(
            (None, None)
        )
        filters = mne.beamformer.make_lcmv(
            epochs.info, forward, mne.compute_covariance(epochs), pick_ori="max-power"
        )
        for code in ("11", "12"):
            courses = mne.beamformer.apply_lcmv_epochs(epochs[code], filters, return_generator=True)
            signals = zip(epochs[code].get_data(["PHOTO_L", "PHOTO_R"]), courses, strict=True)
            indices = np.repeat([0, 1], 20484), np.tile(np.arange(2, 20486), 2)
            options = {"mode": "fourier", "fmin": 4, "fmax": 7, "faverage": True, "sfreq": 200}
            found = spectral_connectivity_epochs(signals, method="coh", indices=indices, **options)
            maps.append(atlas.reduce(found.get_data().reshape(2, -1), method="percentile"))
    z = np.arctanh(maps).reshape(-1, 2, 720)
    mne.stats.permutation_t_test(z[:, 0] - z[:, 1], "all")
    return np.ravel(maps)


def main():
    os.environ.pop("CORTIDE_CACHE", None)
    with tempfile.TemporaryDirectory() as root:
        growth(root)
        study = write_demo(Path(root, "demo"))
        lines = study.read_text().splitlines()
        study.write_text(
            "\n".join(x for x in lines if not x.startswith(("taper", "surrogate", "truth")))
        )
        ours, results = timed(lambda: ct.run(study, progress=False), 1)
        theirs, expected = timed(lambda: with_mne(study.parent), 1)
        check = (
            agree(results.table("tracking").value, expected, 0.01) + "; ours draws its report too"
        )
        report("A study of 8 subjects, against an MNE script", ours, theirs, 20, check)
