"""Bring a recording and an anatomy into one frame."""

from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from cortide_forward.anatomy import Anatomy, Template
from cortide_forward.mesh import transform
from cortide_forward.placement import (
    check_facing,
    electrodes_on_template,
    fit_head,
    has_position,
    landmarks,
    metres_per_unit,
    scale_of,
)
from cortide_forward.template_head import template_head_to_mri
from cortide_runtime.errors import InputError, note, warn


def read_head_to_mri(trans: Any) -> np.ndarray:
    """From MNE's transform in either direction, its file, "fsaverage", or a 4 x 4 matrix."""
    if isinstance(trans, str) and trans == "fsaverage":
        return template_head_to_mri()
    if isinstance(trans, str | PathLike):
        try:
            trans = mne.read_trans(trans, verbose="error")
        except Exception as error:
            raise InputError(f"{trans} is no readable -trans.fif file ({error}).") from error
    if not isinstance(trans, mne.Transform):
        trans = mne.Transform("head", "mri", trans)
    matrix = trans["trans"]
    rigid = np.allclose(matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=1e-3)
    frames = {trans["from"], trans["to"]} == {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}
    if not (rigid and frames and np.abs(matrix[:3, 3]).max() < 0.5):
        raise InputError("trans must be a rigid transform between head and MRI, in metres.")
    return matrix if trans["from"] == FIFF.FIFFV_COORD_HEAD else np.linalg.inv(matrix)


def coregister(
    info: mne.Info, anatomy: Anatomy, trans: Any
) -> tuple[Anatomy, np.ndarray, np.ndarray]:
    """The anatomy (a template is scaled), the head-to-MRI transform, and the electrodes."""
    has_meg = len(mne.pick_types(info, meg=True, exclude=[])) > 0
    if not has_meg and (trans is not None or not isinstance(anatomy, Template)):
        info = _in_metres(info)
    channels = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=[])]
    placed = all(map(has_position, channels))
    measured = placed and (has_meg or trans is not None or _in_metres_with_landmarks(info, anatomy))
    if trans is not None:
        matrix = read_head_to_mri(trans)
    elif has_meg or measured:
        anatomy, matrix = _fit(info, anatomy)
    else:
        matrix = template_head_to_mri()
    if measured or not channels:
        electrodes = np.array([c["loc"][:3] for c in channels], float).reshape(-1, 3)
        check_facing([channel["ch_name"] for channel in channels], electrodes)
        return anatomy, matrix, electrodes
    to_mni = anatomy.mri_to_mni()
    if to_mni is None:
        raise InputError(
            "Electrodes without digitised positions and landmarks are placed through MNI space, "
            f"and {anatomy.name} has no talairach.xfm. Add it, or digitise the electrodes."
        )
    return anatomy, matrix, transform(np.linalg.inv(to_mni @ matrix), electrodes_on_template(info))


def _in_metres(info: mne.Info) -> mne.Info:
    places = np.reshape([own["loc"][:3] for own in info["chs"] if has_position(own)], (-1, 3))
    if (factor := metres_per_unit(places)) in (None, 1):
        return info
    info = info.copy()
    for channel in info["chs"]:
        channel["loc"][:6] *= factor
    for point in info["dig"] or ():
        point["r"] = factor * point["r"]
    return info


def _in_metres_with_landmarks(info: mne.Info, anatomy: Anatomy) -> bool:
    """Electrodes alone are fitted to the template, but a subject's own head is not scaled."""
    marks = landmarks(info)
    return not isinstance(anatomy, Template) and marks is not None and np.abs(marks).max() < 0.2


def _fit(info: mne.Info, anatomy: Anatomy) -> tuple[Anatomy, np.ndarray]:
    scalp, on_template = anatomy.scalp(), isinstance(anatomy, Template)
    if landmarks(info) is None and on_template:
        warn("The recording has no landmarks, so the template was placed as it is, unscaled.")
        return anatomy, template_head_to_mri()
    if landmarks(info) is None or scalp is None:
        raise InputError(
            f"The recording cannot be coregistered with the MRI of {anatomy.name}: that takes "
            "digitised landmarks and a scalp surface. Give trans, made with `mne coreg`."
        )
    matrix = fit_head(info, scalp, anatomy.landmarks(), scale=on_template)
    if not on_template:
        note("The coregistration was fitted automatically.")
        return anatomy, matrix
    size = 1 / scale_of(matrix)
    return Template(size), np.diag([size, size, size, 1]) @ matrix
