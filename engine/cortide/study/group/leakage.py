"""Average the subjects' leakage, and mark what it explains in a test."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from cortide.jobs.store import Address, Store
from cortide.outputs.folder import OutputFolder
from cortide.outputs.tsv import write_table
from cortide.study.designs.common.inference import Inference
from cortide.study.group.joining import stored_entry
from cortide.study.measures.measure import Measure
from cortide.study.results.layout import place_of
from cortide.study.results.leakage import MARKS, Leakage, leakage_files
from cortide.study.results.netcdf import write_netcdf
from cortide.study.results.ranking import families, family_dimension, is_signed
from cortide.study.results.reading import FORMAT_VERSION
from cortide_atlases.parcellation import Atlas


def write_leakage(
    label: str, addresses: Iterable[Address], store: Store, atlas: Atlas, output: OutputFolder
) -> None:
    """Write the group's leakage: each parcel's mean over the subjects in whom it has a signal."""
    total = count = np.zeros(())
    for address in addresses:
        shares = stored_entry(store, address).arrays["shares"]
        total, count = total + np.nan_to_num(shares), count + np.isfinite(shares)
    leakage = Leakage(atlas, total / np.where(count > 0, count, np.nan))
    table, matrix = leakage_files(label)
    write_table(output, table, leakage.table())
    with output.writing(matrix) as path:
        write_netcdf(path, leakage.dataset().assign_attrs(format_version=FORMAT_VERSION))


def with_leakage_marks(
    inference: Inference, leakage: Leakage, measure: Measure, alpha: float
) -> Inference:
    """Mark the significant parcels, pairs and peaks of clusters that leakage could explain."""
    if "" in inference.tables:
        inference = _marked_coefficients(inference, leakage, alpha, measure.backwards)
    if not (result := inference.dataset)["p"].size:
        return inference
    statistic = result[result.attrs["statistic"]]
    sizes = result["effect"] if "effect" in result else np.sqrt(statistic.clip(0))
    backwards = measure.backwards if is_signed(result) else abs(measure.backwards)
    tables = dict(inference.tables)
    if len(tables.get("clusters", ())) and place_of(result):
        whole, by = tables["clusters"], family_dimension(result)
        parts = (
            _marked_clusters(
                rows, family, sizes.sel({by: label}) if by else sizes, leakage, backwards
            )
            for label, family, _ in families(result)
            if len(rows := whole[whole[by] == label] if by else whole)
        )
        tables["clusters"] = pd.concat(parts)
    if place_of(result) in ("parcel", "pair"):
        result = result.assign(leakage.marks(sizes, result["p_corrected"] <= alpha, backwards))
    return replace(inference, dataset=result, tables=tables)


def _marked_clusters(
    table: pd.DataFrame, result: xr.Dataset, sizes: xr.DataArray, leakage: Leakage, backwards: int
) -> pd.DataFrame:
    numbers = result["cluster"].values.ravel()
    inside = np.flatnonzero(numbers > 0)
    heights = pd.Series(abs(result[result.attrs["statistic"]].values.ravel()[inside]), inside)
    peaks, wanted = heights.groupby(numbers[inside]).idxmax(), np.zeros(sizes.size, bool)
    wanted[peaks] = True
    marks = leakage.marks(sizes, sizes.copy(data=wanted.reshape(sizes.shape)), backwards)
    for name, mark in marks.items():
        by_cluster = pd.Series(mark.values.ravel()[peaks], peaks.index, object)
        table = table.assign(**{str(name): table["cluster"].map(by_cluster).fillna("")})
    return table


def _marked_coefficients(
    inference: Inference, leakage: Leakage, alpha: float, backwards: int
) -> Inference:
    """Mark a model's coefficients. Each term's estimates are a map, except the intercept's."""
    table = inference.tables[""]
    if "place" not in table or (places := leakage.places_named(table["place"])) is None:
        return inference
    table, (dim,) = table.assign(**dict.fromkeys(MARKS, "")), places.dims
    for _, rows in table[table["term"] != "Intercept"].groupby("term"):
        of_term = places.isel({dim: rows.index})
        sizes, passed = rows["estimate"].to_numpy(), (rows["p_corrected"] <= alpha).to_numpy()
        marks = leakage.marks(of_term.copy(data=sizes), of_term.copy(data=passed), backwards)
        table.loc[rows.index, list(MARKS)] = np.column_stack([marks[name] for name in MARKS])
    return replace(inference, tables=inference.tables | {"": table})
