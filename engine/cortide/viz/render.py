"""Draw coloured meshes to an image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cortide.viz.raster import rasterise
from cortide_forward.mesh import Mesh

_AMBIENT = 0.55


@dataclass(frozen=True, eq=False)
class Part:
    mesh: Mesh
    colours: np.ndarray  # vertices x RGB, from 0 to 1
    opacity: float = 1.0
    closed: bool = False  # so that its far side is hidden

    @classmethod
    def plain(cls, mesh: Mesh, colour: Sequence[float], opacity: float = 1.0) -> "Part":
        return cls(mesh, np.tile(np.array(colour, float), (len(mesh.points), 1)), opacity)


def render(parts: Sequence[Part], size: tuple[float, float], pixels: int) -> np.ndarray:
    """An RGBA image, so many pixels wide, of x and y from 0 to ``size``, seen from positive z."""
    parts = [part for part in parts if len(part.mesh.points)]
    starts = np.cumsum([0, *(len(part.mesh.points) for part in parts)])
    points = np.vstack([part.mesh.points for part in parts]).astype(float)
    shown = list(map(_shown, parts))
    triangles = np.vstack([own + at for own, at in zip(shown, starts, strict=False)])
    opacities = np.repeat([float(part.opacity) for part in parts], list(map(len, shown)))
    if len(clear := np.flatnonzero(opacities < 1)):
        clear = clear[np.argsort(points[triangles[clear], 2].sum(axis=1))]
        order = np.r_[np.flatnonzero(opacities >= 1), clear]
        triangles, opacities = triangles[order], opacities[order]
    shape = round(pixels * size[1] / size[0]), pixels
    points = (points - [0, size[1], 0]) * [shape[1] / size[0], -shape[0] / size[1], 1]
    return rasterise(points, np.vstack(list(map(_lit, parts))), triangles, opacities, shape)


def _shown(part: Part) -> np.ndarray:
    """Of a closed or translucent part, only the triangles that face us."""
    mesh = part.mesh
    return mesh.triangles[mesh.area_vectors[:, 2] > 0 if part.closed or part.opacity < 1 else ...]


def _lit(part: Part) -> np.ndarray:
    """Lit from the viewer, so that a surface that faces us has the colour bar's own colour."""
    return part.colours * (_AMBIENT + (1 - _AMBIENT) * np.abs(part.mesh.normals[:, 2:]) ** 0.7)
