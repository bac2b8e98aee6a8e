"""Linear mixed models: their coefficients, and the choice between formulas."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cortide.stats.formulas import Formula, Matrices, column_scales, model_matrices, parse_formula
from cortide.stats.jackknife import group_errors
from cortide.stats.likelihood import best_fit, products_of
from cortide_runtime.errors import InputError, warn

_AIC_STEP = 2


@dataclass(frozen=True, eq=False)
class MixedResult:
    columns: dict[str, np.ndarray] = field(repr=False)  # the coefficients, and then the effects
    levels: dict[str, tuple] = field(repr=False)
    is_mixed: bool  # or it is an ordinary regression
    aic: float
    n_observations: int
    converged: bool
    problems: list[str]

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """With an interaction, one holds only at the other columns' first level or 0."""
        return pd.DataFrame({name: x[: len(x) // 2] for name, x in self.columns.items()})

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The same as main effects: over the other columns' levels, or at their means."""
        return pd.DataFrame({name: x[len(x) // 2 :] for name, x in self.columns.items()})


def mixed_model(
    table: pd.DataFrame, formula: str, *, reml: bool = True, robust: bool = False
) -> MixedResult:
    """Fit, for instance, "log(rt) ~ power + (1 + power | subject)". Rows with gaps are left out.
    Without a random term, or with one row a group, it is an ordinary regression.

    Errors are Wald's, which trust the random term; or, if ``robust``, from the groups' scatter.
    """
    result = fit_model(model_matrices(table, parse_formula(formula, table.columns)), reml, robust)
    if result.problems:
        warn(f"{formula}: {' '.join(result.problems)}")
    return result


def fit_model(given: Matrices, reml: bool, robust: bool = False) -> MixedResult:
    # Powers are near 1e-20, and an outcome may lie far from 0: fit what least squares leaves, on
    # unit scales, and convert back.
    scales, n_rows = column_scales(given.fixed), len(given.outcome)
    fixed, random = given.fixed / scales, given.random / column_scales(given.random)
    plain = np.linalg.lstsq(fixed, given.outcome)[0]
    unit = column_scales(left := given.outcome - fixed @ plain)
    fit, converged = None, False
    if unit > 1e-12 * column_scales(given.outcome):
        fit, converged = best_fit(
            products_of(np.c_[fixed, left / unit], random, given.groups), reml
        )
    n_terms, aic = len(scales), np.nan
    contrasts = np.vstack([np.eye(n_terms), given.effects.contrasts]) / scales
    estimates, errors, df = np.full((3, 2 * n_terms), [[np.nan], [np.nan], [np.inf]])
    if fit is not None:
        covariance = fit.variance * np.linalg.inv(fit.whitened.sum(axis=0)[:-1, :-1])
        errors = np.sqrt(np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts))
        df = df if random.size else np.full(2 * n_terms, n_rows - n_terms)
        if robust:
            # A level with a single group has no scatter, which is not to be taken for certainty.
            scatter, df = group_errors(fit.whitened, contrasts)
            errors = np.where(scatter > 1e-8 * errors, scatter, np.nan)
        estimates, errors = contrasts @ (plain + unit * fit.estimates), unit * errors
        n_parameters = n_terms + len(fit.ratio) * (len(fit.ratio) + 1) // 2 + 1
        aic = np.nan if reml else fit.deviance + 2 * n_rows * np.log(unit) + 2 * n_parameters
    converged = converged and bool(np.isfinite(errors).all())
    problems = [] if converged else ["The fit did not converge, so its numbers cannot be trusted."]
    if fit is not None and (np.linalg.eigvalsh(fit.ratio) < 1e-4).any():
        problems.append("The fit is singular: the data do not support so many random effects.")
    with np.errstate(divide="ignore", invalid="ignore"):
        z, margin = estimates / errors, special.stdtrit(df, 0.975) * errors
    columns = {"term": np.array(2 * given.terms), "estimate": estimates, "se": errors}
    columns |= {"low": estimates - margin, "high": estimates + margin, "z": z}
    columns |= {"p": 2 * special.stdtr(df, -abs(z))} | ({"df": df} if robust else {})
    columns["holds_at"] = np.array(given.effects.coefficient_holds + given.effects.effect_holds)
    is_mixed = bool(random.size)
    return MixedResult(columns, given.effects.levels, is_mixed, aic, n_rows, converged, problems)


def compare_models(table: pd.DataFrame, formulas: Sequence[str]) -> pd.DataFrame:
    """Fit each by maximum likelihood to the same rows. List them from simple to complex: a
    later one is preferred only if it converges and lowers AIC by more than 2."""
    return pd.DataFrame(comparison(table, formulas))


def comparison(
    table: pd.DataFrame, formulas: Sequence[str], built: dict | None = None
) -> dict[str, Any]:
    """The columns of ``compare_models``. ``built`` is that of ``model_matrices``."""
    parsed = [parse_formula(formula, table.columns) for formula in formulas]
    check_outcomes(parsed)
    if len(parsed) > 1:
        table = table.replace("", np.nan).dropna(
            subset=sorted({c for f in parsed for c in f.columns})
        )
    fits, best = [fit_model(model_matrices(table, x, built), reml=False) for x in parsed], None
    for index, fit in enumerate(fits):
        if fit.converged and (best is None or fit.aic < fits[best].aic - _AIC_STEP):
            best = index
    aic = np.array([fit.aic for fit in fits])
    return {
        "formula": formulas,
        "aic": aic,
        "delta_aic": aic - (np.nan if best is None else aic[best]),
        "preferred": np.arange(len(fits)) == best,
        "converged": [fit.converged for fit in fits],
        "problems": [" ".join(fit.problems) for fit in fits],
        "n_observations": [fit.n_observations for fit in fits],
    }


def check_outcomes(formulas: Sequence[Formula]) -> None:
    if len({formula.fixed.split("~")[0].replace(" ", "") for formula in formulas}) != 1:
        raise InputError(
            "AIC compares models of one outcome. Give each formula the same left side."
        )
