"""Source spaces, as MNE's objects in the MRI frame."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from cortide_atlases.template import HEMISPHERES, ICO_VERTICES, icosphere
from cortide_forward.anatomy import Anatomy, Template
from cortide_runtime.errors import check_choice

_HEMISPHERE_IDS = (FIFF.FIFFV_MNE_SURF_LEFT_HEMI, FIFF.FIFFV_MNE_SURF_RIGHT_HEMI)


def blank_space(points: np.ndarray, normals: np.ndarray, used: np.ndarray, name: str) -> dict:
    inuse = np.zeros(len(points), int)
    inuse[used] = 1
    return (
        dict.fromkeys(("nearest", "nearest_dist", "pinfo", "patch_inds", "dist", "dist_limit"))
        | {"rr": points, "nn": normals, "np": len(points), "coord_frame": FIFF.FIFFV_COORD_MRI}
        | {"inuse": inuse, "vertno": np.flatnonzero(inuse), "nuse": int(inuse.sum())}
        | {"subject_his_id": name, "tris": None, "ntri": 0, "use_tris": None, "nuse_tri": 0}
    )


def cortical_sources(anatomy: Anatomy, spacing: str) -> mne.SourceSpaces:
    """On the white surface, since the pial one comes within 0.2 mm of the skull.

    A subject's sources are its vertices nearest to the template's, so morphing loses nothing.
    """
    check_choice("spacing", spacing, ICO_VERTICES)
    directions, triangles = icosphere(ICO_VERTICES[spacing])
    spaces = []
    for hemisphere, side in zip(HEMISPHERES, _HEMISPHERE_IDS, strict=True):
        mesh, used = anatomy.white(hemisphere), np.arange(len(directions))
        if not isinstance(anatomy, Template):
            used = KDTree(anatomy.registered(hemisphere)).query(directions)[1]
        spaces.append(
            blank_space(mesh.points, mesh.normals, used, anatomy.name)
            | {"type": "surf", "id": side, "tris": mesh.triangles, "ntri": len(mesh.triangles)}
            | {"use_tris": used[triangles], "nuse_tri": len(triangles)}
        )
    return mne.SourceSpaces(spaces)
