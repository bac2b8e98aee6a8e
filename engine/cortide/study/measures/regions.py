"""[regions], and the averaging of values over a region's channels or a network's parcels."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from cortide.sections import Location, Names, Number, Positive, Section, as_list
from cortide.wording import joined, named, number
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Roi, roi_of_labels, roi_of_parcels, roi_of_sphere
from cortide_runtime.errors import InputError

Groups = Mapping[str, Sequence[str]]  # each group's channels or parcels, by name
_MOST_MEMBERS_LISTED = 40  # in the methods text


class Region(Section):
    """[regions.NAME]."""

    parcels: Names | None = None
    channels: Names | None = None
    label: Annotated[list[Location], BeforeValidator(as_list), Field(min_length=1)] | None = None
    mni: tuple[Number, Number, Number] | None = None
    radius_mm: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (
            sum(
                setting is not None
                for setting in (self.parcels, self.channels, self.label, self.mni)
            )
            != 1
        ):
            raise InputError("Give one of parcels, channels, label and mni.")
        if (self.mni is None) != (self.radius_mm is None):
            raise InputError("A sphere needs both mni, its centre, and radius_mm.")
        if self.radius_mm is not None and self.radius_mm < 1:
            raise InputError("mni and radius_mm seem to be in metres. Give them in mm.")
        return self

    def roi(self, atlas: Atlas) -> Roi:
        """The sources of a region in the brain. A region of channels has none."""
        if self.mni and self.radius_mm:
            return roi_of_sphere(self.mni, self.radius_mm)
        if self.label:
            return roi_of_labels(atlas, self.label)
        return roi_of_parcels(atlas, self.parcels or ())

    def describe(self) -> str:
        if self.mni and self.radius_mm:
            centre = ", ".join(map(number, self.mni))
            return f"the sources within {number(self.radius_mm)} mm of MNI {centre}"
        if self.label:
            return joined(f"the label {path.rpartition('/')[2]}" for path in self.label)
        noun = "channel" if self.channels else "parcel"
        return named(noun, self.channels or self.parcels or (), _MOST_MEMBERS_LISTED)


def membership(groups: Groups, places: Sequence[str]) -> np.ndarray:
    """Groups x places, 1 for a member."""
    return np.array([np.isin(places, list(members)) for members in groups.values()], float)


def mean_of_members(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each group's mean along the last axis, over its members that have a value."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0) @ members.T / (known @ members.T)


def mean_of_pairs(matrix: xr.DataArray, groups: Groups) -> xr.DataArray:
    """From seeds x targets to groups x groups. The diagonal is the mean within each group."""
    seeds, targets = (membership(groups, matrix[dim].values) for dim in ("seed", "target"))
    known = np.isfinite(matrix.values)
    with np.errstate(invalid="ignore"):
        means = seeds @ np.where(known, matrix.values, 0) @ targets.T / (seeds @ known @ targets.T)
    return xr.DataArray(means, {"seed": list(groups), "target": list(groups)})
