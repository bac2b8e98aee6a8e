"""The result of a test, with its places' labels."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.study.group.samples import Sample, subjects_table
from cortide.study.group.values import place_key, place_keys
from cortide.study.results.layout import place_of
from cortide.study.results.ranking import FIXED_EFFECT, FIXED_P
from cortide_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Tested:
    dataset: xr.Dataset | None  # a model has only tables
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    corrections: list[str] = field(default_factory=list)  # in words, for the report
    cautions: list[str] = field(default_factory=list)  # for the sentence of the result
    withheld: str = ""  # why it has no p-values
    sample: Sample | None = None
    quantity: str = ""  # of the values that were tested


def labelled(places: xr.DataArray, columns: dict[str, np.ndarray]) -> xr.Dataset:
    """The columns have all the places in a row."""
    shaped = {name: places.copy(False, x.reshape(places.shape)) for name, x in columns.items()}
    return xr.Dataset(shaped)


def only_at(tested: Tested, places: set[str]) -> Tested:
    """After a correction over all of them. Clusters stay whole."""
    if (dataset := tested.dataset) is None:
        tables = {
            part: table[table["place"].map(place_key).isin(places)] if "place" in table else table
            for part, table in tested.tables.items()
        }
        return replace(tested, tables=tables)
    if (place := place_of(dataset)) is None:
        return tested
    inside = np.array([key in places for key in place_keys(dataset["p"])])
    if not inside.any():
        raise InputError("None of its places passed the earlier contrasts.")
    sample = tested.sample and replace(
        tested.sample, numbers=tested.sample.numbers[{place: inside}]
    )
    return replace(tested, dataset=dataset.isel({place: inside}), sample=sample)


def with_subjects(tested: Tested, test: Any) -> Tested:
    if tested.dataset is None or tested.sample is None:
        return tested
    tables = tested.tables | {"subjects": subjects_table(tested.dataset, tested.sample, test.alpha)}
    dataset = tested.dataset.assign_attrs(quantity=tested.quantity, correction=test.correction)
    return replace(tested, dataset=dataset, tables=tables, sample=None)


def beside_fixed_filter(tested: Tested, fixed: Tested) -> Tested:
    """With the effect and the corrected p of the same test through a fixed filter."""
    if tested.dataset is None or fixed.dataset is None:
        keys = [key for key in ("place", "term") if key in tested.tables[""]]
        names = {"estimate": FIXED_EFFECT, "p_corrected": FIXED_P}
        columns = fixed.tables[""].rename(columns=names)[[*keys, *names.values()]]
        return replace(
            tested, tables=tested.tables | {"": tested.tables[""].merge(columns, "left", keys)}
        )
    effect, p = (fixed.dataset[name].variable for name in ("effect", "p_corrected"))
    dataset = tested.dataset.assign({FIXED_EFFECT: effect, FIXED_P: p})
    return replace(tested, dataset=dataset.assign_attrs(fixed_quantity=fixed.quantity))


def without_p(tested: Tested, reason: str) -> Tested:
    def blanked(result: Any) -> dict[str, Any]:
        return {name: result[name] * np.nan for name in result if str(name).split("_")[0] == "p"}

    dataset = None if tested.dataset is None else tested.dataset.assign(blanked(tested.dataset))
    tables = {part: table.assign(**blanked(table)) for part, table in tested.tables.items()}
    return replace(tested, dataset=dataset, tables=tables, withheld=f"No p-values: {reason}.")
