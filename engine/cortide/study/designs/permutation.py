"""[contrasts.NAME]: a permutation test across subjects."""

from dataclasses import replace
from typing import Any, cast

from cortide.outputs.wording import counted, number
from cortide.stats import cluster_test, permutation_test
from cortide.stats.blocks import Values, by_block
from cortide.stats.permutation import CLUSTER_METHODS, ClusterResult
from cortide.study.designs.common.clusters import cluster_table, connection_ends, neighbours
from cortide.study.designs.common.contrasts import (
    TAILS,
    contrast_attrs,
    contrast_design,
    contrast_sample,
    contrast_wording,
)
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.inference import Inference, Kind
from cortide.study.designs.common.resolving import Context
from cortide.study.designs.common.sample import Sample
from cortide.study.designs.common.wording import correction_words
from cortide.study.settings.tests import Contrast
from cortide_runtime.errors import InputError


def resolve(contrast: Contrast, context: Context) -> Design:
    design = contrast_design(contrast, context)
    if contrast.correction == "tfce" and design.measure.kind == "connectivity":
        raise InputError('Pairs have no TFCE. Use "cluster", which is the network-based statistic.')
    return design


def _arguments(design: Design, sample: Sample) -> tuple[Values, dict[str, Any]]:
    """The values to test, and the keywords that give their design."""
    if sample.tested is not None:
        return sample.tested, {role: x.to_numpy() for role, x in sample.predictors.items()}
    if cast(Contrast, design.test).across:
        return sample.values, {"repeated": True}
    a = by_block(lambda part: sample.scale.back(part[:, 0]), sample.values)
    return a, {"b": by_block(lambda part: sample.scale.back(part[:, 1]), sample.values)}


def fit(design: Design, estimates: Estimates) -> Inference:
    contrast, sample = cast(Contrast, design.test), contrast_sample(design, estimates)
    values, options = _arguments(design, sample)
    several = bool(contrast.across) or len(set(options.get("groups", ()))) > 2
    statistic = (contrast.statistic or ("f" if several else "t")).replace("f", "F")
    statistic = "log_f" if contrast.statistic == "log_f" else statistic
    equal_var = not (contrast.groups or design.matching.unequal)
    options |= contrast.model_dump(include={"tail", "n_permutations"})
    options |= {"statistic": statistic, "equal_var": equal_var}
    options |= {"seed": design.seed, "client": estimates.spread}
    places, correction = sample.places, contrast.correction
    if correction in CLUSTER_METHODS:
        options |= contrast.model_dump(include={"threshold", "cluster_alpha", "alpha"})
        if "pair" in places.dims:
            correction, adjacency = "network", connection_ends(places)
        else:
            adjacency = neighbours(places, estimates.places)
        result: Any = cluster_test(values, adjacency=adjacency, method=correction, **options)
    else:
        result = permutation_test(values, correction=correction, **options)
    columns = {"effect": result.effect, statistic: result.t, "p": result.p}
    columns |= {"p_corrected": result.p_corrected} | result.effects
    attrs = contrast_attrs(design, sample) | {
        "statistic": statistic,
        "n_permutations": result.n_permutations,
        "exact": int(result.exact),
        "signed": int(not several),
    }
    if correction == "max" and not contrast.groups:  # Welch's has its own df at each place
        attrs["critical"] = result.null[-int(contrast.alpha * len(result.null)) - 1]
    tables, corrected = {}, correction_words(correction)
    if isinstance(result, ClusterResult):
        size = "tfce" if result.threshold is None else "mass"
        columns |= {"cluster": result.labels + 1, size: result.mass}
        tables["clusters"] = cluster_table(result, places, estimates.places.atlas)
        if result.threshold is not None:
            attrs["threshold"] = result.threshold
            formed = f"p < {contrast.cluster_alpha:g}"
            formed = (
                f"{number(contrast.threshold)} on the statistic" if contrast.threshold else formed
            )
            corrected += f" with a cluster-forming threshold of {formed}"
    method = _method(design, statistic, result.n_permutations, exact=result.exact)
    wording = contrast_wording(design, sample, estimates.quantity(design), method)
    return Inference(
        sample.labelled(columns).assign_attrs(attrs),
        replace(wording, corrected=corrected),
        tables,
        sample.rows_at,
        result.smallest_p,
        corrections=_variances(design, equal_var=equal_var),
    )


def _method(design: Design, statistic: str, count: int, *, exact: bool) -> str:
    contrast = cast(Contrast, design.test)
    layout = "one-sample" if design.reference.kind == "number" else "paired"
    layout = "repeated-measures" if contrast.across else layout
    layout = "between-subjects" if design.predictors else layout
    layout = layout if statistic == "F" else f"{TAILS[contrast.tail]} {layout}"
    name = "the log ratio of mean powers" if statistic == "log_f" else statistic
    drawn = counted(count, "random permutation")
    drawn = f"all {counted(count, 'possible permutation')}" if exact else drawn
    return f"a {layout} permutation test of {name}, with {drawn}"


def _variances(design: Design, *, equal_var: bool) -> list[str]:
    contrast = cast(Contrast, design.test)
    if contrast.groups and contrast.statistic != "log_f":
        return ["Groups were compared by Welch's statistic, which allows unequal variances."]
    if contrast.covariate and not equal_var:
        return ["The correlation was studentised, which allows unequal variances."]
    return []


PERMUTATION = Kind("contrasts", resolve, fit)
