"""Source spaces, as MNE's objects in the MRI frame."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from cortide_atlases.template import HEMISPHERES, ICO_VERTICES, icosphere
from cortide_forward.anatomy import Anatomy, Template, require_mni
from cortide_forward.mesh import is_inside, transform
from cortide_forward.template_head import template_layers
from cortide_runtime.errors import InputError, check_choice

_HEMISPHERE_IDS = (FIFF.FIFFV_MNE_SURF_LEFT_HEMI, FIFF.FIFFV_MNE_SURF_RIGHT_HEMI)
_GREY_MATTER_PROBABILITY = 0.3


def _space(points: np.ndarray, normals: np.ndarray, used: np.ndarray, name: str) -> dict:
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
            _space(mesh.points, mesh.normals, used, anatomy.name)
            | {"type": "surf", "id": side, "tris": mesh.triangles, "ntri": len(mesh.triangles)}
            | {"use_tris": used[triangles], "nuse_tri": len(triangles)}
        )
    return mne.SourceSpaces(spaces)


@cache
def mni_grid(step: float, grey_matter: bool) -> np.ndarray:
    """Points at multiples of so many millimetres in the template's brain, in metres."""
    if not 2 <= step <= 30:
        raise InputError(f"grid is a spacing in mm, from 2 to 30, not {step:g}.")
    brain = template_layers(2562)[0]
    low, high = (1000 * end / step for end in (brain.points.min(axis=0), brain.points.max(axis=0)))
    axes = [step * np.arange(np.ceil(a), b) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    points = points[is_inside(brain, points / 1000)]
    if grey_matter:
        from nilearn.datasets import load_mni152_gm_template

        image = load_mni152_gm_template()
        voxels = transform(np.linalg.inv(image.affine), points).T
        points = points[
            map_coordinates(image.get_fdata(), voxels, order=1) > _GREY_MATTER_PROBABILITY
        ]
    return points / 1000


def volume_sources(anatomy: Anatomy, step: float, grey_matter: bool) -> mne.SourceSpaces:
    """The MNI grid, carried into the subject's head, so that all subjects share its points."""
    points = transform(np.linalg.inv(require_mni(anatomy)), mni_grid(step, grey_matter))
    normals = np.tile([0.0, 0, 1], (len(points), 1))
    space = _space(points, normals, np.arange(len(points)), anatomy.name)
    return mne.SourceSpaces([space | {"type": "discrete", "id": FIFF.FIFFV_MNE_SURF_UNKNOWN}])
