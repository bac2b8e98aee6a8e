"""ANOVA of factors within subjects, and of one between them, for many places at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, stats

from cortide.stats.blocks import as_values, by_block, per_place, with_leading
from cortide.stats.corrections import ADJUSTMENTS, adjust
from cortide.stats.designs import Design, varies
from cortide.stats.inputs import finite, testable
from cortide.stats.labelled import labelled_sides
from cortide.stats.linear_model import FlippedModel, LinearModel, PermutedModel
from cortide.stats.permutation import PermutationResult, scattered
from cortide.stats.regressors import Regressors, make_regressors
from cortide.stats.terms import Term
from cortide_runtime.errors import InputError, check_choice

Permute = Callable[[Design, np.ndarray], PermutationResult]  # from a term, and its places' mask


@dataclass(frozen=True, eq=False)
class AnovaResult:
    table: xr.Dataset  # terms x places
    permuted: dict[str, PermutationResult]  # by term, if there was a permutation test

    @property
    def p_corrected(self) -> np.ndarray:
        return self.table["p_corrected"].values


def rm_anova(
    values: Any,
    *,
    factors: Sequence[str] = ("condition",),
    groups: Any = None,
    equal_var: bool = True,
    correction: str = "fdr",
) -> xr.Dataset:
    """A repeated-measures ANOVA at each place or, with ``groups``, a mixed one.

    Parameters
    ----------
    values : array
        Subjects x levels (x the second factor's levels) x places.
    factors : sequence of str
        The names of the one or two factors within subjects.
    groups : array, optional
        Each subject's level of the factor "group". Main effects weight the groups alike.
    equal_var : bool
        If false, the groups may differ in variance.
    correction : {"fdr", "bonferroni", "none"}
        Over the places, for each term.

    Returns
    -------
    xarray.Dataset
        Terms x places. ``p`` has Greenhouse and Geisser's correction. Any labels are coordinates.
    """
    check_choice("correction", correction, ADJUSTMENTS)
    factors = [factors] if isinstance(factors, str) else factors
    options = {"groups": groups, "equal_var": equal_var, "correction": correction}
    values, _, given = labelled_sides(values, n_leading=1 + len(factors), groups=groups)
    table = factorial_test(values, factors=factors, **options).table
    if given is None:
        return table
    places = given.places
    dims = dict(zip(places.dims, table["p"].dims[1:], strict=True))
    along = {k: x for k, x in places.coords.items() if x.ndim == 1 and k not in table.variables}
    return table.assign_coords({k: (dims[x.dims[0]], x.values) for k, x in along.items()})


def factorial_test(
    values: Any,
    *,
    factors: Sequence[str],
    correction: str | Permute,
    equal_var: bool = True,
    group_factor: str = "group",
    **between: Any,
) -> AnovaResult:
    """As ``rm_anova``. ``between`` may have groups, adjust and blocks."""
    values, has_groups = as_values(values), between.get("groups") is not None
    levels, places = values.shape[1 : 1 + len(factors)], values.shape[1 + len(factors) :]
    enough = len(factors) in (1, 2) or (has_groups and not factors)
    if not enough or len(levels) < len(factors) or min(levels, default=2) < 2:
        raise InputError(
            "Name one or two factors, each an axis of two or more levels after the subjects."
        )
    if len(values) < 2:
        raise InputError(f"A test needs two or more subjects, and the shape is {values.shape}.")
    cells = by_block(finite, with_leading(values, len(values), math.prod(levels)))
    of_groups = make_regressors(len(values), **between)
    whole = (PermutedModel if has_groups else FlippedModel)(cells, "F", of_groups, equal_var)
    cells, tested = testable(
        cells, lambda part: varies(part if factors else part[:, 0]) & whole.estimable(part)
    )
    tested, total = tested.reshape(places), per_place(_total_squares, cells)
    terms: dict[str, LinearModel] = {}
    by_name = factorial_terms(factors, levels, of_groups, group_factor if has_groups else "")
    for name, each in by_name.items():
        responses = by_block(partial(np.matmul, each.contrasts), cells)
        model = PermutedModel if has_groups and each.regressors is of_groups else FlippedModel
        terms[name] = model(responses, "F", each.regressors, equal_var)
    rows, permuted = [], {}
    for name, term in terms.items():
        row = {key: scattered(column, tested) for key, column in _columns(term, total).items()}
        if callable(correction):
            found = permuted[name] = correction(term, tested)
            p = {"p": found.p, "p_corrected": found.p_corrected}
            row |= {key: np.where(np.isnan(row["F"]), np.nan, x) for key, x in p.items()}
        else:
            row["p_corrected"] = adjust(row["p"], correction)
        rows.append(row)
    dims = [
        "term",
        *(["place"] if len(places) == 1 else map("place_{}".format, range(len(places)))),
    ]
    columns = {key: (dims, [row[key] for row in rows]) for key in rows[0]}
    return AnovaResult(xr.Dataset(columns, {"term": list(terms)}), permuted)


def factorial_terms(
    factors: Sequence[str], levels: Sequence[int], of_groups: Regressors, group_factor: str
) -> dict[str, Term]:
    """Main effects first. ``group_factor`` is empty if there are no groups."""
    of_means, terms = _equally_weighted(of_groups) if group_factor else of_groups, {}
    for names, contrasts in _contrasts(factors, levels).items():
        if names:
            terms[":".join(names)] = Term(contrasts, of_means)
        if group_factor:
            terms[":".join([*names, group_factor])] = Term(contrasts, of_groups)
    return dict(sorted(terms.items(), key=lambda term: term[0].count(":")))


def _contrasts(factors: Sequence[str], levels: Sequence[int]) -> dict[tuple[str, ...], np.ndarray]:
    """Orthonormal contrasts x cells, for each set of the factors. The empty set has the mean."""
    found = {}
    for size in range(len(factors) + 1):
        for names in combinations(factors, size):
            each = [
                linalg.helmert(count) if name in names else np.full((1, count), count**-0.5)
                for name, count in zip(factors, levels, strict=True)
            ]
            found[names] = np.eye(1)
            for steps in each:
                found[names] = np.kron(found[names], steps)
    return found


def _equally_weighted(of_groups: Regressors) -> Regressors:
    """For the mean of the groups' means: their columns sum to 0 over the levels."""
    last = 1 - of_groups.tested.sum(axis=1, keepdims=True)
    nuisance = np.c_[of_groups.tested - last, of_groups.nuisance[:, 1:]]
    return replace(of_groups, tested=of_groups.nuisance[:, :1], nuisance=nuisance)


def _total_squares(cells: np.ndarray) -> np.ndarray:
    whole = np.where(np.isnan(cells).any(axis=1, keepdims=True), np.nan, cells)
    return np.nansum((whole - np.nanmean(whole, axis=(0, 1))) ** 2, axis=(0, 1))


def _columns(term: LinearModel, total: np.ndarray) -> dict[str, np.ndarray]:
    fitted = term.fitted
    has_error = np.where(fitted.error > 1e-24 * total, 1, np.nan)
    f, epsilon = fitted.f * has_error, fitted.epsilon * has_error
    df1, df2 = np.full(len(f), float(term.dfs[0])), fitted.df * term.values.shape[1]
    p = stats.f.sf(f, epsilon * df1, epsilon * df2)
    columns = {"F": f, "df1": df1, "df2": df2, "epsilon": epsilon}
    columns |= {"p_sphericity_assumed": stats.f.sf(f, df1, df2), "p": p, "p_corrected": p}
    columns["eta_squared"] = fitted.explained / total
    columns["partial_eta_squared"] = fitted.explained / (
        fitted.explained + fitted.error * has_error
    )
    return columns
