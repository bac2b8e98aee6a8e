"""Regions of interest. Unlike an atlas's parcels, they may overlap and span both hemispheres."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import xarray as xr

from cortide_atlases.groupings import GROUPINGS
from cortide_atlases.merging import members_of
from cortide_atlases.mne_objects import label_vertices
from cortide_atlases.parcellation import Atlas, mni_positions, template_index
from cortide_atlases.template import N_VERTICES, white_points
from cortide_runtime.errors import InputError, check_choice, listing, warn


@dataclass(frozen=True, eq=False)
class Roi:
    vertices: np.ndarray  # for each of the template's, whether it is inside
    holds: Callable[[np.ndarray], np.ndarray]  # the same, for a volume's MNI positions in mm

    def members(self, values: xr.DataArray) -> np.ndarray:
        """Which of a map's vertices or points lie in the region."""
        if "point" in values.dims:
            return self.holds(mni_positions(values))
        return self.vertices[template_index(values)]


Rois = dict[str, Roi]


def roi_of_parcels(atlas: Atlas, names: Sequence[str]) -> Roi:
    """The region of these parcels. A bare name means both hemispheres, and a member's name the
    joined parcel."""
    rows: dict[str, list[int]] = {}
    for row, parcel in enumerate(atlas.parcels.itertuples()):
        for member in (parcel.parcel, *members_of(parcel.parcel)):
            for name in (member, f"{parcel.hemisphere} {member}"):
                rows.setdefault(name, []).append(row)
    for name in names:
        check_choice("A parcel", name, rows)
    chosen = [row for name in names for row in rows[name]]
    return Roi(np.isin(atlas.labels, chosen), lambda mni: np.isin(atlas.labels_at(mni), chosen))


def roi_of_sphere(centre: Sequence[float], radius: float) -> Roi:
    """The region within ``radius`` of ``centre``, both in MNI mm."""

    def holds(mni: np.ndarray) -> np.ndarray:
        return np.linalg.norm(mni - centre, axis=1) <= radius

    return Roi(holds(1000 * white_points()), holds)


def roi_of_labels(atlas: Atlas, paths: Sequence[str]) -> Roi:
    """The region of FreeSurfer label files on fsaverage. A volume's points take the nearest
    cortex."""
    inside = np.zeros(2 * N_VERTICES, bool)
    for path in paths:
        inside[_label_vertices(Path(path))] = True
    return roi_of_vertices(atlas, inside)


def roi_of_vertices(atlas: Atlas, inside: np.ndarray) -> Roi:
    alone = Atlas(atlas.name, atlas.parcels.head(1), np.where(inside, 0, -1))
    return Roi(inside, lambda mni: alone.labels_at(mni) == 0)


def _label_vertices(path: Path) -> np.ndarray:
    """Read a label file's vertices on the template."""
    if not path.is_file():
        raise InputError(f"The label file {path} does not exist. Check the path.")
    try:
        label = mne.read_label(path)
    except (ValueError, IndexError, UnicodeError, RuntimeError) as error:
        raise InputError(
            f"{path} could not be read as a label ({error}). Give FreeSurfer's text file, named as "
            "in lh.mine.label or mine-lh.label."
        ) from error
    return label_vertices(label, str(path))


def reduce_to_rois(
    values: xr.DataArray, rois: Rois, method: str, percentile: float
) -> xr.DataArray:
    """As ``Atlas.reduce``, for a map whose last dimension is its sources."""
    dim, share = values.dims[-1], {"median": 50, "max": 100}.get(method, percentile)
    reduced = np.full((*values.shape[:-1], len(rois)), np.nan)
    has_value = np.isfinite(values.values).any(axis=tuple(range(values.ndim - 1)))
    for column, roi in enumerate(rois.values()):
        if (inside := values.values[..., roi.members(values) & has_value]).size:
            is_mean = method == "mean"
            reduced[..., column] = inside.mean(-1) if is_mean else np.percentile(inside, share, -1)
    coords = {name: coord for name, coord in values.coords.items() if dim not in coord.dims}
    return xr.DataArray(reduced, coords | {"region": list(rois)}, (*values.dims[:-1], "region"))


def warn_of_empty_rois(rois: Iterable[str], members: Sequence[np.ndarray]) -> None:
    if empty := [name for name, inside in zip(rois, members, strict=True) if not inside.any()]:
        warn(f"These regions hold no sources, so their values are empty: {listing(empty)}.")


def networks_of(atlas: Atlas) -> dict[str, list[str]]:
    """The atlas's own groups, each with its parcels of both hemispheres, named as in "lh V1"."""
    parcels = atlas.parcels
    if (column := next((name for name in GROUPINGS if name in parcels), None)) is None:
        raise InputError(
            f'The atlas {atlas.name} has no networks. Choose a Schaefer atlas, "glasser" or '
            '"desikan-killiany", or name its parcels under [regions].'
        )
    names = parcels.hemisphere + " " + parcels.parcel
    groups = names.groupby(parcels[column], sort=False)
    return {str(group): list(members) for group, members in groups if group}
