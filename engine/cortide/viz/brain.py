"""Maps on the template cortex."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cortide.viz.colours import colour_scale
from cortide.viz.maps import on_template
from cortide.viz.render import Part, render
from cortide.viz.views import lay_out
from cortide_atlases.atlas import Atlas, load_atlas
from cortide_atlases.template import HEMISPHERES, sulcal_depth

WIDTH = 7.0  # inches: two columns of a journal page


def vertex_colours(values: np.ndarray, scale: ScalarMappable) -> np.ndarray:
    """The map over sulcal shading, which shows alone where there is no value."""
    depth = np.concatenate([sulcal_depth(hemisphere) for hemisphere in HEMISPHERES])
    relief = np.tanh(4 * depth)[:, None]
    coloured = scale.to_rgba(values)[:, :3] * (0.95 - 0.05 * relief)
    return np.where(np.isnan(values)[:, None], 0.72 - 0.13 * relief, coloured)


def plot_brain(
    values: Any,
    *,
    atlas: Atlas | str | None = None,
    views: Sequence[str] = ("lateral", "medial"),
    surface: str = "inflated",
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    label: str | None = None,
    title: str | None = None,
    path: str | PathLike[str] | None = None,
    dpi: int = 300,
) -> Figure:
    """Draw a vertex or parcel map. Returns a matplotlib figure, and saves it if given a path."""
    label = label if label is not None else getattr(values, "name", None)
    folded = bool({"contra", "ipsi"} & set(np.ravel(getattr(values, "hemisphere", []))))
    marks = dict(zip(HEMISPHERES, ("contra", "ipsi") if folded else "LR", strict=True))
    values = on_template(values, load_atlas(atlas) if isinstance(atlas, str) else atlas)
    scale = colour_scale(values, limits, cmap)
    colours = dict(zip(HEMISPHERES, np.split(vertex_colours(values, scale), 2), strict=True))
    panels, size = lay_out([views] if isinstance(views, str) else views, surface)
    image = render([Part(p.mesh, colours[p.hemisphere]) for p in panels], size, round(WIDTH * dpi))
    picture, below, above = WIDTH * size[1] / size[0], 0.6, 0.3 if title else 0.05
    height = picture + below + above
    figure = Figure(figsize=(WIDTH, height), dpi=dpi)
    axes = figure.add_axes((0, below / height, 1, picture / height))
    axes.imshow(image, extent=(0, size[0], 0, size[1]), interpolation="none")
    axes.set_axis_off()
    for panel in panels:
        points = panel.mesh.points
        other = next(p for p in panels if p.view == panel.view and p is not panel)
        on_left = points[:, 0].mean() < other.mesh.points[:, 0].mean()
        x = points[:, 0].min() if on_left else points[:, 0].max()
        side = marks[panel.hemisphere]
        axes.text(x, points[:, 1].max(), side, ha="left" if on_left else "right", va="top", size=9)
    bar = figure.colorbar(
        scale, figure.add_axes((0.32, 0.42 / height, 0.36, 0.1 / height)), orientation="horizontal"
    )
    bar.set_label(label or "", size=9, parse_math=False)
    bar.ax.tick_params(labelsize=8)
    figure.suptitle(title or "", y=1 - 0.08 / height, size=10, parse_math=False)
    if path is not None:
        figure.savefig(path, dpi=dpi)
    return figure
