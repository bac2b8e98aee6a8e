"""What else could explain a result, in words for its sentence."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cortide.inverse.solvers import SOLVERS
from cortide.outputs.wording import counted
from cortide.study.group.cancellation import cancelled_sources
from cortide.study.group.confounds import Confounds
from cortide.study.group.corrections import filter_corrections, noise_corrections
from cortide.study.group.joining import Facts
from cortide.study.group.matching import Ground
from cortide.study.group.tested import Tested
from cortide.study.group.values import GroupData
from cortide.study.results.layout import pair_ends
from cortide.study.settings.sides import Sides
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Selector, Test
from cortide_runtime.errors import warn

_NOT_MIRRORED = (
    "The head model is not symmetric, all subjects share it, and it could not be mirrored. Its own "
    "asymmetry can pass for laterality: remove head.forward, or use each subject's own anatomy."
)


def _adaptive_filter(measure: str, method: str) -> str:
    kind = "beamformer" if SOLVERS[method].is_beamformer else "filter"
    return (
        f"For {measure}, each subject's {kind} ({method}) adapts to their own data, which can "
        "shrink or reverse a difference in amplitude between subjects."
    )


def _noisy_in_model(sides: Sides, study: Study) -> list[str]:
    """Of magnitudes that a model sets against other measures, which may follow the background."""
    others = {name: study.measures[name] for name in sides.between if name in study.measures}
    measures = {sides.measures[0]: sides.measure} | others if others else {}
    return [
        f"{name} is the size of an average with its noise left in, so more background activity "
        "raises it. That alone can tie it to another measure."
        for name, measure in measures.items()
        if measure.holds_noise
    ]


def _noise_estimates(facts: Facts, conditions: set[str]) -> Counter[str]:
    """For each way of estimating an average's noise, the number of subjects who took it."""
    return Counter(
        way
        for each in facts.values()
        for way in {way for name, way in each.get("noise", {}).items() if name in conditions}
    )


def _unknown_noise(count: int) -> str:
    return (
        f"In {counted(count, 'subject')}, the average has neither single trials nor a baseline to "
        "tell its noise, so more background activity or fewer trials read as a larger response."
    )


def ends_in_question(pairs: np.ndarray, p: np.ndarray, alpha: float) -> set[str]:
    """From pairs x 2 names: those of the significant pairs, or else of the strongest."""
    strongest = np.arange(len(p)) == np.nan_to_num(p, nan=2).argmin()
    return set(pairs[(p <= alpha) | strongest].ravel())


def pooled_ends(test: Test, side: Selector, data: GroupData) -> set[str]:
    chosen = replace(data, mirrored=None).choose(test.model_copy(update={"pool": False}), side)
    return set(pair_ends(chosen.of(chosen.subjects[:1])).ravel())


def _ends_of(tested: Tested, sides: Sides, data: GroupData) -> set[str]:
    """Of the pairs that a result is about."""
    test = sides.test
    if test.pool:
        return pooled_ends(test, sides.selectors[0], data)
    if tested.dataset is None:
        rows = tested.tables[""].query("term != 'Intercept'")
        p = rows.groupby("place")["p_corrected"].min().rename_axis("pair").to_xarray()
    else:
        p = tested.dataset["p_corrected"]
        p = p.min([dim for dim in p.dims if dim != "pair"])
    return ends_in_question(pair_ends(p), p.values, test.alpha) if p.size else set()


def cautioned(
    name: str,
    tested: Tested,
    sides: Sides,
    study: Study,
    ground: Ground,
    data: GroupData,
    facts: Mapping[str, Facts],
    confounds: Confounds | None,
) -> Tested:
    """With its cautions, and with the corrections that only the subjects' facts can word."""
    demand, controls = ground.demand, ground.controls
    cautions = [_adaptive_filter(m, study.inverse_of(m).method) for m in controls.adaptive]
    cautions += _noisy_in_model(sides, study)
    estimates: Counter[str] = Counter()
    for measure in demand.measures:
        if measure not in demand.fixed:
            cautions += cancelled_sources(facts[measure])
        if demand.quantity == "without noise":
            estimates += _noise_estimates(facts[measure], {cell.condition for cell in demand.cells})
    if estimates["none"]:
        cautions.append(_unknown_noise(estimates["none"]))
        warn(f"{name}: {cautions[-1]}")
    if controls.mirrored and data.mirrored is None:
        cautions.append(_NOT_MIRRORED)
    if confounds:
        ends = _ends_of(tested, sides, data) if controls.power else ()
        cautions += confounds.cautions(ends, pooled=sides.test.pool).values()
    said = [*filter_corrections(sides, study, ground), *noise_corrections(estimates, sides.measure)]
    return replace(tested, cautions=cautions, corrections=said)
