import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cortide as ct
from cortide.simulate.layouts import layout_info
from cortide_forward.head_model import make_head_model
from cortide_forward.mesh import nearest_on_mesh, transform
from factories import picked

SPHERE = mne.make_sphere_model((0, 0, 0.04), 0.09, verbose="error")


def evoked_from(info, positions, moments, **head):
    fields = np.einsum("csx,sx->cs", make_head_model(info, **head).gain(positions), moments)
    return mne.EvokedArray(fields, info)


def test_the_ctf_somatosensory_dipole(data):
    raw = mne.io.read_raw_ctf(data / "meg-ctf-somato/somMDYO-18av.ds", verbose="error")
    evoked = mne.EvokedArray(raw.get_data(), raw.info).apply_baseline((0, 0.04))
    dipole = ct.fit_dipoles(
        evoked,
        noise_cov=mne.make_ad_hoc_cov(raw.info),
        bem=mne.make_sphere_model((0, 0, 0.04), None),
        times=[raw.times[157]],
    )
    np.testing.assert_allclose(1000 * dipole.pos[0], (-40, 14, 105), atol=1)
    assert dipole.gof[0] == pytest.approx(63, abs=1)


def test_real_fits_are_as_good_as_mnes(sample, tmp_path):
    evoked = mne.read_evokeds(sample.folder / "MEG/test-ave.fif.gz", 1, baseline=(None, 0))
    evoked.info["bads"] = sample.cov["bads"]
    evoked.pick("meg").filter(None, 40).crop(0.07, 0.1).decimate(4, verbose="error")
    surfaces = sample.surfaces("1280")
    theirs, _ = mne.fit_dipole(
        evoked, sample.cov, mne.make_bem_solution(surfaces), sample.trans, accuracy="accurate"
    )
    ours = ct.fit_dipoles(evoked, noise_cov=sample.cov, bem=surfaces, trans=sample.trans)
    # MNE keeps its 5 mm from the skull's vertices, and we from its surface: compare fits within.
    skull = make_head_model(evoked.info, bem=surfaces, trans=sample.trans).boundary
    assert np.linalg.norm(nearest_on_mesh(skull, theirs.pos)[0] - theirs.pos, axis=1).min() > 0.005
    assert (ours.gof > theirs.gof - 0.01).all()
    np.testing.assert_allclose(ours.pos, theirs.pos, atol=1e-3)
    np.testing.assert_allclose(ours.amplitude, theirs.amplitude, rtol=0.05)
    ours.save(tmp_path / "fit.dip")
    np.testing.assert_allclose(mne.read_dipole(tmp_path / "fit.dip").pos, ours.pos, atol=1e-5)


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_noise_free_dipoles_are_recovered(seed):
    generator, info = np.random.default_rng(seed), layout_info("eeg64", 100.0)
    positions = SPHERE["r0"] + generator.uniform(-0.04, 0.04, (10, 3))
    moments = 1e-8 * generator.standard_normal((10, 3))
    dipole = ct.fit_dipoles(evoked_from(info, positions, moments, bem=SPHERE), bem=SPHERE)
    np.testing.assert_allclose(dipole.pos, positions, atol=1e-5)
    np.testing.assert_allclose(dipole.ori * dipole.amplitude[:, None], moments, atol=1e-11)


def test_a_symmetric_pair_with_its_parcels():
    info, head = layout_info("eeg64", 100.0), {"bem_vertices": 642}
    mni = np.array([[-44, -25, 8], [44, -25, 8]])
    positions = transform(np.linalg.inv(make_head_model(info, **head).head_to_mni), mni / 1000)
    both = evoked_from(info, positions, np.array([[0, 1, 3], [0.5, 0, 2]]) * 1e-8, **head)
    evoked = mne.EvokedArray(both.data.sum(axis=1, keepdims=True), info)
    pair = ct.fit_dipoles(evoked, symmetric=True, table=True, atlas="desikan", **head)
    np.testing.assert_allclose(pair[["x", "y", "z"]], mni, atol=0.1)
    np.testing.assert_allclose(pair.amplitude, np.sqrt([10, 4.25]) * 1e-8, rtol=1e-3)
    assert list(pair.hemisphere + " " + pair.parcel) == [
        "lh transversetemporal",
        "rh transversetemporal",
    ]
    assert ct.fit_dipoles(evoked, table=True, **head).residual_variance[0] > 0.005


@pytest.mark.parametrize("known_noise", [True, False])
def test_the_confidence_volume_matches_the_scatter_of_repeated_fits(rng, known_noise):
    info = picked(layout_info("meg306", 100.0), meg="grad")
    evoked = evoked_from(
        info, np.tile([0.03, 0.02, 0.08], (400, 1)), np.tile([0, 2e-8, -1e-8], (400, 1)), bem=SPHERE
    )
    evoked.data += 5e-13 / 2 * rng.standard_normal(evoked.data.shape)
    evoked.nave = 4
    dipole = ct.fit_dipoles(
        evoked, noise_cov=mne.make_ad_hoc_cov(info) if known_noise else None, bem=SPHERE
    )
    scatter = 4 / 3 * np.pi * np.sqrt(7.815**3 * np.linalg.det(np.cov(dipole.pos.T)))
    assert np.median(dipole.conf["vol"]) / scatter == pytest.approx(1, abs=0.2)


def test_dipoles_keep_their_distance_from_the_skull(rng):
    info = layout_info("eeg32", 100.0)
    dipole = ct.fit_dipoles(mne.EvokedArray(1e-6 * rng.standard_normal((32, 30)), info), bem=SPHERE)
    reach = np.linalg.norm(dipole.pos - SPHERE["r0"], axis=1)
    assert reach.max() == pytest.approx(0.081 - 0.005, abs=1e-4)


def test_component_maps_are_fitted(rng):
    info = layout_info("eeg32", 100.0)
    positions = np.array([[0.03, -0.03, 0.06], [-0.04, 0.02, 0.05]])
    maps = evoked_from(info, positions, 1e-8 * np.eye(3)[1:], bem=SPHERE).data
    raw = mne.io.RawArray(maps @ rng.laplace(size=(2, 20000)), info)
    ica = mne.preprocessing.ICA(2, method="infomax", random_state=0).fit(raw, verbose="error")
    found = ct.fit_dipoles(ica, bem=SPHERE).pos
    np.testing.assert_allclose(found[np.argsort(-found[:, 0])], positions, atol=0.002)
