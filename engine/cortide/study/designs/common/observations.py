"""The table that a model is fitted to at each place: a row an observation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats.blocks import MOST_VALUES
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.estimates import CellValues, Estimates
from cortide.study.designs.common.sample import known_values
from cortide.study.designs.common.selection import positions_selected
from cortide.study.results.layout import place_names, place_of
from cortide.study.results.streaming import by_subject, stacked_subjects, subjects_of
from cortide.study.results.tables import table_of
from cortide_runtime.errors import InputError
from cortide_runtime.threads import blocks

MOST_PLACES = 400
_OBSERVED = {"subject", "condition", "trial", "component"}


def observed_values(design: Design, estimates: Estimates, *, pooled: bool = True) -> CellValues:
    """All the model's conditions and trials, none of them averaged."""
    cell = design.cells[0]
    whole = replace(cell, selector=design.test.where | {"measure": cell.measure})
    return estimates.of_cell(design, whole, averaged=False, pooled=pooled)


def places_of(observed: CellValues) -> xr.DataArray:
    """Components are observations, and no places."""
    first = observed.of(observed.subjects[:1])
    place = None if "component" in first.dims else place_of(first)
    return first.isel({dim: 0 for dim in first.dims if dim != place}, drop=True)


def observation_tables(design: Design, estimates: Estimates) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each place with its table, which has the design's predictors."""
    further: dict[str, xr.DataArray] = {}
    for place, values in _each_place(observed_values(design, estimates)):
        values = values.copy(data=design.measure.scale.back(values.values))
        table = table_of(values.to_dataset(name="value"), "value").dropna(subset="value")
        table = table.assign(place=place)
        for name in sorted({each.name for each in design.predictors} - set(table)):
            if name not in further:
                further[name] = _predictor(name, design, estimates, values)
            column = _at_place(further[name], place).to_series().rename(name)
            table = table.join(column, on=column.index.names)
        if len(table):
            yield place, table


def _each_place(observed: CellValues) -> Iterator[tuple[str, xr.DataArray]]:
    places, first = places_of(observed), observed.of(observed.subjects[:1])
    if not places.dims:
        yield "", stacked_subjects(observed.parts())
        return
    (place,), count = places.dims, places.size
    if count > MOST_PLACES:
        raise InputError(
            f"A model is fitted at each place, and {count} are more than {MOST_PLACES}. Narrow "
            "them with where, or set pool = true."
        )
    for span in blocks(count, max(MOST_VALUES * count // (first.size * len(observed.subjects)), 1)):
        values = stacked_subjects(part.isel({place: span}).copy() for part in observed.parts())
        for index, name in enumerate(place_names(values)):
            yield name, values.isel({place: [index]})


def _predictor(
    name: str, design: Design, estimates: Estimates, values: xr.DataArray
) -> xr.DataArray:
    """A further column of the measure, another measure, or a column of the participants table."""
    dataset = estimates.plain[design.cells[0].measure]
    predictor = next(each for each in design.predictors if each.name == name)
    if name in dataset and set(dataset[name].dims) <= _OBSERVED & set(values.dims):
        return dataset[name]
    if name in estimates.plain:
        return _other_measure(name, design, estimates, values)
    if predictor.source != "participants":
        raise InputError(f'"{name}" is no column of the measure, nor of the participants table.')
    return xr.DataArray(known_values(predictor, subjects_of(values)).rename_axis("subject"))


def _at_place(values: xr.DataArray, place: str) -> xr.DataArray:
    if (dim := place_of(values)) in (None, "component"):
        return values
    return values.isel({dim: place_names(values).index(place)}, drop=True)


def _other_measure(
    name: str, design: Design, estimates: Estimates, values: xr.DataArray
) -> xr.DataArray:
    """At the same place, trial and so on, wherever it has those. The rest is averaged."""
    measure, where = estimates.measures[name], design.test.where
    modelled = estimates.plain[design.cells[0].measure]["value"]
    other = estimates.datasets.get(name, estimates.plain[name])[measure.tested_column]
    unpooled = observed_values(design, estimates, pooled=False)
    first = unpooled.of(unpooled.subjects[:1])
    shared, place = {"subject"}, place_of(other)
    rows: dict[str, np.ndarray] = {}
    same_components = getattr(measure, "components", 0) == getattr(design.measure, "components", 1)
    for dim in set(other.dims) & set(modelled.dims) - {"subject"}:
        if dim == "trial" or (dim == "component" and same_components):
            shared.add(dim)
        elif dim == place != "component":
            found = pd.Index(place_names(other)).get_indexer(place_names(first))
            rows |= {dim: found} if (found >= 0).all() else {}
            shared |= set(rows) & set(values.dims) & {dim}
        elif dim in first.dims and set(first[dim].values) <= set(other[dim].values):
            shared.add(dim)
        elif (
            dim in where
            and dim not in first.dims
            and other.indexes[dim].equals(modelled.indexes[dim])
        ):
            rows[dim] = positions_selected(other, dim, where[dim])

    def reduced(part: xr.DataArray) -> xr.DataArray:
        part = measure.scale.forward(part.isel(rows))
        return measure.scale.back(part.mean([dim for dim in part.dims if dim not in shared]))

    return by_subject(other, reduced)
