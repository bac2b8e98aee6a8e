"""The values that a test is run on, and the table of those at its strongest places."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats.blocks import Values, by_block, parts_of
from cortide.study.designs.common.design import Design, Predictor
from cortide.study.results.scales import Scale
from cortide_runtime.errors import listing, warn


@dataclass(frozen=True, eq=False)
class Sample:
    subjects: list[str]
    cells: list[str]
    values: Values  # subjects x cells x all places in a row, on the scale
    places: xr.DataArray  # their shape and labels
    scale: Scale
    predictors: dict[str, pd.Series] = field(default_factory=dict)  # by role, a row a subject
    tested: Values | None = None  # subjects x places: what the cells come to

    def with_predictors(self, design: Design) -> "Sample":
        """Of the subjects who have them all. Groups stand in the order of their levels."""
        if not design.predictors:
            return self
        table = pd.DataFrame({x.role: known_values(x, self.subjects) for x in design.predictors})
        table = table.dropna()
        if groups := design.predictor("groups"):
            table = pd.concat([table[table["groups"] == level] for level in groups.levels])
        rows = pd.Index(self.subjects).get_indexer(table.index)
        return replace(
            self,
            subjects=table.index.tolist(),
            values=by_block(lambda part: part[rows], self.values),
            predictors={x.role: table[x.role].rename(x.name) for x in design.predictors},
        )

    def labelled(self, columns: dict[str, np.ndarray], **leading: Sequence[str]) -> xr.Dataset:
        """From columns with all the places in a row, after any ``leading`` dimension."""
        places = self.places.expand_dims(leading) if leading else self.places
        shaped = {name: places.copy(False, x.reshape(places.shape)) for name, x in columns.items()}
        return xr.Dataset(shaped, attrs={"n_subjects": len(self.subjects)})

    def rows_at(self, numbers: np.ndarray) -> list[pd.DataFrame]:
        """For each of these rows of a result, a row for each subject and cell."""
        places = numbers % self.places.size
        values = self.scale.back(_at(self.values, places))
        tested = None if self.tested is None else _at(self.tested, places)
        subject, cell = np.indices(values.shape[:2]).reshape(2, -1)
        labels = {"subject": np.array(self.subjects)[subject], "side": np.array(self.cells)[cell]}
        tables = []
        for index in range(len(places)):
            table = pd.DataFrame(labels | {"value": values[subject, cell, index]})
            if tested is not None:
                table["tested"] = tested[subject, index]
            for column in self.predictors.values():
                table = with_predictor(table, column.iloc[subject])
            tables.append(table)
        return tables


def known_values(predictor: Predictor, subjects: Sequence[str]) -> pd.Series:
    """NaN, with a warning, where the participants table has none."""
    column = pd.Series(predictor.values, dtype=object if predictor.levels else float)
    column = column.reindex(subjects)
    if column.isna().any():
        lacking = listing(column.index[column.isna()])
        warn(f"Without {predictor.name} in {predictor.table}, so left out: {lacking}.")
    return column


def _at(values: Values, places: np.ndarray) -> np.ndarray:
    found, start = np.empty((*values.shape[:-1], len(places))), 0
    for part in parts_of(values):
        inside = (places >= start) & (places < start + part.shape[-1])
        found[..., inside], start = part[..., places[inside] - start], start + part.shape[-1]
    return found


def with_predictor(table: pd.DataFrame, column: pd.Series) -> pd.DataFrame:
    kind = "covariate" if pd.api.types.is_numeric_dtype(column) else "group"
    return table.assign(predictor=column.name, **{kind: column.to_numpy()})
