"""What the tests under [anovas] share: a cell for each combination of their factors' levels."""

from dataclasses import replace
from itertools import product
from typing import cast

from cortide.outputs.wording import joined
from cortide.study.designs.common.design import Cell, Design, Reference
from cortide.study.designs.common.resolving import Context, cell_of, completed, draft
from cortide.study.designs.common.wording import (
    Wording,
    correction_words,
    question,
    subject_words,
)
from cortide.study.settings.tests import Anova, Selector


def factorial_design(anova: Anova, context: Context, *, by_rank: bool = False) -> Design:
    cells = [
        _cell(anova, dict(zip(anova.factors, levels, strict=True)), context)
        for levels in product(*anova.factors.values())
    ]
    of_conditions = (
        factor
        for factor in anova.factors
        if factor == "condition" or f"{{{factor}}}" in str(anova.where.get("condition"))
    )
    design = draft(anova, cells, context, reference=Reference("condition"))
    return completed(design, context, one_block=by_rank, dealt_term=next(of_conditions, None))


def _cell(anova: Anova, levels: Selector, context: Context) -> Cell:
    """A factor is a dimension, or a {placeholder} in one of the labels under ``where``."""
    selector: Selector = dict(anova.where)
    for factor, level in levels.items():
        mark = f"{{{factor}}}"
        filled = {
            key: label.replace(mark, str(level))
            for key, label in selector.items()
            if isinstance(label, str) and mark in label
        }
        selector.update(filled if filled else {factor: level})
    return replace(cell_of(anova, selector, context), label=" ".join(map(str, levels.values())))


def factorial_wording(
    design: Design, terms: list[str], quantity: str, method: str, details: str
) -> Wording:
    """An interaction joins its factors with a colon."""
    factors, subject = cast(Anova, design.test).factors, subject_words(design, quantity)
    questions = {x: question(subject, "vary", f"with {x.replace(':', ' × ')}") for x in terms}
    listed = joined(f"{name} ({', '.join(map(str, levels))})" for name, levels in factors.items())
    aim = f"tested the {'factors' if len(factors) > 1 else 'factor'} {listed}"
    return Wording(questions, aim, method, correction_words(design.test.correction), (details,))
