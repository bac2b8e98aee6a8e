"""[anovas.NAME]: an ANOVA of factors within subjects, and of one between them."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from cortide.stats.anova import factorial_terms, factorial_test
from cortide.stats.blocks import with_leading
from cortide.stats.corrections import ADJUSTMENTS
from cortide.stats.permutation import permute_by_cluster, permute_by_place
from cortide.stats.regressors import make_regressors
from cortide.study.designs.common import permuting
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.factors import factorial_design, factorial_wording
from cortide.study.designs.common.inference import Inference, Kind
from cortide.study.designs.common.resolving import Context
from cortide.study.results.ranking import effect_attrs
from cortide.study.settings.tests import Anova
from cortide.wording import uncapitalised

_SPHERICITY = "The F tests had the Greenhouse-Geisser correction [@Greenhouse1959]."
_WITHIN = "For effects within subjects, the signs of each subject's contrasts were flipped."
_GROUPS = (
    "The F tests allowed unequal variances in the groups, and main effects weighted the groups "
    "equally."
)
_CAPPED_DF = (
    "For the correction over places, the denominator degrees of freedom were capped at their "
    "median over the places"
)
_WAYS = {1: "one-way", 2: "two-way", 3: "three-way"}


def resolve(anova: Anova, context: Context) -> Design:
    design = factorial_design(anova, context)
    permuting.check_correction(design)
    return design


def fit(design: Design, estimates: Estimates) -> Inference:
    anova, sample = cast(Anova, design.test), estimates.sample(design)
    groups, correction = design.predictor("groups"), cast(Any, anova.correction)
    if anova.correction not in ADJUSTMENTS:
        options = permuting.correction_options(design, sample.places, estimates)
        correction = partial(
            permute_by_cluster if "method" in options else permute_by_place, **options
        )
    fitted = factorial_test(
        with_leading(sample.values, len(sample.values), *map(len, design.factors.values())),
        factors=list(design.factors),
        correction=correction,
        equal_var=not design.predictors,
        group_factor=groups.name if groups else "",
        **sample.predictors,
    )
    terms, results = fitted.table["term"].values.tolist(), list(fitted.permuted.values())
    columns = {str(key): fitted.table[key].values for key in fitted.table}
    cluster_columns = list(map(permuting.cluster_columns, results)) or [{}]
    columns |= {
        key: np.array([by_name[key] for by_name in cluster_columns]) for key in cluster_columns[0]
    }
    method, details, corrections = f"a {_layout(design)} ANOVA", [], []
    if results:
        method += f", with {permuting.permutation_count_words(results)}"
    if design.factors:
        details.append(_WITHIN if results else _SPHERICITY)
    details += permuting.nuisance_words(design, permuted=bool(results))
    wording = factorial_wording(design, terms, estimates.quantity(design), method, details)
    if groups:
        corrections.append(_GROUPS)
    if groups and anova.correction in ("fdr", "bonferroni") and sample.places.size > 1:
        several = ", and for effects that involved the groups, at those of the smallest group"
        corrections.append(
            f"{_CAPPED_DF}{several}." if len(groups.levels) > 2 else f"{_CAPPED_DF}."
        )
    if groups and results:
        words = permuting.unequal_variance_words(between_groups=True)
        corrections.append(f"For effects that involved the groups, {uncapitalised(words)}")
    by_name = factorial_terms(
        list(design.factors),
        list(map(len, design.factors.values())),
        make_regressors(len(sample.subjects), **sample.predictors),
        groups.name if groups else "",
    )
    return Inference(
        sample.labelled(columns, term=terms).assign_attrs(
            effect_attrs(sample.scale), statistic="F"
        ),
        replace(wording, corrected=permuting.corrected_words(design, sample.places)),
        permuting.cluster_tables(design, fitted.permuted, sample.places, estimates, by="term"),
        sample.rows_at,
        terms={name: (term, sample) for name, term in by_name.items()},
        permuted=fitted.permuted,
        smallest_p={term: result.smallest_p for term, result in fitted.permuted.items()},
        shammed=design.sham.term if design.sham else "",
        corrections=corrections,
    )


def _layout(design: Design) -> str:
    n_within = len(design.factors)
    if not design.predictor("groups"):
        return f"{_WAYS[n_within]} repeated-measures"
    return f"{_WAYS[n_within + 1]} {'mixed' if n_within else 'between-subjects'}"


ANOVA = Kind("anovas", resolve, fit)
