"""An atlas, and how a map's sources fall into its parcels."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from cortide_atlases.label_volumes import LabelVolume
from cortide_atlases.mne_objects import (
    as_numbers,
    with_labels,
)
from cortide_atlases.template import (
    HEMISPHERES,
    ICO_VERTICES,
    N_VERTICES,
    surface,
    white_points,
)
from cortide_runtime.errors import InputError, check_choice, listing, warn

_FARTHEST_MM = 10  # a point farther from the cortex is in no parcel
REDUCTIONS = ("mean", "median", "max", "percentile")


@dataclass(frozen=True, eq=False)
class Atlas:
    """A parcellation of the template cortex, as `load_atlas` returns it.

    Attributes
    ----------
    parcels : pandas.DataFrame
        A row for each parcel: ``hemisphere``, ``parcel``, ``n_vertices``, and the centroid ``x``,
        ``y``, ``z`` in MNI mm. Glasser's also has ``district``, Desikan-Killiany's ``lobe``, and
        Schaefer's ``network``.
    labels : ndarray of int, shape (20484,)
        Each vertex's row in that table, left hemisphere first; -1 for a vertex in no parcel.
    """

    name: str
    parcels: pd.DataFrame
    labels: np.ndarray
    volume: LabelVolume | None = None  # of an atlas of voxels; it labels the points of a grid

    def reduce(self, values: Any, *, method: str | None = None, percentile: float = 75) -> Any:
        """Reduce a map over sources to one value for each parcel.

        Parameters
        ----------
        values : xarray.DataArray, array_like, MNE's source estimate, or list
            A map with the dimension ``vertex`` or ``point``; an array of shape (..., n_vertices)
            with 20,484, 5,124 or 1,284 vertices, left hemisphere first; or a source estimate, of
            which a vector gives its length. A list of maps or estimates has one for each
            subject. NaN is left out.
        method : {"mean", "median", "max", "percentile"} or None
            How a parcel's values become one. None means the percentile for Cortide's maps of
            stimulus coherence, and the mean for any other.
        percentile : float
            The percentile, from 0 to 100, for that method.

        Returns
        -------
        xarray.DataArray or ndarray, shape (..., n_parcels)
            In the unit of ``values`` and the order of ``parcels``. A plain array gives an array.
            Anything else has a last dimension ``parcel``, with the coordinate ``hemisphere``;
            source estimates give (subjects x) times x parcels. A parcel without values is NaN, with
            a warning.

        Examples
        --------
        >>> atlas = ct.load_atlas("desikan-killiany")
        >>> values = np.where(atlas.labels == 3, 2.0, 0.0)
        >>> atlas.reduce(values)[:5]
        array([0., 0., 0., 2., 0.])
        """
        values = with_labels(values)
        labelled = isinstance(values, xr.DataArray)
        method = method or (values.attrs.get("reduce") if labelled else None) or "mean"
        check_choice("method", method, REDUCTIONS)
        if not 0 <= percentile <= 100:
            raise InputError(f"percentile must be between 0 and 100, not {percentile}.")
        if not labelled:
            values = as_numbers(values, "a map over sources, or MNE's source estimate")
            return self._reduce(values, self._labels_by_count(values.shape[-1]), method, percentile)
        dim = "point" if "point" in values.dims else "vertex"
        if dim not in values.dims:
            raise InputError(
                f"Only a map of sources can be reduced to parcels, and this one has the dimensions "
                f"{listing(values.dims)}. Compute it with inverse=."
            )
        values = values.transpose(..., dim)
        reduced = self._reduce(values.values, self.labels_of(values), method, percentile)
        kept = {k: v for k, v in values.coords.items() if dim not in v.dims}
        return xr.DataArray(
            reduced,
            dims=(*values.dims[:-1], "parcel"),
            coords=kept | parcel_coordinates(self),
            name=values.name,
            attrs=values.attrs | {"atlas": self.name},
        )

    def _labels_by_count(self, n_vertices: int) -> np.ndarray:
        if n_vertices in [2 * n for n in ICO_VERTICES.values()]:
            return self.labels.reshape(2, -1)[:, : n_vertices // 2].ravel()
        raise InputError(
            f"The map has {n_vertices} values, but the atlas {self.name} is for a mesh of "
            f"{len(self.labels)} vertices. Give a map of both hemispheres on that mesh."
        )

    def labels_of(self, values: xr.DataArray) -> np.ndarray:
        """The row of the parcel that each place of a map is in, or -1."""
        if "parcel" in values.dims:
            return parcel_rows(values, self)
        if "point" in values.dims:
            return self.labels_at(mni_positions(values))
        if "hemisphere" not in values.coords:
            return self._labels_by_count(values.sizes["vertex"])
        return self.labels[template_index(values)]

    @cached_property
    def _cortex(self) -> KDTree:
        pial = [surface("pial", hemisphere)[0] for hemisphere in HEMISPHERES]
        return KDTree(1000 * np.vstack([white_points(), *pial]))

    def labels_at(self, mni: np.ndarray) -> np.ndarray:
        """The row of the parcel nearest to each MNI position (mm), or -1."""
        known, rows = np.isfinite(mni).all(axis=1), np.full(len(mni), -1)
        if self.volume is not None:
            rows[known] = self.volume.at(mni[known])
            return rows
        nearest = self._cortex.query(mni[known], distance_upper_bound=_FARTHEST_MM)[1]
        rows[known] = np.r_[self.labels, self.labels, -1][nearest]
        return rows

    def locate(self, mni: Any) -> pd.DataFrame:
        """Name the parcel at each MNI position.

        A position takes the parcel of the nearest white or pial vertex within 10 mm. In an atlas
        of voxels, it takes its voxel's label, or the nearest within 3 mm.

        Parameters
        ----------
        mni : array_like, shape (3,) or (n_positions, 3)
            The positions, in mm.

        Returns
        -------
        pandas.DataFrame
            A row for each position: ``x``, ``y``, ``z``, ``hemisphere``, ``parcel``, and the
            atlas's ``district``, ``lobe`` or ``network`` if it has one. Away from any parcel, the
            names are empty strings.

        Examples
        --------
        >>> ct.load_atlas("glasser").locate([-8, -90, 2])[["hemisphere", "parcel"]]
          hemisphere parcel
        0         lh     V1
        """
        mni = np.atleast_2d(np.asarray(mni, float))
        names = self.parcels.drop(columns=["n_vertices", "x", "y", "z"])
        parcels = names.reindex(self.labels_at(mni)).fillna("").reset_index(drop=True)
        return pd.DataFrame(mni, columns=["x", "y", "z"]).join(parcels)

    def peaks(
        self, values: xr.DataArray, *, count: int = 5, separation: float = 20
    ) -> pd.DataFrame:
        """List the highest peaks of a source map, with their positions and parcels.

        A peak is a source that no other within ``separation`` exceeds. The values are taken with
        their signs, so give absolute values to find troughs too.

        Parameters
        ----------
        values : xarray.DataArray, MNE's source estimate, or list
            A map over ``vertex`` or ``point``, or over ``time`` and then one of those. Over time,
            each source counts at its highest. Of a list, the mean is taken.
        count : int
            The most peaks to list.
        separation : float
            The least distance between two peaks, in mm and in a straight line.

        Returns
        -------
        pandas.DataFrame
            A row for each peak, the highest first: its ``value``, its ``time`` in seconds if the
            map has times, its MNI position ``x``, ``y``, ``z`` in mm, and its parcel as ``locate``
            names it.

        Examples
        --------
        >>> atlas = ct.load_atlas("glasser")
        >>> values = np.zeros(20484)
        >>> values[atlas.labels == atlas.parcels.query("parcel == 'MT'").index[1]] = 3
        >>> estimate = mne.SourceEstimate(values[:, None], [np.arange(10242)] * 2, 0, 1)
        >>> atlas.peaks(estimate, count=1)[["value", "hemisphere", "parcel"]]
           value hemisphere parcel
        0    3.0         rh     MT
        """
        is_list, values, times = isinstance(values, list | tuple), with_labels(values), None
        if is_list and isinstance(values, xr.DataArray):
            values = values.mean("subject", keep_attrs=True)
        if getattr(values, "dims", None) in (("time", "vertex"), ("time", "point")):
            times = values["time"].values[np.nan_to_num(values.values, nan=-np.inf).argmax(axis=0)]
            values = values.max("time", keep_attrs=True)
        if getattr(values, "dims", None) not in (("vertex",), ("point",)):
            raise InputError(
                "Give one map over vertices or points, or MNE's source estimate. Select other "
                "dimensions first."
            )
        mni, heights = mni_positions(values), np.nan_to_num(values.values, nan=-np.inf)
        remaining = heights > -np.inf
        tops: list[int] = []
        while remaining.any() and len(tops) < count:
            top = int(np.where(remaining, heights, -np.inf).argmax())
            near = np.linalg.norm(mni - mni[top], axis=1) <= separation
            if heights[top] >= heights[near].max():
                tops.append(top)
            remaining &= ~near
        columns = {"value": heights[tops]}
        if times is not None:
            columns["time"] = times[tops]
        return pd.DataFrame(columns).join(self.locate(mni[tops].reshape(-1, 3)))

    def _reduce(
        self, values: np.ndarray, labels: np.ndarray, method: str, percentile: float
    ) -> np.ndarray:
        share = {"median": 50, "max": 100}.get(method, percentile) / 100
        order = np.argsort(labels, kind="stable")
        ends = np.searchsorted(labels[order], np.arange(len(self.parcels) + 1))
        rows = values.reshape(-1, values.shape[-1])[:, order]
        reduced = np.full((len(rows), len(self.parcels)), np.nan)
        filled = np.flatnonzero(np.diff(ends))
        starts, missing = ends[filled], np.isnan(rows)
        counts = np.add.reduceat(~missing, starts, axis=1, dtype=int)
        if method == "mean":
            of_filled = np.add.reduceat(np.where(missing, 0, rows), starts, axis=1) / counts.clip(1)
        else:
            for start, stop in pairwise(ends):
                rows[:, start:stop].sort()  # NaN goes last
            below, fraction = np.divmod(share * (counts - 1).clip(0), 1)
            at = starts + below.astype(int)
            above = np.where(fraction > 0, at + 1, at)
            low, high = (np.take_along_axis(rows, i, 1) for i in (at, above))
            of_filled = low + fraction * (high - low)
        reduced[:, filled] = np.where(counts > 0, of_filled, np.nan)
        warn_of_empty_parcels(self, np.isnan(reduced).all(axis=0))
        return reduced.reshape(*values.shape[:-1], -1)


def warn_of_empty_parcels(atlas: Atlas, empty: np.ndarray) -> None:
    if empty.any():
        names = listing((atlas.parcels.hemisphere + " " + atlas.parcels.parcel)[empty])
        warn(f"These parcels hold no sources, so their values are empty: {names}.")


def sides_of_parcels(values: xr.DataArray | xr.Dataset) -> list[str]:
    """Each parcel's hemisphere. In a folded map, contralateral stands for the left."""
    sides = np.ravel(values["hemisphere"]).tolist()
    return [{"contra": "lh", "ipsi": "rh"}.get(side, side) for side in sides]


def parcel_rows(values: xr.DataArray | xr.Dataset, atlas: Atlas) -> np.ndarray:
    """The row in the atlas's table of each of a map's parcels."""
    rows = {
        place: row
        for row, place in enumerate(
            zip(atlas.parcels.hemisphere, atlas.parcels.parcel, strict=True)
        )
    }
    places = list(zip(sides_of_parcels(values), values["parcel"].values, strict=True))
    if unknown := [parcel for side, parcel in places if (side, parcel) not in rows]:
        raise InputError(f"The atlas {atlas.name} has no {listing(unknown, 4)}. Pass atlas=.")
    return np.array([rows[place] for place in places])


def template_index(values: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The index of each of a map's vertices among the template's 20,484."""
    if "cortex" in values.attrs or values["vertex"].max() >= N_VERTICES:
        raise InputError(
            "The map is on a subject's own cortex. Morph it with inverse.to_template, or with "
            "ct.as_map(values, subjects_dir=...). A plot draws it there, given subjects_dir."
        )
    return values["vertex"].values + N_VERTICES * (values["hemisphere"].values == "rh")


def mni_positions(values: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The MNI positions of a map's vertices or points, in mm."""
    if "point" not in values.dims:
        return 1000 * white_points()[template_index(values)]
    mni = np.column_stack([values[axis] for axis in "xyz"])
    if np.isnan(mni).any():
        raise InputError(
            "The map has no MNI positions. Give make_forward subject and subjects_dir or, for a "
            "volume from MNE, use ct.as_map(values, src=forward)."
        )
    return mni


def parcel_coordinates(atlas: Atlas) -> dict[str, tuple[str, np.ndarray]]:
    return {key: ("parcel", atlas.parcels[key].to_numpy(str)) for key in ("hemisphere", "parcel")}
