"""From a user's arrays to a design over the places that can be tested."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cortide.stats.blocks import Values, as_values, by_block, per_place, with_leading
from cortide.stats.designs import (
    Design,
    LabelPermutations,
    SignFlips,
    Statistic,
    WithinSubjects,
    differences,
)
from cortide.stats.linear_model import FlippedModel, PermutedModel
from cortide.stats.regressors import covariate_values, group_numbers, make_regressors
from cortide_runtime.errors import InputError, check_choice, warn

STATISTICS = ("t", "F", "log_f")
Mask = Callable[[np.ndarray], np.ndarray]  # from some places' values, those that can be tested


def make_design(
    a: Any,
    b: Any = None,
    *,
    repeated: bool = False,
    statistic: Statistic | None = None,
    equal_var: bool = True,
    **between: Any,
) -> tuple[Design, np.ndarray]:
    """The design, and a mask in the places' own shape of those that it holds.

    ``between`` may have groups, covariate, adjust and blocks.
    """
    between = {name: column for name, column in between.items() if column is not None}
    if repeated and (between or b is not None):
        raise InputError(
            "repeated=True cannot be combined with b, groups, covariate, adjust or blocks. To test "
            "conditions and groups together, use rm_anova."
        )
    values, shape = _values(a, b, repeated=repeated)
    design: Design
    if between:
        if b is not None and statistic == "log_f":
            raise InputError("log_f compares a with b, or two groups, and cannot do both at once.")
        values = by_block(differences, values)
        design, allowed = _between_subjects(values, statistic, equal_var, between)
    elif repeated:
        design, allowed = WithinSubjects(values, "F"), ["F"]
    else:
        design, allowed = SignFlips(values, "t"), ["t", "F"] if b is None else list(STATISTICS)
    if statistic is not None and not callable(statistic):
        check_choice("The statistic of this design", statistic, allowed)
    if statistic == "log_f" and per_place(_count_not_positive, values).any():
        raise InputError("log_f is the log ratio of mean powers, so all values must be above 0.")
    design = replace(design, statistic=statistic or allowed[0])
    values, tested = testable(design.values, design.can_test)
    return replace(design, values=values), tested.reshape(shape)


def _values(a: Any, b: Any, *, repeated: bool) -> tuple[Values, tuple[int, ...]]:
    """The values with their places flattened to one axis, and the places' original shape."""
    values = as_values(a)
    if b is not None:
        if (b := as_values(b)).shape != values.shape:
            raise InputError(
                f"Paired data need one shape, not {values.shape} and {b.shape}. For "
                "independent groups, stack them and give groups=."
            )
        values = by_block(lambda *pair: np.stack(pair, axis=1), values, b)
    leading = 2 if b is not None or repeated else 1
    if values.ndim < leading or min(values.shape[:leading]) < 2 or not values.size:
        raise InputError(f"A test needs two or more subjects, and the shape is {np.shape(a)}.")
    return by_block(nan_for_infinite, with_leading(values, *values.shape[:leading])), values.shape[
        leading:
    ]


def nan_for_infinite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(values), np.nan, values)


def _between_subjects(
    values: Values, statistic: Statistic | None, equal_var: bool, between: dict[str, Any]
) -> tuple[Design, list[str]]:
    """The design, and the statistics that it allows.

    Groups alone, or a covariate alone, have a faster form than the linear model.
    """
    count, is_plain = len(values), set(between) in ({"groups"}, {"covariate"})
    is_custom = callable(statistic) or statistic == "log_f"
    if is_custom and not is_plain:
        raise InputError('With adjust, blocks or an interaction, the statistic is "t" or "F".')
    complete = is_custom or not per_place(lambda part: np.isnan(part).any(axis=0), values).any()
    # Unequal variances need the linear model even in groups of equal size. Welch's t is then the
    # pooled one, but it still has heavier tails than its permutations have.
    if is_plain and complete and (is_custom or equal_var):
        if "covariate" in between:
            covariate = covariate_values(between["covariate"], count)
            levels, labels = np.unique(covariate, return_inverse=True)
            design = LabelPermutations(values, "t", labels, covariate=levels, equal_var=equal_var)
            return design, ["t", "F"]
        labels = group_numbers(between["groups"], count)
        allowed = list(STATISTICS) if labels.max() == 1 else ["F"]
        return LabelPermutations(values, "t", labels, equal_var=equal_var), allowed
    regressors = make_regressors(count, **between)
    model = PermutedModel if {"groups", "covariate"} & set(between) else FlippedModel
    allowed = ["t", "F"] if regressors.tested.shape[1] == 1 else ["F"]
    return model(with_leading(values, count, 1), "t", regressors, equal_var), allowed


def _count_not_positive(values: np.ndarray) -> np.ndarray:
    return (values <= 0).reshape(-1, values.shape[-1]).sum(axis=0)


def testable(values: Values, mask: Mask) -> tuple[Values, np.ndarray]:
    """The values at the places that can be tested, and the mask of those."""
    tested = per_place(mask, values)
    if not tested.any():
        raise InputError("No place has values that vary across the subjects. Check the data.")
    if tested.all():
        return values, tested
    if (count := (~tested).sum()) == 1:
        warn("One place has missing values or no variance, and was not tested.")
    else:
        warn(f"{count} places have missing values or no variance, and were not tested.")
    return by_block(lambda part: part[..., mask(part)], values), tested
