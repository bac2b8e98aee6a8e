"""Maps on the template cortex."""

from collections.abc import Sequence
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cortide.viz.colours import colour_scale
from cortide.viz.maps import on_template, outline_at, single_map
from cortide.viz.overlays import arrow_parts, border_part, name_marks
from cortide.viz.page import compose, save
from cortide.viz.render import Part
from cortide.viz.views import lay_out, side_marks
from cortide.viz.volume import plot_slices
from cortide_atlases.merging import atlas_for
from cortide_atlases.template import HEMISPHERES, sulcal_depth
from cortide_runtime.errors import InputError


@cache
def sulcal_relief() -> np.ndarray:
    """From -1 on the gyri to 1 in the sulci."""
    return np.tanh(4 * np.concatenate([sulcal_depth(hemisphere) for hemisphere in HEMISPHERES]))


def vertex_colours(values: np.ndarray, scale: ScalarMappable) -> np.ndarray:
    """The map over sulcal shading, which shows alone where there is no value."""
    relief = sulcal_relief()[:, None]
    coloured = scale.to_rgba(values)[:, :3] * (0.93 - 0.07 * relief)
    return np.where(np.isnan(values)[:, None], 0.72 - 0.13 * relief, coloured)


def plot_brain(
    values: Any,
    *,
    atlas: Any = None,
    time: float | Sequence[float] | None = None,
    src: Any = None,
    views: Sequence[str] = ("lateral", "medial"),
    surface: str = "inflated",
    limits: tuple[float, float] | None = None,
    threshold: float | None = None,
    cmap: str | None = None,
    outline: Any = None,
    borders: bool = False,
    names: Sequence[str] = (),
    arrows: Any = None,
    label: str | None = None,
    title: str | None = None,
    path: str | PathLike[str] | None = None,
    dpi: int = 300,
) -> Figure:
    """Draw a vertex, parcel or volume map. Returns a matplotlib figure, and saves it if given a
    path.

    MNE's source estimates are drawn at a ``time``, as the mean over two times, or else at their
    peak; a list of them as its mean. A volume from MNE needs its forward model, as ``src``.
    ``outline`` is MNE's label, or a map that is true where a line should run round; ``names`` are
    parcels to label; ``arrows`` is a result with direction_x, direction_y and direction_z.
    """
    values, time, chosen = single_map(values, time, src)
    title = ", ".join(filter(None, [title, chosen])) or None
    outline = None if outline is None else outline_at(outline, time, src)
    name = getattr(values, "name", None)
    label = name if label is None else label
    if "point" in getattr(values, "dims", ()):
        if borders or names or arrows is not None:
            raise InputError("Slices take no borders, names or arrows. Leave them out.")
        slices = plot_slices(
            values, limits, threshold, outline, cmap=cmap, label=label, title=title
        )
        return save(slices, path, dpi)
    needed = atlas is not None or "atlas" in getattr(values, "attrs", ())
    needed |= bool(borders or names) or arrows is not None
    atlas = atlas_for(values, atlas) if needed else None
    folded = bool({"contra", "ipsi"} & set(np.ravel(getattr(values, "hemisphere", []))))
    values = on_template(values, atlas)
    scale = colour_scale(values, limits, cmap, cyclic=name == "phase")
    colours = vertex_colours(np.where(abs(values) >= (threshold or 0), values, np.nan), scale)
    panels, size = lay_out((views,) if isinstance(views, str) else tuple(views), surface)
    parts = [Part(panel.mesh, panel.of(colours), closed=True) for panel in panels]
    marks = side_marks(panels, ("contra", "ipsi") if folded else ("L", "R"))
    lines = [(atlas.labels, (0.25, 0.25, 0.25), 0.0002)] if borders and atlas else []
    if outline is not None:  # black on white, which shows on any colour
        inside = on_template(outline, atlas) > 0.5
        lines += [(inside, (1, 1, 1), 0.0013), (inside, (0, 0, 0), 0.0008)]
    parts += [border_part(panel, *line, n) for n, line in enumerate(lines) for panel in panels]
    if atlas is not None:
        marks += name_marks(panels, atlas, names)
        parts += [] if arrows is None else arrow_parts(panels, arrows, atlas)
    return compose(
        parts,
        marks,
        size,
        scale=scale,
        label=label,
        title=title,
        path=path,
        dpi=dpi,
    )
