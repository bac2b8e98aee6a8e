"""A study's mixed models."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats import compare_models, mixed_model
from cortide.stats.blocks import MOST_VALUES
from cortide.stats.corrections import adjust
from cortide.stats.formulas import parse_formula
from cortide.study.group.samples import with_predictor
from cortide.study.group.values import Chosen, GroupData, labels_chosen
from cortide.study.results.layout import place_names, place_of
from cortide.study.results.streaming import by_subject, stacked_subjects, subjects_of
from cortide.study.results.tables import table_of
from cortide.study.settings.participants import participant_column
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Model
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.threads import blocks

MOST_PLACES = 400
_OBSERVED = {"subject", "condition", "trial", "component"}


def _tables(model: Model, data: GroupData, study: Study) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each place, a row an observation, with whatever the formulas name."""
    chosen = data.choose(model, {}, keep_conditions=True)
    named = {name for formula in model.formulas for name in parse_formula(formula).columns}
    further: dict[str, xr.DataArray] = {}
    for place, values in _each_place(chosen):
        values = values.copy(data=data.measure(model).scale.back(values.values))
        table = table_of(values.to_dataset(name="value"), "value").dropna(subset="value")
        table = table.assign(place=place)
        for name in sorted(named - set(table)):
            if name not in further:
                further[name] = _predictor(name, model, data, values, study.participants)
            column = _at_place(further[name], place).to_series().rename(name)
            table = table.join(column, on=column.index.names)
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
) -> xr.DataArray:
    """A further column of the measure, another measure, or a column of the participants table."""
    dataset = data.plain[str(model.measure)]
    if name in dataset and set(dataset[name].dims) <= _OBSERVED & set(values.dims):
        return dataset[name]
    if name in data.plain:
        return _other_measure(name, model, data, values)
    known = participant_column(participants, name, subjects_of(values), numeric=None)
    return xr.DataArray(known.rename_axis("subject"))


def _at_place(values: xr.DataArray, place: str) -> xr.DataArray:
    if (dim := place_of(values)) in (None, "component"):
        return values
    return values.isel({dim: place_names(values).index(place)}, drop=True)


def _other_measure(name: str, model: Model, data: GroupData, values: xr.DataArray) -> xr.DataArray:
    """At the same place, trial and so on, wherever it has those. The rest is averaged."""
    measure, own = data.measures[name], data.plain[str(model.measure)]["value"]
    other, scale = data.datasets.get(name, data.plain[name])[measure.tested_column], measure.scale
    chosen = data.choose(model.model_copy(update={"pool": False}), {}, keep_conditions=True)
    first = chosen.of(chosen.subjects[:1])
    shared, place = {"subject"}, place_of(other)
    rows: dict[str, np.ndarray] = {}
    same_components = getattr(measure, "components", 0) == getattr(
        data.measure(model), "components", 1
    )
    for dim in set(other.dims) & set(own.dims) - {"subject"}:
        if dim == "trial" or (dim == "component" and same_components):
            shared.add(dim)
        elif dim == place != "component":
            found = pd.Index(place_names(other)).get_indexer(place_names(first))
            rows |= {dim: found} if (found >= 0).all() else {}
            shared |= set(rows) & set(values.dims) & {dim}
        elif dim in first.dims and set(first[dim].values) <= set(other[dim].values):
            shared.add(dim)
        elif (
            dim in model.where
            and dim not in first.dims
            and other.indexes[dim].equals(own.indexes[dim])
        ):
            rows[dim] = labels_chosen(other, dim, model.where[dim])

    def reduced(part: xr.DataArray) -> xr.DataArray:
        part = scale.forward(part.isel(rows))
        return scale.back(part.mean([dim for dim in part.dims if dim not in shared]))

    return by_subject(other, reduced)


def _subjects(rows: pd.DataFrame, formula: str) -> pd.DataFrame:
    """Each subject's mean outcome along the first predictor: for a number, in up to five bins."""
    outcome, *others = (name for name in parse_formula(formula).columns if name != "subject")
    rows = rows.replace({name: {"": np.nan} for name in others}).dropna(subset=[outcome, *others])
    rows = rows.assign(outcome=rows[outcome], predictor=rows[others[0]] if others else "all")
    by = [rows["subject"], rows["predictor"].rename("level")]
    if numeric := pd.api.types.is_numeric_dtype(rows["predictor"]):
        by[1] = np.ceil(5 * rows.groupby("subject")["predictor"].rank(pct=True)).rename("level")
    how = {"place": "first", "outcome": "mean", "predictor": "mean" if numeric else "first"}
    means = rows.groupby(by, sort=False).agg(how).reset_index()
    table = means[["place", "subject"]].assign(side=outcome, value=means["outcome"])
    return with_predictor(table, means["predictor"].rename(others[0] if others else ""))


def run_model(name: str, model: Model, data: GroupData, study: Study) -> dict[str, pd.DataFrame]:
    """The coefficients of the preferred formula at each place, and the comparison that chose it."""
    coefficients, comparisons, smallest, subjects = [], [], np.inf, pd.DataFrame()
    for place, rows in _tables(model, data, study):
        compared = compare_models(rows, model.formulas)
        formula = model.formulas[compared["preferred"].argmax()]
        with warnings.catch_warnings(action="ignore"):  # gathered into one warning below
            fit = mixed_model(rows, formula, robust=True)
        fitted = fit.coefficients.assign(
            formula=formula, converged=fit.converged, problems=" ".join(fit.problems)
        )
        coefficients.append(fitted.assign(place=place)[["place", *fitted]])
        p = np.nan_to_num(fitted["p"][fitted["term"] != "Intercept"], nan=2).min(initial=2)
        if p < smallest:
            smallest, subjects = p, _subjects(rows, formula)
        comparisons.append(compared.assign(place=place)[["place", *compared]])
    if not coefficients:
        raise InputError("The measure has no value in any subject.")
    table, comparison = (
        pd.concat(parts, ignore_index=True) for parts in (coefficients, comparisons)
    )
    trusted = table["p"].where(table["converged"]).groupby(table["term"])

    def over_all_places(p: pd.Series) -> np.ndarray:
        """Where a formula without the term won, it was still looked for."""
        elsewhere = np.ones(len(coefficients) - len(p))
        return adjust(np.r_[p, elsewhere], model.correction)[: len(p)]

    corrected = trusted.transform(over_all_places)
    table.insert(list(table).index("p") + 1, "p_corrected", corrected)
    for problem, rows in pd.concat([table, comparison]).groupby("problems"):
        if problem:
            where = listing(dict.fromkeys((rows["formula"] + " " + rows["place"]).str.strip()), 4)
            warn(f"{name}: {problem} ({where})")
    unplaced = ["place"] if (table["place"] == "").all() else []
    tables = {"": table.drop(columns=unplaced), "comparison": comparison.drop(columns=unplaced)}
    return tables | {"subjects": subjects}
