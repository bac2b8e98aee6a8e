"""The searches for a radial wave, a plane wave, and a radial wave in each hemisphere."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cortide.inverse.sources import Sources
from cortide.waves.misfit import EXTENTS, Target, band_fields, envelope, misfits, ring_fields
from cortide.waves.sheet import REACH, STEP, Sheet

_KEPT = 400
_FAR, _WAYS = (0.05, 0.09), 8  # a plane wave's fronts are those of an origin so far away


@dataclass(frozen=True, eq=False)
class Family:
    """Its best candidates, the best first."""

    name: str
    origins: np.ndarray  # candidates x (1 or 2) sources: the centres of the envelope
    starts: np.ndarray  # the same: where distance is counted from
    misfits: np.ndarray  # candidates x extents x wavenumbers

    @property
    def least(self) -> float:
        return float(self.misfits[0].min())


def _family(name: str, *parts: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Family:
    """From origins, starts and misfits, in which a candidate may come more than once."""
    origins, starts, values = (np.concatenate(own) for own in zip(*parts, strict=True))
    origins, starts = origins.reshape(len(values), -1), starts.reshape(len(values), -1)
    order = np.argsort(values.reshape(len(values), -1).min(axis=1), kind="stable")[: 2 * _KEPT]
    first = np.unique(np.hstack([origins, starts])[order], axis=0, return_index=True)[1]
    order = order[np.sort(first)[:_KEPT]]
    return Family(name, origins[order], starts[order], values[order])


def radial(sheet: Sheet, gain: np.ndarray, rings: np.ndarray, target: Target) -> Family:
    """On the grid of origins, and then at the sources between the best of them."""
    grid = sheet.grid.origins
    coarse = _family("radial", (grid, grid, misfits(rings, target)))
    beside = sheet.graph[coarse.origins[:12, 0]]
    between = np.setdiff1d(beside.indices[beside.data < 0.005], grid)
    if not len(between):
        return coarse
    fine = misfits(ring_fields(gain, sheet.around(between)), target)
    known = coarse.origins[:, 0]
    return _family("radial", (known, known, coarse.misfits), (between, between, fine))


def plane(sheet: Sheet, gain: np.ndarray, target: Target, guide: Family) -> Family | None:
    """Near the best radial waves: in a few directions, and then between the best of them."""
    grid, middle = sheet.grid, guide.origins[0, 0]
    from_middle = sheet.distances(middle, _FAR[1])
    ring = np.flatnonzero((from_middle >= sum(_FAR) / 2 - 0.01) & (from_middle < _FAR[1] - 0.01))
    if not len(ring):
        return None
    fronts: dict[int, np.ndarray] = {}

    def front(start: int) -> np.ndarray:
        if start not in fronts:
            fronts[start] = sheet.distances(np.array(start), _FAR[1] + REACH).clip(max=1)
        return fronts[start]

    def scan(centres: np.ndarray, starts: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        distances, found = np.array([front(start) for start in starts]), []
        for row in np.searchsorted(grid.origins, centres):
            own = slice(grid.starts[row], grid.starts[row + 1])
            members, centre = grid.members[own], distances[:, grid.origins[row], None]
            weights = envelope(STEP * grid.steps[own], EXTENTS[:, None])
            bands = band_fields(gain, members, distances[:, members] - centre, weights)
            values = misfits(bands.reshape(-1, *bands.shape[2:]), target)
            values = values.reshape(len(starts), len(EXTENTS), -1)
            found.append(
                np.where((centre[:, None] > _FAR[0] / 2) & (centre[:, None] < 1), values, 1)
            )
        return centres.repeat(len(starts)), np.tile(starts, len(centres)), np.concatenate(found)

    ways = [int(ring[0])]
    while len(ways) < min(_WAYS, len(ring)):
        ways.append(int(ring[np.min([front(way)[ring] for way in ways], axis=0).argmax()]))
    near = grid.origins[np.argsort(from_middle[grid.origins], kind="stable")[:36:3]]
    likely = guide.origins[np.isin(guide.origins[:, 0], grid.origins), 0][:12]
    likely = likely[from_middle[likely] < REACH]
    parts = [scan(np.union1d(near, likely), ways)]
    for _ in range(2):
        best = _family("plane", *parts)
        from_best = sheet.distances(best.origins[0, 0], _FAR[1])
        far = np.flatnonzero((from_best >= _FAR[0]) & (from_best < np.inf))
        start = int(best.starts[0, 0])
        far = far[front(start)[far] < 0.035]
        closest = grid.origins[np.argsort(from_best[grid.origins], kind="stable")[:7]]
        parts.append(scan(closest, [start, *far[:: len(far) // 4 + 1].tolist()]))
    return _family("plane", *parts)


def two_sided(
    sheet: Sheet, sources: Sources, rings: np.ndarray, target: Target, guide: Family
) -> Family | None:
    """Both sides share speed, extent, phase and size. From mirrored origins, each side is moved in
    turn while the other stays."""
    grid = sheet.grid.origins
    points, left = sources.positions[grid], grid < len(sources.vertices[0])
    if left.all() or not left.any():
        return None
    sides = [np.flatnonzero(left), np.flatnonzero(~left)]
    trees = [KDTree(points[own]) for own in sides]
    centres = [points[own].mean(axis=0) for own in sides]
    across = (centres[1] - centres[0]) / np.linalg.norm(centres[1] - centres[0])
    mirrored = points - 2 * np.outer((points - sum(centres) / 2) @ across, across)
    twin = np.empty(len(grid), int)
    for side in (0, 1):
        twin[sides[side]] = sides[1 - side][trees[1 - side].query(mirrored[sides[side]])[1]]
    parts = []

    def best_of(pairs: np.ndarray) -> np.ndarray:
        values = misfits(rings[pairs[:, 0]] + rings[pairs[:, 1]], target)
        parts.append((grid[pairs], grid[pairs], values))
        return pairs[np.argsort(values.reshape(len(pairs), -1).min(axis=1), kind="stable")]

    likely = np.searchsorted(grid, np.intersect1d(guide.origins, grid))
    seeds = np.union1d(likely, twin[likely])
    for pair in best_of(np.unique(np.sort(np.c_[seeds, twin[seeds]]), axis=0))[:12:3]:
        for side in (0, 1, 0, 1):
            count = min(80, len(sides[side]))
            near = sides[side][np.ravel(trees[side].query(points[pair[side]], count)[1])]
            pairs = np.tile(pair, (len(near), 1))
            pairs[:, side] = near
            pair = best_of(pairs)[0]
    return _family("two-sided", *parts)
