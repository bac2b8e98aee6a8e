"""Linear mixed models, fitted by statsmodels from formulas written as for lme4."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from cortide.stats.jackknife import group_errors
from cortide_runtime.errors import InputError, check_choice, warn

_RANDOM = re.compile(r"\+?\s*\(((?:[^()|]|\([^()]*\))*)\|\s*(\w+)\s*\)")
_AIC_STEP = 2


def _rank_z(values: pd.Series) -> np.ndarray:
    """Ranks, spread evenly inside -1 to 1, through atanh: about normal whatever went in."""
    return np.arctanh((2 * stats.rankdata(values) - 1) / len(values) - 1)


_FUNCTIONS = {
    "log": np.log,
    "abs": np.abs,
    "atanh": np.arctanh,
    "zscore": stats.zscore,
    "rank_z": _rank_z,
}


_CALL = re.compile(rf"\b({'|'.join(_FUNCTIONS)})\(\s*(\w+)\s*(?:-\s*(\d+(?:\.\d+)?)\s*)?\)")


@dataclass(frozen=True)
class Formula:
    fixed: str
    random: str
    group: str
    columns: list[str]


@dataclass(frozen=True, eq=False)
class MixedResult:
    coefficients: pd.DataFrame  # term, estimate, se, low, high, z, p
    aic: float
    n_observations: int
    converged: bool
    problems: list[str]


def parse_formula(formula: str, columns: Collection[str] | None = None) -> Formula:
    """Formulas are evaluated as code, so only names, operators and a few functions may pass."""
    random = _RANDOM.findall(formula)
    if (
        formula.count("~") != 1
        or len(random) != 1
        or not re.fullmatch(r"[\w\s~+\-*:()|]+", _CALL.sub("x", formula))
    ):
        raise InputError(
            f'"{formula}" is not a formula with one random term, such as '
            '"value ~ condition + (1 + condition | subject)".'
        )
    used = []
    for name, bracket in re.findall(r"\b([^\W\d]\w*)\s*(\(?)", formula):
        if bracket:
            check_choice("A function in a formula", name, [*_FUNCTIONS, "C"])
        elif columns is not None:
            check_choice("A name in a formula", name, columns)
        used += [] if bracket else [name]
    fixed = re.sub(r"~\s*$", "~ 1", _RANDOM.sub("", formula))
    return Formula(fixed, f"~{random[0][0]}", random[0][1], list(dict.fromkeys(used)))


def mixed_model(
    table: pd.DataFrame, formula: str, *, reml: bool = True, robust: bool = False
) -> MixedResult:
    """Fit, for instance, "log(rt) ~ power + (1 + power | subject)". Rows with gaps are left out.

    Errors are Wald's, which trust the random term; or, if ``robust``, from the groups' scatter.
    """
    result = _fit(table, parse_formula(formula, table.columns), reml, robust)
    if result.problems:
        warn(f"{formula}: {' '.join(result.problems)}")
    return result


def _fit(table: pd.DataFrame, formula: Formula, reml: bool, robust: bool = False) -> MixedResult:
    from statsmodels.regression.mixed_linear_model import MixedLM

    rows = table[formula.columns].replace("", np.nan).dropna().reset_index(drop=True)
    if not 2 < rows[formula.group].nunique() < len(rows):
        raise InputError(
            f"A mixed model needs three or more of {formula.group}, with repeated rows."
        )
    fixed, random = formula.fixed, formula.random
    for call in dict.fromkeys(m[0] for m in _CALL.finditer(fixed + random)):
        function, column, offset = _CALL.findall(call)[0]
        changed = np.nan
        if pd.api.types.is_numeric_dtype(rows[column]):
            with np.errstate(all="ignore"):
                shifted = rows[column] - float(offset or 0)
                changed = (
                    shifted.groupby(rows[formula.group]).transform(_FUNCTIONS[function])
                    if function == "rank_z"
                    else _FUNCTIONS[function](shifted)
                )
        if not np.isfinite(changed).all():
            raise InputError(f"{call} is not a finite number in every row. Check {column}.")
        name = "_".join(re.findall(r"\w+", call))
        rows[name], fixed, random = changed, fixed.replace(call, name), random.replace(call, name)
    with warnings.catch_warnings(action="ignore"):
        try:
            given = MixedLM.from_formula(fixed, rows, re_formula=random, groups=rows[formula.group])
        except Exception as error:
            raise InputError(
                f"{formula.fixed} cannot be built: {str(error).splitlines()[0]}"
            ) from error
        if (
            given.endog.ndim > 1
            or np.linalg.matrix_rank(given.exog / _scales(given.exog)) < given.k_fe
        ):
            raise InputError(
                f"{formula.fixed}: the outcome must be a number, and no term may repeat others."
            )
        # Powers are near 1e-20, where no optimiser works: fit on unit scales and convert back.
        unit, scales = given.endog.std() or 1, _scales(given.exog)
        model = MixedLM(
            given.endog / unit,
            given.exog / scales,
            given.groups,
            given.exog_re / _scales(given.exog_re),
        )
        fit = _best_fit(model, reml)
        errors = (
            np.full(given.k_fe, np.nan) if fit is None else np.asarray(fit.bse_fe) * unit / scales
        )
    estimates = errors * np.nan if fit is None else np.asarray(fit.fe_params) * unit / scales
    df = np.full(len(errors), np.inf)
    if robust and fit is not None:
        ratio = np.asarray(fit.cov_re) / fit.scale
        errors, df = group_errors(model.endog, model.exog, model.exog_re, model.groups, ratio)
        errors *= unit / scales
    converged = fit is not None and bool(fit.converged) and np.isfinite(errors).all()
    problems = [] if converged else ["The fit did not converge, so its numbers cannot be trusted."]
    if fit is not None and np.linalg.eigvalsh(np.asarray(fit.cov_re) / fit.scale)[0] < 1e-4:
        problems.append("The fit is singular: the data do not support so many random effects.")
    z, margin = estimates / errors, stats.t.ppf(0.975, df) * errors
    columns = {"term": given.exog_names, "estimate": estimates, "se": errors}
    columns |= {
        "low": estimates - margin,
        "high": estimates + margin,
        "z": z,
        "p": 2 * stats.t.sf(abs(z), df),
    }
    columns |= {"df": df} if robust else {}
    aic = np.nan if fit is None or reml else fit.aic + 2 * len(rows) * np.log(unit)
    return MixedResult(pd.DataFrame(columns), aic, len(rows), bool(converged), problems)


def _scales(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt((matrix**2).mean(axis=0)).clip(1e-300)


def _best_fit(model: Any, reml: bool) -> Any:
    """An optimiser can stop short and call it convergence, so two are compared."""
    fits = []
    for method in ("lbfgs", "powell"):
        try:
            fits.append(model.fit(reml=reml, method=method))
        except (np.linalg.LinAlgError, ValueError):
            continue
    fits = [fit for fit in fits if np.isfinite(fit.llf)]
    return max(fits, key=lambda fit: (fit.converged, fit.llf), default=None)


def compare_models(table: pd.DataFrame, formulas: Sequence[str]) -> pd.DataFrame:
    """Fit each by maximum likelihood to the same rows. List them from simple to complex: a
    later one is preferred only if it converges and lowers AIC by more than 2."""
    parsed = [parse_formula(formula, table.columns) for formula in formulas]
    if len({formula.fixed.split("~")[0].replace(" ", "") for formula in parsed}) != 1:
        raise InputError(
            "AIC compares models of one outcome. Give each formula the same left side."
        )
    shared = table.replace("", np.nan).dropna(subset=sorted({c for f in parsed for c in f.columns}))
    fits, best = [_fit(shared, formula, reml=False) for formula in parsed], None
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
