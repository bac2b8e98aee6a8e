"""Each solver against MNE at equal settings, and on real averages."""

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator

import cortide as ct
from cortide.inverse.realign import realignment
from cortide.simulate.layouts import layout_info
from factories import assert_close, driven_epochs, picked


@pytest.fixture(scope="module")
def evoked(sample):
    return mne.read_evokeds(sample.folder / "MEG/test-ave.fif.gz", 0, baseline=(None, 0)).crop(
        0.09, 0.1
    )


@pytest.mark.parametrize(
    ("method", "depth", "orientation", "loose"),
    [
        (method, depth, orientation, loose)
        for method, depth in [
            ("MNE", 0.8),
            ("dSPM", 0.8),
            ("sLORETA", 0),
            ("sLORETA", 0.5),
            ("eLORETA", 0),
        ]
        for orientation, loose in [("free", 1), ("loose", 0.2)]
    ]
    + [("MNE", 0.8, "fixed", 0), ("eLORETA", 0, "fixed", 0)],
)
def test_minimum_norms(sample, sample_forward, evoked, method, depth, orientation, loose):
    operator = make_inverse_operator(
        evoked.info, sample_forward, sample.cov, loose=loose, depth=depth
    )
    theirs = apply_inverse(evoked, operator, 1 / 9, method, method_params={"max_iter": 100})
    options = {"orientation": orientation, "depth": depth, "standardization": "scalar"}
    ours = ct.make_inverse(sample_forward, evoked, method=method, noise_cov=sample.cov, **options)
    estimate = ours.apply(evoked)
    # MNE rounds fixed lead fields to single precision, and both stop eLORETA at changes of 1e-6.
    rounded = orientation == "fixed" or method == "eLORETA"
    assert_close(estimate.data, theirs.data, 1e-5 if rounded else 1e-6)
    np.testing.assert_allclose(estimate.times, theirs.times)
    assert estimate.get_peak()[0] == theirs.get_peak()[0]


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA"])
def test_fixed_orientations_on_the_same_rounded_lead_field(sample, sample_forward, evoked, method):
    fixed = mne.convert_forward_solution(sample_forward, force_fixed=True)
    operator = make_inverse_operator(evoked.info, fixed, sample.cov, fixed=True, depth=None)
    ours = ct.make_inverse(fixed, evoked, method=method, noise_cov=sample.cov, depth=0).apply(
        evoked
    )
    assert_close(ours.data, apply_inverse(evoked, operator, 1 / 9, method).data)


@pytest.mark.parametrize("reduce_rank", [False, True])
@pytest.mark.parametrize("pick", ["max-power", "vector"])
@pytest.mark.parametrize("norm", [None, "unit-noise-gain", "unit-noise-gain-invariant", "nai"])
def test_beamformers(rng, eeg_info, eeg_forward, norm, pick, reduce_rank):
    epochs, _ = driven_epochs(rng, eeg_info, eeg_forward)
    cov = mne.compute_covariance(epochs, verbose="error")
    filters = mne.beamformer.make_lcmv(
        epochs.info, eeg_forward, cov, pick_ori=pick, weight_norm=norm, reduce_rank=reduce_rank
    )
    theirs = (filters["weights"] @ filters["whitener"]).reshape(1284, -1, 64)
    options = {"normalization": norm or "unit-gain", "reduce_rank": reduce_rank}
    orientation = "best" if pick == "max-power" else "free"
    ours = ct.make_inverse(eeg_forward, epochs, orientation=orientation, **options).weights
    if pick == "max-power":
        ours *= np.sign((ours * theirs).sum(axis=2, keepdims=True))
    assert_close(ours, theirs)


def test_dics(rng, eeg_info, eeg_forward):
    epochs, _ = driven_epochs(rng, eeg_info, eeg_forward)
    csd = mne.time_frequency.csd_fourier(epochs.apply_baseline((None, None)), 7.5, 14.5).mean()
    filters = mne.beamformer.make_dics(
        epochs.info,
        eeg_forward,
        csd,
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        depth=None,
    )
    inverse = ct.make_inverse(eeg_forward, epochs, method="dics", band=(8, 14))
    ours = ct.band_power(epochs, inverse=inverse, band=(8, 14))
    theirs = mne.beamformer.apply_dics_csd(csd, filters)[0].data[:, 0]
    assert_close(ours / ours.mean(), theirs / theirs.mean())


def test_normalised_lead_fields_give_array_gain(rng, eeg_info, eeg_forward):
    epochs, _ = driven_epochs(rng, eeg_info, eeg_forward)
    options = {"orientation": "free", "normalization": "unit-gain", "normalize_lead_fields": True}
    gain = eeg_forward["sol"]["data"].reshape(64, -1, 3)
    passed = np.einsum(
        "soc,csx->sox", ct.make_inverse(eeg_forward, epochs, **options).weights, gain
    )
    strengths = np.linalg.norm(gain - gain.mean(axis=0), axis=(0, 2))
    assert_close(passed, strengths[:, None, None] * np.eye(3))


@pytest.fixture(scope="module", params=["shell", "sphere"])
def meg(request):
    info = layout_info("meg306", 200.0)
    return info, ct.make_forward(info, spacing="ico3", model=request.param)


@pytest.mark.parametrize("method", ["sloreta", "eloreta"])
def test_no_localisation_error_even_where_radial_sources_are_silent(rng, meg, method):
    info, forward = meg
    gain = forward["sol"]["data"].reshape(306, -1, 3)
    fields = np.einsum("csx,sx->cs", gain, rng.standard_normal((1284, 3)))
    estimate = ct.make_inverse(forward, info, method=method).apply(mne.EvokedArray(fields, info))
    assert (estimate.data.argmax(axis=0) == np.arange(1284)).all()


def test_a_beamformer_in_a_sphere_or_shell(rng, meg):
    epochs, stimulus = driven_epochs(rng, *meg)
    inverse = ct.make_inverse(meg[1], epochs)
    assert np.isfinite(inverse.weights).all()
    assert (
        ct.stimulus_coherence(epochs, stimulus, inverse=inverse, band=(5, 60)).argmax("vertex")
        == 100
    )


def test_realignment_undoes_a_head_movement(rng, meg):
    info, forward = meg
    moved = info.copy()
    moved["dev_head_t"]["trans"][:3, 3] += [0.005, -0.003, 0.006]
    seen = ct.make_forward(moved, spacing="ico3", model=forward["cortide"]["model"])["sol"]["data"]
    wanted = forward["sol"]["data"]
    before, after = (
        np.median(np.linalg.norm(x - wanted, axis=0) / np.linalg.norm(wanted, axis=0))
        for x in (seen, realignment(moved, info, info.ch_names) @ seen)
    )
    assert after < before / 5


@pytest.mark.parametrize("mode", ["mean_flip", "pca_flip"])
def test_parcel_time_courses_equal_mnes_labels(rng, eeg_info, eeg_forward, mode):
    epochs, _ = driven_epochs(rng, eeg_info, eeg_forward, n_epochs=1, seconds=4)
    epochs.apply_baseline((None, None))
    atlas, inverse = (
        ct.load_atlas("desikan"),
        ct.make_inverse(eeg_forward, epochs, method="mne", orientation="fixed"),
    )
    labels = [
        mne.Label(np.flatnonzero(atlas.labels == row) % 10242, hemi=side, subject="fsaverage")
        for row, side in enumerate(atlas.parcels.hemisphere)
    ]
    estimate = inverse.apply(epochs.average())
    theirs = mne.extract_label_time_course(estimate, labels, eeg_forward["src"], mode)
    ours = (
        inverse.parcels(atlas, epochs if mode == "pca_flip" else None)
        .time_courses(epochs)[0]
        .values
    )
    if mode == "pca_flip":  # MNE scales the first component up to the power of all of them
        ours, theirs = (x / x.std(axis=1, keepdims=True) for x in (ours, theirs))
    assert_close(ours * np.sign((ours * theirs).sum(axis=1, keepdims=True)), theirs)


@pytest.fixture(scope="module")
def volume_forward(sample, sample_info):
    options = {"trans": sample.trans, "src": sample.grid(7.0), "bem": sample.surfaces("1280")}
    return ct.make_forward(picked(sample_info, meg=True), **options)


def test_the_sample_subjects_peaks(sample, volume_forward):
    expected = [(56, -14, 0), (-56, -21, 28), (21, -77, 0), (-14, -70, -7)]
    evokeds = mne.read_evokeds(sample.folder / "MEG/test-ave.fif.gz", baseline=(None, 0))
    options = {
        "method": "sloreta",
        "noise_cov": sample.cov,
        "standardization": "scalar",
    }
    inverse, grid = (
        ct.make_inverse(volume_forward, evokeds[0], **options),
        sample.grid(7.0)[0]["rr"],
    )
    for evoked, peak in zip(evokeds, expected, strict=True):
        estimate = inverse.apply(evoked.filter(None, 40).crop(0.07, 0.12))
        np.testing.assert_allclose(1000 * grid[estimate.get_peak()[0]], peak, atol=0.1)


def test_the_sample_subjects_sensitivity_map(sample, volume_forward):
    stored = mne.read_source_estimate(
        sample.folder / "MEG/sample_audvis_trunc-grad-vol-7-fwd-sensmap-vol.w"
    )
    ours = mne.sensitivity_map(volume_forward, ch_type="grad", mode="free")
    assert len(ours.data) == 4157
    assert np.corrcoef(ours.data[:, 0], stored.data[:, 0])[0, 1].round(4) == 0.9999
