import mne
import numpy as np
import pytest
from scipy.special import eval_legendre

import cortide as ct
from cortide.simulate.layouts import layout_info
from cortide_atlases.template import icosphere
from cortide_forward.mesh import Mesh, nearest_on_mesh, transform, unit
from cortide_forward.shell import harmonic_gradients
from cortide_forward.sphere import Spheres, sphere_gain
from cortide_forward.template_head import template_layers
from factories import as_surfaces, assert_close, picked, point_sources, rdm

CENTRE, IDENTITY = np.array([0, 0, 0.04]), mne.Transform("head", "mri")


def balls(n_vertices, radii=(0.078, 0.083, 0.09)):
    directions, triangles = icosphere(n_vertices)
    return [Mesh(CENTRE + radius * directions, triangles) for radius in radii]


@pytest.fixture
def scattered(rng):
    return point_sources(
        CENTRE + unit(rng.standard_normal((60, 3))) * rng.uniform(0.02, 0.065, (60, 1))
    )


@pytest.mark.parametrize("name", ["320-320-320", "1280"])
def test_the_bem_equals_mnes_on_a_real_head(sample, sample_info, name):
    surfaces, src = sample.surfaces(name), sample.grid(20.0)
    info = sample_info.copy() if len(surfaces) == 3 else picked(sample_info, meg=True)
    to_mri = mne.transforms.invert_transform(sample.trans)["trans"]
    to_mri = sample.trans["trans"] if sample.trans["from"] == 4 else to_mri
    scalp = Mesh(surfaces[0]["rr"], surfaces[0]["tris"]).moved(np.linalg.inv(to_mri))
    for pick in mne.pick_types(info, eeg=True, exclude=[]):
        # MNE extrapolates past a triangle's edge for an electrode above a crease; we do not.
        location = info["chs"][pick]["loc"]
        location[:6] = nearest_on_mesh(scalp, location[:6].reshape(2, 3))[0].ravel()
    ours = ct.make_forward(info, trans=sample.trans, src=src, bem=surfaces)
    theirs = mne.make_forward_solution(info, sample.trans, src, mne.make_bem_solution(surfaces))
    assert ours.ch_names == theirs.ch_names
    for kind in set(info.get_channel_types()) & {"mag", "grad", "eeg"}:
        rows = np.array(ours["info"].get_channel_types()) == kind
        assert rdm(ours["sol"]["data"][rows], theirs["sol"]["data"][rows]).max() < 1e-5
        assert_close(ours["sol"]["data"][rows], theirs["sol"]["data"][rows], 1e-5)


@pytest.mark.parametrize("skull", [0.006, 0.1])  # with and without the isolated skull
def test_the_bem_is_as_near_the_spheres_as_mnes(eeg_info, scattered, skull):
    info, sigma = eeg_info.copy(), (0.3, skull, 0.3)
    for channel in info["chs"]:
        position = nearest_on_mesh(balls(162)[2], channel["loc"][None, :3])[0][0]
        channel["loc"][:6] = [*position, 0, 0, 0]
    sphere = mne.make_sphere_model(CENTRE, 0.09, relative_radii=(78 / 90, 83 / 90, 1), sigmas=sigma)
    surfaces = as_surfaces(balls(162), sigma)
    exact, ours, theirs = (
        forward["sol"]["data"] - forward["sol"]["data"].mean(axis=0)
        for forward in (
            ct.make_forward(info, trans=IDENTITY, src=scattered, bem=sphere),
            ct.make_forward(info, trans=IDENTITY, src=scattered, bem=surfaces),
            mne.make_forward_solution(info, IDENTITY, scattered, mne.make_bem_solution(surfaces)),
        )
    )
    finer = as_surfaces(balls(642), sigma)
    finer = ct.make_forward(info, trans=IDENTITY, src=scattered, bem=finer)["sol"]["data"]
    assert np.median(rdm(finer - finer.mean(axis=0), exact)) < np.median(rdm(ours, exact)) / 2
    np.testing.assert_allclose(rdm(ours, exact), rdm(theirs, exact), atol=1e-5)


def test_spheres_equal_mnes(sample_info, scattered):
    sphere, sample_info = mne.make_sphere_model(CENTRE, 0.09), sample_info.copy()
    for pick in mne.pick_types(sample_info, eeg=True, exclude=[]):  # MNE leaves them off the sphere
        location = sample_info["chs"][pick]["loc"]
        location[:6] = (CENTRE + 0.09 * unit(location[:6].reshape(2, 3) - CENTRE)).ravel()
    ours = ct.make_forward(sample_info, trans=IDENTITY, src=scattered, bem=sphere)["sol"]["data"]
    theirs = mne.make_forward_solution(sample_info, IDENTITY, scattered, sphere)["sol"]["data"]
    assert_close(ours[:306], theirs[:306])
    assert_close(ours[306:], theirs[306:], 0.01)  # MNE approximates the series by three dipoles


def test_the_eeg_series_sums_to_the_homogeneous_sphere(rng):
    electrodes, source = unit(rng.standard_normal((20, 3))), np.array([0.2, -0.5, 0.6])
    n = np.arange(1, 300)[:, None]

    def monopole(at):
        r = np.linalg.norm(at)
        return ((2 * n + 1) / n * r**n * eval_legendre(n, electrodes @ at / r)).sum(0) / (8 * np.pi)

    expected = [
        (monopole(source + step) - monopole(source - step)) / 2e-6 for step in 1e-6 * np.eye(3)
    ]
    gain = sphere_gain(Spheres(np.zeros(3), (0.9, 0.95, 1), (2, 2, 2)), None, electrodes)
    assert_close(gain(source[None])[:, 0], np.transpose(expected))
    assert_close(gain(np.zeros((1, 3)))[:, 0], 3 * electrodes / (8 * np.pi))


def test_the_shell_equals_the_sphere_on_a_spherical_head(scattered):
    info, options = layout_info("meg306", 100.0), {"trans": IDENTITY, "src": scattered}
    shell = ct.make_forward(info, bem=as_surfaces(balls(2562)[:1]), model="shell", **options)
    sphere = mne.make_forward_solution(info, bem=mne.make_sphere_model(CENTRE, None), **options)
    assert rdm(shell, sphere).max() < 1e-3


def test_the_shell_is_far_nearer_the_bem_than_a_sphere_is(sample, sample_info):
    options = {"trans": sample.trans, "src": sample.grid(15.0), "bem": sample.surfaces("5120")}
    bem, shell, sphere = (
        ct.make_forward(picked(sample_info, meg=True), model=model, **options)
        for model in ("bem", "shell", "sphere")
    )
    assert np.median(rdm(shell, bem)) < np.median(rdm(sphere, bem)) / 4


def test_the_shells_basis_is_free_of_divergence_and_curl(rng):
    point = rng.uniform(-0.5, 0.5, (3, 1))
    ahead, behind = (harmonic_gradients(point + sign * 1e-5 * np.eye(3), 8) for sign in (1, -1))
    hessian = (ahead - behind) / np.abs(ahead - behind).max(axis=(1, 2), keepdims=True).clip(1e-12)
    assert np.abs(np.einsum("hii->h", hessian)).max() < 1e-6
    assert np.abs(hessian - hessian.swapaxes(1, 2)).max() < 1e-6
    assert (
        np.linalg.matrix_rank(harmonic_gradients(rng.uniform(-1, 1, (3, 99)), 4).reshape(24, -1))
        == 24
    )


def opm_info():
    info = mne.create_info(40, 100.0, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    for channel, normal in zip(info["chs"], icosphere(42)[0][1:], strict=False):
        side = unit(np.cross(normal, [0.1, 0.2, 1]))
        channel["loc"] = np.r_[CENTRE + 0.1 * normal, side, np.cross(normal, side), normal]
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    return info


@pytest.mark.parametrize("system", ["ctf", "kit", "opm"])
def test_other_meg_systems_equal_mnes(data, scattered, system):
    if system == "ctf":
        info = mne.io.read_raw_ctf(data / "meg-ctf-somato/somMDYO-18av.ds", verbose="error").info
        assert info.compensation_grade == 3
    elif system == "kit":
        files = ("test.sqd", "test_mrk.sqd", "test_elp.txt", "test_hsp.txt")
        info = mne.io.read_raw_kit(*(data / "formats/kit" / f for f in files), verbose="error").info
    else:
        info = opm_info()
    surfaces, options = as_surfaces(balls(162, [0.075])), {"trans": IDENTITY, "src": scattered}
    solved = mne.make_bem_solution(surfaces)
    theirs = mne.make_forward_solution(info, bem=solved, ignore_ref=system == "kit", **options)
    assert_close(
        ct.make_forward(info, bem=surfaces, **options)["sol"]["data"], theirs["sol"]["data"], 1e-5
    )


@pytest.mark.parametrize("options", [{"spacing": "ico3"}, {"grid": 15}])
def test_mne_can_save_and_read_our_forward(tmp_path, options):
    forward = ct.make_forward(layout_info("meg306+eeg64", 100.0), bem_vertices=642, **options)
    forward.save(tmp_path / "a-fwd.fif")
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert_close(read["sol"]["data"], forward["sol"]["data"])
    assert_close(read["source_rr"], forward["source_rr"])


def test_the_grid_lies_in_grey_matter(eeg_info):
    forward = ct.make_forward(eeg_info, grid=5, model="sphere")
    mni = 1000 * transform(forward["cortide"]["head_to_mni"], forward["source_rr"])
    assert np.abs(mni / 5 - np.round(mni / 5)).max() < 1e-4
    distance = np.linalg.norm(mni[:, None] - [[-10, -90, 0], [-25, -10, 30], [-5, 0, 20]], axis=2)
    assert (distance.min(axis=0) < 1).tolist() == [
        True,
        False,
        False,
    ]  # V1, white matter, ventricle


def damaged(kind):
    inner, outer, scalp = template_layers(642)
    points, triangles = outer.points.copy(), outer.triangles.copy()
    if kind == "crosses":
        points[5] = 0.9 * inner.points[5]
    elif kind == "flipped":
        triangles[0] = triangles[0, ::-1]
    triangles = {"open": triangles[1:], "inside out": triangles[:, ::-1]}.get(kind, triangles)
    return as_surfaces([inner, Mesh(points * (1000 if kind == "metres" else 1), triangles), scalp])


@pytest.mark.parametrize("kind", ["crosses", "open", "flipped", "inside out", "metres"])
def test_faulty_surfaces_are_refused_saying_where(eeg_info, kind):
    where = r".*near \(" if kind in ("crosses", "open", "flipped") else ""
    with pytest.raises(ct.InputError, match=f"{kind}{where}.*inner skull is enough"):
        ct.make_forward(eeg_info, trans="fsaverage", bem=damaged(kind))


def test_misplaced_sensors_are_refused():
    info = layout_info("meg306", 100.0)
    info["dev_head_t"] = mne.Transform("meg", "head")
    with pytest.raises(ct.InputError, match="inside the head"):
        ct.make_forward(info)
    info["dev_head_t"] = None
    with pytest.raises(ct.InputError, match="where the head was"):
        ct.make_forward(info)


@pytest.mark.filterwarnings("ignore:.*sources lie outside")
def test_automatic_coregistration_is_as_near_the_stored_one_as_mnes(sample, sample_info):
    info = picked(sample_info, meg=True)
    options = {"subject": "sample", "subjects_dir": sample.folder / "subjects", "grid": 20}
    peer = mne.coreg.Coregistration(info, "sample", options["subjects_dir"])
    peer.fit_fiducials().fit_icp(20, nasion_weight=2.0)
    ours, theirs, stored = (
        transform(
            ct.make_forward(info, trans=t, **options)["mri_head_t"]["trans"],
            sample.grid(20.0)[0]["rr"],
        )
        for t in (None, peer.trans, sample.trans)
    )
    assert (
        np.linalg.norm(ours - stored, axis=1).mean()
        <= np.linalg.norm(theirs - stored, axis=1).mean()
    )
    info["dig"].clear()
    with pytest.raises(ct.InputError, match="cannot be coregistered"):
        ct.make_forward(info, **options)
