import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cortide as ct

TAILS = st.sampled_from(["two-sided", "greater", "less"])


def t_value(x, axis):
    return x.mean(axis) / x.std(axis, ddof=1) * np.sqrt(x.shape[axis])


@given(st.integers(0, 999), st.integers(3, 8), TAILS)
def test_sign_flips_equal_scipys_enumeration(seed, n, tail):
    values = np.random.default_rng(seed).integers(-3, 6, (n, 4)) / 10  # many ties
    values[0] = 0.7
    ours = ct.stats.permutation_test(values, tail=tail, correction="bonferroni")
    theirs = stats.permutation_test(
        (np.rint(10 * values),),
        np.sum,
        permutation_type="samples",
        alternative=tail,
        vectorized=True,
    )
    np.testing.assert_allclose(ours.p, theirs.pvalue)
    np.testing.assert_allclose(ours.p_corrected, np.minimum(4 * theirs.pvalue, 1))
    np.testing.assert_allclose(ours.t, t_value(values, 0), atol=1e-12)


def test_the_maximum_statistic_equals_brute_force(rng):
    a, b = rng.standard_normal((2, 9, 30)) + np.array([0.8, 0])[:, None, None]
    signs = 1 - 2 * (np.arange(512)[:, None] >> np.arange(9) & 1)
    null = abs(t_value(signs[:, :, None] * (a - b), 1))
    expected = (null.max(axis=1)[:, None] >= null[0]).mean(axis=0)
    np.testing.assert_allclose(ct.stats.permutation_test(a, b).p_corrected, expected)


def test_fdr_follows_its_definition(rng):
    result = ct.stats.permutation_test(rng.standard_normal((10, 40)) + 0.5, correction="fdr")
    expected = [min(q * 40 / (result.p <= q).sum() for q in result.p if q >= p) for p in result.p]
    np.testing.assert_allclose(result.p_corrected, expected)


def test_drawn_permutations_are_seeded_and_never_give_zero(rng):
    values = rng.standard_normal((30, 5)) + np.array([0, 0, 0, 0, 5])
    first, again, other = (
        ct.stats.permutation_test(values, n_permutations=999, seed=seed) for seed in (1, 1, 2)
    )
    assert not first.exact
    assert first.p[-1] == 1 / 999
    assert (first.p == again.p).all()
    assert (first.p != other.p).any()
    np.testing.assert_allclose(first.p, stats.ttest_1samp(values, 0).pvalue, atol=0.05)


def test_places_without_values_or_variance_are_left_out(rng):
    values = rng.standard_normal((8, 5)) + 1
    padded = np.column_stack([values, np.full(8, np.nan), np.ones(8)])
    with pytest.warns(ct.CortideWarning, match="2 places"):
        result = ct.stats.permutation_test(padded)
    assert np.isnan(result.p_corrected[5:]).all()
    np.testing.assert_equal(result.p_corrected[:5], ct.stats.permutation_test(values).p_corrected)
