"""A study's mixed models."""

import warnings
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from cortide.stats import compare_models, mixed_model
from cortide.stats.blocks import MOST_VALUES
from cortide.stats.corrections import adjust
from cortide.stats.mixed import parse_formula
from cortide.study.group.participants import participant_column
from cortide.study.group.values import Chosen, GroupData
from cortide.study.results.layout import place_names, place_of
from cortide.study.results.streaming import by_subject, stacked_subjects, subjects_of
from cortide.study.results.tables import table_of
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Model
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.threads import blocks

MOST_PLACES = 400


def _tables(model: Model, data: GroupData, study: Study) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each place, a row an observation, with whatever the formulas name."""
    chosen = data.choose(model, {}, keep_conditions=True)
    named = {name for formula in model.formulas for name in parse_formula(formula).columns}
    further: dict[str, pd.Series] = {}
    for place, values in _each_place(chosen):
        values = values.copy(data=data.measure(model).scale.back(values.values))
        table = table_of(values.to_dataset(name="value"), "value").dropna(subset="value")
        table = table.assign(place=place)
        for name in sorted(named - set(table)):
            if name not in further:
                further[name] = _predictor(name, model, data, values, study.participants)
            table = table.join(further[name].rename(name), on=further[name].index.names)
        if len(table):
            yield place, table


def _each_place(chosen: Chosen) -> Iterator[tuple[str, xr.DataArray]]:
    first = chosen.of(chosen.subjects[:1])
    place = place_of(first) if "component" not in first.dims else None  # those are observations
    if place is None:
        yield "", stacked_subjects(chosen.parts())
        return
    if (count := first.sizes[place]) > MOST_PLACES:
        raise InputError(
            f"A model is fitted at each place, and {count} are more than {MOST_PLACES}. Narrow "
            "them with where, or set pool = true."
        )
    for span in blocks(count, max(MOST_VALUES * count // (first.size * len(chosen.subjects)), 1)):
        values = stacked_subjects(part.isel({place: span}).copy() for part in chosen.parts())
        for index, name in enumerate(place_names(values)):
            yield name, values.isel({place: [index]})


def _predictor(
    name: str, model: Model, data: GroupData, values: xr.DataArray, participants: str | None
) -> pd.Series:
    if (column := _column(name, model, data, values)) is not None:
        return column.to_series()
    known = participant_column(participants, name, subjects_of(values), numeric=None)
    return known.rename_axis("subject")


def _column(name: str, model: Model, data: GroupData, values: xr.DataArray) -> xr.DataArray | None:
    """A further column of the measure; or another measure, averaged over what this one lacks."""
    shared = [dim for dim in values.dims if dim in ("subject", "condition", "trial", "component")]
    dataset = data.datasets[str(model.measure)]
    if name in dataset and set(dataset[name].dims) <= set(shared):
        return dataset[name]
    if name not in data.datasets:
        return None
    other, scale = data.datasets[name]["value"], data.measures[name].scale
    if not set(values["condition"].values) <= set(other["condition"].values):
        shared.remove("condition")
    if getattr(data.measures[name], "components", None) != getattr(
        data.measure(model), "components", ""
    ):
        shared = [dim for dim in shared if dim != "component"]
    over = [dim for dim in other.dims if dim not in shared]
    return by_subject(other, lambda part: scale.back(scale.forward(part).mean(over)))


def run_model(name: str, model: Model, data: GroupData, study: Study) -> dict[str, pd.DataFrame]:
    """The coefficients of the preferred formula at each place, and the comparison that chose it."""
    coefficients, comparisons = [], []
    for place, rows in _tables(model, data, study):
        compared = compare_models(rows, model.formulas)
        formula = model.formulas[compared["preferred"].argmax()]
        with warnings.catch_warnings(action="ignore"):  # gathered into one warning below
            fit = mixed_model(rows, formula)
        fitted = fit.coefficients.assign(
            formula=formula, converged=fit.converged, problems=" ".join(fit.problems)
        )
        coefficients.append(fitted.assign(place=place)[["place", *fitted]])
        comparisons.append(compared.assign(place=place)[["place", *compared]])
    if not coefficients:
        raise InputError("The measure has no value in any subject.")
    table, comparison = (
        pd.concat(parts, ignore_index=True) for parts in (coefficients, comparisons)
    )
    trusted = table["p"].where(table["converged"]).groupby(table["term"])
    corrected = trusted.transform(lambda p: adjust(p.to_numpy(), model.correction))
    table.insert(list(table).index("p") + 1, "p_corrected", corrected)
    for problem, rows in pd.concat([table, comparison]).groupby("problems"):
        if problem:
            where = listing(dict.fromkeys((rows["formula"] + " " + rows["place"]).str.strip()), 4)
            warn(f"{name}: {problem} ({where})")
    unplaced = ["place"] if (table["place"] == "").all() else []
    return {"": table.drop(columns=unplaced), "comparison": comparison.drop(columns=unplaced)}
