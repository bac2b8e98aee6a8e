"""Which way a cap faces, when no landmarks say so."""

from functools import cache

import mne
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from cortide_forward.mesh import fit_sphere, unit

_CAPS = ("GSN-HydroCel-", "EGI_", "biosemi1", "biosemi2", "easycap-M10", "easycap-M43")
_DIRECTIONS = ("+y", "-x", "-y", "+x")  # +y after each quarter turn
_BELOW_THE_EYES = np.array([0, np.cos(np.pi / 6), -np.sin(np.pi / 6)])


@cache
def numbered_caps() -> dict[str, tuple[dict[str, np.ndarray], np.ndarray]]:
    """Of those without 10-05 names: the electrodes; and the left ear, nasion and right ear."""
    caps = {}
    for name in (own for own in mne.channels.get_builtin_montages() if own.startswith(_CAPS)):
        held = mne.channels.make_standard_montage(name).get_positions()
        if held["nasion"] is not None:
            caps[name] = held["ch_pos"], np.array([held[key] for key in ("lpa", "nasion", "rpa")])
    return caps


def quarter_turns(count: int) -> np.ndarray:
    return Rotation.from_euler("z", 90 * count, degrees=True).as_matrix().round()


def facing(points: np.ndarray) -> int | None:
    """By how many quarter turns the nose is from +y; None if the shape does not show it.

    A cap mirrors itself from left to right only, and leaves more room for the face than the neck.
    """
    directions = unit(points - fit_sphere(points)[0])
    tree = KDTree(directions)
    middle = directions.mean(axis=0)
    if middle[2] < 0.75 * np.abs(middle[:2]).max():  # z does not point up
        return None
    errors = [
        np.sqrt(np.mean(tree.query(directions * mirror)[0] ** 2))
        for mirror in ([-1, 1, 1], [1, -1, 1])
    ]
    axis = int(np.argmin(errors))
    if errors[axis] > 0.6 * errors[1 - axis] or errors[1 - axis] < 0.03:
        return None
    ahead, behind = (tree.query(quarter_turns(n) @ _BELOW_THE_EYES)[0] for n in (axis, axis + 2))
    return None if abs(ahead - behind) < 0.15 else axis + 2 * int(behind > ahead)


def direction_of(turns: int) -> str:
    return _DIRECTIONS[turns]
