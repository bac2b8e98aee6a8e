"""The forward model of a recording."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from cortide_atlases.errors import InputError, check_choice, warn
from cortide_atlases.template import ICO_VERTICES
from cortide_forward.mesh import transform
from cortide_forward.placement import electrodes_on_template, fit_head, scale_of
from cortide_forward.source_spaces import template_sources
from cortide_forward.template_head import (
    template_head_to_mri,
    template_landmarks,
    template_layers,
    template_scalp,
)

CONDUCTIVITY = (0.3, 0.006, 0.3)


def make_forward(
    info: mne.Info,
    *,
    trans: Any = None,
    src: Any = None,
    bem: Any = None,
    spacing: str = "ico5",
    bem_vertices: int = 2562,
    conductivity: tuple[float, float, float] = CONDUCTIVITY,
) -> mne.Forward:
    """Lead fields of the recording's MEG and EEG channels, on the template unless told."""
    check_choice("spacing", spacing, ICO_VERTICES)
    info, size = info.copy(), 1.0
    eeg = mne.pick_types(info, eeg=True, exclude=[])
    has_meg = len(mne.pick_types(info, meg=True, exclude=[])) > 0
    if not has_meg and not len(eeg):
        raise InputError("The recording has no MEG or EEG channel. Check the channel types.")
    if trans is None:
        matrix = template_head_to_mri()
        if not has_meg:
            positions = transform(np.linalg.inv(matrix), electrodes_on_template(info))
            for pick, position in zip(eeg, positions, strict=True):
                info["chs"][pick]["loc"][:6] = [*position, 0, 0, 0]
        elif (fit := fit_head(info, template_scalp(), template_landmarks(), scale=True)) is None:
            warn("The recording has no landmarks, so the template was placed unscaled.")
        else:
            size = 1 / scale_of(fit)
            matrix = np.diag([size, size, size, 1]) @ fit
        trans = mne.Transform("head", "mri", matrix)
    if bem is None:
        ids = (FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, 4)
        layers = template_layers(bem_vertices)[: 3 if len(eeg) else 1]
        bem = [
            {"id": id_, "sigma": sigma, "rr": size * layer.points, "tris": layer.triangles}
            | {"np": len(layer.points), "ntri": len(layer.triangles)}
            | {"coord_frame": FIFF.FIFFV_COORD_MRI}
            for layer, id_, sigma in zip(layers, ids, conductivity, strict=False)
        ][::-1]
    solution = mne.make_bem_solution(bem, verbose="error")
    src = template_sources(spacing, size) if src is None else src
    return mne.make_forward_solution(info, trans, src, solution, verbose="error")
