"""A study's mixed models."""

import warnings

import pandas as pd
import xarray as xr

from cortide.stats import compare_models, mixed_model
from cortide.stats.corrections import adjust
from cortide.stats.mixed import parse_formula
from cortide.study.inference.participants import participant_column
from cortide.study.inference.settings import Model
from cortide.study.inference.values import GroupData
from cortide.study.layout import place_names, place_of, table_of
from cortide.study.settings import Study
from cortide_runtime.errors import InputError, listing, warn

MOST_PLACES = 400


def _long_table(model: Model, data: GroupData, study: Study) -> pd.DataFrame:
    """A row an observation, with a column ``place`` and whatever the formulas name."""
    values = data.values(model, {}, keep_conditions=True)
    values = values.copy(data=data.measure(model).scale.back(values.values))
    place = place_of(values) if "component" not in values.dims else None  # those are observations
    if place is not None:
        if values.sizes[place] > MOST_PLACES:
            raise InputError(
                f"A model is fitted at each place, and {values.sizes[place]} are more than "
                f"{MOST_PLACES}. Narrow them with where, or set pool = true."
            )
        values = values.assign_coords(place=(place, place_names(values)))
    table = table_of(values.to_dataset(name="value"), "value").dropna(subset="value")
    for name in {c for formula in model.formulas for c in parse_formula(formula).columns} - set(
        table
    ):
        column = _column(name, model, data, values)
        if column is None:
            subjects = table["subject"].unique().tolist()
            table[name] = table["subject"].map(
                participant_column(study.participants, name, subjects, numeric=None)
            )
        else:
            table = table.join(column.to_series().rename(name), on=list(column.dims))
    return table if place else table.assign(place="")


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
    return scale.back(scale.forward(other).mean([dim for dim in other.dims if dim not in shared]))


def run_model(name: str, model: Model, data: GroupData, study: Study) -> dict[str, pd.DataFrame]:
    """The coefficients of the preferred formula at each place, and the comparison that chose it."""
    coefficients, comparisons = [], []
    for place, rows in _long_table(model, data, study).groupby("place", sort=False):
        compared = compare_models(rows, model.formulas)
        formula = model.formulas[compared["preferred"].argmax()]
        with warnings.catch_warnings(action="ignore"):  # gathered into one warning below
            fit = mixed_model(rows, formula)
        fitted = fit.coefficients.assign(
            formula=formula, converged=fit.converged, problems=" ".join(fit.problems)
        )
        coefficients.append(fitted.assign(place=place)[["place", *fitted]])
        comparisons.append(compared.assign(place=place)[["place", *compared]])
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
