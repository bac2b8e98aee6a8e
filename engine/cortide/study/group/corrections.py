"""In words: what was done to make a test valid, or why nothing can."""

from collections.abc import Collection
from typing import Any

from cortide.inverse.solvers import SOLVERS
from cortide.study.group.matching import Ground
from cortide.study.measures.base import MapMeasure, Measure
from cortide.study.settings.sides import Sides, compares_subjects
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Model
from cortide.study.subject.safeguards import is_filtered_amplitude
from cortide_runtime.errors import listing

_NOISE_ESTIMATES = {
    "trials": "the average with every other trial inverted",
    "baseline": "the baseline",
    "neighbours": "the neighbouring bins",
}


def corrections(
    sides: Sides, ground: Ground, matched: bool, circular: list[str], *, mirrored: bool
) -> list[str]:
    test, chance, b = sides.test, sides.measure.chance, getattr(sides.test, "b", None)
    said = [_matching(ground, sides)] if matched else []
    if not test.match:
        said.append(
            "Counts were not matched, so unequal numbers of windows can pass for an effect."
        )
    if ground.too_short:
        said.append(f"{len(ground.too_short)} left out with fewer than {ground.floor} windows.")
    if sides.against_chance and chance.exists:
        taken = (
            ""
            if b == "chance"
            else f"{b:g} is not this measure's level in noise, and was taken to mean chance. "
        )
        said.append(f"{taken}Chance is {chance.words}.")
    if getattr(test, "groups", None) and getattr(test, "statistic", None) != "log_f":
        said.append("Groups are compared by Welch's statistic, which allows unequal variances.")
    if getattr(test, "covariate", None) and ground.unequal:
        said.append("The correlation is studentised, which allows unequal variances.")
    if isinstance(test, Model):
        said.append(
            "Errors come from leaving out one subject at a time, so they allow for subjects' own "
            "slopes. The correction counts every place, whichever formula won there."
        )
    if getattr(sides.measure, "level", "") == "vertex" and "hemisphere" in sides.differing:
        said.append("Each vertex is paired with that nearest its mirror image.")
    if mirrored:
        said.append(
            "Each hemisphere's value is the mean of its own and of the other's with the sensors' "
            "left and right exchanged, so that the shared head model's asymmetry cancels."
        )
    if circular and not test.pool:
        said.append(
            f"The places chosen by {listing(circular)} are not independent of this test, so it is "
            "corrected over all places."
        )
    return said + sides.measure.cautions()


def _matching(ground: Ground, sides: Sides) -> str:
    size, how = ground.demand.size, "one block" if ground.demand.single else "the mean over blocks"
    if getattr(sides.measure, "per_trial", False):
        return (
            f"Trials differ in their numbers of windows, so each is {how} of equally many. Those "
            "with too few for a block are left out."
        )
    if size is None:
        return f"Counts differ, so each side is {how} of equally many windows, within each subject."
    adapts = getattr(sides.measure, "needs_sources", False) and not ground.demand.fixed
    refit = " An adaptive inverse is fitted anew to each block." if adapts else ""
    return f"Counts differ, so each subject's value is {how} of {size.windows} windows.{refit}"


def fixed_filters(sides: Sides, study: Study, ground: Ground) -> dict[str, dict[str, Any]]:
    """For each measure that went through another filter than its own table did: its ``method``,
    and whether that was because the beamformer ``cancelled`` its source."""
    controls, between = ground.controls, compares_subjects(sides, study)
    predictors = (name for name in controls.predictors if name not in controls.adaptive)
    return {
        name: {
            "method": study.fixed_inverse_of(name).method,
            "cancelled": not (between and is_filtered_amplitude(name, study)),
        }
        for name in (*ground.demand.fixed, *predictors)
    }


def filter_corrections(sides: Sides, study: Study, ground: Ground) -> list[str]:
    said = []
    for name, taken in fixed_filters(sides, study, ground).items():
        fixed, needs = study.fixed_inverse_of(name), study.computed[name].needs
        how = f"{SOLVERS[fixed.method].name} with "
        how += "the shared noise covariance" if fixed.noise else "white sensor noise"
        if needs.filter == "parcels" and needs.sums_components:
            how += ", and each parcel's three main components under the head model"
        why = "So that no subject's own signals shape the inverse"
        if taken["cancelled"]:
            why = "Since the beamformer cancelled its main source"
        said.append(f"{why}, {name} is taken through a fixed filter: {how}.")
    return said


def noise_corrections(estimates: Collection[str], measure: Measure) -> list[str]:
    """``estimates`` are the ways in which the noise was found."""
    if not (ways := [words for way, words in _NOISE_ESTIMATES.items() if way in estimates]):
        return []
    by_parcel = isinstance(measure, MapMeasure) and measure.level == "parcel"
    return [
        "Each side is the squared magnitude of the average less the noise that averaging left, "
        f"estimated from {' or '.join(ways)}, without clipping at 0"
        f"{', as a mean over each parcel' if by_parcel else ''}."
    ]


def counts_offset(sides: Sides, study: Study) -> bool:
    """Whether an amplifier's constant offset, which subjects share, would pass for a response."""
    measure, band = sides.measure, study.preprocess.band
    alone = sides.against_chance or getattr(sides.test, "b", None) == 0
    averaged = measure.kind in ("evoked", "dipole") and getattr(measure, "baseline", None) is None
    return alone and averaged and not sides.between and not (band and band[0] > 0)


def why_invalid(sides: Sides, circular: list[str]) -> str:
    if sides.against_chance and not sides.measure.chance.exists:
        return sides.measure.chance.words
    if circular and sides.test.pool:
        return (
            f"its places were chosen by {listing(circular)}, from the data that it tests. Name "
            "them under where, or choose by a contrast that treats this one's sides alike"
        )
    return ""
