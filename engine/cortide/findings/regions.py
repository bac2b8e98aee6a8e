"""From a peak of a map to the parcels in which its source may lie."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy.spatial.distance import cdist

from cortide.findings.basins import neighbours_in_space
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import ICO_VERTICES, N_VERTICES, white_points
from cortide_forward.volumes import mni_grid

CONFIDENCE = 0.9
# Set on simulations in another head than was inverted.
HEAD_ERROR = 8.0  # mm along each axis
# The current along the normals is largest wherever the cortex nearby faces as the source does.
SIGNED_ERROR = 25.0  # mm along each axis
_MAX_PEAK_PLACES = 400  # to which the possible peaks are thinned
_GRID_STEP = 7  # mm, between the places that stand for a volume atlas


@dataclass(frozen=True, eq=False)
class Space:
    """The sources that a map is over."""

    positions: np.ndarray  # MNI mm
    parcels: np.ndarray  # rows of the atlas, or -1
    on_cortex: bool = True  # where -1 is the medial wall, or what the atlas leaves out

    @cached_property
    def edges(self) -> np.ndarray:
        return neighbours_in_space(self.positions)


@dataclass(frozen=True, eq=False)
class Region:
    """A confidence region: the parcels that hold a source with the chance ``CONFIDENCE``."""

    parcels: np.ndarray  # the likeliest first; -1 stands for all that is in no parcel
    chances: np.ndarray  # that the source is at each place of the space


def space_of_parcels(atlas: Atlas) -> Space:
    """Coarse sources with their parcels, for a map that has only one value a parcel."""
    if atlas.volume is not None:
        positions = 1000 * mni_grid(_GRID_STEP, False)
        return Space(positions, atlas.labels_at(positions), on_cortex=False)
    coarse = np.arange(2 * N_VERTICES) % N_VERTICES < ICO_VERTICES["ico4"]
    coarse |= ~np.isin(atlas.labels, atlas.labels[coarse])  # a tiny parcel may have none of those
    return Space(1000 * white_points()[coarse], atlas.labels[coarse])


def region_of(weights: np.ndarray, space: Space, head_error: float = HEAD_ERROR) -> Region:
    """The confidence region of a map that may truly peak at each place in proportion to its weight.

    Subjects share the head model's error, so their scatter does not show it. It is added as a
    normal displacement of ``head_error`` mm along each axis.
    """
    places = np.flatnonzero(weights)
    places = places[:: ceil(len(places) / _MAX_PEAK_PLACES)]
    squares = cdist(space.positions[places], space.positions, "sqeuclidean")
    squares *= -0.5 / head_error**2
    displaced = np.exp(squares, out=squares)
    chances = (weights[places] / displaced.sum(axis=1)) @ displaced
    chances /= chances.sum()
    by_parcel = np.bincount(space.parcels + 1, chances)
    if space.on_cortex and by_parcel[0] < 0.5:  # no source lies on the medial wall
        by_parcel[0] = 0
    return Region(_likeliest(by_parcel) - 1, chances)


def radius_of(region: Region, space: Space, peak: int) -> float:
    """The radius in mm of the ball about the peak that holds the source as surely as the region."""
    distances = np.linalg.norm(space.positions - space.positions[peak], axis=1)
    return float(np.quantile(distances, CONFIDENCE, method="inverted_cdf", weights=region.chances))


def _likeliest(chances: np.ndarray) -> np.ndarray:
    """The fewest rows whose chances add up to the confidence, the likeliest first."""
    order = np.argsort(-chances, kind="stable")
    return order[: np.searchsorted(np.cumsum(chances[order]), CONFIDENCE * chances.sum()) + 1]


def touching_parcels(space: Space) -> np.ndarray:
    """Edges x 2: the rows in the atlas of each two parcels that are neighbours."""
    edges = np.sort(space.parcels[space.edges], axis=1)
    return np.unique(edges[(edges[:, 0] >= 0) & (edges[:, 0] != edges[:, 1])], axis=0)
