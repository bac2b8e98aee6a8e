"""[anovas.NAME]: an ANOVA of factors within subjects, and of one between them."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from cortide.stats.anova import factorial_terms, factorial_test
from cortide.stats.blocks import with_leading
from cortide.stats.corrections import ADJUSTMENTS
from cortide.stats.permutation import by_cluster, by_place
from cortide.stats.regressors import make_regressors
from cortide.study.designs.common import permuting
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.factors import factorial_design, factorial_wording
from cortide.study.designs.common.inference import Inference, Kind
from cortide.study.designs.common.resolving import Context
from cortide.study.results.ranking import effect_attrs
from cortide.study.settings.tests import Anova

_SPHERICITY = "Its F tests had the Greenhouse-Geisser correction [@Greenhouse1959]."
_WITHIN = "For effects within subjects, the signs of each subject's contrasts were flipped."
_GROUPS = "The F tests allowed the groups unequal variances, and main effects weighted them alike."


def resolve(anova: Anova, context: Context) -> Design:
    design = factorial_design(anova, context)
    permuting.check_correction(design)
    return design


def fit(design: Design, estimates: Estimates) -> Inference:
    anova, sample = cast(Anova, design.test), estimates.sample(design)
    groups, correction = design.predictor("groups"), cast(Any, anova.correction)
    if anova.correction not in ADJUSTMENTS:
        options = permuting.correction_options(design, sample.places, estimates)
        correction = partial(by_cluster if "method" in options else by_place, **options)
    found = factorial_test(
        with_leading(sample.values, len(sample.values), *map(len, design.factors.values())),
        factors=list(design.factors),
        correction=correction,
        equal_var=not design.predictors,
        group_factor=groups.name if groups else "",
        **sample.predictors,
    )
    terms, results = found.table["term"].values.tolist(), list(found.permuted.values())
    columns = {str(key): found.table[key].values for key in found.table}
    of_clusters = list(map(permuting.cluster_columns, results)) or [{}]
    columns |= {key: np.array([each[key] for each in of_clusters]) for key in of_clusters[0]}
    ways = ("one", "two", "three")[len(design.factors) + bool(groups) - 1]
    layout = (
        "repeated-measures" if not groups else "mixed" if design.factors else "between-subjects"
    )
    method = f"a {ways}-way {layout} ANOVA"
    method += f", with {permuting.drawn_words(results)}" if results else ""
    details = [_WITHIN if results else _SPHERICITY] if design.factors else []
    details += permuting.nuisance_words(design, permuted=bool(results))
    wording = factorial_wording(design, terms, estimates.quantity(design), method, details)
    said = [_GROUPS] if groups else []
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
        permuting.cluster_tables(design, found.permuted, sample.places, estimates, by="term"),
        sample.rows_at,
        terms={name: (term, sample) for name, term in by_name.items()},
        permuted=found.permuted,
        smallest_p={term: result.smallest_p for term, result in found.permuted.items()},
        shammed=design.sham.term if design.sham else "",
        corrections=[*said, permuting.ROBUST] if groups and results else said,
    )


ANOVA = Kind("anovas", resolve, fit)
