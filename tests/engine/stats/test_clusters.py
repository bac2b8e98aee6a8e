import mne
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats
from threadpoolctl import threadpool_limits

import cortide as ct
from cortide.stats.adjacency import graph_for
from factories import error_rates, smooth_noise

MESH = ct.stats.make_adjacency("ico3")


@pytest.mark.parametrize(("tail", "sign"), [("two-sided", 0), ("greater", 1), ("less", -1)])
@pytest.mark.parametrize("n_times", [1, 4])
def test_clusters_and_masses_equal_mnes(rng, tail, sign, n_times):
    values = smooth_noise(rng, MESH, 9 * n_times).reshape(9, n_times, -1)
    ours = ct.stats.cluster_test(values, MESH, threshold=2, tail=tail)
    t, clusters, _, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        values, 2 * (sign or 1), 2, sign, adjacency=MESH, verbose="error"
    )
    assert len(clusters) == len(ours.clusters) > 3
    for cluster in clusters:
        (row,) = set(ours.labels[cluster])
        assert ours.clusters["size"][row] == len(cluster[0])
        assert ours.clusters["mass"][row] == pytest.approx(t[cluster].sum())
        assert abs(t.flat[ours.clusters["peak"][row]]) == abs(t[cluster]).max()


def test_cluster_p_values_equal_brute_force(rng):
    values = ndimage.gaussian_filter(rng.standard_normal((7, 8, 9)), (0, 1, 1)) + 0.15
    threshold, maxima = stats.t.isf(0.025, 6), []
    for signs in 1 - 2 * (np.arange(128)[:, None] >> np.arange(7) & 1):
        t = stats.ttest_1samp(signs[:, None, None] * values, 0).statistic
        masses = [
            np.bincount(ndimage.label(x > threshold)[0].ravel(), x.ravel())[1:] for x in (t, -t)
        ]
        maxima.append(np.concatenate(masses).max(initial=0))
    clusters = ct.stats.cluster_test(values).clusters
    expected = [(np.array(maxima) >= abs(mass) - 1e-9).mean() for mass in clusters["mass"]]
    np.testing.assert_allclose(clusters["p"], expected)


@given(st.integers(0, 999), st.sampled_from([(0.5, 2), (1, 1), (2 / 3, 1.5)]))
def test_tfce_equals_its_defining_integral(seed, powers):
    values = (
        np.random.default_rng(seed).integers(-2, 4, (4, 5, 6))
        + np.array([0.5, 0, 0, 0])[:, None, None]
    )
    result = ct.stats.cluster_test(
        values, method="tfce", extent_power=powers[0], height_power=powers[1]
    )
    expected = np.zeros((5, 6))
    for sign in (1, -1):
        heights = np.unique(np.maximum(sign * np.append(result.t, 0), 0))
        for low, high in zip(heights, heights[1:], strict=False):  # noqa: RUF007
            labels, _ = ndimage.label(sign * result.t >= high)
            extent = np.bincount(labels.ravel())[labels] * (labels > 0)
            expected += (
                sign
                * extent ** powers[0]
                * (high ** (powers[1] + 1) - low ** (powers[1] + 1))
                / (powers[1] + 1)
            )
    np.testing.assert_allclose(result.mass, expected, atol=1e-9)


def test_the_family_wise_error_is_five_percent(rng):
    lattice = graph_for(None, np.ones((6, 6), bool))
    rates = error_rates(rng, lattice, 200, n_subjects=11, n_permutations=100)
    low, high = stats.binom.interval(0.99, 200, 0.05)
    assert all(low <= 200 * rates[name] <= high for name in ("max", "cluster", "tfce")), rates
    assert max(rates["bonferroni"], rates["fdr"]) <= high / 200


def test_results_do_not_depend_on_threads_or_on_how_work_is_shared(rng):
    values = smooth_noise(rng, MESH, 20)
    options = {"groups": [0, 1] * 10, "n_permutations": 700, "seed": 3}
    with threadpool_limits(2):
        here = ct.stats.cluster_test(values, MESH, **options)
    shared = ct.stats.cluster_test(
        values, MESH, client=lambda calls: [f(*x) for f, x in calls], **options
    )
    np.testing.assert_equal([here.p, here.p_corrected], [shared.p, shared.p_corrected])


def test_adjacency(eeg_info, eeg_forward):
    theirs = mne.spatial_src_adjacency(eeg_forward["src"]).toarray() > np.eye(1284)
    assert (MESH.toarray() == theirs).all()
    sensors, names = ct.stats.make_adjacency(eeg_info).toarray(), np.array(eeg_info.ch_names)
    assert {"O1", "O2", "POz", "Iz"} <= set(names[sensors[eeg_info.ch_names.index("Oz")]])
    assert not sensors[np.ix_(np.char.startswith(names, "F"), np.char.startswith(names, "O"))].any()
    atlas = ct.load_atlas()
    assert set(atlas.parcels.parcel[ct.stats.make_adjacency(atlas).toarray()[0]]) >= {"V2", "ProS"}
    grid = 5.0 * np.indices((3, 4, 2)).reshape(3, -1)
    points = xr.DataArray(
        np.zeros(24), {k: ("point", v) for k, v in zip("xyz", grid, strict=True)}, "point"
    )
    assert (ct.stats.make_adjacency(points) != graph_for(None, np.ones((3, 4, 2), bool))).nnz == 0
