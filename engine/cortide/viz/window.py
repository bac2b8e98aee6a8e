"""The viewer's window."""

import os
import subprocess
import sys
from typing import Any

import numpy as np
import pyvista

from cortide.viz.brain import vertex_colours
from cortide.viz.layers import Layer, parcel_names, whole_brain
from cortide_atlases.atlas import Atlas
from cortide_runtime.errors import InputError

_HELP = "n, b: next or earlier map.  Drag to turn.  Click a parcel.  q: close."
_PROBE = """
from vtkmodules import vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


class Window:
    def __init__(self, layers: list[Layer], atlas: Atlas) -> None:
        self.layers, self.atlas, self.number, self.share = layers, atlas, 0, 0.0
        self.vertex: int | None = None
        brain = whole_brain()
        self.mesh = pyvista.PolyData.from_regular_faces(brain.points, brain.triangles)
        self.mesh["colours"] = np.zeros((self.mesh.n_points, 3), np.uint8)
        plotter: Any = pyvista.Plotter(title="Cortide", window_size=[1000, 750], off_screen=False)
        self.plotter = plotter
        plotter.add_mesh(self.mesh, scalars="colours", rgb=True, ambient=0.35, diffuse=0.65)
        plotter.camera_position = [(0, -0.42, 0.17), (0, 0, 0), (0, 0, 1)]
        plotter.add_text(_HELP, position="lower_left", font_size=8)
        plotter.add_axes(xlabel="right", ylabel="front", zlabel="up", viewport=(0, 0.05, 0.2, 0.3))
        plotter.add_key_event("n", lambda: self.step(1))
        plotter.add_key_event("b", lambda: self.step(-1))
        plotter.enable_surface_point_picking(
            self.pick, show_message=False, left_clicking=True, color="black"
        )
        place = {"pointa": (0.68, 0.92), "pointb": (0.97, 0.92), "title_height": 0.02}
        plotter.add_slider_widget(
            self.threshold,
            (0, 1),
            value=0,
            title="threshold, as a share of the largest",
            style="modern",
            **place,
        )
        self.step(0)

    def step(self, by: int) -> None:
        self.number = (self.number + by) % len(self.layers)
        layer = self.layers[self.number]
        for title in list(self.plotter.scalar_bars.keys()):
            self.plotter.remove_scalar_bar(title)
        self.plotter.add_mesh(  # the brain's colours are mixed by hand, so this carries the bar
            pyvista.PolyData(np.zeros((1, 3))),
            scalars=[0.0],
            cmap=layer.scale.cmap,
            clim=layer.scale.get_clim(),
            point_size=0.1,
            name="bar",
            pickable=False,
            reset_camera=False,
            scalar_bar_args={
                "title": layer.label,
                "fmt": "%.3g",
                "position_y": 0.03,
                "height": 0.1,
                "n_labels": 2,
            },
        )
        self.paint()

    def threshold(self, share: float) -> None:
        self.share = share
        self.paint()

    def pick(self, point: np.ndarray) -> None:
        self.vertex = self.mesh.find_closest_point(point)
        self.paint()
        print(self.describe(), flush=True)

    def describe(self) -> str:
        layer, vertex = self.layers[self.number], self.vertex
        lines = [layer.name, f"threshold {self.share * layer.largest:.3g}"]
        if vertex is not None:
            parcel = parcel_names(self.atlas)[self.atlas.labels[vertex]]
            p = "" if layer.p is None else f", corrected p {layer.p[vertex]:.3g}"
            lines.append(f"{parcel}: {layer.values[vertex]:.3g}{p}")
        return "\n".join(lines)

    def paint(self) -> None:
        layer = self.layers[self.number]
        shown = np.where(abs(layer.values) >= self.share * layer.largest, layer.values, np.nan)
        self.mesh["colours"][:] = 255 * vertex_colours(shown, layer.scale)
        self.plotter.add_text(self.describe(), position="upper_left", font_size=10, name="status")


def has_opengl() -> bool:
    """Asked of another process, because VTK crashes where it finds no OpenGL."""
    try:
        done = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0


def open_window(layers: list[Layer], atlas: Atlas) -> None:
    if (sys.platform == "linux" and not os.environ.get("DISPLAY")) or not has_opengl():
        raise InputError("There is no display with OpenGL here. Write a page with --html instead.")
    Window(layers, atlas).plotter.show()
