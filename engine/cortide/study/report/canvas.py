"""What maps are drawn on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.jobs.keys import key_of
from cortide.outputs.pictures import DPI
from cortide.study.measures.base import Measure
from cortide.study.results.layout import SOURCES, as_matrix, both_ways, place_of
from cortide.study.results.leakage import Leakage
from cortide.study.results.places import Places
from cortide.viz.brain import plot_brain
from cortide.viz.charts import plot_bars
from cortide.viz.colours import is_worth_outlining
from cortide.viz.networks import plot_connectivity
from cortide.viz.scenes import plot_connections
from cortide.viz.sensors import plot_sensors
from cortide.wording import in_usual_unit
from cortide_atlases.regions import regions_of

VIEWS = ("lateral", "medial", "posterior", "dorsal")
_AS_BARS = ("region", "network")


def in_shown_unit(values: xr.DataArray, options: dict[str, Any]) -> tuple[xr.DataArray, dict]:
    """With the label and the limits to match."""
    factor, label = in_usual_unit(options["label"])
    if options.get("limits"):
        options = options | {"limits": tuple(factor * end for end in options["limits"])}
    return values.copy(data=factor * values.values), options | {"label": label}


def _marks_in_words(place: str | None, marked: Any, meaning: str, region: Any) -> str:
    said = [] if region is None else [f"outlined: {region[1]}"]
    is_brain = place in ("parcel", *SOURCES)
    can_fade = is_brain or place == "pair"
    if marked is not None and not marked.any():
        said.append("faded: nothing here is significant" if can_fade else "nothing is significant")
    elif marked is not None and is_brain and not (region is None and is_worth_outlining(marked)):
        said.append(f"in full colour: {meaning}")
    elif marked is not None:
        how = "outlined" if is_brain else "marked"
        said.append(f"{how}: {meaning}" + ("; the rest is faded" if can_fade else ""))
    return "; ".join(said)


@dataclass(frozen=True)
class Canvas(Places):
    leakages: Mapping[str, Leakage] = field(default_factory=dict)  # by the label of the inverse
    leakage: Leakage | None = None  # of the measure that is drawn
    backwards: int = 1  # of the pairs that are drawn, which says whether they have arrows
    renderer: str = "builtin"  # the study's setting
    is_leading: bool = False
    colour_meaning: str = ""  # which side a test's red favours

    @property
    def key(self) -> str:
        return key_of(super().key, self.renderer)

    @property
    def leading(self) -> "Canvas":
        """For the figures that open the report, and for films."""
        return replace(self, is_leading=True)

    @property
    def chosen_renderer(self) -> str:
        """The rasteriser is the quicker, and the details are many."""
        return "builtin" if self.renderer == "auto" and not self.is_leading else self.renderer

    def for_pairs_of(self, measure: Measure, *, signed: bool = True) -> "Canvas":
        """Only a signed value can say which way a net flow runs."""
        return replace(self, backwards=measure.backwards if signed else abs(measure.backwards))

    def draw(
        self,
        values: xr.DataArray,
        marked: np.ndarray | None = None,
        meaning: str = "",
        region: tuple[np.ndarray, str] | None = None,
        **options: Any,
    ) -> Figure:
        """One whole map, in SI units. The marked places, which have that ``meaning``, are picked
        out. On a brain, a ``region`` with its own meaning takes the outline from them."""
        place, label = place_of(values), options.pop("label", "")
        if label.startswith("phase, "):
            options |= {"cmap": "twilight", "limits": (-np.pi, np.pi)}
        notes = [label, self.colour_meaning if place not in _AS_BARS else ""]
        notes.append(_marks_in_words(place, marked, meaning, region))
        options["label"] = "\n".join(filter(None, notes))
        if place in _AS_BARS:
            return plot_bars(values, marked, **options)
        if place == "channel":
            names = values["channel"].values
            return plot_sensors(values.values, names, *self.layout(names), marked=marked, **options)
        values, options = in_shown_unit(values, options)
        if place == "pair":
            return plot_connectivity(**self.as_network(values, marked), **options)
        if marked is not None:
            options["significant"] = values.copy(data=marked)
            options["outline"] = options["significant"] if is_worth_outlining(marked) else None
        if region is not None:
            options["outline"] = values.copy(data=region[0])
        if "outline" in options and place == "parcel":
            options["borders"] = True
        usual: dict[str, Any] = {"views": VIEWS, "dpi": DPI, "renderer": self.chosen_renderer}
        return plot_brain(values, atlas=self.atlas, **usual | options)

    def draw_connections(self, pairs: xr.DataArray, **options: Any) -> Figure:
        """The strongest, in a glass brain."""
        options["label"] = "\n".join(filter(None, [options["label"], self.colour_meaning]))
        pairs, options = in_shown_unit(pairs, options)
        matrix = as_matrix(pairs).assign_attrs(backwards=self.backwards)
        return plot_connections(matrix, atlas=self.atlas, renderer=self.chosen_renderer, **options)

    def as_network(self, pairs: xr.DataArray, marked: np.ndarray | None) -> dict[str, Any]:
        """The arguments of ``plot_connectivity``."""
        matrix = both_ways(as_matrix(pairs), self.backwards).assign_attrs(backwards=self.backwards)
        is_known = set(matrix["seed"].values) <= set(self._groups)  # or they are regions
        groups = self._groups if is_known else {}
        arguments = {"matrix": matrix, "order": list(groups), "groups": groups}
        if marked is not None:
            passed = as_matrix(pairs.copy(data=marked.astype(float)))
            arguments["marked"] = both_ways(passed, abs(self.backwards)) == 1
        return arguments

    def layout(self, names: Any) -> tuple[np.ndarray, np.ndarray]:
        """The channels' types and places."""
        known = [self.sensors.get(name, ("other", None)) for name in names]
        return np.array([kind for kind, _ in known]), np.array(
            [p or [np.nan] * 3 for _, p in known]
        )

    @cached_property
    def _groups(self) -> dict[str, str]:
        """Each place's lobe or network, round the head from the front: down the left side, then up
        the right. Sensors have none."""
        parcels = self.atlas.parcels.assign(region=regions_of(self.atlas))
        way = np.where(parcels.hemisphere == "lh", -1, 1)
        middle = parcels.groupby("region").y.transform("mean")
        parcels = parcels.assign(first=way * middle, second=way * parcels.y)
        parcels = parcels.sort_values(["hemisphere", "first", "second"])
        turn = {
            name: np.arctan2(-p[0], p[1]) % (2 * np.pi) if p else 7
            for name, (_, p) in self.sensors.items()
        }
        groups = {
            f"{p.hemisphere} {p.parcel}": f"{p.hemisphere} {p.region}" for p in parcels.itertuples()
        }
        return groups | dict.fromkeys(sorted(turn, key=turn.__getitem__), "")
