"""Source spaces, as MNE's objects."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF

from cortide_atlases.template import HEMISPHERES, ICO_VERTICES, icosphere, surface
from cortide_forward.mesh import Mesh

_HEMISPHERE_IDS = (FIFF.FIFFV_MNE_SURF_LEFT_HEMI, FIFF.FIFFV_MNE_SURF_RIGHT_HEMI)


def cortical_sources(
    meshes: Sequence[Mesh], used: Sequence[np.ndarray], triangles: Sequence[np.ndarray], name: str
) -> mne.SourceSpaces:
    """Sources at the used vertices of each hemisphere, which the given triangles join."""
    spaces = []
    for mesh, vertices, joined, side in zip(meshes, used, triangles, _HEMISPHERE_IDS, strict=True):
        inuse = np.zeros(len(mesh.points), int)
        inuse[vertices] = 1
        spaces.append(
            dict.fromkeys(("nearest", "nearest_dist", "pinfo", "patch_inds", "dist", "dist_limit"))
            | {"type": "surf", "id": side, "coord_frame": FIFF.FIFFV_COORD_MRI}
            | {"rr": mesh.points.copy(), "nn": mesh.normals, "np": len(mesh.points)}
            | {"tris": mesh.triangles, "ntri": len(mesh.triangles), "subject_his_id": name}
            | {"inuse": inuse, "vertno": np.flatnonzero(inuse), "nuse": int(inuse.sum())}
            | {"use_tris": joined, "nuse_tri": len(joined)}
        )
    return mne.SourceSpaces(spaces)


def template_sources(spacing: str, size: float = 1.0) -> mne.SourceSpaces:
    """On the white surface, since the pial one comes within 0.2 mm of the skull."""
    n_vertices = ICO_VERTICES[spacing]
    whites = (surface("white", hemisphere) for hemisphere in HEMISPHERES)
    meshes = [Mesh(size * points, triangles) for points, triangles in whites]
    used, triangles = np.arange(n_vertices), icosphere(n_vertices)[1]
    return cortical_sources(meshes, [used, used], [triangles, triangles], "fsaverage")
