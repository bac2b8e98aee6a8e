"""[anovas.NAME]: a repeated-measures ANOVA."""

from typing import cast

from cortide.stats import rm_anova
from cortide.stats.blocks import with_leading
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.factors import factorial_design, factorial_wording
from cortide.study.designs.common.inference import Inference, Kind
from cortide.study.results.ranking import effect_attrs
from cortide.study.settings.tests import Anova


def fit(design: Design, estimates: Estimates) -> Inference:
    anova, sample = cast(Anova, design.test), estimates.sample(design)
    values = with_leading(sample.values, len(sample.values), *map(len, anova.factors.values()))
    table = rm_anova(values, factors=list(anova.factors), correction=anova.correction)
    terms = table["term"].values.tolist()
    dataset = sample.labelled({key: table[key].values for key in table}, term=terms)
    method = f"a {'two' if len(anova.factors) > 1 else 'one'}-way repeated-measures ANOVA"
    details = "Its F tests had the Greenhouse-Geisser correction [@Greenhouse1959]."
    return Inference(
        dataset.assign_attrs(effect_attrs(sample.scale), statistic="F"),
        factorial_wording(design, terms, estimates.quantity(design), method, details),
        observations=sample.rows_at,
        shammed=design.sham.term if design.sham else "",
    )


ANOVA = Kind("anovas", factorial_design, fit)
