"""Closed-form fields of unit dipoles. The kernels take sources as 3 x n, to vectorise over them."""

from collections.abc import Callable

import numpy as np

from cortide_forward.sensors import Coils
from cortide_runtime.compiled import vector_kernel
from cortide_runtime.threads import blocks, thread_count, thread_map

Gain = Callable[[np.ndarray], np.ndarray]  # from sources x 3 to channels x sources x 3
MU0_OVER_4PI = 1e-7


def in_blocks(part: Gain, n_channels: int, block: int) -> Gain:
    """Spread over threads a function from 3 x sources to channels x 3 x sources."""

    def gain(points: np.ndarray) -> np.ndarray:
        out = np.empty((n_channels, len(points), 3))

        def fill(span: slice) -> None:
            fields = part(np.ascontiguousarray(points[span].T, float))
            for axis in range(3):
                out[:, span, axis] = fields[:, axis]

        thread_map(fill, blocks(len(points), min(block, len(points) // thread_count() + 16)))
        return out

    return gain


@vector_kernel
def free_potentials(points: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """(r - r0) / |r - r0|^3, as points x 3 x sources: 4 pi sigma times the unbounded potential."""
    out, one = np.empty((len(points), 3, sources.shape[1]), sources.dtype), sources.dtype.type(1)
    for p in range(len(points)):
        px, py, pz = points[p, 0], points[p, 1], points[p, 2]
        for s in range(sources.shape[1]):
            x, y, z = px - sources[0, s], py - sources[1, s], pz - sources[2, s]
            squared = x * x + y * y + z * z
            fall = one / (squared * np.sqrt(squared))
            out[p, 0, s], out[p, 1, s], out[p, 2, s] = x * fall, y * fall, z * fall
    return out


def primary_field(coils: Coils, sources: np.ndarray) -> np.ndarray:
    """Biot and Savart's field of the dipole alone, as channels x 3 x sources."""
    return coils.to_channels(_primary(coils.points, coils.normals, coils.bounds, sources))


@vector_kernel
def _primary(
    points: np.ndarray, normals: np.ndarray, bounds: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    out = np.zeros((len(bounds) - 1, 3, sources.shape[1]))
    for coil in range(len(out)):
        for p in range(bounds[coil], bounds[coil + 1]):
            px, py, pz = points[p, 0], points[p, 1], points[p, 2]
            nx, ny, nz = normals[p, 0], normals[p, 1], normals[p, 2]
            for s in range(sources.shape[1]):
                x, y, z = px - sources[0, s], py - sources[1, s], pz - sources[2, s]
                squared = x * x + y * y + z * z
                fall = MU0_OVER_4PI / (squared * np.sqrt(squared))
                out[coil, 0, s] += (y * nz - z * ny) * fall
                out[coil, 1, s] += (z * nx - x * nz) * fall
                out[coil, 2, s] += (x * ny - y * nx) * fall
    return out


def sphere_field(coils: Coils, centre: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The field outside a spherical conductor (Sarvas 1987), as channels x 3 x sources."""
    about = sources - centre[:, None]
    return coils.to_channels(_sarvas(coils.points - centre, coils.normals, coils.bounds, about))


@vector_kernel
def _sarvas(
    points: np.ndarray, normals: np.ndarray, bounds: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    # B.n = q . r0 x (n / F - r (n . grad F) / F^2), with F = a (r a + r^2 - r0.r), a = |r - r0|.
    n = sources.shape[1]
    out = np.empty((len(bounds) - 1, 3, n))
    sx, sy, sz = sources[0], sources[1], sources[2]
    s2 = sx * sx + sy * sy + sz * sz
    for coil in range(len(out)):
        vx, vy, vz = np.zeros(n), np.zeros(n), np.zeros(n)
        for p in range(bounds[coil], bounds[coil + 1]):
            px, py, pz = points[p, 0], points[p, 1], points[p, 2]
            nx, ny, nz = normals[p, 0], normals[p, 1], normals[p, 2]
            r2 = px * px + py * py + pz * pz
            r, rn = np.sqrt(r2), px * nx + py * ny + pz * nz
            rn_over_r = rn / r
            for s in range(n):
                ar = r2 - (px * sx[s] + py * sy[s] + pz * sz[s])
                a2 = 2 * ar - r2 + s2[s]
                a = np.sqrt(a2)
                rest = r * a + ar
                shared = 1 / (a2 * rest)  # one division gives both 1 / F and 1 / a
                over_f, over_a = shared * a, shared * a * rest
                an = rn - (nx * sx[s] + ny * sy[s] + nz * sz[s])
                slope = (a2 * rn_over_r + a * rn + (a + 2 * r + ar * over_a) * an) * over_f * over_f
                vx[s] += nx * over_f - px * slope
                vy[s] += ny * over_f - py * slope
                vz[s] += nz * over_f - pz * slope
        for s in range(n):
            out[coil, 0, s] = MU0_OVER_4PI * (sy[s] * vz[s] - sz[s] * vy[s])
            out[coil, 1, s] = MU0_OVER_4PI * (sz[s] * vx[s] - sx[s] * vz[s])
            out[coil, 2, s] = MU0_OVER_4PI * (sx[s] * vy[s] - sy[s] * vx[s])
    return out
