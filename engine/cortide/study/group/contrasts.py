"""A study's contrasts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats import cluster_test, permutation_test, wilcoxon
from cortide.stats.blocks import Values, by_block, per_place
from cortide.stats.null import Spread
from cortide.stats.permutation import CLUSTER_METHODS, ClusterResult
from cortide.study.group.clusters import cluster_table, connection_ends, neighbours
from cortide.study.group.samples import Sample, numbered, side_in_words
from cortide.study.group.tested import Tested, labelled
from cortide.study.group.values import Cells, GroupData
from cortide.study.results.places import Places
from cortide.study.results.scales import Scale
from cortide.study.settings.participants import participant_column
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Contrast
from cortide_runtime.errors import InputError, check_choice, listing, warn

OUT_OF_REACH = "the smallest possible corrected p is"


def _cells(name: str, contrast: Contrast, data: GroupData) -> tuple[Cells, list[str]]:
    """Subjects x sides x places, on the measure's scale; and the sides' names."""
    sides: list[Any] = contrast.across or [contrast.a]
    measure = data.measure(contrast, sides[0])
    columns = ["value"] * len(sides)
    further = [
        *measure.references(),
        *["chance"] * ("chance" not in data.labels(contrast).get("condition", ())),
    ]
    if isinstance(contrast.b, str) and contrast.b in further:
        sides, columns = [contrast.a] * 2, ["value", contrast.b]
    elif isinstance(contrast.b, str | dict):
        sides, columns = [contrast.a, contrast.b], ["value"] * 2
    if len({data.measure(contrast, side).scale.name for side in sides}) > 1:
        raise InputError("The sides are measures of different kinds. Compare like with like.")
    chosen = list(map(partial(data.choose, contrast, like=sides[0]), sides, columns))
    words = (side_in_words(s) if c == "value" else c for s, c in zip(sides, columns, strict=True))
    return data.cells(chosen, name), [own or "value" for own in words]


def _compared(contrast: Contrast, scale: Scale, cells: np.ndarray) -> np.ndarray:
    """From subjects x sides x places, one value a subject and place."""
    if contrast.index or contrast.statistic == "log_f":
        cells = scale.back(cells)
    a, b = cells[:, 0], cells[:, -1]
    if contrast.statistic == "log_f" or contrast.b is None:
        return a
    if isinstance(contrast.b, float):
        return a - scale.forward(np.float64(contrast.b))
    if not contrast.index:
        return a - b
    if (cells < 0).any():
        raise InputError("The index (a - b) / (a + b) needs values that are never negative.")
    with np.errstate(invalid="ignore"):
        return (a - b) / (a + b)


def _design(
    contrast: Contrast, cells: Cells, scale: Scale, participants: str | None
) -> tuple[Values, dict, str]:
    """The values to test, the arguments that give their design, and the scale that they are on."""
    if contrast.across:
        return cells.values, {"repeated": True}, scale.name
    values, on = by_block(partial(_compared, contrast, scale), cells.values), scale.name
    if contrast.statistic == "log_f" and not contrast.groups:
        return values, {"b": by_block(lambda x: scale.back(x[:, -1]), cells.values)}, "the value"
    if contrast.statistic == "log_f" or contrast.index:
        on = "the index (a - b) / (a + b)" if contrast.index else "the value"
    if (column := contrast.groups or contrast.covariate) is None:
        return values, {}, on
    known = participant_column(participants, column, cells.subjects, numeric=not contrast.groups)
    known = known.dropna()
    if contrast.groups:
        levels = contrast.levels or sorted(set(known))
        for level in levels:
            check_choice("A level", level, sorted(set(known)))
        known = pd.concat([known[known == level] for level in levels])
        on += f" ({' minus '.join(levels) if len(levels) == 2 else listing(levels)})"
    rows = pd.Index(cells.subjects).get_indexer(known.index)
    design = {"groups" if contrast.groups else "covariate": known.rename(column)}
    return by_block(lambda part: part[rows], values), design, on


def _median(values: np.ndarray) -> np.ndarray:
    return xr.DataArray(values).median(axis=0).values


def run_contrast(
    name: str,
    contrast: Contrast,
    data: GroupData,
    study: Study,
    known: Places,
    spread: Spread | None,
    *,
    equal_var: bool,
) -> Tested:
    cells, sides = _cells(name, contrast, data)
    scale = data.measure(contrast, (contrast.across or [contrast.a])[0]).scale
    values, design, on = _design(contrast, cells, scale, study.participants)
    between = design.get("groups", design.get("covariate"))
    design |= {key: design[key].to_numpy() for key in {"groups", "covariate"} & set(design)}
    compared = None if contrast.across or "b" in design else values
    sample = Sample(
        cells.subjects, sides, cells.values, numbered(cells.places), scale, compared, between
    )
    facts = {"n_subjects": len(values), "scale": on, "tail": contrast.tail}
    facts |= {"covariate": contrast.covariate} if contrast.covariate else {}
    given = name, contrast, values, design, cells.places, facts
    return replace(_tested(*given, study.seed, known, spread, equal_var), sample=sample)


def _tested(
    name: str,
    contrast: Contrast,
    values: Values,
    design: dict[str, Any],
    places: xr.DataArray,
    facts: dict[str, Any],
    seed: int,
    known: Places,
    spread: Spread | None,
    equal_var: bool,
) -> Tested:
    if contrast.test == "wilcoxon":
        ranks = wilcoxon(values, tail=contrast.tail, correction=contrast.correction)
        columns = {"effect": per_place(_median, values), "W": ranks.statistic, "p": ranks.p}
        columns |= {"p_corrected": ranks.p_corrected, "effect_size": ranks.effect_size}
        _warn_if_too_small(name, contrast, 2.0 ** ((contrast.tail == "two-sided") - len(values)))
        return Tested(labelled(places, columns).assign_attrs(facts, statistic="W"))
    several = contrast.across or len(set(design.get("groups", ()))) > 2
    statistic = {None: "F" if several else "t", "f": "F"}.get(
        contrast.statistic, str(contrast.statistic)
    )
    design |= contrast.model_dump(include={"tail", "n_permutations"})
    design |= {"statistic": statistic, "seed": seed, "client": spread, "equal_var": equal_var}
    if contrast.correction in CLUSTER_METHODS:
        design |= contrast.model_dump(include={"threshold", "cluster_alpha", "alpha"})
        if "pair" in places.dims:
            design |= {"adjacency": connection_ends(places), "method": "network"}
        else:
            design |= {"adjacency": neighbours(places, known), "method": contrast.correction}
        result: Any = cluster_test(values, **design)
    else:
        result = permutation_test(values, correction=contrast.correction, **design)
    _warn_if_too_small(name, contrast, result.smallest_p)
    columns = {"effect": result.effect, statistic: result.t, "p": result.p}
    columns |= {"p_corrected": result.p_corrected} | result.effects
    facts |= {
        "statistic": statistic,
        "n_permutations": result.n_permutations,
        "exact": int(result.exact),
        "signed": int(not several),
    }
    if contrast.correction == "max" and not contrast.groups:  # Welch's has its own df at each place
        facts["critical"] = result.null[-int(contrast.alpha * len(result.null)) - 1]
    if not isinstance(result, ClusterResult):
        return Tested(labelled(places, columns).assign_attrs(facts))
    columns |= {
        "cluster": result.labels + 1,
        "tfce" if result.threshold is None else "mass": result.mass,
    }
    facts |= {} if result.threshold is None else {"threshold": result.threshold}
    table = cluster_table(result, places, known.atlas)
    return Tested(labelled(places, columns).assign_attrs(facts), {"clusters": table})


def _warn_if_too_small(name: str, contrast: Contrast, smallest: float) -> None:
    if smallest > contrast.alpha:
        warn(
            f"{name}: {OUT_OF_REACH} {smallest:.3g}, so nothing can reach "
            f"{contrast.alpha:g}. It takes more subjects or permutations, or another correction."
        )
