"""Maps to turn, threshold and click: as a page that opens offline, in Jupyter, or in a window."""

import base64
import html
import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cortide.viz.brain import vertex_colours
from cortide.viz.colours import colour_scale
from cortide.viz.layers import Layer, parcel_names, whole_brain
from cortide.viz.page import writing_to
from cortide_atlases.atlas import Atlas
from cortide_atlases.template import N_VERTICES
from cortide_runtime.errors import InputError


def _packed(values: Any, dtype: str = "<f4") -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


@dataclass(frozen=True, eq=False, repr=False)
class Viewer:
    layers: list[Layer]
    atlas: Atlas

    @property
    def parcel_names(self) -> list[str]:
        return parcel_names(self.atlas)

    def show(self) -> None:
        """Open a window, and return when it is closed."""
        from cortide.viz.window import open_window

        open_window(self.layers, self.atlas)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a page that needs nothing but a browser."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path} does not end in .html. Choose a name that does.")
        with writing_to(path):
            Path(path).write_text(self._page(), "utf-8")

    def _repr_html_(self) -> str:
        page = html.escape(self._page())
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 560px; border: 0"></iframe>'

    def _page(self) -> str:
        mesh, blank = whole_brain(), np.full(2 * N_VERTICES, np.nan)
        scene = {
            "points": _packed(mesh.points),
            "normals": _packed(mesh.normals),
            "triangles": _packed(mesh.triangles, "<u2"),
            "shading": _packed(vertex_colours(blank, colour_scale(blank))[:, 0]),
            "labels": _packed(self.atlas.labels, "<i4"),
            "parcels": self.parcel_names,
            "layers": [
                {
                    "name": layer.name,
                    "label": layer.label,
                    "values": _packed(layer.values),
                    "p": None if layer.p is None else _packed(layer.p),
                    "limits": list(map(float, layer.scale.get_clim())),
                    "largest": layer.largest,
                    "colours": _packed(layer.scale.cmap(np.linspace(0, 1, 256))[:, :3]),
                }
                for layer in self.layers
            ],
        }
        template = Path(__file__).with_name("viewer.html").read_text("utf-8")
        return template.replace("{/* scene */}", json.dumps(scene).replace("<", "\\u003c"))
