import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy import stats

import cortide as ct

GROUPS = np.repeat([0, 1], [8, 24])


def test_welchs_statistics_equal_scipys_and_pingouins(rng):
    values = rng.standard_normal((32, 5)) * np.where(GROUPS, 1, 3)[:, None]
    found = ct.stats.permutation_test(values, groups=GROUPS, equal_var=False, n_permutations=99)
    expected = stats.ttest_ind(values[:8], values[8:], equal_var=False)
    np.testing.assert_allclose(found.t, expected.statistic)
    np.testing.assert_allclose(found.effects["effect_low"], expected.confidence_interval().low)
    three = np.repeat([0, 1, 2], [8, 10, 14])
    found = ct.stats.permutation_test(values, groups=three, equal_var=False, n_permutations=99)
    table = pd.DataFrame({"y": values[:, 0], "g": three})
    assert found.t[0] == pytest.approx(pingouin.welch_anova(table, "y", "g").F[0])


@pytest.mark.parametrize("design", ["groups", "covariate"])
def test_a_small_noisy_group_is_no_effect(rng, design):
    values = rng.standard_normal((32, 3000)) * np.where(GROUPS, 1, 2)[:, None]
    options = {design: GROUPS, "correction": "none", "n_permutations": 500}
    pooled, welch = (
        ct.stats.permutation_test(values, equal_var=x, **options) for x in (True, False)
    )
    assert (pooled.p <= 0.05).mean() > 0.12
    assert (welch.p <= 0.05).mean() < 0.085


def test_robust_errors_are_those_of_the_subjects_own_slopes(rng):
    table = pd.DataFrame({"subject": np.repeat(range(9), 20), "x": np.tile(range(20), 9)})
    random_effects = rng.standard_normal((2, 9))[:, table.subject]
    table["y"] = random_effects[0] + random_effects[1] * table.x + rng.standard_normal(180)
    slopes = [np.polyfit(rows.x, rows.y, 1)[0] for _, rows in table.groupby("subject")]
    fit = ct.stats.mixed_model(table, "y ~ x + (1 | subject)", robust=True)
    row = fit.coefficients.set_index("term").loc["x"]
    assert (row.df, row.p) == pytest.approx((8, stats.ttest_1samp(slopes, 0).pvalue))


def test_friedmans_test_of_two_conditions_is_the_sign_test():
    values = np.c_[np.zeros(16), np.repeat([1, -1], [12, 4])]
    assert ct.stats.friedman(values).p == pytest.approx(stats.binomtest(12, 16).pvalue)


def test_skew_in_a_small_noisy_group_is_no_effect(rng):
    """Permutations and sign flips alone fire in about 18% of these families."""

    def fires(seed):
        values = (rng.chisquare(8, (32, 60)) - 8) * np.where(GROUPS, 1, 2)[:, None]
        options = {"groups": GROUPS, "equal_var": False, "n_permutations": 100, "seed": seed}
        return ct.stats.permutation_test(values, **options).p_corrected.min() <= 0.05

    assert np.mean([fires(seed) for seed in range(600)]) < 0.1


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize(("spread", "size"), [(3, 4), (8, 4), (8, 20), (1 / 8, 4)])
def test_a_large_effect_is_found_whichever_group_is_noisier(rng, spread, size, adjusted):
    """``size`` is in standard deviations of the noisier group. Sign flips of 8 subjects are a
    little stricter than Bonferroni's correction, so places that barely pass that are left out."""
    age = rng.standard_normal(32)
    values = rng.standard_normal((32, 60)) * np.where(GROUPS, 1, spread)[:, None]
    values[GROUPS == 0, :10] += size * max(spread, 1)
    is_clear = stats.ttest_ind(values[:8], values[8:], equal_var=False).pvalue < 0.01 / 60
    assert is_clear.sum() >= 8
    options = {"groups": GROUPS, "equal_var": False, "n_permutations": 1000}
    if adjusted:
        values, options["adjust"] = values + 3 * age[:, None], age
    found = ct.stats.permutation_test(values, **options)
    assert found.p_corrected[is_clear].max() <= 0.05
    assert (found.effect[:10] > 0).all()


@pytest.mark.parametrize(("size", "spread"), [(12, 3), (6, 6)])
def test_a_noisier_group_of_equal_size_is_no_effect(rng, size, spread):
    """Permuting the labels alone fires in about 20% and 80% of these families."""
    groups = np.repeat([0, 1], size)

    def fires(seed):
        values = rng.standard_normal((2 * size, 200)) * np.where(groups, 1, spread)[:, None]
        options = {"groups": groups, "equal_var": False, "n_permutations": 100, "seed": seed}
        return ct.stats.permutation_test(values, **options).p_corrected.min() <= 0.05

    assert np.mean([fires(seed) for seed in range(300)]) < 0.085


@pytest.mark.parametrize("sizes", [(4, 18), (7, 18), (5, 9, 14)])
@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_a_corrected_anova_of_a_small_group_is_quiet(rng, sizes, share):
    """The small group is noisier at a ``share`` of the places. Correcting Welch's p-values as they
    are fires in 10 to 50% of these families."""
    groups = np.repeat(range(len(sizes)), sizes)
    spreads = np.where(np.outer(groups == 0, np.arange(200) < share * 200), 3, 1)

    def fires():
        values = rng.standard_normal((len(groups), 2, 200)) * spreads[:, None]
        table = ct.stats.rm_anova(values, groups=groups, equal_var=False)
        return table["p_corrected"].values.min(axis=1) <= 0.05

    assert np.mean([fires() for _ in range(150)]) < 0.085


def test_a_corrected_anova_finds_a_small_groups_effect(rng):
    values = rng.standard_normal((32, 2, 200)) * np.where(GROUPS, 1, 3)[:, None, None]
    values[GROUPS == 0, :, :20] += 9
    table = ct.stats.rm_anova(values, groups=GROUPS, equal_var=False).sel(term="group")
    welch = stats.ttest_ind(*np.split(values.mean(axis=1), [8]), equal_var=False).pvalue
    np.testing.assert_allclose(table["p"], welch)
    assert (table["p_corrected"][:20] <= 0.05).all()
    assert (table["p_corrected"][20:] <= 0.05).sum() <= 3
