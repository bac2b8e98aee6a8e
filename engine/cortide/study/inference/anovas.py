"""A study's repeated-measures ANOVAs and Friedman tests."""

from itertools import combinations, product

import numpy as np
import xarray as xr

from cortide.stats import friedman, rm_anova, wilcoxon
from cortide.stats.corrections import adjust
from cortide.study.inference.contrasts import Tested, labelled
from cortide.study.inference.settings import Anova, Selector
from cortide.study.inference.values import GroupData, paired
from cortide.study.layout import table_of


def cell_selectors(anova: Anova) -> list[Selector]:
    """A factor is a dimension, or a {placeholder} in one of the labels under ``where``."""
    selectors = []
    for levels in product(*anova.factors.values()):
        selector: Selector = dict(anova.where)
        for factor, level in zip(anova.factors, levels, strict=True):
            mark = f"{{{factor}}}"
            named = {
                k: v.replace(mark, str(level))
                for k, v in selector.items()
                if isinstance(v, str) and mark in v
            }
            selector.update(named if named else {factor: level})
        selectors.append(selector)
    return selectors


def run_anova(name: str, anova: Anova, data: GroupData) -> Tested:
    selectors = cell_selectors(anova)
    cells = paired([data.values(anova, selector) for selector in selectors], name)
    places = cells.isel(subject=0, cell=0, drop=True)
    facts = {"n_subjects": len(cells), "scale": data.measure(anova, selectors[0]).scale.name}
    if anova.test == "anova":
        shape = (len(cells), *map(len, anova.factors.values()), *places.shape)
        table = rm_anova(
            cells.values.reshape(shape), factors=list(anova.factors), correction=anova.correction
        )
        terms = places.expand_dims(term=table["term"].values)
        dataset = labelled(terms, {key: table[key].values for key in table})
        return Tested(dataset.assign_attrs(facts, statistic="F"))
    ranks = friedman(cells.values, correction=anova.correction)
    columns = {"chi_squared": ranks.statistic, "p": ranks.p, "p_corrected": ranks.p_corrected}
    dataset = labelled(places, columns | {"kendall_w": ranks.effect_size})
    pairs = _pairs(
        cells, places, [str(level) for level in next(iter(anova.factors.values()))], anova
    )
    return Tested(
        dataset.assign_attrs(facts, statistic="chi_squared"), {"pairs": table_of(pairs, "effect")}
    )


def _pairs(
    cells: xr.DataArray, places: xr.DataArray, levels: list[str], anova: Anova
) -> xr.Dataset:
    """Wilcoxon tests of every two levels, corrected over pairs and places together."""
    first, second = np.transpose(list(combinations(range(len(levels)), 2)))
    differences = cells.values[:, first] - cells.values[:, second]
    ranks = wilcoxon(differences, correction="none")
    names = [f"{levels[i]} minus {levels[j]}" for i, j in zip(first, second, strict=True)]
    columns = {"effect": np.median(differences, axis=0), "W": ranks.statistic, "p": ranks.p}
    columns |= {"p_corrected": adjust(ranks.p, anova.correction), "effect_size": ranks.effect_size}
    return labelled(places.expand_dims(comparison=names), columns)
