"""The MNI grid, and its volume source space in a head."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse
from scipy.ndimage import affine_transform, map_coordinates

from cortide_forward.anatomy import Anatomy, require_mni
from cortide_forward.mesh import is_inside, transform
from cortide_forward.source_spaces import blank_space
from cortide_forward.template_head import template_layers
from cortide_runtime.errors import InputError

_GREY_MATTER_PROBABILITY = 0.3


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
    """The MNI grid, carried into the subject's head, so that all subjects share its points.

    As MNE needs it, the space is a whole box of voxels with x running fastest, of which the grid's
    are in use.
    """
    steps = np.rint(mni_grid(step, grey_matter) * 1000 / step).astype(int)
    corner = steps.min(axis=0) - 1
    shape = tuple((steps.max(axis=0) - corner + 2).tolist())
    to_mni = np.diag([step / 1000] * 3 + [1])
    to_mni[:3, 3] = corner * step / 1000
    to_mri = np.linalg.inv(require_mni(anatomy)) @ to_mni
    points = transform(to_mri, np.indices(shape).reshape(3, -1, order="F").T.astype(float))
    used = np.ravel_multi_index(tuple((steps - corner).T), shape, order="F")
    space = blank_space(points, np.tile([0.0, 0, 1], (len(points), 1)), used, anatomy.name)
    size, voxels_to_mri, mri_to_scanner = anatomy.mri_voxels()
    voxels_to_box = np.linalg.inv(to_mri) @ voxels_to_mri
    space |= {"type": "vol", "id": FIFF.FIFFV_MNE_SURF_UNKNOWN, "shape": shape}
    space |= dict(zip(("mri_width", "mri_height", "mri_depth"), size, strict=True))
    space |= {
        "src_mri_t": mne.Transform("mri_voxel", "mri", to_mri),
        "vox_mri_t": mne.Transform("mri_voxel", "mri", voxels_to_mri),
        "mri_ras_t": mne.Transform("mri", "ras", mri_to_scanner),
        "interpolator": _nearest_source(size, voxels_to_box, space["inuse"], shape),
    }
    return mne.SourceSpaces([space])


def _nearest_source(
    size: tuple[int, ...], to_box: np.ndarray, inuse: np.ndarray, shape: tuple[int, ...]
) -> sparse.csr_array:
    """The MRI's voxels x the box's: each takes the value of the source in whose cell it lies."""
    numbers = np.where(inuse, np.arange(len(inuse)), -1).astype(np.int32).reshape(shape, order="F")
    turned = to_box[np.ix_([0, 1, 2, 3], [2, 1, 0, 3])]  # so that the result is in MNE's order
    cells = affine_transform(numbers, turned, output_shape=size[::-1], order=0, cval=-1).ravel()
    ends = np.zeros(len(cells) + 1, np.int32)
    np.cumsum(cells >= 0, out=ends[1:])
    entries = np.ones(ends[-1], np.float32), cells[cells >= 0], ends
    return sparse.csr_array(entries, (len(cells), len(inuse)))
