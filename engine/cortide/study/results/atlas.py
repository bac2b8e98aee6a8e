"""Store a study's atlas with its results, since it may be merged or come from a user's files."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cortide.outputs.folder import OutputFolder
from cortide.study.results.netcdf import write_netcdf
from cortide.study.results.reading import FORMAT_VERSION, Results, open_result
from cortide.study.results.tables import plain_values
from cortide_atlases.atlas import load_atlas
from cortide_atlases.label_volumes import LabelVolume
from cortide_atlases.parcellation import Atlas

_FILE, _VOXEL = "atlas.nc", ("i", "j", "k")


def write_atlas(output: OutputFolder, atlas: Atlas) -> None:
    columns: dict[str, Any] = {
        name: ("row", plain_values(column)) for name, column in atlas.parcels.items()
    }
    attrs: dict[str, Any] = {"name": atlas.name, "format_version": FORMAT_VERSION}
    if atlas.volume is not None:
        columns |= {"voxel_rows": (_VOXEL, atlas.volume.rows)}
        attrs |= {"voxels_to_mni": atlas.volume.affine.ravel().tolist()}
    with output.writing(_FILE) as path:
        write_netcdf(path, xr.Dataset(columns | {"labels": ("vertex", atlas.labels)}, attrs=attrs))


def atlas_of(results: Results) -> Atlas:
    return read_atlas(results.folder) or load_atlas(results.manifest["settings"]["head"]["atlas"])


def read_atlas(folder: Path) -> Atlas | None:
    if not (folder / _FILE).exists():
        return None
    stored = open_result(folder / _FILE)
    table = stored.drop_dims(["vertex", *_VOXEL], errors="ignore").to_pandas().rename_axis(None)
    volume = None
    if "voxel_rows" in stored:
        affine = np.reshape(stored.attrs["voxels_to_mni"], (4, 4))
        volume = LabelVolume(stored["voxel_rows"].values.astype(np.int16), affine)
    return Atlas(stored.attrs["name"], table, stored["labels"].values, volume)
