"""In words: what was done to make a test valid, or why nothing can."""

from collections.abc import Collection
from typing import Any

from cortide.inverse.solvers import solver_of
from cortide.recordings.matching import Size, matched_blocks
from cortide.sections import as_list
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimator import Counts
from cortide.study.designs.common.matching import can_match, group_labels, is_per_trial, size_for
from cortide.study.measures.base import Measure
from cortide.study.measures.levels import MapMeasure
from cortide.study.settings.study import Study
from cortide.wording import counted
from cortide_runtime.errors import listing

_NOISE_ESTIMATES = {
    "trials": "the average with every other trial inverted",
    "baseline": "the baseline",
    "neighbours": "the neighbouring bins",
}


def corrections(
    design: Design, study: Study, counts: dict[str, Counts], circular: list[str], *, mirrored: bool
) -> list[str]:
    matching, said = design.matching, _matching(design, study, counts)
    if matching.too_short:
        is_cut = design.between and can_match(design, study) and not design.test.min_windows
        why = ", rather than cut all the others to their length" if is_cut else ""
        said.append(
            f"The test left out {counted(len(matching.too_short), 'subject')} with fewer than "
            f"{matching.floor} windows{why}."
        )
    for each in (x for x in design.predictors if x.source == "participants"):
        wanted = set(counts) & set(as_list(design.test.where.get("subject", list(counts))))
        if lacking := wanted - set(each.values):
            said.append(
                f"The test left out {counted(len(lacking), 'subject')} without {each.name}."
            )
    said += design.remarks
    if getattr(design.measure, "level", "") == "vertex" and "hemisphere" in design.differing:
        said.append("Each vertex was paired with that nearest its mirror image.")
    if mirrored:
        said.append(
            "Each hemisphere's value was the mean of its own and of the other's with the sensors' "
            "left and right exchanged, so that the shared head model's asymmetry cancelled."
        )
    if circular and not design.test.pool:
        said.append(
            f"The places chosen by {listing(circular)} were not independent of this test, so it "
            "was corrected over all places."
        )
    return said + design.measure.cautions()


def _matching(design: Design, study: Study, counts: dict[str, Counts]) -> list[str]:
    estimator, per_trial = design.estimator, is_per_trial(design, study)
    if not design.test.match:
        return ["Counts were not matched, so unequal numbers of windows can pass for an effect."]
    kept = (
        counts[x]
        for x in group_labels(design, list(counts)).index
        if x not in design.matching.too_short
    )
    sized = [
        (estimator.size or size_for(x.values(), per_trial=per_trial, single=estimator.single), x)
        for x in kept
        if estimator.match
    ]
    if not any(size for size, _ in sized):
        return []
    how = "one block" if estimator.single else "the mean over blocks"
    if per_trial:
        said = [
            f"Trials differed in their numbers of windows, so each was {how} of equally many. "
            "Those with too few for a block were left out."
        ]
    elif estimator.size is None:
        said = [
            f"Counts differed, so each side was {how} of equally many windows, within each subject."
        ]
    else:
        said = [
            f"Counts differed, so each subject's value was {how} of {estimator.size.windows} "
            "windows."
        ]
        if getattr(design.measure, "needs_sources", False) and not estimator.fixed:
            said.append("An adaptive inverse was fitted anew to each block.")
    if estimator.single:
        share = 1 - _share_used(sized, per_trial=per_trial)
        said.append(
            f"That left out {share:.0%} of the windows, since their number biases the measure."
        )
    return said


def _share_used(sized: list[tuple[Size | None, Counts]], *, per_trial: bool) -> float:
    """By one block of each set, or of each trial."""
    used = total = 0
    for size, counts in sized:
        for whole in counts.values():
            for unit in whole.by_trial() if per_trial else [whole]:
                blocks = matched_blocks(unit, size, single=True) if size else [unit.rows]
                used, total = used + sum(map(len, blocks)), total + len(unit)
    return used / total


def fixed_filters(design: Design, study: Study) -> dict[str, dict[str, Any]]:
    """For each measure that went through another filter than its own table did: its ``method``,
    and whether that was because the beamformer ``cancelled`` its source."""
    controls = design.controls
    predictors = (name for name in controls.predictors if name not in controls.adaptive)
    return {
        name: {
            "method": study.fixed_inverse_of(name).method,
            "cancelled": name in controls.cancelled,
        }
        for name in (*design.estimator.fixed, *predictors)
    }


def filter_corrections(design: Design, study: Study) -> list[str]:
    said = []
    for name, taken in fixed_filters(design, study).items():
        fixed, needs = study.fixed_inverse_of(name), study.computed[name].needs
        how = f"{solver_of(fixed.method).name} with "
        how += "the shared noise covariance" if fixed.noise else "white sensor noise"
        if needs.filter == "parcels" and needs.sums_components:
            how += ", and each parcel's three main components under the head model"
        why = "So that no subject's own signals shaped the inverse"
        if taken["cancelled"]:
            why = "Since the beamformer cancelled its main source"
        said.append(f"{why}, {name} was taken through a fixed filter: {how}.")
    return said


def noise_corrections(estimates: Collection[str], measure: Measure) -> list[str]:
    """``estimates`` are the ways in which the noise was found."""
    if not (ways := [words for way, words in _NOISE_ESTIMATES.items() if way in estimates]):
        return []
    by_parcel = isinstance(measure, MapMeasure) and measure.computed_level == "parcel"
    return [
        "Each side was the squared magnitude of the average less the noise that averaging left, "
        f"estimated from {' or '.join(ways)}, without clipping at 0"
        f"{', as a mean over each parcel' if by_parcel else ''}."
    ]


def why_invalid(design: Design, circular: list[str]) -> str:
    if design.reference.kind == "chance" and not design.measure.chance.exists:
        return design.measure.chance.words
    if circular and design.test.pool:
        return (
            f"its places were chosen by {listing(circular)}, from the data that it tests. Name "
            "them under where, or choose by a contrast that treats this one's sides alike"
        )
    return ""
