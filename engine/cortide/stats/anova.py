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
from cortide.stats.inputs import nan_for_infinite, testable
from cortide.stats.labelled import labelled_sides
from cortide.stats.linear_model import FlippedModel, LinearModel, PermutedModel
from cortide.stats.permutation import PermutationResult, at_all_places
from cortide.stats.regressors import Regressors, make_regressors
from cortide.stats.terms import Term
from cortide_runtime.errors import InputError, check_choice

_NO_ERROR = 1e-24  # of the total sum of squares; a smaller error is rounding, and gives no F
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
    """Compute a repeated-measures ANOVA at each place or, with ``groups``, a mixed one.

    Parameters
    ----------
    values : array, shape (n_subjects, n_levels, ...), or list of lists
        One axis for each factor follows the subjects, and then come any axes of places. A list of
        lists of maps, source estimates or Evoked is subjects x conditions. NaN marks a place that a
        subject lacks.
    factors : sequence of str
        The names of the one or two factors within subjects, in the order of their axes.
    groups : array, shape (n_subjects,), or None
        Each subject's level of a factor between subjects, which is called ``"group"``. Main
        effects weight the groups alike (type III). With None, there is no such factor.
    equal_var : bool
        Whether the groups are assumed to have the same variance. If not, ``F`` and ``p`` are
        Welch's, and ``p_corrected`` is stricter than a correction of ``p``: it caps ``df2`` at its
        median over the places and, to compare three or more groups, at that of the smallest group.
    correction : {"fdr", "bonferroni", "none"}
        The correction over the places, which is made for each term by itself.

    Returns
    -------
    xarray.Dataset
        Its dimensions are ``term`` and ``place`` (or ``place_0``, ``place_1`` and so on), and any
        labels of the places are coordinates. An interaction's name joins its factors with a colon.
        The variables are ``F``, ``df1``, ``df2``, ``epsilon``, ``p_sphericity_assumed``, ``p``,
        ``p_corrected``, ``eta_squared`` and ``partial_eta_squared``. ``p`` has the
        Greenhouse-Geisser correction, which multiplies ``df1`` and ``df2`` by ``epsilon``.

    Examples
    --------
    Twelve subjects have three conditions at four places. The conditions differ at the first.

    >>> values = np.random.default_rng(0).standard_normal((12, 3, 4))
    >>> values[:, :, 0] += [0, 1, 2]
    >>> table = ct.stats.rm_anova(values)
    >>> (table["p_corrected"].sel(term="condition") <= 0.05).values.tolist()
    [True, False, False, False]
    """
    check_choice("correction", correction, ADJUSTMENTS)
    factors = [factors] if isinstance(factors, str) else factors
    options = {"groups": groups, "equal_var": equal_var, "correction": correction}
    values, _, labelled = labelled_sides(values, n_leading=1 + len(factors), groups=groups)
    table = factorial_test(values, factors=factors, **options).table
    if labelled is None:
        return table
    places = labelled.places
    dims = dict(zip(places.dims, table["p"].dims[1:], strict=True))
    along = {
        k: coord
        for k, coord in places.coords.items()
        if coord.ndim == 1 and k not in table.variables
    }
    return table.assign_coords(
        {k: (dims[coord.dims[0]], coord.values) for k, coord in along.items()}
    )


def factorial_test(
    values: Any,
    *,
    factors: Sequence[str],
    correction: str | Permute,
    equal_var: bool = True,
    group_factor: str = "group",
    **between: Any,
) -> AnovaResult:
    """The ANOVA behind ``rm_anova``. ``between`` may have groups, adjust and blocks.

    If ``correction`` is a function, each term's p-values come from that permutation test.
    """
    values, has_groups = as_values(values), between.get("groups") is not None
    levels, places = values.shape[1 : 1 + len(factors)], values.shape[1 + len(factors) :]
    enough = len(factors) in (1, 2) or (has_groups and not factors)
    if not enough or len(levels) < len(factors) or min(levels, default=2) < 2:
        raise InputError(
            "Name one or two factors, each an axis of two or more levels after the subjects."
        )
    if len(values) < 2:
        raise InputError(f"A test needs two or more subjects, and the shape is {values.shape}.")
    cells = by_block(nan_for_infinite, with_leading(values, len(values), math.prod(levels)))
    group_regressors = make_regressors(len(values), **between)
    full_model = (PermutedModel if has_groups else FlippedModel)(
        cells, "F", group_regressors, equal_var
    )
    cells, tested = testable(
        cells, lambda part: varies(part if factors else part[:, 0]) & full_model.estimable(part)
    )
    tested, total = tested.reshape(places), per_place(_total_squares, cells)
    terms: dict[str, LinearModel] = {}
    by_name = factorial_terms(factors, levels, group_regressors, group_factor if has_groups else "")
    for name, definition in by_name.items():
        responses = by_block(partial(np.matmul, definition.contrasts), cells)
        model = (
            PermutedModel
            if has_groups and definition.regressors is group_regressors
            else FlippedModel
        )
        terms[name] = model(responses, "F", definition.regressors, equal_var)
    rows, permuted = [], {}
    for name, term in terms.items():
        row = {key: at_all_places(column, tested) for key, column in _columns(term, total).items()}
        if callable(correction):
            result = permuted[name] = correction(term, tested)
            p = {"p": result.p, "p_corrected": result.p_corrected}
            row |= {key: np.where(np.isnan(row["F"]), np.nan, column) for key, column in p.items()}
        elif has_groups and not equal_var and correction != "none":
            row["p_corrected"] = adjust(_p_with_capped_df(term, row), correction)
        else:
            row["p_corrected"] = adjust(row["p"], correction)
        rows.append(row)
    place_dims = ["place"] if len(places) == 1 else [f"place_{i}" for i in range(len(places))]
    dims = ["term", *place_dims]
    columns = {key: (dims, [row[key] for row in rows]) for key in rows[0]}
    return AnovaResult(xr.Dataset(columns, {"term": list(terms)}), permuted)


def _p_with_capped_df(term: LinearModel, columns: dict[str, np.ndarray]) -> np.ndarray:
    """The p-values when no place has more degrees of freedom than the median place.

    Where a small group's variance comes out low by chance, Welch's F and its degrees of freedom are
    both too high. A correction over many places would pick out just those places. Among three or
    more groups, the far tail of F can be as heavy as the smallest group alone would make it.
    """
    cap = np.nanmedian(columns["df2"])
    if term.regressors.tested.shape[1] > 1 and np.isfinite(columns["F"]).sum() > 1:
        smallest_group = np.bincount(term.regressors.variance_groups).min()
        cap = min(cap, (smallest_group - 1) * term.values.shape[1])
    epsilon, df2 = columns["epsilon"], np.minimum(columns["df2"], cap)
    return stats.f.sf(columns["F"], epsilon * columns["df1"], epsilon * df2)


def factorial_terms(
    factors: Sequence[str], levels: Sequence[int], group_regressors: Regressors, group_factor: str
) -> dict[str, Term]:
    """The terms by name, main effects first. ``group_factor`` is empty if there are no groups."""
    mean_regressors, terms = (
        _equally_weighted(group_regressors) if group_factor else group_regressors,
        {},
    )
    for names, contrasts in _contrasts(factors, levels).items():
        if names:
            terms[":".join(names)] = Term(contrasts, mean_regressors)
        if group_factor:
            terms[":".join([*names, group_factor])] = Term(contrasts, group_regressors)
    return dict(sorted(terms.items(), key=lambda term: term[0].count(":")))


def _contrasts(factors: Sequence[str], levels: Sequence[int]) -> dict[tuple[str, ...], np.ndarray]:
    """Orthonormal contrasts x cells, for each set of the factors. The empty set has the mean."""
    by_factors = {}
    for size in range(len(factors) + 1):
        for names in combinations(factors, size):
            per_factor = [
                linalg.helmert(count) if name in names else np.full((1, count), count**-0.5)
                for name, count in zip(factors, levels, strict=True)
            ]
            by_factors[names] = np.eye(1)
            for steps in per_factor:
                by_factors[names] = np.kron(by_factors[names], steps)
    return by_factors


def _equally_weighted(group_regressors: Regressors) -> Regressors:
    """Regressors that test the mean of the groups' means, with the groups in sum-to-zero coding."""
    last = 1 - group_regressors.tested.sum(axis=1, keepdims=True)
    nuisance = np.c_[group_regressors.tested - last, group_regressors.nuisance[:, 1:]]
    return replace(group_regressors, tested=group_regressors.nuisance[:, :1], nuisance=nuisance)


def _total_squares(cells: np.ndarray) -> np.ndarray:
    complete = np.where(np.isnan(cells).any(axis=1, keepdims=True), np.nan, cells)
    return np.nansum((complete - np.nanmean(complete, axis=(0, 1))) ** 2, axis=(0, 1))


def _columns(term: LinearModel, total: np.ndarray) -> dict[str, np.ndarray]:
    fitted = term.fitted
    has_error = np.where(fitted.error > _NO_ERROR * total, 1, np.nan)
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
