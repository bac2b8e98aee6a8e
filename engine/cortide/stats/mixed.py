"""Linear mixed models: their coefficients, and the choice between formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from cortide.stats.formulas import Matrices, column_scales, model_matrices, parse_formula
from cortide.stats.jackknife import group_errors
from cortide.stats.likelihood import best_fit, products_of
from cortide_runtime.errors import InputError, warn

_AIC_STEP = 2


@dataclass(frozen=True, eq=False)
class MixedResult:
    coefficients: pd.DataFrame  # term, estimate, se, low, high, z, p
    aic: float
    n_observations: int
    converged: bool
    problems: list[str]


def mixed_model(
    table: pd.DataFrame, formula: str, *, reml: bool = True, robust: bool = False
) -> MixedResult:
    """Fit, for instance, "log(rt) ~ power + (1 + power | subject)". Rows with gaps are left out.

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
    estimates, errors, df = np.full((3, len(scales)), [[np.nan], [np.nan], [np.inf]])
    aic = np.nan
    if fit is not None:
        errors = np.sqrt(fit.variance * np.diag(np.linalg.inv(fit.whitened.sum(axis=0)[:-1, :-1])))
        errors, df = group_errors(fit.whitened) if robust else (errors, df)
        estimates, errors = (plain + unit * fit.estimates) / scales, unit * errors / scales
        n_parameters = len(scales) + len(fit.ratio) * (len(fit.ratio) + 1) // 2 + 1
        aic = np.nan if reml else fit.deviance + 2 * n_rows * np.log(unit) + 2 * n_parameters
    converged = converged and bool(np.isfinite(errors).all())
    problems = [] if converged else ["The fit did not converge, so its numbers cannot be trusted."]
    if fit is not None and np.linalg.eigvalsh(fit.ratio)[0] < 1e-4:
        problems.append("The fit is singular: the data do not support so many random effects.")
    with np.errstate(divide="ignore", invalid="ignore"):
        z, margin = estimates / errors, stats.t.ppf(0.975, df) * errors
    columns = {"term": given.terms, "estimate": estimates, "se": errors}
    columns |= {"low": estimates - margin, "high": estimates + margin, "z": z}
    columns |= {"p": 2 * stats.t.sf(abs(z), df)} | ({"df": df} if robust else {})
    return MixedResult(pd.DataFrame(columns), aic, n_rows, converged, problems)


def compare_models(table: pd.DataFrame, formulas: Sequence[str]) -> pd.DataFrame:
    """Fit each by maximum likelihood to the same rows. List them from simple to complex: a
    later one is preferred only if it converges and lowers AIC by more than 2."""
    parsed = [parse_formula(formula, table.columns) for formula in formulas]
    if len({formula.fixed.split("~")[0].replace(" ", "") for formula in parsed}) != 1:
        raise InputError(
            "AIC compares models of one outcome. Give each formula the same left side."
        )
    shared = table.replace("", np.nan).dropna(subset=sorted({c for f in parsed for c in f.columns}))
    fits, best = [fit_model(model_matrices(shared, own), reml=False) for own in parsed], None
    for index, fit in enumerate(fits):
        if fit.converged and (best is None or fit.aic < fits[best].aic - _AIC_STEP):
            best = index
    aic = np.array([fit.aic for fit in fits])
    return pd.DataFrame(
        {
            "formula": formulas,
            "aic": aic,
            "delta_aic": aic - (np.nan if best is None else aic[best]),
            "preferred": np.arange(len(fits)) == best,
            "converged": [fit.converged for fit in fits],
            "problems": [" ".join(fit.problems) for fit in fits],
            "n_observations": len(shared),
        }
    )
