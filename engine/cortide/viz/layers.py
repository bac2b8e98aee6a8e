"""What the viewer shows: for each result, its maps and what lies behind them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from cortide.viz.colours import colour_scale
from cortide.wording import SERIES_UNITS
from cortide_atlases.parcellation import Atlas


@dataclass(frozen=True, eq=False)
class Nodes:
    """The parcels, sources or channels that are coloured and can be clicked."""

    kind: str  # "parcel", "vertex", "point", "channel" or "none"
    names: list[str]  # empty for vertices and points
    parcels: np.ndarray  # each one's row in the atlas, or -1
    of_vertex: np.ndarray | None = None  # the node at each of the template's vertices, or -1
    positions: np.ndarray | None = None  # of points in MNI mm; of channels, flattened


@dataclass(frozen=True, eq=False)
class Arrows:
    """``of`` takes a subject, or None for all, and gives maps x arrows x (MNI mm, direction)."""

    of: Callable[[int | None], np.ndarray]
    vertices: np.ndarray | None = None  # on which they lie, whatever the surface's shape


@dataclass(frozen=True, eq=False)
class Layer:
    """One result in the viewer: a measure, a test, or a term of a test."""

    name: str
    label: str
    axes: dict[str, list[Any]]  # whose product numbers the maps
    values: np.ndarray  # the group's: maps x places, which are nodes or pairs of them
    nodes: Nodes
    scale: ScalarMappable
    ends: np.ndarray | None = None  # of pairs
    backwards: int = 1  # a pair's value from its other end, as a multiple; 0 if it has none
    samples_backwards: int = 1  # the same, for the subjects' values behind a test
    p: np.ndarray | None = None
    alpha: float = 0.05
    p_name: str = "corrected p"
    colour_meaning: str = ""  # which side a test's red favours
    marks: np.ndarray | None = None  # of leakage, in words
    subjects: list[str] = field(default_factory=list)
    of_subject: Callable[[int], np.ndarray] | None = None
    # The subjects' values behind a test's leading values, by their index among the flattened ones.
    samples: dict[int, dict[str, Any]] = field(default_factory=dict)
    arrows: Arrows | None = None
    finding: str = ""  # the report's sentence
    opens_at: int | None = None  # its place among the flattened values

    @cached_property
    def map_names(self) -> list[str]:
        words = (
            [
                f"{label:.4g} {SERIES_UNITS[dim]}" if dim in SERIES_UNITS else f"{dim} {label}"
                for label in labels
            ]
            for dim, labels in self.axes.items()
        )
        return [", ".join(parts) for parts in product(*words)]

    @cached_property
    def passed(self) -> np.ndarray | None:
        return None if self.p is None else self.p <= self.alpha

    def scale_for(self, values: np.ndarray) -> ScalarMappable:
        """The colour scale of one subject's maps, which may lie far outside the group's range."""
        values = values if self.backwards >= 0 else np.array([values, -values])
        return self.scale if self.scale.cmap.name == "twilight" else colour_scale(values)

    def places_of_nodes(
        self, values: np.ndarray, seed: int | None, passed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """For one map, each node's place (or -1), and whether that is read from its other end.
        With pairs, it is its connection with the seed or, without one, its strongest: a significant
        one, if it has any."""
        count = len(self.nodes.parcels)
        if self.ends is None:
            return np.arange(count), np.zeros(count, bool)
        places, is_reversed = np.full(count, -1), np.zeros(count, bool)
        if seed is None:
            sizes = np.nan_to_num(abs(values), nan=-1)
            order = np.lexsort([sizes] if passed is None else [sizes, passed])
            places[self.ends[order].ravel()] = order.repeat(2)
            return places, is_reversed
        for end in (1, 0) if self.backwards else (0,):
            pairs = np.flatnonzero(self.ends[:, end] == seed)
            partners = self.ends[pairs, 1 - end]
            places[partners], is_reversed[partners] = pairs, end == 1
        return places, is_reversed


@dataclass(frozen=True, eq=False)
class ViewerContent:
    """Everything that the viewer shows of one study."""

    layers: list[Layer]
    atlas: Atlas
    leakage: list[str]  # a sentence for each parcel, if it is known
    is_simulated: bool = False


def largest_of(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def parcel_names(atlas: Atlas) -> list[str]:
    """Each parcel's name with its side, and a last one for the label -1."""
    return [*(atlas.parcels.hemisphere + " " + atlas.parcels.parcel), "no parcel"]
