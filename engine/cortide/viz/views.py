"""Turn the hemispheres for each view, and lay the views side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cortide.viz.render import Part
from cortide_atlases.template import HEMISPHERES, surface
from cortide_forward.mesh import Mesh
from cortide_runtime.errors import check_choice

# Where the viewer stands and which way is up, for the views that show both hemispheres at once.
_WHOLE_BRAIN = {
    "dorsal": ((0, 0, 1), (0, 1, 0)),
    "ventral": ((0, 0, -1), (0, 1, 0)),
    "posterior": ((0, -1, 0), (0, 0, 1)),
    "anterior": ((0, 1, 0), (0, 0, 1)),
}
VIEWS = ("lateral", "medial", *_WHOLE_BRAIN)
SURFACES = ("inflated", "white", "pial")
_GAP = 0.006


@dataclass(frozen=True, eq=False)
class Panel:
    """One hemisphere in one view."""

    view: str
    hemisphere: str
    mesh: Mesh  # in the picture's frame
    matrix: np.ndarray  # from the surface's frame to the picture's

    def of(self, values: np.ndarray) -> np.ndarray:
        """This hemisphere's half of values for all vertices."""
        return np.split(values, 2)[HEMISPHERES.index(self.hemisphere)]


@dataclass(frozen=True)
class Mark:
    x: float
    y: float
    text: str
    align: str


def display_mesh(kind: str, hemisphere: str) -> Mesh:
    check_choice("surface", kind, SURFACES)
    points, triangles = surface(kind, hemisphere)
    if kind == "inflated":  # both come centred on the origin
        points[:, 0] -= (
            points[:, 0].max() + 0.001 if hemisphere == "lh" else points[:, 0].min() - 0.001
        )
    return Mesh(points, triangles)


def _rotation(view: str, hemisphere: str) -> np.ndarray:
    from_left = (view == "lateral") == (hemisphere == "lh")
    towards, up = _WHOLE_BRAIN.get(view, ((-1 if from_left else 1, 0, 0), (0, 0, 1)))
    matrix = np.eye(4)
    matrix[:3, :3] = np.cross(up, towards), up, towards
    return matrix


@lru_cache(maxsize=2)  # a report draws many maps in the same views
def lay_out(views: tuple[str, ...], kind: str) -> tuple[list[Panel], tuple[float, float]]:
    """Panels, and the size of the picture. Side views stand in rows, left hemisphere first;
    whole-brain views stand to their right."""
    for view in views:
        check_choice("A view", view, VIEWS)
    meshes = {hemisphere: display_mesh(kind, hemisphere) for hemisphere in HEMISPHERES}
    sides = [view for view in views if view not in _WHOLE_BRAIN]
    whole = [[(view, h) for h in HEMISPHERES] for view in views if view in _WHOLE_BRAIN]
    columns = [[[(view, h)] for view in sides] for h in HEMISPHERES if sides]
    columns += [whole[i : i + max(len(sides), 1)] for i in range(0, len(whole), len(sides) or 1)]

    def bounds(cell: list[tuple[str, str]]) -> tuple[np.ndarray, np.ndarray]:
        points = np.vstack([meshes[h].moved(_rotation(view, h)).points for view, h in cell])
        return (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0) + 2 * _GAP

    heights = [sum(bounds(cell)[1][1] + _GAP for cell in column) for column in columns]
    panels, left = [], 0.0
    for column, height in zip(columns, heights, strict=True):
        width, top = max(bounds(cell)[1][0] for cell in column), (max(heights) + height) / 2
        for cell in column:
            centre, extent = bounds(cell)
            for view, hemisphere in cell:
                matrix = _rotation(view, hemisphere)
                matrix[:3, 3] = np.array([left + width / 2, top - _GAP - extent[1] / 2, 0]) - centre
                panels.append(Panel(view, hemisphere, meshes[hemisphere].moved(matrix), matrix))
            top -= extent[1] + _GAP
        left += width
    return panels, (left, max(heights))


def side_marks(panels: Sequence[Panel], texts: tuple[str, str]) -> list[Mark]:
    """Each hemisphere's letter, at the top of its outer edge."""
    marks = []
    for panel in panels:
        points = panel.mesh.points
        other = next(p for p in panels if p.view == panel.view and p.hemisphere != panel.hemisphere)
        on_left = points[:, 0].mean() < other.mesh.points[:, 0].mean()
        x, text = (
            (np.min if on_left else np.max)(points[:, 0]),
            texts[HEMISPHERES.index(panel.hemisphere)],
        )
        marks.append(Mark(x, points[:, 1].max(), text, "left" if on_left else "right"))
    return marks


def lay_out_scene(parts: Sequence[Part]) -> tuple[list[Part], list[Mark], tuple[float, float]]:
    """The whole scene from the left, from behind and from above, in a row."""
    matrices = [_rotation(view, "lh") for view in ("lateral", "posterior", "dorsal")]
    everything = np.vstack([part.mesh.points for part in parts])
    turned = [everything @ matrix[:3, :3].T for matrix in matrices]
    height, left = max(np.ptp(points[:, 1]) for points in turned) + 2 * _GAP, _GAP
    placed, marks = [], []
    for matrix, points, texts in zip(
        matrices, turned, (("front", "back"), "LR", "LR"), strict=True
    ):
        low, extent = points.min(axis=0), np.ptp(points, axis=0)
        matrix[:3, 3] = np.array([left, (height - extent[1]) / 2, 0]) - low
        placed += [replace(part, mesh=part.mesh.moved(matrix)) for part in parts]
        marks += [
            Mark(left, height, texts[0], "left"),
            Mark(left + extent[0], height, texts[1], "right"),
        ]
        left += extent[0] + 3 * _GAP
    return placed, marks, (left - 2 * _GAP, height)
