"""Carry data from one placing of the sensors to another (Knösche 2002)."""

import mne
import numpy as np

from cortide.recordings.channels import types_of
from cortide.recordings.clean import projector
from cortide_atlases.template import icosphere
from cortide_forward.head_model import CONDUCTIVITY, RELATIVE_RADII
from cortide_forward.mesh import fit_sphere, transform
from cortide_forward.sensors import meg_coils
from cortide_forward.sphere import Spheres, sphere_gain

_CENTRE, _RADIUS = np.array([0, 0, 0.04]), 0.065
_LEVER = 0.03  # m; about a sensor's distance from the cortex
_CORTEX = 0.75  # as a share of the scalp's radius


def displacement(info: mne.Info, other: mne.Info) -> float:
    """How far the head has moved among the MEG sensors, or one of those on the head, in metres."""
    points = _CENTRE + _RADIUS * icosphere(42)[0]
    a, b = (transform(np.linalg.inv(i["dev_head_t"]["trans"]), points) for i in (info, other))
    here, there = _sensor_points(info), _sensor_points(other)
    moves = [np.linalg.norm(here[name] - there[name], axis=1).max() for name in {*here} & {*there}]
    return float(max([np.linalg.norm(a - b, axis=1).mean(), *moves]))


def _sensor_points(info: mne.Info) -> dict[str, np.ndarray]:
    """Each one's centre, and a point along its axis, which moves if it turns."""
    channels = (
        info["chs"][row] for row in mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    )
    return {
        x["ch_name"]: x["loc"][:3] + np.outer([0, _LEVER], x["loc"][9:])
        for x in channels
        if np.isfinite(x["loc"]).all()
    }


def _carrying(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The matrix that moves what a layer of dipoles explains, and leaves the rest as it is."""
    scale = 1 / np.linalg.norm(here, axis=1)
    gram = (here @ here.T) * np.outer(scale, scale)
    inverse = np.linalg.inv(gram + 1e-3 * np.eye(len(gram))) * np.outer(scale, scale)
    return np.eye(len(here)) + (there - here) @ here.T @ inverse


def _among(names: list[str], moved: list[str], block: np.ndarray) -> np.ndarray:
    matrix, rows = np.eye(len(names)), [names.index(name) for name in moved]
    matrix[np.ix_(rows, rows)] = block
    return matrix


def realignment(info: mne.Info, target: mne.Info, names: list[str]) -> np.ndarray:
    """Of the MEG sensors among these channels."""
    meg = np.array(names)[np.isin(types_of(info, names), ["mag", "grad"])].tolist()
    layer, fields = _CENTRE + _RADIUS * icosphere(642)[0], []
    placed = {*_sensor_points(info)} & {*_sensor_points(target)}
    moved = [name for name in meg if name in placed]
    for each in (info, target):
        references = mne.pick_types(each, meg=False, ref_meg=True, exclude=[])
        picked = mne.pick_info(each, [*map(each["ch_names"].index, moved), *references])
        gain = sphere_gain(Spheres(_CENTRE), meg_coils(picked), np.empty((0, 3)))(layer)
        fields.append(projector(info, moved) @ gain.reshape(len(moved), -1))
    return _among(names, moved, _carrying(*fields))


def cap_realignment(
    here: np.ndarray, there: np.ndarray, electrodes: list[str], names: list[str]
) -> np.ndarray:
    """From the electrodes' positions to others. It adds the same whatever the reference is."""
    centre, radius = fit_sphere(np.vstack([here, there]))
    spheres = Spheres(centre, tuple(radius * share for share in RELATIVE_RADII), CONDUCTIVITY)
    layer, fields = centre + _CORTEX * radius * icosphere(642)[0], []
    for positions in (here, there):
        gain = sphere_gain(spheres, None, positions)(layer).reshape(len(positions), -1)
        fields.append(gain - gain.mean(axis=0))
    same = np.eye(len(electrodes))
    return _among(names, electrodes, same + (_carrying(*fields) - same) @ (same - 1 / len(same)))
