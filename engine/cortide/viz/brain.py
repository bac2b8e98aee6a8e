"""Maps on a cortex, or in a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cortide.viz.colours import colour_scale
from cortide.viz.cortex import (
    SURFACES,
    Cortex,
    cortex_for,
    is_on_individual_cortex,
    on_individual_cortex,
)
from cortide.viz.glass import Scene3D, glass_brain, glass_threshold, patch, shells
from cortide.viz.maps import mask_at, on_template, single_map
from cortide.viz.overlays import arrow_parts, border_part, parcel_labels
from cortide.viz.picture import FigureOptions, compose
from cortide.viz.render import ColouredMesh
from cortide.viz.views import as_views, hemisphere_labels, lay_out, lay_out_scene
from cortide.viz.volume import SLICES_SIZE, plot_slices, strongest_point
from cortide_atlases.merging import atlas_for
from cortide_atlases.parcellation import Atlas, mni_positions
from cortide_runtime.errors import InputError, check_choice, listing

_DEFAULT_VIEWS = ("lateral", "medial")
# Lines on the cortex: their colour, and half their width in m.
_PARCEL_BORDER = (0.25, 0.25, 0.25), 0.0002
_OUTLINE_HALO, _OUTLINE = ((1, 1, 1), 0.0013), ((0, 0, 0), 0.0008)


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
    side_labels: tuple[str, str]  # written beside the left and the right hemisphere

    def colours(self) -> np.ndarray:
        assert self.cortex is not None
        shown = np.where(abs(self.values) >= (self.threshold or 0), self.values, np.nan)
        return self.cortex.colours(shown, self.scale, self.significant)

    def in_glass(self) -> Scene3D:
        """The scene of a glass brain, with only what passes the threshold and is significant."""
        threshold = glass_threshold(self.scale, self.threshold)
        passed = True if self.significant is None else self.significant
        label = with_threshold(self.label, threshold)
        if self.cortex is None:
            solids = shells(self.values.where(passed), self.scale, threshold)
            grid_points = mni_positions(self.values) / 1000
            return Scene3D([*solids, *glass_brain()], self.scale, label, grid_points)
        solid = patch(self.cortex, self.colours(), (abs(self.values) >= threshold) & passed)
        return Scene3D([solid, *glass_brain(self.cortex)], self.scale, label)


def with_threshold(label: str, threshold: float | None) -> str:
    """A colour bar's label, with a line that gives the threshold if there is one."""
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
    """Check a map, bring it onto its cortex and choose its colours. See ``plot_brain``."""
    check_choice("surface", surface or "inflated", SURFACES)
    values, time, moment = single_map(values, time, src, subjects_dir)
    masks = [
        None if mask is None else mask_at(mask, time, src, subjects_dir)
        for mask in (significant, outline)
    ]
    name = getattr(values, "name", None)
    is_folded = bool({"contra", "ipsi"} & set(np.ravel(getattr(values, "hemisphere", []))))
    if atlas is not None or "atlas" in getattr(values, "attrs", ()):
        atlas = atlas_for(values, atlas)
    cortex, drawn = None, values
    if "point" in getattr(values, "dims", ()):
        if values.ndim > 1:
            raise InputError(
                "A volume shows one value a point, and this array has the dimensions "
                f"{listing(values.dims)}. Select or average the others first."
            )
        if values.isnull().all():
            raise InputError("Every value of the volume is NaN. Give a map that has values.")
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
        values=drawn,
        cortex=cortex,
        atlas=atlas,
        scale=colour_scale(np.asarray(drawn), limits, cmap, cyclic=name == "phase"),
        threshold=threshold,
        significant=masks[0],
        outline=masks[1],
        label=str((name if label is None else label) or ""),
        moment=moment,
        side_labels=("contra", "ipsi") if is_folded else ("L", "R"),
    )


def _at_vertices(array: Any, values: Any, atlas: Atlas | None, subjects_dir: Any) -> np.ndarray:
    """Spread ``array``, which is the map ``values`` or a mask of it, over the cortex's vertices."""
    if isinstance(array, np.ndarray) and hasattr(values, "dims") and array.shape == values.shape:
        array = values.copy(data=array)
    if subjects_dir is None or not is_on_individual_cortex(values):
        return on_template(array, atlas)
    if getattr(array, "dims", ()) != ("vertex",):
        raise InputError(
            "On a person's cortex, the values, significant and outline need one value for each "
            "source. Select or average any other dimension first."
        )
    return on_individual_cortex(array.assign_attrs(values.attrs), subjects_dir)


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

    It draws one map as it is given, with no change of units. For a study's measure or test,
    `plot_result` adds the units and the significance. Slices, and the glass brain round a volume,
    are the template's.

    Parameters
    ----------
    values : xarray.DataArray, array, source estimate or mne.Label, or a list
        A labelled map over ``vertex``, ``parcel`` or ``point``, which may run over ``time`` too. A
        plain array has a value for each of the template's 20,484 vertices (or 5,124 or 1,284), left
        hemisphere first, or for each parcel of ``atlas``. A vector estimate gives its length. A
        list of maps or estimates is drawn as its mean.
    atlas : str, Atlas, list of mne.Label or None
        The atlas of the parcels, which a plain array of parcel values needs. With None, it is the
        one that the map names, or else Glasser's.
    time : float, pair of float or None
        For values over time: one time, or two to average between, in seconds. With None, the time
        of the largest absolute value is drawn.
    src : mne.Forward or None
        The forward model of a volume estimate from MNE, which places its sources in the brain.
    subjects_dir : path-like or None
        FreeSurfer's folder. A person's estimate is then drawn on their own cortex, where each
        vertex takes the value of the nearest source within 15 mm.
    views : str, pair of float, list of those, or None
        "lateral" and "medial" show each hemisphere by itself. "dorsal", "ventral", "posterior",
        "anterior", "left" and "right" show the whole brain, and names such as "left lateral" one
        hemisphere. ``(30, 20)`` is the view from 30° round from behind towards the right ear, and
        20° up. With None, the views are "lateral" and "medial". A glass brain is always shown
        whole, by default "lateral", "posterior" and "dorsal". Slices ignore the views.
    surface : {"inflated", "white", "pial", "glass"} or None
        The surface to draw on. With None, it is the inflated one, or the white one of a person who
        has none. A glass brain is see-through and holds what passes ``threshold``, with a volume as
        nested shells.
    through : sequence of three float or None
        Where a volume's slices meet, in MNI mm. With None, they meet at the largest absolute value,
        within ``outline`` or ``significant`` if those hold any point.
    limits : pair of float or None
        The ends of the colour scale, in the unit of the values. With None, they are the values'
        range. A scale that spans zero is made symmetric about it, unless you give both ``limits``
        and ``cmap``. That of a map named "phase" runs by default from -π to π.
    threshold : float or None
        Smaller absolute values are not coloured. With None, all are, but a glass brain then starts
        half of the way up the colour scale.
    cmap : str or None
        The name of one of matplotlib's colour maps. With None, it is "RdBu_r" if the scale spans
        zero, "twilight" for a map named "phase", and else "viridis".
    significant : map of bool, mne.Label or None
        Where the map keeps its full colour, such as ``p_corrected <= 0.05``. The rest is faded.
        Over a span of time, a place counts if it is true at any time.
    outline : map of bool, mne.Label or None
        A region to draw a line round. A glass brain takes none.
    borders : bool
        Whether to draw the parcels' borders. Like ``names`` and ``arrows``, they need the
        template's cortex, and no glass brain.
    names : sequence of str
        The parcels to write the names of, such as "lh V1", or "V1" for both sides.
    arrows : xarray.Dataset or None
        Directions to draw as arrows: a result of `fit_wave`, or of `phase_velocity` on the cortex.
    label : str or None
        The label of the colour bar. With None, it is the map's name.
    title : str or None
        The title. The time that is drawn, and the number of maps in a mean, are added to it.
    colorbar : bool
        Whether to draw a colour bar. For one bar under several brains, give each the same
        ``limits`` and ``colorbar=False``, and call ``figure.colorbar(ax.images[0], ax=panels)``.
    ax : matplotlib.axes.Axes or None
        The panel to draw in. With None, a new figure is made. Make your own figure with
        ``layout="constrained"``, which leaves room for labels and colour bars.
    renderer : {"auto", "pyvista", "builtin"}
        What draws the 3D scene: pyvista, which needs OpenGL, or Cortide's own rasteriser. "auto" is
        pyvista if there is OpenGL.
    path : path-like or None
        A file to save the figure to, ending in .png, .tif, .jpg, .pdf or .svg. In PDF and SVG, text
        stays text.
    dpi : int
        The resolution, in pixels per inch. A new figure is 7 inches wide, or less if it is tall. In
        a PNG the brain is rendered anew for the size at which it is saved; in PDF and SVG it keeps
        this resolution.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.

    Examples
    --------
    The demo's effect of attention on the tracking of the left stimulus, outlined where it is
    significant.

    >>> results = ct.read_results("cortide-demo/results")
    >>> test = results.contrasts["attention"].sel(stimulus="left")
    >>> passed = test["p_corrected"] <= 0.05
    >>> figure = ct.plot_brain(test["t"], outline=passed, views="right medial", dpi=60)
    >>> figure.axes[0].images[0].get_cmap().name
    'RdBu_r'
    """
    has_parcels = bool(borders or names) or arrows is not None
    if has_parcels and atlas is None:
        atlas = getattr(values, "attrs", {}).get("atlas", "glasser")
    shown = brain_map(
        values,
        atlas=atlas,
        time=time,
        src=src,
        subjects_dir=subjects_dir,
        surface=surface,
        limits=limits,
        threshold=threshold,
        cmap=cmap,
        significant=significant,
        outline=outline,
        label=label,
    )
    title = ", ".join(filter(None, [title, shown.moment])) or None
    caption = with_threshold(shown.label, threshold)
    figure_options = FigureOptions(ax, caption, title, colorbar, renderer, path, dpi)
    is_template = shown.cortex is cortex_for(None, None, surface)
    if has_parcels and (surface == "glass" or not is_template):
        raise InputError(
            "borders, names and arrows can be drawn only on the template's cortex, not in a glass "
            "brain, in a volume or on a person's own cortex. Leave them out."
        )
    if surface == "glass":
        if outline is not None:
            raise InputError("A glass brain takes no outline. Give significant instead.")
        scene = shown.in_glass()
        placed = lay_out_scene(scene.parts, views, scene.kept_in_view)
        return compose(*placed, shown.scale, replace(figure_options, label=scene.label))
    if shown.cortex is None:
        if through is None:
            through = strongest_point(shown.values, shown.outline, shown.significant).tolist()
        strong = shown.values.where(abs(shown.values) >= (threshold or 0))
        masks = {"outline": shown.outline, "significant": shown.significant}
        return plot_slices(strong, shown.scale, figure_options, through=through, **masks)
    return _on_cortex(shown, views, figure_options, borders=borders, names=names, arrows=arrows)


def picture_aspect(values: Any, views: Any, surface: str | None) -> float:
    """The height over the width of these values' picture, as it is on the template."""
    if surface == "glass":
        width, height = lay_out_scene(glass_brain(), views)[2]
    elif "point" in values.dims:
        width, height = SLICES_SIZE
    else:
        width, height = lay_out(as_views(views or _DEFAULT_VIEWS), cortex_for(None, None, surface))[
            1
        ]
    return height / width


def _on_cortex(
    shown: BrainMap,
    views: Any,
    figure_options: FigureOptions,
    *,
    borders: bool,
    names: Any,
    arrows: Any,
) -> Figure:
    colours, atlas = shown.colours(), shown.atlas
    panels, size = lay_out(as_views(_DEFAULT_VIEWS if views is None else views), shown.cortex)
    parts = [ColouredMesh(panel.mesh, panel.of(colours), closed=True) for panel in panels]
    marks = hemisphere_labels(panels, shown.side_labels)
    lines: list[tuple] = []
    if borders and atlas:
        lines.append((atlas.labels, *_PARCEL_BORDER))
    if shown.outline is not None:  # black on white, which shows on any colour
        lines += [(shown.outline, *_OUTLINE_HALO), (shown.outline, *_OUTLINE)]
    for level, (labels, colour, half_width) in enumerate(lines):
        parts += [border_part(panel, labels, colour, half_width, level) for panel in panels]
    if atlas is not None:
        marks += parcel_labels(panels, atlas, names)
        if arrows is not None:
            parts += arrow_parts(panels, arrows, atlas)
    return compose(parts, marks, size, shown.scale, figure_options)
