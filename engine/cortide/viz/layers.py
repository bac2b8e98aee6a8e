"""What the viewer shows: maps on the whole inflated brain."""

from dataclasses import dataclass

import numpy as np
from matplotlib.cm import ScalarMappable

from cortide.viz.views import display_mesh
from cortide_atlases.atlas import Atlas
from cortide_atlases.template import HEMISPHERES, N_VERTICES
from cortide_forward.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    label: str
    values: np.ndarray  # on the template's vertices
    scale: ScalarMappable
    p: np.ndarray | None = None  # corrected

    @property
    def largest(self) -> float:
        return float(np.abs(self.values[np.isfinite(self.values)]).max(initial=0))


def whole_brain() -> Mesh:
    left, right = (display_mesh("inflated", side) for side in HEMISPHERES)
    return Mesh(
        np.vstack([left.points, right.points]),
        np.vstack([left.triangles, right.triangles + N_VERTICES]),
    )


def parcel_names(atlas: Atlas) -> list[str]:
    """The last is for the label -1."""
    return [*(atlas.parcels.hemisphere + " " + atlas.parcels.parcel), "no parcel"]
