"""Draw studies from a pool, and test each with the statistics call that the study file made."""

from copy import deepcopy
from functools import lru_cache, partial
from itertools import islice

import numpy as np
from sklearn.linear_model import LogisticRegression

from calibration.cells import LINEAR_MODELS
from calibration.confounds import with_confounds, with_drawn_age
from calibration.pool import model_p
from cortide.stats import cluster_test, permutation_test
from cortide.stats.anova import factorial_test
from cortide.stats.latencies import jackknife_test

ALPHA, PERMUTATIONS = 0.05, 100
PAIRED = 16  # subjects in a study that compares conditions within them
_BY_SUBJECT = ("groups", "covariate", "adjust", "blocks", "table")


def _is_between(call):
    return any(key in call.options for key in _BY_SUBJECT)


def _labels(call):
    """For each subject: whether it is short, the person, and the version."""
    return _parse_names(tuple(call.subjects))


@lru_cache(1)
def _parse_names(subjects):
    return np.array([name.split("x") for name in subjects], int).T


def _lengths(call, dataset, design):
    """For each subject of a study: 1 if short, 0 if long, and -1 if either will do."""
    if not _is_between(call):
        return np.full(PAIRED, -1)
    return np.repeat(
        [1, 0], sum(dataset.groups) // 2 if "equal groups" in design else dataset.groups
    )


def _one_of_each(choices, generator):
    picks = generator.integers([len(rows) for rows in choices])
    return np.sort([rows[pick] for rows, pick in zip(choices, picks, strict=True)])


def _studies(call, dataset, generator, design):
    """Yield each study's rows of the pool, without end. No person or recording is in one twice."""
    (short, person, _), lengths = _labels(call), _lengths(call, dataset, design)
    size = min(len(people := np.unique(person)), len(lengths))  # half have no real alpha peak
    lengths = lengths[np.arange(size) * len(lengths) // size]
    rows = {
        (who, length): np.flatnonzero((person == who) & (length < 0 or short == length))
        for who in set(person)
        for length in set(lengths)
    }
    while True:
        chosen = zip(generator.permutation(people), lengths, strict=False)
        yield _one_of_each([rows[key] for key in chosen if len(rows.get(key, ()))], generator)


def tested_p(call, rows, values, generator, design=""):
    """The p of each place: corrected, if the design corrects."""
    options = {
        key: value.iloc[rows] if key in _BY_SUBJECT else value
        for key, value in call.options.items()
    }
    is_short = _labels(call)[0][rows] == 1
    options = with_drawn_age(options, is_short, generator)
    if design in LINEAR_MODELS and _is_between(call):
        values, options = with_confounds(design, values, options, is_short, generator)
    draws = {"n_permutations": PERMUTATIONS, "seed": int(generator.integers(2**31))}
    if call.function in (permutation_test, cluster_test, jackknife_test):
        options |= draws
    elif callable(options.get("correction")):
        options["correction"] = partial(options["correction"], **draws)
    result = call.function(values, **options)
    if call.function is model_p:
        return result
    if call.function is factorial_test:  # each term is a family, and one of them stands for all
        return result.p_corrected[generator.integers(len(result.p_corrected))].ravel()
    return result.p_corrected.ravel()


def false_positives(call, dataset, n_nulls, generator, design):
    """The false-positive rate over ``n_nulls`` families, or at least that many places.

    A null without a p counts as one that fired.

    Studies from one pool share subjects. Where the noise is simulated, each subject's places are
    therefore turned by a random step, so that hardly two studies add up the same numbers.
    """
    values, n_places = call.values, call.values.shape[-1]
    family = "," in design
    place_means = np.nanmean(values, axis=tuple(range(values.ndim - 1)))
    centre = place_means if _is_between(call) else 0 * place_means  # an empty place stays NaN
    # Between subjects, the places share each person's gain, so they are not repeats of a null.
    whole = family or n_places == 1 or _is_between(call)
    n_studies, fired = n_nulls if whole else n_nulls // 4, []
    for rows in islice(_studies(call, dataset, generator, design), n_studies):
        drawn = values[rows] - centre  # or the differences between places would pass for noise
        if not dataset.real:
            steps = generator.integers(n_places, size=(len(rows), *[1] * (drawn.ndim - 1)))
            drawn = np.take_along_axis(drawn, (np.arange(n_places) + steps) % n_places, -1)
        if call.function is model_p:
            drawn = drawn[..., generator.choice(n_places, n_nulls // n_studies, replace=False)]
        p = tested_p(call, rows, drawn, generator, design)
        if design.startswith("jackknife half-area"):  # an average that stays below 0 has no area
            p = p[np.isfinite(p)]
        if np.size(p):
            fired.append(not np.nanmin(p) > ALPHA if family else np.mean(~(p > ALPHA)))
    return float(np.mean(fired))


def _effect_sizes(call, rows):
    """The standardised effect size at each place, over these rows of the pool."""
    values = call.values[rows]
    if not _is_between(call):
        changes = values if values.ndim == 2 else values[:, 0] - values[:, 1]
        return np.abs(np.nanmean(changes, axis=0)) / np.nanstd(changes, axis=0)
    values = values if values.ndim == 2 else values.mean(axis=1)
    short = _labels(call)[0][rows] == 1
    first, second = values[short], values[~short]
    spread = np.sqrt(0.75 * np.nanvar(first, axis=0) + 0.25 * np.nanvar(second, axis=0))
    return np.abs(np.nanmean(first, axis=0) - np.nanmean(second, axis=0)) / spread


def _detection_curve(call, dataset, generator, design):
    """Each effect's size, and a logistic curve of how often the test finds a size."""
    short, _, versions = _labels(call)
    n_places, sizes, tried = call.values.shape[-1], [], []
    for version in range(dataset.versions):
        in_version = versions == version
        sizes.append(_effect_sizes(call, in_version))
        lengths = _lengths(call, dataset, design)
        among = [np.flatnonzero(in_version & (short != 1 - length)) for length in lengths]
        for _ in range(20 if n_places > 1 else 80):
            rows = _one_of_each(among, generator)
            places = np.arange(n_places)
            if call.function is model_p:
                places = generator.permutation(np.argsort(abs(sizes[-1] - 1))[:40])[:12]
            p = tested_p(call, rows, call.values[rows][..., places], generator)
            tried.append(np.c_[sizes[-1][places], p <= ALPHA])
    size, detected = np.vstack(tried).T
    if len(set(detected)) < 2:
        return np.concatenate(sizes), None
    return np.concatenate(sizes), LogisticRegression(C=100).fit(size[:, None], detected)


def power(planted, equal, dataset, generator, design):
    """How often an effect is found that the same test finds 90% of the time at equal counts.

    The effects are graded. Those near that size say how much of it unequal counts keep.
    """
    (ours, curve), (theirs, reference) = (
        _detection_curve(call, dataset, deepcopy(generator), design)
        for call in (planted, equal)  # the same draws
    )
    if curve is None or reference is None:
        return 0.0
    needed = ((np.log(9) - reference.intercept_) / reference.coef_).item()  # odds of 9 are 90%
    near = np.abs(np.log2(np.sqrt(ours * theirs) / needed)) < 1
    if not near.any():
        return 0.0
    kept = np.linalg.norm(ours[near]) / np.linalg.norm(theirs[near])
    return float(curve.predict_proba([[kept * needed]])[0, 1])
