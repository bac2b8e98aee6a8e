"""Turn a brain for each view, and lay the views side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from cortide.viz.cortex import Cortex
from cortide.viz.render import Part
from cortide_atlases.template import HEMISPHERES
from cortide_forward.mesh import Mesh
from cortide_runtime.errors import InputError, check_choice

Angles = tuple[float, float]  # degrees: round from behind towards the right ear, and upwards
View = str | Angles
_WHOLE_BRAIN: dict[str, Angles] = {
    "dorsal": (0, 90),
    "ventral": (180, -90),
    "posterior": (0, 0),
    "anterior": (180, 0),
    "left": (270, 0),
    "right": (90, 0),
}
_SIDES, _IN_PAIRS = {"left": "lh", "right": "rh"}, ("lateral", "medial")
_OF_ONE_HEMISPHERE = [
    f"{side} {view}"
    for side in _SIDES
    for view in (*_IN_PAIRS, *_WHOLE_BRAIN)
    if view not in _SIDES
]
_OF_SCENES = _WHOLE_BRAIN | {
    "lateral": _WHOLE_BRAIN["left"],
    "left lateral": _WHOLE_BRAIN["left"],
    "right lateral": _WHOLE_BRAIN["right"],
}
_GAP = 0.006


@dataclass(frozen=True, eq=False)
class Panel:
    """One hemisphere in one view."""

    hemisphere: str
    rows: slice  # its vertices, among both hemispheres'
    mesh: Mesh  # in the picture's frame
    matrix: np.ndarray  # from the surface's frame to the picture's
    corner: tuple[float, float, str] | None  # for its letter: x, y and the alignment

    def of(self, values: np.ndarray) -> np.ndarray:
        return values[self.rows]


@dataclass(frozen=True)
class Mark:
    x: float
    y: float
    text: str
    align: str


def as_views(given: Any) -> tuple[View, ...]:
    """From a name, a pair of angles, or a list of those."""

    def is_angles(view: Any) -> bool:
        return len(view) == 2 and all(isinstance(x, Real) and math.isfinite(x) for x in view)

    try:
        views = [given] if isinstance(given, str) or is_angles(given) else list(given)
        if views and all(isinstance(view, str) or is_angles(view) for view in views):
            return tuple(view if isinstance(view, str) else (view[0], view[1]) for view in views)
    except TypeError:
        pass
    raise InputError(
        'views is a name such as "left lateral", an azimuth and an elevation such as (30, 20), or '
        f"a list of those; not {given!r}."
    )


def split_pairs(views: Sequence[View]) -> list[View]:
    """With "lateral" and "medial" as one view of each hemisphere."""
    return [
        single
        for view in views
        for single in ([f"{side} {view}" for side in _SIDES] if view in _IN_PAIRS else [view])
    ]


def rotation(angles: Angles) -> np.ndarray:
    """Its rows are what lies to the right, above, and towards the viewer."""
    (sin_round, sin_up), (cos_round, cos_up) = (f(np.radians(angles)) for f in (np.sin, np.cos))
    towards = np.array([sin_round * cos_up, -cos_round * cos_up, sin_up])
    up = np.array([-sin_round * sin_up, cos_round * sin_up, cos_up])
    matrix = np.eye(4)
    matrix[:3, :3] = np.round([np.cross(up, towards), up, towards], 12)
    return matrix


def scene_angles(view: View) -> Angles:
    if isinstance(view, str):
        check_choice("A view of a whole scene", view, _OF_SCENES)
    return _OF_SCENES[view] if isinstance(view, str) else view


def angles_and_hemispheres(view: View) -> tuple[Angles, tuple[str, ...]]:
    if not isinstance(view, str) or view in _WHOLE_BRAIN:
        return scene_angles(view), HEMISPHERES
    check_choice("A view", view, [*_IN_PAIRS, *_WHOLE_BRAIN, *_OF_ONE_HEMISPHERE])
    side, name = view.split()
    if name in _IN_PAIRS:
        name = "left" if (name == "lateral") == (side == "left") else "right"
    return _WHOLE_BRAIN[name], (_SIDES[side],)


def _bounds(points: np.ndarray, view: View, angles: Angles) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the extent, in the picture's frame. Those of a view by angles hold for any
    azimuth, so that a head keeps its size and place as it turns."""
    turn = rotation(angles)[:3, :3]
    if isinstance(view, str):
        turned = points @ turn.T
        return (turned.min(axis=0) + turned.max(axis=0)) / 2, np.ptp(turned, axis=0)
    pivot, elevation = (points.min(axis=0) + points.max(axis=0)) / 2, np.radians(angles[1])
    radii = np.linalg.norm((points - pivot)[:, :2], axis=1)
    heights, swing = (points - pivot)[:, 2] * np.cos(elevation), radii * abs(np.sin(elevation))
    low, high = (heights - swing).min(), (heights + swing).max()
    centre = turn @ pivot + np.array([0, (low + high) / 2, 0])
    return centre, np.array([2 * radii.max(), high - low, 0])


def _corner(
    matrix: np.ndarray, hemisphere: str, alone: bool, box: tuple[float, float, float]
) -> tuple[float, float, str] | None:
    """At the top of its outer edge. One that lies behind the other has no letter."""
    outwards = -1 if hemisphere == "lh" else 1
    across, towards = outwards * matrix[0, 0], outwards * matrix[2, 0]
    if abs(across) < 0.3:
        if towards < 0 and not alone:
            return None
        across = outwards
    return (box[0], box[2], "left") if across < 0 else (box[1], box[2], "right")


@lru_cache(maxsize=6)  # a report draws many maps in the same views
def lay_out(views: tuple[View, ...], cortex: Cortex) -> tuple[list[Panel], tuple[float, float]]:
    """Panels, and the size of the picture. "lateral" and "medial" stand in rows, left hemisphere
    first; the other views stand to their right."""
    pairs = [view for view in views if view in _IN_PAIRS]
    others, n_rows = [view for view in views if view not in _IN_PAIRS], max(len(pairs), 1)
    columns: list[list[View]] = [[f"{side} {x}" for x in pairs] for side in _SIDES if pairs]
    columns += [others[i : i + n_rows] for i in range(0, len(others), n_rows)]
    bounds = {}
    for view in split_pairs(views):
        angles, hemispheres = angles_and_hemispheres(view)
        points = np.vstack([cortex.meshes[side].points for side in hemispheres])
        bounds[view] = _bounds(points, view, angles)
    heights = [sum(bounds[view][1][1] + 3 * _GAP for view in column) for column in columns]
    panels, left = [], 0.0
    for column, height in zip(columns, heights, strict=True):
        width = max(bounds[view][1][0] for view in column) + 2 * _GAP
        top, middle = (max(heights) + height) / 2 - 2 * _GAP, left + width / 2
        for view in column:
            (centre, extent), (angles, hemispheres) = bounds[view], angles_and_hemispheres(view)
            matrix, box = rotation(angles), (middle - extent[0] / 2, middle + extent[0] / 2, top)
            matrix[:3, 3] = np.array([middle, top - extent[1] / 2, 0]) - centre
            for side in hemispheres:
                corner = _corner(matrix, side, len(hemispheres) == 1, box)
                mesh = cortex.meshes[side].moved(matrix)
                panels.append(Panel(side, cortex.rows(side), mesh, matrix, corner))
            top -= extent[1] + 3 * _GAP
        left += width
    return panels, (left, max(heights))


def side_marks(panels: Sequence[Panel], texts: tuple[str, str]) -> list[Mark]:
    return [
        Mark(*panel.corner[:2], texts[HEMISPHERES.index(panel.hemisphere)], panel.corner[2])
        for panel in panels
        if panel.corner
    ]


def lay_out_scene(
    parts: Sequence[Part], views: Any, reach: np.ndarray | None = None
) -> tuple[list[Part], list[Mark], tuple[float, float]]:
    """The whole scene in each view, in a row. The points of ``reach`` are kept in sight too."""
    views = as_views(("lateral", "posterior", "dorsal") if views is None else views)
    everything = np.vstack(
        [part.mesh.points for part in parts] + ([] if reach is None else [reach])
    )
    bounds = [_bounds(everything, view, scene_angles(view)) for view in views]
    height, left = max(extent[1] for _, extent in bounds) + 2 * _GAP, _GAP
    placed, marks = [], []
    for view, (centre, extent) in zip(views, bounds, strict=True):
        matrix = rotation(scene_angles(view))
        matrix[:3, 3] = np.array([left + extent[0] / 2, height / 2, 0]) - centre
        placed += [replace(part, mesh=part.mesh.moved(matrix)) for part in parts]
        axis = int(abs(matrix[0, 1]) > abs(matrix[0, 0]))
        texts = (("L", "R"), ("back", "front"))[axis][:: int(np.sign(matrix[0, axis]))]
        marks += [
            Mark(left, height, texts[0], "left"),
            Mark(left + extent[0], height, texts[1], "right"),
        ]
        left += extent[0] + 3 * _GAP
    return placed, marks, (left - 2 * _GAP, height)
