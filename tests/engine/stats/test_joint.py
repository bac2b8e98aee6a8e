import numpy as np
import pytest
from scipy import stats

from cortide.stats import permutation_test
from cortide.stats.joint import joint_test
from cortide.stats.permutation import under_shared_draws

NAMES = [f"s{number}" for number in range(14)]


def variants_of(rng, effect, count=6):
    """Variants x subjects x places. Half of a value's variance is common to the variants."""
    values = rng.standard_normal((14, 5)) + rng.standard_normal((count, 14, 5))
    values[..., 0] += effect
    return values


def shared(values, names=NAMES, count=200, **design):
    result = permutation_test(values, n_permutations=20, **design)
    return under_shared_draws(result, names, 0, count).p


@pytest.mark.parametrize("design", [{}, {"groups": np.repeat(["a", "b"], 7)}], ids=["one", "two"])
def test_the_p_over_variants_holds_its_level_where_picking_the_best_does_not(rng, design):
    joint, picked = [], []
    for _ in range(400):
        analyses = [shared(values, **design) for values in variants_of(rng, 0, 4)]
        joint.append(joint_test(analyses, 0.05))
        picked.append(min(each[:, 0].max() for each in analyses) <= 0.05)
    assert 0.02 <= np.mean([each.p <= 0.05 for each in joint]) <= 0.085
    assert np.mean(picked) > 0.1
    foretold = np.mean([each.rate_of_picking for each in joint])
    assert foretold == pytest.approx(np.mean(picked), abs=0.05)


def test_it_finds_an_effect_at_least_as_often_as_the_median_variant(rng):
    studies = [[shared(values) for values in variants_of(rng, 1.1)] for _ in range(100)]
    each_power = np.mean([[p[0, 0] <= 0.05 for p in study] for study in studies], axis=0)
    assert 0.2 < np.median(each_power) < 0.8
    assert np.mean([joint_test(study, 0.05).p <= 0.05 for study in studies]) > np.median(each_power)


def test_copies_of_one_analysis_give_its_own_p(rng):
    differences = rng.standard_normal((14, 1)) + 0.5
    exact = stats.permutation_test(
        [differences[:, 0]], np.mean, permutation_type="samples", n_resamples=np.inf
    ).pvalue
    joint = joint_test([shared(differences, count=20_000)] * 5, 0.05)
    assert joint.p == pytest.approx(exact, abs=1e-12)
    assert joint.rate_of_picking == pytest.approx(0.05, abs=0.002)


def test_small_groups_get_their_exact_p(rng):
    values, groups = rng.standard_normal((8, 1)), np.array([*"abbaabab"])
    sides = [values[groups == name, 0] for name in "ab"]
    exact = stats.permutation_test(sides, lambda a, b: a.mean() - b.mean()).pvalue
    assert joint_test([shared(values, NAMES[:8], groups=groups)] * 2, 0.05).p == pytest.approx(
        exact
    )


def test_a_subject_keeps_their_signs_whoever_else_is_there(rng):
    values = rng.standard_normal((14, 5))
    assert np.array_equal(shared(values), shared(values[::-1], NAMES[::-1]))
    assert np.corrcoef(shared(values), shared(values[1:], NAMES[1:]))[0, 1] > 0.6
