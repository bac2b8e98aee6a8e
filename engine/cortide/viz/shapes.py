"""Small solids, many to a mesh."""

import numpy as np

from cortide.viz.render import Part
from cortide_atlases.template import icosphere
from cortide_forward.mesh import Mesh, unit

_SIDES = 8


def _copies(points: np.ndarray, triangles: np.ndarray, colours: np.ndarray) -> Part:
    """From copies x vertices x 3."""
    offsets = points.shape[1] * np.arange(len(points))[:, None, None]
    mesh = Mesh(points.reshape(-1, 3), (triangles + offsets).reshape(-1, 3))
    return Part(mesh, colours.repeat(points.shape[1], axis=0))


def balls(centres: np.ndarray, radius: float, colours: np.ndarray) -> Part:
    points, triangles = icosphere(42)
    return _copies(centres[:, None] + radius * points, triangles, colours)


def tubes(
    starts: np.ndarray,
    ends: np.ndarray,
    radius: float,
    colours: np.ndarray,
    *,
    pointed: bool = False,
) -> Part:
    """If pointed, cones."""
    along = unit(ends - starts)
    across = unit(np.cross(along, [0.31, 0.57, 0.76]))
    angles, i = 2 * np.pi * np.arange(_SIDES)[:, None] / _SIDES, np.arange(_SIDES)
    ring = radius * (
        np.cos(angles) * across[:, None] + np.sin(angles) * np.cross(along, across)[:, None]
    )
    following = (i + 1) % _SIDES
    triangles = np.vstack(
        [
            np.column_stack([i, following, i + _SIDES]),
            np.column_stack([following, following + _SIDES, i + _SIDES]),
        ]
    )
    return _copies(
        np.hstack([starts[:, None] + ring, ends[:, None] + ring * (0.05 if pointed else 1)]),
        triangles,
        colours,
    )
