"""Parcellations of the template cortex, and the reduction of vertex maps to parcels."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide_atlases.errors import InputError, check_choice, listing, suggestion, warn
from cortide_atlases.groupings import grouping_columns
from cortide_atlases.label_files import bare_name, hemisphere_files, is_parcel, read_labels
from cortide_atlases.template import HEMISPHERES, ICO_VERTICES, N_VERTICES, white_points

_TABLES = Path(__file__).parent / "data"
_ALIASES = {"desikan": "desikan-killiany", "aparc": "desikan-killiany", "schaefer": "schaefer-400"}
_NESTED_SIZES = (N_VERTICES, 40_962, 163_842)  # fsaverage5, fsaverage6, fsaverage
REDUCTIONS = ("mean", "median", "max", "percentile")


@dataclass(frozen=True, eq=False)
class Atlas:
    """A parcellation.

    ``parcels`` has a row a parcel: hemisphere, parcel, n_vertices and the centroid x, y, z in
    MNI mm. ``labels`` gives each vertex's row in it, left hemisphere first, or -1.
    """

    name: str
    parcels: pd.DataFrame
    labels: np.ndarray
    _n_left: int = N_VERTICES

    def reduce(self, values: Any, *, method: str | None = None, percentile: float = 75) -> Any:
        """One value a parcel, from a map whose last axis (or ``vertex`` dimension) is vertices.

        ``method`` is "mean", "median", "max" or "percentile". It defaults to the percentile for
        Cortide's coherence maps and to the mean otherwise. A parcel without values is NaN.
        """
        labelled = isinstance(values, xr.DataArray)
        method = method or (values.attrs.get("reduce") if labelled else None) or "mean"
        check_choice("method", method, REDUCTIONS)
        if not 0 <= percentile <= 100:
            raise InputError(f"percentile must be between 0 and 100, not {percentile}.")
        if not labelled:
            values = np.asarray(values, float)
            return self._reduce(values, self._labels_by_count(values.shape[-1]), method, percentile)
        if "vertex" not in values.dims:
            raise InputError(
                f"Only a cortical map can be reduced to parcels, and this one has the dimensions "
                f"{listing(values.dims)}. Compute it with inverse= on a cortical source space."
            )
        values = values.transpose(..., "vertex")
        reduced = self._reduce(values.values, self._labels_of(values), method, percentile)
        kept = {k: v for k, v in values.coords.items() if "vertex" not in v.dims}
        return xr.DataArray(
            reduced,
            dims=(*values.dims[:-1], "parcel"),
            coords=kept | parcel_coordinates(self),
            name=values.name,
            attrs=values.attrs | {"atlas": self.name},
        )

    def _labels_by_count(self, n_vertices: int) -> np.ndarray:
        if n_vertices == len(self.labels):
            return self.labels
        if self._n_left == N_VERTICES and n_vertices in [2 * n for n in ICO_VERTICES.values()]:
            return self.labels.reshape(2, -1)[:, : n_vertices // 2].ravel()
        raise InputError(
            f"The map has {n_vertices} values, but the atlas {self.name} is for a mesh of "
            f"{len(self.labels)} vertices. Give a map of both hemispheres on that mesh."
        )

    def _labels_of(self, values: xr.DataArray) -> np.ndarray:
        if "hemisphere" not in values.coords:
            return self._labels_by_count(values.sizes["vertex"])
        right = values["hemisphere"].values == "rh"
        vertex = values["vertex"].values
        sizes = np.where(right, len(self.labels) - self._n_left, self._n_left)
        mesh = values.attrs.get("mesh_vertices", len(self.labels))
        if (vertex >= sizes).any() or mesh != len(self.labels):
            raise InputError(
                f"The map is on another mesh than the atlas {self.name}. Morph it to the "
                "template first."
            )
        return self.labels[vertex + right * self._n_left]

    def _reduce(
        self, values: np.ndarray, labels: np.ndarray, method: str, percentile: float
    ) -> np.ndarray:
        rank = {"median": 50, "max": 100}.get(method, percentile)
        reduced = np.full((*values.shape[:-1], len(self.parcels)), np.nan)
        for row in range(len(self.parcels)):
            inside = values[..., labels == row]
            known = ~np.isnan(inside).all(axis=-1)
            if known.any() and method == "mean":
                reduced[known, row] = np.nanmean(inside[known], axis=-1)
            elif known.any():
                reduced[known, row] = np.nanpercentile(inside[known], rank, axis=-1)
        empty = self.parcels[np.isnan(reduced).reshape(-1, len(self.parcels)).all(axis=0)]
        if len(empty):
            names = listing(empty.hemisphere + " " + empty.parcel)
            warn(f"These parcels hold no sources, so their values are empty: {names}.")
        return reduced


def parcel_coordinates(atlas: Atlas) -> dict[str, tuple[str, np.ndarray]]:
    return {key: ("parcel", atlas.parcels[key].to_numpy(str)) for key in ("hemisphere", "parcel")}


def builtin_atlases() -> list[str]:
    names = [path.stem for path in _TABLES.glob("*.npz")]
    return sorted(names, key=lambda name: (name.startswith("schaefer"), len(name), name))


def atlas_files(name: str | PathLike[str]) -> tuple[Path, ...]:
    """The two label files of a user's atlas; none for a built-in one."""
    path = Path(name)
    return hemisphere_files(path) if path.name.endswith((".annot", ".gii", ".gii.gz")) else ()


def load_atlas(name: str | PathLike[str] = "glasser") -> Atlas:
    """A built-in atlas by name, or your own from either hemisphere's .annot or .label.gii file."""
    if files := atlas_files(name):
        sides = [read_labels(path) for path in files]
        for path, (labels, _) in zip(files, sides, strict=True):
            if len(labels) not in _NESTED_SIZES:
                raise InputError(
                    f"{path} labels a mesh of {len(labels)} vertices, which is not fsaverage "
                    "(10242, 40962 or 163842 a side). Resample it to fsaverage first."
                )
        sides = [(labels[:N_VERTICES], names) for labels, names in sides]
        return build_atlas(str(files[0]), sides, white_points())
    key = str(name).lower().replace("_", "-")
    key = _ALIASES.get(key, key)
    if key not in builtin_atlases():
        raise InputError(
            f'There is no atlas "{name}". {suggestion(name, builtin_atlases())} '
            "Or give the path of an .annot or .label.gii file."
        )
    with np.load(_TABLES / f"{key}.npz") as table:
        sides = [(table[f"{h}_labels"], table[f"{h}_names"].tolist()) for h in HEMISPHERES]
    return build_atlas(key, sides, white_points())


def build_atlas(
    name: str, sides: Sequence[tuple[np.ndarray, list[str]]], points: np.ndarray
) -> Atlas:
    """From each hemisphere's labels and names, and the MNI positions (m) of all vertices."""
    rows: dict[tuple[str, str], int] = {}
    per_side = []
    for hemisphere, (labels, names) in zip(HEMISPHERES, sides, strict=True):
        row_of = np.full(len(names) + 1, -1)  # the spare entry serves the label -1
        for index, parcel in enumerate(map(bare_name, names)):
            if is_parcel(parcel) and (labels == index).any():
                row_of[index] = rows.setdefault((hemisphere, parcel), len(rows))
        per_side.append(row_of[labels])
    if not rows:
        raise InputError(f"{name} labels no vertex. Give a label file with a table of names.")
    labels = np.concatenate(per_side)
    parcels = pd.DataFrame(list(rows), columns=["hemisphere", "parcel"])
    parcels = parcels.assign(**grouping_columns(name, parcels.parcel.tolist()))
    parcels["n_vertices"] = np.bincount(labels[labels >= 0])
    parcels[["x", "y", "z"]] = [1000 * points[labels == row].mean(axis=0) for row in rows.values()]
    return Atlas(name, parcels, labels, len(per_side[0]))
