"""Carry a subject's maps to the places that all subjects share."""

from dataclasses import dataclass

import xarray as xr

from cortide.inverse.operator import Inverse
from cortide.inverse.sources import morph_to_grid, morph_to_template
from cortide.jobs.stages import Stage
from cortide.study.measures.base import MapMeasure, Recorded, SignalMeasure
from cortide.study.results.layout import place_of, with_source_maps
from cortide_atlases.atlas import Atlas
from cortide_forward.volumes import mni_grid


@dataclass(frozen=True)
class Morph:
    """From a subject's sources to the template's."""

    inverse: Stage[Inverse]
    spacing: str
    grid: float | None
    grey_matter: bool

    def __call__(self, values: xr.DataArray) -> xr.DataArray:
        sources = self.inverse().sources
        if sources.kind == "volume":
            return morph_to_grid(values, sources, mni_grid(self.grid or 5, self.grey_matter))
        return morph_to_template(values, sources, self.spacing)


def placed(
    dataset: xr.Dataset,
    measure: Recorded,
    morph: Morph | None,
    atlas: Atlas | None,
    *,
    maps: bool = True,
) -> xr.Dataset:
    """Maps of sources go onto the template. Parcel values can keep those ``maps`` beside them."""
    by_filter = isinstance(measure, MapMeasure | SignalMeasure)
    if not by_filter or place_of(dataset["value"]) in (None, "pair"):
        return dataset
    quantity = dataset.attrs["quantity"]
    if morph is not None:  # Dataset.map would put back the attribute that names the own cortex
        dataset = xr.Dataset({name: morph(values) for name, values in dataset.items()})
    if isinstance(measure, MapMeasure) and atlas is not None:
        sources = dataset
        dataset = sources.map(atlas.reduce, method=measure.reduce, percentile=measure.percentile)
        if maps and "time" not in dataset.dims:  # too large to keep unasked
            dataset = with_source_maps(dataset, sources)
    dataset = dataset.copy()  # drop_attrs would take longer than most measures do
    dataset.attrs = {"quantity": quantity}
    for variable in dataset.variables.values():
        variable.attrs = {}
    if atlas is not None:
        dataset["value"].attrs["atlas"] = atlas.name
    return dataset
