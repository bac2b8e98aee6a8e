"""From a user's arrays to a design over the places that can be tested."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cortide.stats.blocks import Values, as_values, by_block, per_place, with_leading
from cortide.stats.designs import Design, Shuffles, SignFlips, Statistic, WithinSubjects
from cortide_runtime.errors import InputError, check_choice, warn

STATISTICS = ("t", "F", "log_f")


def make_design(
    a: Any,
    b: Any,
    groups: Any,
    covariate: Any,
    repeated: bool,
    statistic: Statistic | None,
    equal_var: bool = True,
) -> tuple[Design, np.ndarray]:
    """The design, and a mask in the places' own shape of those that it holds."""
    if sum([b is not None, groups is not None, covariate is not None, repeated]) > 1:
        raise InputError("Give at most one of b, groups, covariate and repeated.")
    values = as_values(a)
    if b is not None:
        if np.shape(b) != values.shape:
            raise InputError(
                f"Paired data need one shape, not {values.shape} and {np.shape(b)}. For "
                "independent groups, stack them and give groups=."
            )
        values = by_block(lambda *pair: np.stack(pair, axis=1), values, as_values(b))
    leading = 1 + (b is not None or repeated)
    if values.ndim < leading or min(values.shape[:leading]) < 2 or not values.size:
        raise InputError(f"A test needs two or more subjects, and the shape is {np.shape(a)}.")
    shape = values.shape[leading:]
    values = by_block(_finite, with_leading(values, *values.shape[:leading]))
    design = _design(values, groups, covariate, repeated, statistic)
    design = replace(design, equal_var=equal_var) if isinstance(design, Shuffles) else design
    # Sign flips stay valid when a subject lacks a place, as with a bad channel.
    lenient = isinstance(design, SignFlips) and not callable(design.statistic)
    tested = per_place(partial(_testable, lenient), values)
    if not tested.any():
        raise InputError("No place has values that vary across the subjects. Check the data.")
    if not tested.all():
        warn(f"{(~tested).sum()} places have missing values or no variance, and were not tested.")
    if isinstance(values, np.ndarray):
        values = values[..., tested]
    elif not tested.all():
        values = by_block(lambda part: part[..., _testable(lenient, part)], values)
    return replace(design, values=values), tested.reshape(shape)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(values), np.nan, values)


def _design(
    values: Values, groups: Any, covariate: Any, repeated: bool, statistic: Statistic | None
) -> Design:
    design: Design
    if repeated:
        design, allowed = WithinSubjects(values, "F"), ["F"]
    elif covariate is not None:
        levels, labels = np.unique(
            _per_subject("covariate", covariate, values), return_inverse=True
        )
        if (
            levels.dtype.kind not in "iuf"
            or not np.isfinite(levels).all()
            or len(levels) < 2
            or len(values) < 4
        ):
            raise InputError(
                "A covariate needs numbers that vary, for each of four or more subjects."
            )
        design, allowed = Shuffles(values, "t", labels, levels.astype(float)), ["t", "F"]
    elif groups is not None:
        given = _per_subject("groups", groups, values).tolist()
        order = {name: index for index, name in enumerate(dict.fromkeys(given))}
        labels = np.array([order[name] for name in given])
        if len(order) < 2 or np.bincount(labels).min() < 2:
            raise InputError("groups needs two or more groups, each of two or more subjects.")
        design, allowed = (
            Shuffles(values, "t", labels),
            list(STATISTICS) if len(order) == 2 else ["F"],
        )
    else:
        design, allowed = SignFlips(values, "t"), list(STATISTICS[: values.ndim])
    if statistic is not None and not callable(statistic):
        check_choice("The statistic of this design", statistic, allowed)
    if statistic == "log_f" and per_place(_count_not_positive, values).any():
        raise InputError("log_f is the log ratio of mean powers, so all values must be above 0.")
    return replace(design, statistic=statistic or allowed[0])


def _count_not_positive(values: np.ndarray) -> np.ndarray:
    return (values <= 0).reshape(-1, values.shape[-1]).sum(axis=0)


def _per_subject(name: str, given: Any, values: Values) -> np.ndarray:
    if np.shape(given) != (len(values),):
        raise InputError(f"{name} needs one entry for each of the {len(values)} subjects.")
    return np.asarray(given)


def _testable(lenient: bool, values: np.ndarray) -> np.ndarray:
    largest = np.abs(np.nan_to_num(values)).reshape(-1, values.shape[-1]).max(axis=0)
    changes = values[:, 1:] - values[:, :1] if values.ndim == 3 else values[:, None]
    known = np.isfinite(changes)
    highest = np.where(known, changes, -np.inf).max(axis=0)
    lowest = np.where(known, changes, np.inf).min(axis=0)
    varies = (highest - lowest > 1e-13 * largest).any(axis=0)
    return varies & (known.mean(axis=(0, 1)) > 0.5 if lenient else known.all(axis=(0, 1)))
