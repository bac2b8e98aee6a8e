"""The group's leakage between parcels, and the marks that it puts on a result."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.attribution import MarkLimits, leakage_origins, mark_limits
from cortide.inverse.leakage import parcel_overlap
from cortide.outputs.folder import file_name
from cortide.study.results.findings import NO_PARCEL
from cortide.study.results.layout import pair_nodes, place_names, place_of
from cortide.study.results.reading import open_result
from cortide_atlases.parcellation import Atlas, mni_positions, parcel_rows, template_index

LEAKAGE, MATRIX = "quality/leakage.tsv", "quality/leakage.nc"
MARKS = ("leakage_from", "unresolved_from")
_DONORS = 3  # that the table names for each parcel


@dataclass(frozen=True, eq=False)
class Leakage:
    """For each parcel, the share of its estimated power that comes from each parcel."""

    atlas: Atlas
    shares: np.ndarray  # seen in x from, with a last column for the sources in no parcel

    @cached_property
    def names(self) -> np.ndarray:
        return (self.atlas.parcels.hemisphere + " " + self.atlas.parcels.parcel).to_numpy(object)

    @cached_property
    def _reach(self) -> MarkLimits:
        return mark_limits(
            parcel_overlap(self.shares), self.atlas.parcels.hemisphere.to_numpy() == "lh"
        )

    def dataset(self) -> xr.Dataset:
        coords = {"seen_in": self.names.astype(str), "from": [*self.names, NO_PARCEL]}
        return xr.Dataset({"share": (tuple(coords), self.shares)}, coords)

    def table(self) -> pd.DataFrame:
        table = self.atlas.parcels[["hemisphere", "parcel"]].assign(
            own_share=self.shares.diagonal()
        )
        others, rows = np.nan_to_num(self.shares), np.arange(len(table))
        others[rows, rows] = 0
        for rank, column in enumerate(np.argsort(-others, kind="stable").T[:_DONORS], 1):
            share = others[rows, column]
            table[f"from_{rank}"] = np.where(
                share > 0, np.append(self.names, NO_PARCEL)[column], ""
            )
            table[f"share_{rank}"] = np.where(share > 0, share, np.nan)
        return table

    def marks(self, values: xr.DataArray, wanted: xr.DataArray, backwards: int = 1) -> xr.Dataset:
        """The columns ``MARKS``, at the wanted places; none unless those are in the brain.

        Each map is judged alone. A source has its parcel's marks, by that parcel's extreme value.
        """
        place = place_of(values)
        if (ends := self._ends(values)) is None:
            return xr.Dataset()
        last = values.transpose(..., place)
        maps, is_wanted = (
            array.transpose(*last.dims).values.reshape(-1, len(ends))
            for array in (values, wanted.broadcast_like(values))
        )
        by_parcel = place in ("vertex", "point")
        names = np.array([*(self.names if by_parcel else place_names(values)), ""], object)
        origins = np.full((len(MARKS), *maps.shape), -1, np.int32)
        for row in np.flatnonzero(is_wanted.any(axis=1)):
            if by_parcel:
                origins[:, row] = self._of_sources(maps[row], ends[:, 0], is_wanted[row])
            else:
                origins[:, row] = leakage_origins(
                    maps[row], ends, is_wanted[row], self._reach, backwards
                )
        columns = {
            name: xr.DataArray(names[rows].reshape(last.shape), last.coords, last.dims)
            for name, rows in zip(MARKS, origins, strict=True)
        }
        return xr.Dataset(columns).transpose(*values.dims)

    def places_named(self, names: pd.Series) -> xr.DataArray | None:
        """An empty map of these parcels or pairs; None if they are other places."""
        sides, _, parcels = np.char.partition(names.to_numpy(str), " ").T
        if np.isin(parcels, self.atlas.parcels.parcel).all():
            coords = {"hemisphere": ("parcel", sides), "parcel": parcels}
            return xr.DataArray(np.zeros(len(names)), coords, "parcel")
        pairs = xr.DataArray(np.zeros(len(names)), {"pair": names.to_numpy(str)})
        return pairs if np.isin(pair_nodes(pairs)[0], self.names).all() else None

    def _of_sources(
        self, values: np.ndarray, rows: np.ndarray, is_wanted: np.ndarray
    ) -> np.ndarray:
        """Marks x sources: the row of the parcel that each mark names, or -1."""
        count, origins = len(self.names), np.full((len(MARKS), len(values)), -1)
        for sign in (1, -1):
            has_sign = (sign * values > 0) & (rows >= 0)
            extremes = np.zeros(count)
            np.maximum.at(extremes, rows[has_sign], sign * values[has_sign])
            of_parcels = leakage_origins(
                extremes, np.arange(count)[:, None], extremes > 0, self._reach
            )
            origins[:, has_sign & is_wanted] = of_parcels[:, rows[has_sign & is_wanted]]
        return origins

    def _ends(self, values: xr.DataArray) -> np.ndarray | None:
        """Each place's row in the atlas, as places x 1 (pairs x 2); None outside the brain."""
        match place_of(values):
            case "parcel":
                return parcel_rows(values, self.atlas)[:, None]
            case "vertex":
                return self.atlas.labels[template_index(values)][:, None]
            case "point":
                return self.atlas.labels_at(mni_positions(values))[:, None]
            case "pair":
                names, ends = pair_nodes(values)
                rows = pd.Index(self.names).get_indexer(names)
                return rows[ends] if (rows >= 0).all() else None
        return None


def leakage_files(label: str) -> tuple[str, str]:
    """The files of an inverse's table and matrix. The study's main inverse has no label."""
    stem = f"quality/leakage.{file_name(label)}"
    return (f"{stem}.tsv", f"{stem}.nc") if label else (LEAKAGE, MATRIX)


def read_leakage(folder: Path, atlas: Atlas, label: str = "") -> Leakage:
    return Leakage(atlas, open_result(folder / leakage_files(label)[1])["share"].values)
