"""Waveforms with a sign, at sources, parcels and regions.

The signs come from the anatomy alone. Turning each subject's waveform to agree with the others, or
with its own principal component, would make a group response out of noise.
"""

from functools import lru_cache

from cortide.inverse.operator import Inverse, signed_sources
from cortide.spectral.filters import SpatialFilter
from cortide.study.measures.levels import MapMeasure
from cortide.study.measures.needs import MeasureContext
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import InputError


def signed_filter(context: MeasureContext) -> SpatialFilter:
    """The spatial filter with one signed signal at each place."""
    if not isinstance(context.spatial, Inverse):
        return context.spatial
    sources = signed_sources(context.spatial)
    if context.atlas:
        return _signed_parcels(sources, context.atlas)
    return sources.parcels(context.regions) if context.regions else sources


@lru_cache(maxsize=1)  # each condition and block asks for the same
def _signed_parcels(sources: Inverse, atlas: Atlas) -> SpatialFilter:
    return sources.parcels(atlas)


def check_signed(measure: MapMeasure) -> None:
    if measure.level == "network":
        raise InputError(
            "The signed waveforms of a network's parcels would cancel. Use parcels or regions."
        )
    if measure.reduce != "mean":
        raise InputError("A parcel's signed waveform is a mean. Remove reduce.")


def signed_words(measure: MapMeasure) -> str:
    """Where and how the signed values were taken, for the methods text."""
    words = "at each source, as the current along the cortex's outward normal"
    if measure.level == "vertex":
        return words
    return (
        f"{words}, and averaged in each {measure.level} after inverting the sources whose normals "
        "opposed its main direction"
    )
