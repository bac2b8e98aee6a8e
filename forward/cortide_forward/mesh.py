"""Geometry of triangle meshes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cortide_runtime.compiled import kernel


@dataclass(frozen=True, eq=False)
class Mesh:
    points: np.ndarray  # (n, 3), metres
    triangles: np.ndarray  # (m, 3), anticlockwise from outside

    @property
    def corners(self) -> np.ndarray:
        return np.ascontiguousarray(self.points[self.triangles], float)

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """Each triangle's outward normal times its area."""
        a, b, c = self.corners.transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def normals(self) -> np.ndarray:
        """At each vertex, the mean direction of its triangles' normals."""
        total = self.gather(unit(self.area_vectors))
        return unit(total)

    def gather(self, per_triangle: np.ndarray) -> np.ndarray:
        """At each vertex, the sum of a vector over its triangles."""
        corners, n = self.triangles.ravel(), len(self.points)
        return np.column_stack([np.bincount(corners, axis.repeat(3), n) for axis in per_triangle.T])

    def moved(self, matrix: np.ndarray) -> "Mesh":
        return Mesh(transform(matrix, self.points), self.triangles)


def unit(vectors: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(norms > 0, norms, 1)


def phasors(values: np.ndarray) -> np.ndarray:
    """Complex numbers scaled to length 1; zero stays zero."""
    lengths = np.abs(values)
    return values * (1 / np.where(lengths > 0, lengths, 1))


def transform(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Centre and radius, by linear least squares."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=None)[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def ray_distances(mesh: Mesh, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far each ray from the origin runs before it first meets the mesh."""
    corners = (mesh.corners - origin).transpose(0, 2, 1)
    corners = corners[np.abs(np.linalg.det(corners)) > 1e-18]
    return _first_hits(np.linalg.inv(corners), directions)


@kernel
def _first_hits(inverses: np.ndarray, directions: np.ndarray) -> np.ndarray:
    # A ray meets a triangle where its direction is a non-negative mix of the corners.
    x, y, z = directions[:, 0].copy(), directions[:, 1].copy(), directions[:, 2].copy()
    nearness = np.zeros(len(directions))
    for t in range(len(inverses)):
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = inverses[t, 0], inverses[t, 1], inverses[t, 2]
        for ray in range(len(x)):
            a = ax * x[ray] + ay * y[ray] + az * z[ray]
            b = bx * x[ray] + by * y[ray] + bz * z[ray]
            c = cx * x[ray] + cy * y[ray] + cz * z[ray]
            hit = (a >= -1e-9) & (b >= -1e-9) & (c >= -1e-9) & (a + b + c > nearness[ray])
            nearness[ray] = a + b + c if hit else nearness[ray]
    return 1 / nearness


def is_inside(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """Whether a closed mesh encloses each point."""
    order = np.argsort(points[:, 0])
    inside = np.empty(len(points), bool)
    inside[order] = _crossings(mesh.corners, np.ascontiguousarray(points[order], float)) % 2 == 1
    return inside


@kernel
def _crossings(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    # Triangles above each point. Points come sorted by x; the offsets keep rays off the edges.
    xs = points[:, 0] + 1.1e-10
    counts = np.zeros(len(points), np.int64)
    for t in range(len(corners)):
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners[t, 0], corners[t, 1], corners[t, 2]
        for i in range(np.searchsorted(xs, min(ax, bx, cx)), np.searchsorted(xs, max(ax, bx, cx))):
            x, y = xs[i], points[i, 1] + 1.7e-10
            u = (bx - x) * (cy - y) - (by - y) * (cx - x)
            v = (cx - x) * (ay - y) - (cy - y) * (ax - x)
            w = (ax - x) * (by - y) - (ay - y) * (bx - x)
            if min(u, v, w) > 0 or max(u, v, w) < 0:
                counts[i] += (u * az + v * bz + w * cz) / (u + v + w) > points[i, 2]
    return counts


def nearest_on_mesh(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: the nearest place on the mesh, its triangle and its barycentric weights."""
    corners = mesh.corners
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    triangle, weights = _nearest(
        corners, centres.T.copy(), radii, np.array(points, float, order="C")
    )
    return np.einsum("pc,pcx->px", weights, corners[triangle]), triangle, weights


@kernel
def _nearest(
    corners: np.ndarray, centres: np.ndarray, radii: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    triangle = np.zeros(len(points), np.int64)
    weights = np.zeros((len(points), 3))
    for i in range(len(points)):
        px, py, pz = points[i, 0], points[i, 1], points[i, 2]
        dx, dy, dz = centres[0] - px, centres[1] - py, centres[2] - pz
        reach = np.sqrt(dx * dx + dy * dy + dz * dz)
        best, bound = np.inf, reach.min()
        for t in range(len(corners)):
            if reach[t] - radii[t] > bound:
                continue
            ee = ef = ff = ed = fd = dd = 0.0  # products of the edges e, f and the offset d
            for x in range(3):
                a = corners[t, 0, x]
                e, f, d = corners[t, 1, x] - a, corners[t, 2, x] - a, points[i, x] - a
                ee, ef, ff = ee + e * e, ef + e * f, ff + f * f
                ed, fd, dd = ed + e * d, fd + f * d, dd + d * d
            det = ee * ff - ef * ef
            far = min(max((fd - ed - ef + ee) / (ee - 2 * ef + ff), 0.0), 1.0)
            # The foot of the perpendicular, and the nearest place on each edge.
            for u, v in (
                ((ff * ed - ef * fd) / det, (ee * fd - ef * ed) / det),
                (min(max(ed / ee, 0.0), 1.0), 0.0),
                (0.0, min(max(fd / ff, 0.0), 1.0)),
                (1 - far, far),
            ):
                squared = dd - 2 * (u * ed + v * fd) + u * u * ee + 2 * u * v * ef + v * v * ff
                if u >= 0 and v >= 0 and u + v <= 1 + 1e-12 and squared < best:
                    best, triangle[i] = squared, t
                    weights[i, 0], weights[i, 1], weights[i, 2] = 1 - u - v, u, v
    return triangle, weights
