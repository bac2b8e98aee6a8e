"""Draw coloured meshes to an image: through pyvista, or through matplotlib without OpenGL."""

import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cortide_forward.mesh import Mesh, unit
from cortide_runtime.errors import warn

_PROBE = """
from vtkmodules import vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""
_AMBIENT = 0.55


@dataclass(frozen=True, eq=False)
class Part:
    mesh: Mesh
    colours: np.ndarray  # vertices x RGB, from 0 to 1
    opacity: float = 1.0

    @classmethod
    def plain(cls, mesh: Mesh, colour: Sequence[float], opacity: float = 1.0) -> "Part":
        return cls(mesh, np.tile(np.array(colour, float), (len(mesh.points), 1)), opacity)


@cache
def has_opengl() -> bool:
    """Asked of another process, because VTK crashes where it finds no OpenGL."""
    try:
        done = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0


def render(parts: Sequence[Part], size: tuple[float, float], pixels: int) -> np.ndarray:
    """An RGB image, so many pixels wide, of x and y from 0 to ``size``, seen from positive z."""
    parts = [part for part in parts if len(part.mesh.points)]
    shape = (pixels, round(pixels * size[1] / size[0]))
    if has_opengl():
        return _with_pyvista(parts, size, shape)
    warn(
        "There is no OpenGL here, so brains were drawn with matplotlib, more coarsely. Install "
        "EGL or OSMesa (in Debian, libegl1 or libosmesa6) for the full quality."
    )
    return _with_matplotlib(parts, size, shape)


def _lit(part: Part) -> np.ndarray:
    """Lit from the viewer, so that a surface that faces us has the colour bar's own colour."""
    return part.colours * (_AMBIENT + (1 - _AMBIENT) * np.abs(part.mesh.normals[:, 2:]) ** 0.7)


def polydata(mesh: Mesh) -> Any:
    import pyvista

    return pyvista.PolyData.from_regular_faces(mesh.points, mesh.triangles)


def _with_pyvista(
    parts: Sequence[Part], size: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkObject

    vtkObject.GlobalWarningDisplayOff()  # it warns of the missing display before turning to EGL
    plotter = pyvista.Plotter(off_screen=True, window_size=list(shape), lighting="none")
    try:
        plotter.set_background("white")
        for part in parts:
            colours = (255 * _lit(part)).astype(np.uint8)
            plotter.add_mesh(
                polydata(part.mesh),
                scalars=colours,
                rgb=True,
                lighting=False,
                opacity=part.opacity,
                culling="back" if part.opacity < 1 else False,
            )
        x, y = size[0] / 2, size[1] / 2
        plotter.enable_parallel_projection()
        plotter.camera_position = [(x, y, 10 * max(size)), (x, y, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = y
        plotter.reset_camera_clipping_range()
        return np.array(plotter.screenshot(return_img=True))
    finally:
        plotter.close()


def _with_matplotlib(
    parts: Sequence[Part], size: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    facing = np.concatenate([unit(part.mesh.area_vectors)[:, 2] > 0 for part in parts])
    corners = np.concatenate([part.mesh.corners for part in parts])[facing]
    colours = np.concatenate([_lit(part)[part.mesh.triangles].mean(axis=1) for part in parts])
    opacities = np.concatenate([np.full(len(p.mesh.triangles), p.opacity) for p in parts])
    colours = np.column_stack([colours, opacities])
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    figure = Figure(figsize=(shape[0] / 100, shape[1] / 100), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    axes.set_axis_off()
    axes.add_collection(
        PolyCollection(
            corners[order, :, :2], facecolors=colours[facing][order], lw=0, antialiased=False
        )
    )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3]
