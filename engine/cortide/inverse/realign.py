"""Carry MEG data from one head position to another (Knösche 2002)."""

import mne
import numpy as np

from cortide.recordings.channels import types_of
from cortide.recordings.clean import projector
from cortide_atlases.template import icosphere
from cortide_forward.mesh import transform
from cortide_forward.sensors import meg_coils
from cortide_forward.sphere import Spheres, sphere_gain

_CENTRE, _RADIUS = np.array([0, 0, 0.04]), 0.065


def displacement(info: mne.Info, other: mne.Info) -> float:
    """How far, on average, the brain's surface lies from where it lay in the other, in metres."""
    points = _CENTRE + _RADIUS * icosphere(42)[0]
    a, b = (transform(np.linalg.inv(i["dev_head_t"]["trans"]), points) for i in (info, other))
    return float(np.linalg.norm(a - b, axis=1).mean())


def realignment(info: mne.Info, target: mne.Info, names: list[str]) -> np.ndarray:
    """The matrix that moves what a layer of dipoles explains, and leaves the rest as it is."""
    meg = np.isin(types_of(info, names), ["mag", "grad"])
    own = [name for name, is_meg in zip(names, meg, strict=True) if is_meg]
    layer, fields = _CENTRE + _RADIUS * icosphere(642)[0], []
    for each in (info, target):
        rows = [
            each["ch_names"][i] for i in mne.pick_types(each, meg=True, ref_meg=False, exclude=[])
        ]
        gain = sphere_gain(Spheres(_CENTRE), meg_coils(each), np.empty((0, 3)))(layer)
        fields.append(
            projector(info, own) @ gain.reshape(len(rows), -1)[[rows.index(n) for n in own]]
        )
    here, there = fields
    scale = 1 / np.linalg.norm(here, axis=1)
    gram = (here @ here.T) * np.outer(scale, scale)
    inverse = np.linalg.inv(gram + 1e-3 * np.eye(len(gram))) * np.outer(scale, scale)
    matrix = np.eye(len(names))
    matrix[np.ix_(meg, meg)] += (there - here) @ here.T @ inverse
    return matrix
