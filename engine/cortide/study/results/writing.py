"""Write each result as NAME.tsv and NAME.nc."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from cortide.outputs.folder import OutputFolder, file_name
from cortide.outputs.tsv import append_rows, write_table
from cortide.study.results.netcdf import appending, write_netcdf
from cortide.study.results.reading import FORMAT_VERSION
from cortide.study.results.tables import plain_values, rows_of

Files = dict[str, dict[str, str]]  # as the manifest lists them: by kind, then by name


def write_subjects(
    output: OutputFolder, kind: str, name: str, parts: Iterator[xr.Dataset]
) -> Files:
    """A measure or a set of components, whose subjects come a part at a time."""
    stem, first = f"{kind}/{file_name(name)}", next(parts)
    with (
        output.writing(f"{stem}.tsv") as table,
        output.writing(f"{stem}.nc") as arrays,
        appending(arrays, first.assign_attrs(format_version=FORMAT_VERSION)) as append,
    ):
        append_rows(table, rows_of(first))
        for part in parts:
            append_rows(table, rows_of(part))
            append(part)
    return {kind: {name: f"{stem}.nc"}}


def write_result(output: OutputFolder, kind: str, name: str, dataset: xr.Dataset) -> Files:
    return {kind: {name: _write(output, f"{kind}/{file_name(name)}", dataset, rows_of(dataset))}}


def write_tables(
    output: OutputFolder, kind: str, name: str, tables: Mapping[str, pd.DataFrame]
) -> Files:
    """Those that go with a result, as NAME.PART."""
    files = {}
    for part, table in tables.items():
        suffix = f".{part}" if part else ""
        dataset = xr.Dataset({key: ("row", plain_values(own)) for key, own in table.items()})
        files[name + suffix] = _write(output, f"{kind}/{file_name(name)}{suffix}", dataset, table)
    return {"tables": files}


def _write(output: OutputFolder, stem: str, dataset: xr.Dataset, table: pd.DataFrame) -> str:
    write_table(output, f"{stem}.tsv", table)
    with output.writing(f"{stem}.nc") as path:
        write_netcdf(path, dataset.assign_attrs(format_version=FORMAT_VERSION))
    return f"{stem}.nc"
