"""The test of one subject across its own trials."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats.permutation import PermutationResult
from cortide.stats.trials import Exchange, exchange_of
from cortide.study.designs.common import permuting
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.estimator import RUN, Sham
from cortide.study.designs.common.predictors import model_arguments
from cortide.study.designs.common.sample import Sample
from cortide.study.settings.tests import Contrast
from cortide_runtime.errors import InputError, check_choice, listing, warn
from cortide_runtime.messages import collecting

ONE_STRETCH = (
    "each side is one continuous stretch of recording, so that any drift would pass for an effect. "
    "It takes sides that alternate within a recording, or several recordings of each"
)
_EXCHANGED = {
    "trial": "whole trials were exchanged within each recording",
    "block": "the trials came in blocks, so the blocks' means were exchanged within each recording",
    "run": "each recording held one side, so the recordings' means were exchanged",
}
_NEIGHBOURS = ", with an adjustment for the covariate's slow changes"
_MAGNITUDE = (
    "The magnitude of a single trial is mostly background activity, so this is no test of the "
    'averaged response. For that, use kind = "evoked" at the sensors.'
)

ONE_STRETCH = (
    "each side is one continuous stretch of recording, so that any drift would pass for an effect. "
    "It takes sides that alternate within a recording, or several recordings of each"
)


@dataclass(frozen=True, eq=False)
class SubjectResult:
    """One subject."""

    sample: Sample  # of the units that were exchanged
    exchange: Exchange
    result: PermutationResult
    statistic: str


def _trials_of(
    design: Design, estimates: Estimates, subject: str
) -> tuple[pd.DataFrame, xr.DataArray]:
    """In their order: a table of their conditions, recordings and predictors; and the values."""
    stored = estimates.datasets[design.cells[0].measure].sel(subject=subject)
    tables, values = [], []
    for name in (each.name for each in design.predictors if each.name not in stored):
        raise InputError(f"its trials have no column {name}")
    names = list(dict.fromkeys([RUN, *(each.name for each in design.predictors)]))
    for cell in design.cells:
        found = (
            estimates.of_cell(design, cell, averaged=False).of([subject]).isel(subject=0, drop=True)
        )
        found = found.mean("component") if "component" in found.dims else found
        for condition in found["condition"].values:
            rows = stored[names].sel(condition=condition).to_dataframe()[names].replace("", np.nan)
            trials = found.sel(condition=condition, drop=True).transpose("trial", ...)
            rows = rows[np.isfinite(trials.values).reshape(len(rows), -1).any(axis=1)]
            tables.append(rows.assign(condition=condition, side=cell.label))
            values.append(trials.sel(trial=rows.index))
    table = pd.concat(tables).sort_index()
    if (lacking := table[names].isna()).any(axis=None):
        counts = listing(
            f"{count} without {name}" for name, count in lacking.sum().items() if count
        )
        warn(f"{design.name}: left out trials of subject {subject}: {counts}.")
    table = table.dropna(subset=names)
    return table, xr.concat(values, "trial", coords="minimal").sel(trial=table.index)


def _compared(design: Design, table: pd.DataFrame) -> tuple[pd.Series, list]:
    """What tells the trials apart; and unless that is a number, its levels in their order."""
    if covariate := design.predictor("covariate"):
        if not pd.api.types.is_numeric_dtype(column := table[covariate.name].infer_objects()):
            raise InputError(f"{covariate.name} holds text. To compare its values, use groups")
        return column.astype(float), []
    if groups := design.predictor("groups"):
        column = table[groups.name].map(lambda x: f"{x:g}" if isinstance(x, float) else str(x))
        levels = cast(Contrast, design.test).levels or sorted(set(column))
    else:
        column, levels = table["side"].rename("condition"), [cell.label for cell in design.cells]
    for level in levels:
        check_choice("A side", level, sorted(set(column)))
    return column[column.isin(levels)], levels


def _shifted(values: np.ndarray, compared: pd.Series, runs: np.ndarray, sham: Sham) -> np.ndarray:
    """Without the fitted effect, and moved along each recording's trials, as around a ring."""
    is_number = pd.api.types.is_numeric_dtype(compared)
    columns = compared.to_frame() if is_number else pd.get_dummies(compared, dtype=float)
    columns, known = (columns - columns.mean()).to_numpy(), np.isfinite(values)
    means = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
    left = values - columns @ np.linalg.lstsq(columns, np.nan_to_num(values - means))[0]
    generator = np.random.default_rng(sham.seed)
    for run in np.unique(runs):
        left[runs == run] = np.roll(left[runs == run], generator.integers((runs == run).sum()), 0)
    return left


def subject_test(design: Design, estimates: Estimates, subject: str) -> SubjectResult:
    contrast = cast(Contrast, design.test)
    table, found = _trials_of(design, estimates, subject)
    compared, levels = _compared(design, table)
    if compared.nunique() < 2:
        raise InputError(f"its trials do not differ in {compared.name}")
    table, runs = table.loc[compared.index], table[RUN][compared.index].to_numpy()
    places = found.isel(trial=0, drop=True)
    values = found.sel(trial=table.index).values.reshape(len(table), -1)
    if design.sham and design.sham.seed:
        values = _shifted(values, compared, runs, design.sham)
    exchange = exchange_of(compared, runs)
    units, compared = table.iloc[exchange.firsts], compared.iloc[exchange.firsts]
    if exchange.unit != "trial" and (
        compared.value_counts().min() < 2 if levels else len(units) < 4
    ):
        raise InputError(ONE_STRETCH)
    nuisance = _nuisance(design, table, exchange)
    blocks = None if exchange.unit == "run" else units[RUN].astype(str)
    if within := design.predictor("blocks"):
        blocks = units[within.name].astype(str) + ("" if blocks is None else " " + blocks)
    order = (
        np.argsort([levels.index(x) for x in compared], kind="stable") if levels else slice(None)
    )
    columns = {"groups" if levels else "covariate": compared}
    columns |= {} if blocks is None else {"blocks": blocks.rename("the recording")}
    arguments = model_arguments(
        {k: x.iloc[order] for k, x in columns.items()}, nuisance.iloc[order]
    )
    values, statistic = exchange.means(values)[order], permuting.statistic_of(contrast, len(levels))
    options = arguments | {"statistic": statistic, "equal_var": False, "tail": contrast.tail}
    with collecting():  # a channel that this subject lacks is no news
        result = permuting.permuted(
            values, options | permuting.correction_options(design, places, estimates)
        )
    trials = units.index[order].tolist()
    sample = Sample(trials, ["value"], values[:, None], places, design.scale, arguments, values)
    return SubjectResult(sample, exchange, result, statistic)


def _nuisance(design: Design, table: pd.DataFrame, exchange: Exchange) -> pd.DataFrame:
    """A row a unit. Against a column of the trials, their conditions are nuisance too."""
    names = [each.name for each in design.predictors if each.role == "adjust"]
    names += ["condition"] if len(design.cells) == 1 else []
    columns = table[names].infer_objects().iloc[exchange.firsts].copy()
    for name in columns.select_dtypes("number"):
        columns[name] = exchange.means(table[name].to_numpy(float))
    if exchange.neighbours is not None:
        columns["its neighbours"] = exchange.neighbours
    return columns.loc[:, columns.nunique() > 1]
