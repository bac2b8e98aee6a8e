"""The stored results of a study: writing them, and reading them back."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.study.layout import each_map, measure_table, table_of
from cortide.study.output_folder import OutputFolder, file_name
from cortide.viz.maps import on_template
from cortide.viz.volume import volume_image
from cortide_runtime.errors import InputError, check_choice

FORMAT_VERSION = 1


_KINDS = ("measures", "contrasts", "anovas", "components")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """``measures``, ``contrasts`` and ``anovas`` map names to xarray datasets."""

    folder: Path
    manifest: dict[str, Any]
    measures: dict[str, xr.Dataset]
    contrasts: dict[str, xr.Dataset]
    anovas: dict[str, xr.Dataset]
    components: dict[str, xr.Dataset]

    @property
    def failed(self) -> list[dict[str, str]]:
        """The subject, file and reason of each failure."""
        return self.manifest["failed"]

    def table(self, name: str) -> pd.DataFrame:
        """Any of the .tsv tables, such as "alpha" or "closed_vs_open.clusters"."""
        datasets = self.components | self.anovas | self.contrasts | self.measures
        check_choice("name", name, [*datasets, *self.manifest["tables"]])
        if name in datasets:
            return rows_of(datasets[name])
        return xr.load_dataset(
            self.folder / self.manifest["tables"][name], engine="h5netcdf"
        ).to_pandas()

    def __repr__(self) -> str:
        names = [*self.measures, *self.contrasts, *self.anovas, *self.manifest["tables"]]
        return f"<Results in {self.folder}: {', '.join(names)}>"


def rows_of(dataset: xr.Dataset) -> pd.DataFrame:
    if "selected" in dataset:
        rows = table_of(dataset, "selected").dropna(subset="selected")
        return rows.astype({"selected": bool}).reset_index(drop=True)
    return (
        measure_table(dataset)
        if "value" in dataset
        else table_of(dataset, str(next(iter(dataset))))
    )


def read_results(folder: str | PathLike[str]) -> Results:
    """Open the output folder of a study."""
    folder = Path(folder)
    try:
        manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format {manifest['format_version']}, and this Cortide reads up to "
                f"{FORMAT_VERSION}. Upgrade Cortide."
            )
        datasets = [
            {
                name: xr.load_dataset(folder / path, engine="h5netcdf")
                for name, path in files.items()
            }
            for files in (manifest[kind] for kind in _KINDS)
        ]
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(
            f"{folder} does not hold whole Cortide results ({error}). Give the output folder of "
            "a finished run, or run the study again."
        ) from error
    return Results(folder, manifest, *datasets)


def write_table(output: OutputFolder, name: str, table: pd.DataFrame) -> None:
    table = table.copy()
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            # A spreadsheet would run such a label as a formula.
            risky = [x for x in table[column].dropna().unique() if str(x)[:1] in tuple("=+-@")]
            table[column] = table[column].replace({x: f"'{x}" for x in risky if not _is_number(x)})
    with output.writing(name) as path:
        table.to_csv(path, sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def _is_number(text: str) -> bool:
    return str(text)[1:].replace(".", "", 1).isdigit() and str(text)[0] in "+-"


@dataclass(frozen=True)
class ResultWriter:
    """Writes each result as NAME.tsv and NAME.nc, and keeps the list for the manifest."""

    output: OutputFolder
    files: dict[str, dict[str, str]] = field(
        default_factory=lambda: {kind: {} for kind in (*_KINDS, "tables")}
    )

    def dataset(self, kind: str, name: str, dataset: xr.Dataset) -> None:
        self.files[kind][name] = self._write(f"{kind}/{file_name(name)}", dataset, rows_of(dataset))

    def table(self, kind: str, name: str, part: str, table: pd.DataFrame) -> None:
        suffix = f".{part}" if part else ""
        columns = {
            key: (
                "row",
                column.to_numpy()
                if pd.api.types.is_numeric_dtype(column)
                else column.fillna("").to_numpy(str),
            )
            for key, column in table.items()
        }
        stem = f"{kind}/{file_name(name)}{suffix}"
        self.files["tables"][name + suffix] = self._write(stem, xr.Dataset(columns), table)

    def _write(self, stem: str, dataset: xr.Dataset, table: pd.DataFrame) -> str:
        write_table(self.output, f"{stem}.tsv", table)
        with self.output.writing(f"{stem}.nc") as path:
            stamped = dataset.assign_attrs(format_version=FORMAT_VERSION)
            path.write_bytes(stamped.to_netcdf(engine="h5netcdf"))
        return f"{stem}.nc"


def write_maps(output: OutputFolder, stem: str, maps: xr.DataArray) -> None:
    """For other viewers: a NIfTI file with a volume a map, or a GIFTI file a hemisphere."""
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

    if "point" in maps.dims:
        with output.writing(f"{stem}.nii.gz") as path:
            volume_image(maps).to_filename(path)
        return
    named = {" ".join(map(str, k.values())): on_template(m, None) for k, m in each_map(maps)}
    for side, (hemisphere, structure) in enumerate((("lh", "CortexLeft"), ("rh", "CortexRight"))):
        arrays = [
            GiftiDataArray(np.split(values, 2)[side].astype(np.float32), meta={"Name": name})
            for name, values in named.items()
        ]
        image = GiftiImage(darrays=arrays, meta=GiftiMetaData(AnatomicalStructurePrimary=structure))
        with output.writing(f"{stem}.{hemisphere}.func.gii") as path:
            path.write_bytes(image.to_bytes())
