"""Formulas written as for lme4, and the matrices that they make of a table."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from cortide_runtime.errors import InputError, check_choice

_RANDOM = re.compile(r"\+?\s*\(((?:[^()|]|\([^()]*\))*)\|\s*(\w+)\s*\)")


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
class Matrices:
    outcome: np.ndarray
    fixed: np.ndarray
    random: np.ndarray
    groups: np.ndarray  # numbered from 0
    terms: list[str]  # the columns of fixed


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


def column_scales(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt((matrix**2).mean(axis=0)).clip(1e-300)


def model_matrices(table: pd.DataFrame, formula: Formula) -> Matrices:
    """Rows with gaps are left out."""
    import patsy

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
    try:
        outcome, terms = patsy.dmatrices(fixed, rows, NA_action="raise")
        effects = np.asarray(patsy.dmatrix(random, rows, NA_action="raise"))
    except patsy.PatsyError as error:
        raise InputError(
            f"{formula.fixed} cannot be built: {str(error).splitlines()[0]}"
        ) from error
    columns = np.asarray(terms)
    if not (np.isfinite(np.c_[outcome, columns, effects]).all() and columns.size and effects.size):
        raise InputError(f"{formula.fixed} needs finite numbers, a fixed term and a random one.")
    if (
        outcome.shape[1] > 1
        or np.linalg.matrix_rank(columns / column_scales(columns)) < columns.shape[1]
    ):
        raise InputError(
            f"{formula.fixed}: the outcome must be a number, and no term may repeat others."
        )
    groups = pd.factorize(rows[formula.group])[0]
    return Matrices(
        np.asarray(outcome)[:, 0], columns, effects, groups, terms.design_info.column_names
    )
