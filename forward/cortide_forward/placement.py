"""Put a recording's sensors on a head: fit electrodes and head points to a scalp."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from cortide_forward.electrode_names import standard_names, standard_positions
from cortide_forward.mesh import Mesh, fit_sphere, nearest_on_mesh, transform
from cortide_forward.template_head import template_landmarks, template_scalp
from cortide_runtime.errors import InputError, listing, note, warn

# The radius that a head can have in each unit.
_UNITS = {"m": (0.05, 0.14), "unit sphere": (0.85, 1.15), "cm": (5, 14), "mm": (50, 140)}
_TEMPLATE_RADIUS = 0.095
_MAX_RESIDUAL = 0.02
_FEWEST_ELECTRODES = 4


def has_position(channel: dict) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def digitised(info: mne.Info, *kinds: int) -> np.ndarray:
    points = [point for point in info["dig"] or [] if point["kind"] in kinds]
    points.sort(key=lambda point: (point["kind"], point["ident"]))
    found = np.array([point["r"] for point in points], float).reshape(-1, 3)
    return found[np.isfinite(found).all(axis=1)]


def landmarks(info: mne.Info) -> np.ndarray | None:
    """Left ear, nasion and right ear, if the recording has all three."""
    points = digitised(info, FIFF.FIFFV_POINT_CARDINAL)
    return points if len(points) == 3 and np.ptp(points, axis=0).any() else None


def fit_similarity(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray | None = None,
    *,
    scale: bool = True,
    rotate: bool = True,
) -> np.ndarray:
    """The 4 x 4 rotation, shift and uniform scaling that best takes source to target."""
    weights = np.ones(len(source)) if weights is None else weights
    source_mean, target_mean = (np.average(p, axis=0, weights=weights) for p in (source, target))
    source, target = source - source_mean, target - target_mean
    linear = np.eye(3)
    if rotate:
        linear = Rotation.align_vectors(target, source, weights)[0].as_matrix()
    if scale:  # Horn's symmetric estimate, which does not shrink a poor fit
        linear *= np.sqrt(weights @ (target**2).sum(axis=1) / (weights @ (source**2).sum(axis=1)))
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = linear, target_mean - linear @ source_mean
    return matrix


def scale_of(matrix: np.ndarray) -> float:
    return float(np.cbrt(np.linalg.det(matrix[:3, :3])))


def fit_to_scalp(
    points: np.ndarray,
    scalp: Mesh,
    start: np.ndarray,
    anchors: tuple[np.ndarray, np.ndarray] | None,
    *,
    scale: bool,
) -> tuple[np.ndarray, float]:
    """Iterative closest points: the transform, and the median distance left to the scalp.

    A scalp is nearly round, so only anchors (landmarks and their targets) can fix a rotation.
    """
    matrix = start
    for _ in range(60):
        moved = transform(matrix, points)
        source, target = points, nearest_on_mesh(scalp, moved)[0]
        distances = np.linalg.norm(target - moved, axis=1)
        weights = 1 / (1 + (distances / 0.01) ** 2)  # stray points count for little
        if anchors is not None:
            source, target = np.vstack([source, anchors[0]]), np.vstack([target, anchors[1]])
            weights = np.r_[weights, np.array([1, 2, 1]) * weights.sum() / 40]
        matrix = fit_similarity(source, target, weights, scale=scale, rotate=anchors is not None)
        if np.abs(transform(matrix, points) - moved).max() < 1e-5:
            break
    return matrix, float(np.median(distances))


def electrodes_by_name(names: list[str]) -> np.ndarray:
    """Positions on the template, in its MRI frame."""
    matched = standard_names(names)
    if unknown := [name for name in names if name not in matched]:
        raise InputError(
            f"These EEG channels have no position and no 10-05 name: {listing(unknown)}. "
            "Set a montage, or leave them out."
        )
    return np.array([standard_positions()[matched[name]] for name in names])


def electrodes_on_template(info: mne.Info) -> np.ndarray:
    """The EEG channels' positions in the template's MRI frame, whatever unit they came in."""
    channels = [info["chs"][pick] for pick in mne.pick_types(info, eeg=True, exclude=[])]
    names = [channel["ch_name"] for channel in channels]
    placed = np.array([has_position(channel) for channel in channels])
    positions = np.array([channel["loc"][:3] for channel in channels], float)
    if placed.any():
        known = [name for name, ok in zip(names, placed, strict=True) if ok]
        positions[placed] = _fit_electrodes(known, positions[placed], landmarks(info))
    if not placed.all():
        positions[~placed] = electrodes_by_name([names[i] for i in np.flatnonzero(~placed)])
        note(f"{(~placed).sum()} electrodes were put at their 10-05 places on the template.")
    return positions


def _fit_electrodes(names: list[str], points: np.ndarray, marks: np.ndarray | None) -> np.ndarray:
    remedy = 'Check the positions, or use standard ones with the montage "fsaverage_1005".'
    if len(points) < _FEWEST_ELECTRODES or np.linalg.matrix_rank(points - points[0], rtol=1e-4) < 3:
        raise InputError(f"The {len(points)} electrode positions do not outline a head. {remedy}")
    matched = standard_names(names)
    if len(matched) >= max(_FEWEST_ELECTRODES, 0.8 * len(names)):
        source, target = points[np.isin(names, list(matched))], electrodes_by_name(list(matched))
        matrix, basis = fit_similarity(source, target), "their 10-05 names"
        residual = float(np.median(np.linalg.norm(transform(matrix, source) - target, axis=1)))
    elif marks is not None:
        anchors, basis = (marks, template_landmarks()), "their landmarks"
        start = fit_similarity(*anchors)
        matrix, residual = fit_to_scalp(points, template_scalp(), start, anchors, scale=True)
    else:
        centre, radius = fit_sphere(points)
        goal_centre, goal_radius = fit_sphere(np.array(list(standard_positions().values())))
        start, basis = np.diag([*[goal_radius / radius] * 3, 1]), "their shape alone"
        start[:3, 3] = goal_centre - centre * goal_radius / radius
        matrix, residual = fit_to_scalp(points, template_scalp(), start, None, scale=True)
        warn(
            "The electrodes have neither landmarks nor 10-05 names, so their axes were taken to "
            "point right, forward and up. If they do not, the maps are turned: add landmarks."
        )
    radius = _TEMPLATE_RADIUS / scale_of(matrix)
    unit = next((name for name, (low, high) in _UNITS.items() if low <= radius <= high), None)
    if unit is None:
        raise InputError(
            f"The electrodes outline a head of radius {radius:.3g}, which is impossible in m, cm "
            f"and mm, and is no unit sphere. {remedy}"
        )
    if residual > _MAX_RESIDUAL:
        raise InputError(
            f"The electrodes do not fit a head: matched by {basis}, they are a median of "
            f"{1000 * residual:.0f} mm off. {remedy}"
        )
    note(
        f"Electrode positions ({unit}) were fitted to the template by {basis}, with a median "
        f"residual of {1000 * residual:.1f} mm."
    )
    return transform(matrix, points)


def fit_head(
    info: mne.Info, scalp: Mesh, scalp_landmarks: np.ndarray, *, scale: bool
) -> np.ndarray:
    """The transform from head to MRI frame, from the recording's landmarks and head points."""
    marks = landmarks(info)
    assert marks is not None
    anchors = (marks, scalp_landmarks)
    points = digitised(info, FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG, FIFF.FIFFV_POINT_HPI)
    points = points[(points[:, 2] > 0) | (points[:, 1] < 0)]  # faces differ too much to help
    points = points[:: len(points) // 400 + 1]
    if len(points) < 10:
        warn("The head was placed by three landmarks alone, so it may be a centimetre off.")
        return fit_similarity(*anchors, scale=scale)
    matrix, residual = fit_to_scalp(
        points, scalp, fit_similarity(*anchors, scale=scale), anchors, scale=scale
    )
    size = 1 / scale_of(matrix)
    if residual > _MAX_RESIDUAL / 2 or not 0.55 < size < 1.4:
        raise InputError(
            f"The head points do not fit the scalp (median distance {1000 * residual:.0f} mm, "
            f"size {size:.2f} times the anatomy's). Check the digitisation, or give a transform."
        )
    note(
        f"{len(points)} head points were fitted to the scalp, with a median residual of "
        f"{1000 * residual:.1f} mm" + (f" and the template scaled by {size:.3f}." if scale else ".")
    )
    return matrix
