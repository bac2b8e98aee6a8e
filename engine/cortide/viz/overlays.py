"""What is drawn over a cortical map: borders, names and arrows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cortide.viz.maps import on_template
from cortide.viz.render import ColouredMesh
from cortide.viz.shapes import tubes
from cortide.viz.views import Panel, TextLabel
from cortide_atlases.parcellation import Atlas
from cortide_forward.mesh import Mesh, unit
from cortide_runtime.errors import check_choice

_LIFT = 0.0012  # m towards the viewer, so that a line is not half sunk in the surface
_SMOOTHING_STEPS = 5
_ARROW_LENGTH, _SHAFT_RADIUS, _HEAD_RADIUS = 0.008, 0.0004, 0.0014  # m
_ARROW_VERTICES = 642  # a hemisphere's first, which are those of the ico3 mesh
_LEAST_FACING = 0.3  # the cosine between a visible vertex's normal and the line of sight
_NEIGHBOURS, _HIDING_DEPTH = 12, 0.01  # a vertex is hidden if one of so many is this many m nearer
_NAMED_SHARE = 0.3  # of a parcel's vertices that must be visible for it to be named


def border_part(
    panel: Panel, labels: np.ndarray, colour: tuple[float, ...], half_width: float, level: int
) -> ColouredMesh:
    """The borders between labels, as smoothed ribbons through the edges whose ends differ. A ribbon
    of a higher ``level`` lies on top."""
    triangles, points = panel.mesh.triangles, panel.mesh.points
    corner_labels = panel.of(labels)[triangles]
    triangle, edge = np.nonzero(corner_labels != np.roll(corner_labels, -1, axis=1))
    corners = np.sort([triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]], axis=0)
    crossings, starts = np.unique(corners[0] * len(points) + corners[1], return_inverse=True)
    inside = np.unique(triangle, return_inverse=True)[1]
    middles = points[np.array(np.divmod(crossings, len(points)))].mean(axis=0)
    links = sparse.csr_array(
        (np.ones(len(starts)), (inside, starts)), (inside.max(initial=0) + 1, len(middles))
    )
    to_triangles = sparse.diags_array(1 / links.sum(axis=1).clip(1)) @ links
    for _ in range(_SMOOTHING_STEPS):  # each crossing lies between two triangles
        middles = links.T @ (to_triangles @ middles) / 2
    facing = panel.mesh.area_vectors[triangle, 2] > 0
    starts, ends = middles[starts[facing]], (to_triangles @ middles)[inside[facing]]
    along = half_width * unit(ends - starts)
    side = half_width * unit(np.cross([0, 0, 1], along))
    quads = np.stack(
        [starts - side - along / 2, ends - side, ends + side, starts + side - along / 2], axis=1
    )
    faces = np.array([[0, 1, 2], [0, 2, 3]]) + 4 * np.arange(len(quads))[:, None, None]
    lifted = quads.reshape(-1, 3) + np.array([0, 0, _LIFT * (1 + level)])
    return ColouredMesh.plain(Mesh(lifted, faces.reshape(-1, 3)), colour)


def _visible(panel: Panel) -> np.ndarray:
    """Vertices that face the viewer and have nothing much in front of them."""
    points = panel.mesh.points
    nearby = KDTree(points[:, :2]).query(points[:, :2], _NEIGHBOURS)[1]
    is_in_front = points[:, 2] > points[nearby, 2].max(axis=1) - _HIDING_DEPTH
    return (panel.mesh.normals[:, 2] > _LEAST_FACING) & is_in_front


def parcel_labels(panels: Sequence[Panel], atlas: Atlas, names: Sequence[str]) -> list[TextLabel]:
    """A label for each named parcel, in every panel that shows a fair part of it."""
    parcels, marks = atlas.parcels, []
    full = parcels.hemisphere + " " + parcels.parcel
    names = [names] if isinstance(names, str) else names
    for name in names:
        check_choice("A parcel", name, [*parcels.parcel, *full])
    if names:
        for panel in panels:
            seen, labels = _visible(panel), panel.of(atlas.labels)
            for row in np.flatnonzero(parcels.parcel.isin(names) | full.isin(names)):
                points = panel.mesh.points[seen & (labels == row), :2]
                if len(points) > _NAMED_SHARE * parcels.n_vertices[row]:
                    x, y = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
                    marks.append(TextLabel(x, y, parcels.parcel[row], "center"))
    return marks


def arrow_parts(panels: Sequence[Panel], result: Any, atlas: Atlas) -> list[ColouredMesh]:
    directions = np.column_stack(
        [on_template(result[f"direction_{axis}"], atlas) for axis in "xyz"]
    )
    parts = []
    for panel in panels:
        turned, normals = panel.of(directions) @ panel.matrix[:3, :3].T, panel.mesh.normals
        shown = np.flatnonzero((np.isfinite(turned[:, 0]) & _visible(panel))[:_ARROW_VERTICES])
        tangents = turned - (turned * normals).sum(axis=1, keepdims=True) * normals
        along = _ARROW_LENGTH / 2 * unit(tangents)[shown]
        middle = panel.mesh.points[shown] + np.array([0, 0, 3 * _LIFT])
        black = np.zeros((len(shown), 3))
        parts += [
            tubes(middle - along, middle, _SHAFT_RADIUS, black),
            tubes(middle, middle + along, _HEAD_RADIUS, black, pointed=True),
        ]
    return parts
