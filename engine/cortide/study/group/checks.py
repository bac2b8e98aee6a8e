"""Check a study's tests against its measures and subjects, before any work starts."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any

from cortide.study.results.scales import LOG
from cortide.study.settings.participants import participant_column
from cortide.study.settings.study import Study
from cortide.study.settings.tests import (
    Contrast,
    Side,
    Test,
    as_selector,
    cell_selectors,
    measure_named,
)
from cortide_runtime.errors import InputError, check_choice, naming

_PLACE_KEYS = (
    "subject",
    "hemisphere",
    "parcel",
    "channel",
    "vertex",
    "point",
    "seed",
    "target",
    "seed_hemisphere",
    "target_hemisphere",
)


def test_checks(
    study: Study, conditions: list[str], subjects: list[str]
) -> list[Callable[[], object]]:
    def check(section: str, name: str, test: Any) -> None:
        earlier = list(takewhile(lambda other: other != name, study.contrasts))
        with naming(f"{section}.{name}"):
            if len(subjects) < 2:
                raise InputError("This is a test across subjects, and there is only one.")
            for other in test.within or ():
                check_choice("within names an earlier contrast, so it", other, earlier)
            if section == "contrasts":
                _check_contrast(test, study, conditions, subjects)
            else:
                for side in cell_selectors(test) if section == "anovas" else [{}]:
                    _checked(test, side, study, conditions)

    sections = ("contrasts", "anovas", "models")
    return [
        partial(check, s, name, test) for s in sections for name, test in getattr(study, s).items()
    ]


def _checked(test: Test, side: Side, study: Study, conditions: list[str]) -> dict:
    """The side as a selector. Labels that only the results can show are checked then."""
    name = measure_named(test, side if isinstance(side, dict) else {}, study.measures)
    labels = study.measures[name].labels(conditions)
    selector = test.where | as_selector(side, {k: v for k, v in labels.items() if v})
    for key, wanted in selector.items():
        check_choice("A key of the selection", key, [*labels, "measure", *_PLACE_KEYS])
        for label in wanted if isinstance(wanted, list) else [wanted]:
            if labels.get(key):
                check_choice(key, label, labels[key])
    return selector


def _check_contrast(
    contrast: Contrast, study: Study, conditions: list[str], subjects: list[str]
) -> None:
    sides = list(contrast.across or [contrast.a])
    name = measure_named(contrast, sides[0] if isinstance(sides[0], dict) else {}, study.measures)
    measure = study.measures[name]
    if contrast.b in ("surrogate", "baseline") and contrast.b not in (
        *measure.references(),
        *conditions,
    ):
        raise InputError(f"Set {contrast.b} under [measures.{name}] to test against it.")
    chance = contrast.b == "chance" and "chance" not in conditions
    if isinstance(contrast.b, str | dict) and not chance and contrast.b not in measure.references():
        sides.append(contrast.b)
    if not measure.chance.exists and (chance or (contrast.b == 0 and measure.scale is LOG)):
        raise InputError(f"{name} is always above 0, and {measure.chance.words}.")
    if (
        chance
        and measure.chance.surrogate is None
        and (contrast.index or contrast.statistic == "log_f")
    ):
        raise InputError(f"The chance level of {name} is 0, so a ratio to it cannot be tested.")
    if contrast.correction == "tfce" and measure.kind == "connectivity":
        raise InputError('Pairs have no TFCE. Use "cluster", which is the network-based statistic.')
    selectors = [_checked(contrast, side, study, conditions) for side in sides]
    if any(selectors.count(s) > 1 or set(s) != set(selectors[0]) for s in selectors):
        raise InputError("The sides must name the same dimensions, and differ in their labels.")
    if column := contrast.groups or contrast.covariate:
        with warnings.catch_warnings(action="ignore"):
            known = participant_column(
                study.participants, column, subjects, numeric=not contrast.groups
            )
        for level in contrast.levels or ():
            check_choice("A level", level, sorted(set(known.dropna())))
