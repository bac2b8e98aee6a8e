"""Findings on made-up maps, whose answer is known in closed form."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cortide as ct
from cortide.findings.basins import basins_of
from cortide.findings.effects import Effect, mean_effect
from cortide.findings.links import find_links
from cortide.findings.moments import peak_moments
from cortide.findings.regions import Space, radius_of, region_of, space_of_parcels
from cortide.findings.sources import find_sources
from cortide.stats.regressors import make_regressors
from cortide.stats.terms import Term
from cortide.study.group.locating import EffectMaps, findings_table
from cortide_atlases.merging import brief
from cortide_atlases.parcellation import parcel_coordinates
from cortide_atlases.plain_names import area_at

ATLAS = ct.load_atlas()
SPACE = space_of_parcels(ATLAS)
VISUAL, HAND = np.array([14.0, -92, 2]), np.array([-40.0, -20, 55])


def bump(centre, positions=SPACE.positions, width=15):
    return np.exp(-0.5 * (np.linalg.norm(positions - centre, axis=1) / width) ** 2)


def of_subjects(rng, values, noise=0.02):
    return mean_effect(
        values * rng.lognormal(0, 0.2, (12, 1)) + rng.normal(0, noise, (12, len(values)))
    )


def exact(values):
    return Effect(np.asarray(values, float), np.empty((0, len(values))))


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=40))
def test_basins_share_out_the_positive_places(values):
    steps = np.c_[np.arange(len(values) - 1), np.arange(1, len(values))]
    basins = list(basins_of(exact(values), steps))
    members = [place for basin in basins for place in basin.members]
    assert sorted(members) == [i for i, value in enumerate(values) if value > 0]
    assert all(values[basin.peak] == max(np.take(values, basin.members)) for basin in basins)


@pytest.mark.parametrize(("dip", "peaks"), [(0.5, [0]), (0.2, [0, 2])])
def test_a_second_peak_needs_a_deep_dip(dip, peaks):
    basins = basins_of(exact([1, dip, 0.9]), np.array([[0, 1], [1, 2]]))
    assert [basin.peak for basin in basins] == peaks


def test_each_source_is_one_finding_with_its_sign(rng):
    values = bump(VISUAL) - 0.6 * bump(HAND)
    found = find_sources(of_subjects(rng, values), SPACE, np.sign(values) * (abs(values) > 0.2))
    assert [source.sign for source in found] == [1, -1]
    for source, centre in zip(found, (VISUAL, HAND), strict=True):
        assert np.linalg.norm(SPACE.positions[source.peak] - centre) < 5
        assert ATLAS.labels_at(centre[None])[0] in source.region.parcels
        assert not source.is_wide


def test_a_peak_that_nothing_passed_at_is_no_finding(rng):
    found = find_sources(
        of_subjects(rng, bump(VISUAL) + 2 * bump(HAND)), SPACE, 1 * (bump(VISUAL) > 0.5)
    )
    assert [area_at(SPACE.positions[source.peak], ATLAS) for source in found] == ["visual cortex"]


def test_noisier_subjects_give_a_larger_region(rng):
    values, passed = bump(HAND, width=30), np.ones(len(SPACE.parcels))
    quiet, noisy = (
        find_sources(of_subjects(rng, values, x), SPACE, passed)[0] for x in (0.01, 0.4)
    )
    assert len(noisy.region.parcels) > len(quiet.region.parcels)


def test_an_effect_over_a_hemisphere_is_wide(rng):
    left = SPACE.positions[:, 0] < 0
    (source,) = find_sources(of_subjects(rng, 1.0 * left), SPACE, 1 * left)
    assert source.is_wide
    assert len(source.region.parcels) > 130


def test_a_region_about_a_point_is_the_normal_ball():
    """90% of a normal displacement in three dimensions is within 2.5 of its deviations."""
    grid = np.stack(np.meshgrid(*[np.arange(-40.0, 41, 2)] * 3), -1).reshape(-1, 3)
    space, centre = Space(grid, np.zeros(len(grid), int), on_cortex=False), len(grid) // 2
    region = region_of(1.0 * (np.arange(len(grid)) == centre), space, head_error=8)
    assert radius_of(region, space, centre) == pytest.approx(2.5 * 8, abs=0.3)


def test_moments_are_the_distinct_peaks_in_time():
    times = np.arange(60)[:, None]
    heights = np.exp(-(((times - [15, 45]) / 4) ** 2)) * [1, 0.2]
    assert peak_moments(heights, np.array([[0, 1]])) == [15, 45]


@pytest.mark.parametrize("backwards", [1, -1])
def test_two_links_leak_to_hundreds_of_pairs_and_are_two_findings(backwards):
    centres = ATLAS.parcels[["x", "y", "z"]].to_numpy()
    true = [(300, 8), (20, 250)]
    matrix = sum(
        size * np.outer(bump(centres[a], centres), bump(centres[b], centres))
        for size, (a, b) in zip((1, 0.6), true, strict=True)
    )
    ends = np.transpose(np.triu_indices(360, 1))
    values = (matrix + backwards * matrix.T)[tuple(ends.T)]
    passed = np.sign(values) * (abs(values) > 0.05)
    links = find_links(exact(values), ends, SPACE, passed, backwards=backwards)
    assert np.count_nonzero(passed) > 300
    assert [tuple(ends[link.peak]) for link in links] == [(8, 300), (20, 250)]
    assert [link.sign for link in links] == [backwards, 1]
    for link in links:
        assert all(end in x.parcels for end, x in zip(ends[link.peak], link.regions, strict=True))


def test_a_terms_errors_are_statsmodels_robust_ones(rng):
    groups, age, values = (
        np.repeat([0, 1], [8, 14]),
        rng.normal(size=22),
        rng.normal(size=(22, 1, 3)),
    )
    term = Term(np.eye(1), make_regressors(22, groups=groups, adjust=age[:, None]))
    size, *errors = term.estimate(values)
    fit = sm.OLS(values[:, 0, 0], np.c_[1 - groups, age, np.ones(22)]).fit(cov_type="HC2")
    assert (size[0], np.linalg.norm(errors, axis=0)[0]) == pytest.approx(
        (fit.params[0], fit.bse[0])
    )


def test_places_have_plain_names():
    assert area_at(HAND, ATLAS) == "sensorimotor cortex"
    assert area_at(np.array([25.0, -62, -45]), ATLAS) == "cerebellum"
    assert brief("rh V1+V2+V3 to lh A+B+C+D") == "rh visual near V1 to lh A+B (+2)"
    hemisphere = ct.load_atlas("desikan-killiany").parcels["parcel"].unique()
    assert brief("+".join(hemisphere)) == f"{hemisphere[0]}+{hemisphere[1]} (+32)"


def test_a_weak_fall_at_an_earlier_moment_does_not_hide_a_strong_one():
    centres = ATLAS.parcels[["x", "y", "z"]].to_numpy()
    visual, hand = bump(VISUAL, centres), bump(HAND, centres)
    coords = parcel_coordinates(ATLAS) | {"time": [0, 0.1, 0.2]}
    effect = xr.DataArray([2 * hand - visual, 0 * hand, -14 * visual], coords, ("time", "parcel"))

    def effect_at(places):
        return exact(effect.values.ravel()[places])

    maps = EffectMaps(effect, abs(effect) > 0.1, True, effect, effect_at, None, 1)
    fall, rise = findings_table(maps, ATLAS, 8).to_dict("records")
    assert (fall["area"], fall["time"], rise["time"]) == ("visual cortex", 0.2, 0)
    assert fall["effect"] < -10
