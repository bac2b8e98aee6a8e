"""The values that a test is run on, and the table of those at its strongest places."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats.blocks import Values, by_block, parts_of, per_place
from cortide.stats.regressors import adjusted, make_regressors
from cortide.stats.terms import Term, contrasts_between
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.predictors import arguments_for, subjects_with, warn_of_gaps
from cortide.study.results.scales import Scale
from cortide_runtime.errors import check_choice


@dataclass(frozen=True, eq=False)
class Sample:
    subjects: list[str]
    cells: list[str]
    values: Values  # subjects x cells x all places in a row, on the scale
    places: xr.DataArray  # their shape and labels
    scale: Scale
    predictors: dict[str, Any] = field(default_factory=dict)  # as keywords of ``cortide.stats``
    tested: Values | None = None  # subjects x places: what the cells come to

    def with_predictors(self, design: Design) -> "Sample":
        """Of the subjects who have them all."""
        if not design.predictors:
            return self
        for predictor in design.predictors:
            warn_of_gaps(design.name, predictor, self.subjects)
        kept = subjects_with(design.predictors, self.subjects)
        rows, arguments = (
            pd.Index(self.subjects).get_indexer(kept),
            arguments_for(design.predictors, kept),
        )
        for level in groups.levels if (groups := design.predictor("groups")) else ():
            check_choice("A level", level, sorted(set(arguments["groups"])))
        values = by_block(lambda part: part[rows], self.values)
        return replace(self, subjects=kept, values=values, predictors=arguments)

    def term(self, reference: float | None = None) -> tuple[Term, "Sample"]:
        """Of a test between its cells or, with one cell, against a value on the scale."""
        regressors = make_regressors(len(self.subjects), **self.predictors)
        return Term(contrasts_between(len(self.cells)), regressors, reference or 0), self

    def labelled(self, columns: dict[str, np.ndarray], **leading: Sequence[str]) -> xr.Dataset:
        """From columns with all the places in a row, after any ``leading`` dimension. If some
        subjects lack some places, the column ``n`` says how many have each."""
        places = self.places.expand_dims(leading) if leading else self.places
        shaped = {name: places.copy(False, x.reshape(places.shape)) for name, x in columns.items()}
        counts = per_place(lambda part: np.isfinite(part).all(axis=1).sum(axis=0), self.values)
        if (counts < len(self.subjects)).any():
            counts = np.broadcast_to(counts.reshape(self.places.shape), places.shape)
            shaped["n"] = places.copy(False, counts.copy())
        return xr.Dataset(shaped, attrs={"n_subjects": len(self.subjects)})

    def rows_at(self, numbers: np.ndarray) -> list[pd.DataFrame]:
        """For each of these rows of a result, a row for each subject and cell."""
        places = numbers % self.places.size
        columns = {"value": values_at(self.values, places)}
        if self.tested is not None:
            columns["tested"] = values_at(self.tested, places)[:, None].repeat(
                len(self.cells), axis=1
            )
        if "adjust" in self.predictors:
            regressors = make_regressors(len(self.subjects), **self.predictors)
            for name, values in list(columns.items()):
                flat = adjusted(values.reshape(len(values), -1), regressors)
                columns[f"{name}_adjusted"] = flat.reshape(values.shape)
        for name in {"value", "value_adjusted"} & set(columns):
            columns[name] = self.scale.back(columns[name])
        subject, cell = np.indices((len(self.subjects), len(self.cells))).reshape(2, -1)
        labels = {"subject": np.array(self.subjects)[subject], "side": np.array(self.cells)[cell]}
        tables = []
        for index in range(len(places)):
            table = pd.DataFrame(labels | {k: x[subject, cell, index] for k, x in columns.items()})
            for role in (role for role in ("groups", "covariate") if role in self.predictors):
                table = with_predictor(table, self.predictors[role].iloc[subject])
            tables.append(table)
        return tables


def values_at(values: Values, places: np.ndarray) -> np.ndarray:
    found, start = np.empty((*values.shape[:-1], len(places))), 0
    for part in parts_of(values):
        inside = (places >= start) & (places < start + part.shape[-1])
        found[..., inside], start = part[..., places[inside] - start], start + part.shape[-1]
    return found


def with_predictor(table: pd.DataFrame, column: pd.Series) -> pd.DataFrame:
    kind = "covariate" if pd.api.types.is_numeric_dtype(column) else "group"
    return table.assign(predictor=column.name, **{kind: column.to_numpy()})
