"""Maps on a cortex, or in a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cortide.viz.colours import colour_scale
from cortide.viz.cortex import SURFACES, Cortex, cortex_for, is_on_own_cortex, on_own_cortex
from cortide.viz.glass import Scenery, glass_brain, patch, shells, solid_threshold
from cortide.viz.maps import on_template, outline_at, single_map
from cortide.viz.overlays import arrow_parts, border_part, name_marks
from cortide.viz.picture import Framing, compose
from cortide.viz.render import Part
from cortide.viz.views import as_views, lay_out, lay_out_scene, side_marks
from cortide.viz.volume import SLICES_SIZE, plot_slices, strongest_point
from cortide_atlases.atlas import Atlas, mni_positions
from cortide_atlases.merging import atlas_for
from cortide_runtime.errors import InputError, check_choice

_VIEWS = ("lateral", "medial")


@dataclass(frozen=True, eq=False)
class BrainMap:
    """One map, with a value for each vertex of its cortex or each point of its volume."""

    values: Any
    cortex: Cortex | None  # None for a volume
    atlas: Atlas | None
    scale: ScalarMappable
    threshold: float | None
    significant: np.ndarray | None
    outline: np.ndarray | None
    label: str
    moment: str  # what was chosen from a list or a time course, in words
    sides: tuple[str, str]

    def colours(self) -> np.ndarray:
        assert self.cortex is not None
        shown = np.where(abs(self.values) >= (self.threshold or 0), self.values, np.nan)
        return self.cortex.colours(shown, self.scale, self.significant)

    def in_glass(self) -> Scenery:
        """Only what is strong, and significant if that is known."""
        threshold = solid_threshold(self.scale, self.threshold)
        passed = True if self.significant is None else self.significant
        label = with_threshold(self.label, threshold)
        if self.cortex is None:
            solids = shells(self.values.where(passed), self.scale, threshold)
            reach = mni_positions(self.values) / 1000
            return Scenery([*solids, *glass_brain()], self.scale, label, reach)
        solid = patch(self.cortex, self.colours(), (abs(self.values) >= threshold) & passed)
        return Scenery([solid, *glass_brain(self.cortex)], self.scale, label)


def with_threshold(label: str, threshold: float | None) -> str:
    return f"{label}\ncoloured from a size of {threshold:.3g}".strip() if threshold else label


def brain_map(
    values: Any,
    *,
    atlas: Any = None,
    time: Any = None,
    src: Any = None,
    subjects_dir: Any = None,
    surface: str | None = None,
    limits: Any = None,
    threshold: float | None = None,
    cmap: str | None = None,
    significant: Any = None,
    outline: Any = None,
    label: str | None = None,
) -> BrainMap:
    """The keywords are those of ``plot_brain``."""
    check_choice("surface", surface or "inflated", SURFACES)
    values, time, moment = single_map(values, time, src, subjects_dir)
    masks = [
        None if mask is None else outline_at(mask, time, src, subjects_dir)
        for mask in (significant, outline)
    ]
    name = getattr(values, "name", None)
    is_folded = bool({"contra", "ipsi"} & set(np.ravel(getattr(values, "hemisphere", []))))
    if atlas is not None or "atlas" in getattr(values, "attrs", ()):
        atlas = atlas_for(values, atlas)
    cortex, drawn = None, values
    if "point" in getattr(values, "dims", ()):
        if values.ndim > 1 or values.isnull().all():
            raise InputError("A volume shows one value a point. Select or average the rest first.")
        if any(mask is not None and np.shape(mask) != values.shape for mask in masks):
            raise InputError("significant and outline need a value for each point of the volume.")
        masks = [None if mask is None else np.asarray(mask, float) > 0.5 for mask in masks]
    else:
        cortex = cortex_for(values, subjects_dir, surface)
        drawn = _at_vertices(values, values, atlas, subjects_dir)
        masks = [
            None if mask is None else _at_vertices(mask, values, atlas, subjects_dir) > 0.5
            for mask in masks
        ]
    return BrainMap(
        drawn,
        cortex,
        atlas,
        colour_scale(np.asarray(drawn), limits, cmap, cyclic=name == "phase"),
        threshold,
        masks[0],
        masks[1],
        str((name if label is None else label) or ""),
        moment,
        ("contra", "ipsi") if is_folded else ("L", "R"),
    )


def _at_vertices(given: Any, values: Any, atlas: Atlas | None, subjects_dir: Any) -> np.ndarray:
    """``given`` is the values, or a mask of them."""
    if isinstance(given, np.ndarray) and hasattr(values, "dims") and given.shape == values.shape:
        given = values.copy(data=given)
    if subjects_dir is None or not is_on_own_cortex(values):
        return on_template(given, atlas)
    if getattr(given, "dims", ()) != ("vertex",):
        raise InputError("Give one value for each of the map's vertices. Select the rest first.")
    return on_own_cortex(given.assign_attrs(values.attrs), subjects_dir)


def plot_brain(
    values: Any,
    *,
    atlas: Any = None,
    time: float | Sequence[float] | None = None,
    src: Any = None,
    subjects_dir: str | PathLike[str] | None = None,
    views: Any = None,
    surface: str | None = None,
    through: Sequence[float] | None = None,
    limits: tuple[float, float] | None = None,
    threshold: float | None = None,
    cmap: str | None = None,
    significant: Any = None,
    outline: Any = None,
    borders: bool = False,
    names: Sequence[str] = (),
    arrows: Any = None,
    label: str | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Any = None,
    renderer: str = "auto",
    path: str | PathLike[str] | None = None,
    dpi: int = 300,
) -> Figure:
    """Draw a map of vertices or parcels on the cortex, or a volume as slices.

    Parameters
    ----------
    values : DataArray, array, SourceEstimate or Label, or a list
        A list is drawn as its mean.
    atlas : str or Atlas, optional
        Needed for a plain array of parcels' values.
    time : float or (float, float), optional
        In seconds: one time, or two to average between. By default, the peak.
    src : Forward, optional
        That of a volume estimate from MNE.
    subjects_dir : path, optional
        FreeSurfer's folder, to draw a person's estimate on their own cortex.
    views : str, (float, float), or a list of those
        Such as "lateral", "left medial" or "dorsal"; or an azimuth and an elevation in degrees.
    surface : {"inflated", "white", "pial", "glass"}, optional
        "glass" shows the strong sources inside a see-through cortex.
    through : (float, float, float), optional
        Where a volume's slices meet, in MNI mm. By default, at its largest value.
    limits, cmap : optional
        The ends of the colour scale, and the name of one of matplotlib's.
    threshold : float, optional
        Smaller absolute values are not coloured.
    significant, outline : map of bool, or Label, optional
        The map is faded where the first is false, and a line runs round the second.
    borders : bool
        Draw the parcels' borders.
    names : list of str
        Parcels to name.
    arrows : Dataset, optional
        With direction_x, direction_y and direction_z, as a wave's result has.
    label, title : str, optional
        Of the colour bar, and of the figure.
    colorbar : bool
        Without one, ``figure.colorbar(ax.images[0], ax=...)`` gives several panels one.
    ax : matplotlib.axes.Axes, optional
        Draw in this panel, and not in a new figure.
    renderer : {"auto", "pyvista", "builtin"}
        "auto" is pyvista wherever there is OpenGL.
    path : path, optional
        Save the figure there.
    dpi : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    has_parcels = bool(borders or names) or arrows is not None
    if has_parcels and atlas is None:
        atlas = getattr(values, "attrs", {}).get("atlas", "glasser")
    source = {"atlas": atlas, "time": time, "src": src, "subjects_dir": subjects_dir}
    style = {"surface": surface, "limits": limits, "threshold": threshold, "cmap": cmap}
    keywords: dict[str, Any] = source | style | {"significant": significant, "outline": outline}
    shown = brain_map(values, label=label, **keywords)
    title = ", ".join(filter(None, [title, shown.moment])) or None
    caption = with_threshold(shown.label, threshold)
    framing = Framing(ax, caption, title, colorbar, renderer, path, dpi)
    is_template = shown.cortex is cortex_for(None, None, surface)
    if has_parcels and (surface == "glass" or not is_template):
        raise InputError(
            "Only the template's solid cortex takes borders, names or arrows. Leave them out."
        )
    if surface == "glass":
        if outline is not None:
            raise InputError("A glass brain takes no outline. Give significant instead.")
        scenery = shown.in_glass()
        placed = lay_out_scene(scenery.parts, views, scenery.reach)
        return compose(*placed, shown.scale, replace(framing, label=scenery.label))
    if shown.cortex is None:
        if through is None:
            through = strongest_point(shown.values, shown.outline, shown.significant).tolist()
        strong = shown.values.where(abs(shown.values) >= (threshold or 0))
        marks = {"outline": shown.outline, "significant": shown.significant}
        return plot_slices(strong, shown.scale, framing, through=through, **marks)
    return _on_cortex(shown, views, framing, borders=borders, names=names, arrows=arrows)


def picture_aspect(values: Any, views: Any, surface: str | None) -> float:
    """The height over the width, as on the template."""
    if surface == "glass":
        width, height = lay_out_scene(glass_brain(), views)[2]
    elif "point" in values.dims:
        width, height = SLICES_SIZE
    else:
        width, height = lay_out(as_views(views or _VIEWS), cortex_for(None, None, surface))[1]
    return height / width


def _on_cortex(
    shown: BrainMap, views: Any, framing: Framing, *, borders: bool, names: Any, arrows: Any
) -> Figure:
    colours, atlas = shown.colours(), shown.atlas
    panels, size = lay_out(as_views(_VIEWS if views is None else views), shown.cortex)
    parts = [Part(panel.mesh, panel.of(colours), closed=True) for panel in panels]
    marks = side_marks(panels, shown.sides)
    lines = [(atlas.labels, (0.25, 0.25, 0.25), 0.0002)] if borders and atlas else []
    if shown.outline is not None:  # black on white, which shows on any colour
        lines += [(shown.outline, (1, 1, 1), 0.0013), (shown.outline, (0, 0, 0), 0.0008)]
    parts += [border_part(panel, *line, n) for n, line in enumerate(lines) for panel in panels]
    if atlas is not None:
        marks += name_marks(panels, atlas, names)
        parts += [] if arrows is None else arrow_parts(panels, arrows, atlas)
    return compose(parts, marks, size, shown.scale, framing)
