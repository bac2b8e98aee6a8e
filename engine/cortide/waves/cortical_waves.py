"""The gradient of phase along the cortex.

A source's sign is arbitrary, so all is computed from z . z, whose angle is twice the phase and
which does not change when an orientation flips. Phase must change by under a quarter of a cycle
along an edge.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from cortide.inverse.operator import Inverse
from cortide.inverse.sources import surface_coords, template_sources
from cortide.recordings.trials import Windows
from cortide.waves.pattern import find_pattern, smooth_surrogates
from cortide_atlases.atlas import Atlas, parcel_coordinates
from cortide_atlases.template import HEMISPHERES, ICO_VERTICES, icosphere, surface, white_points
from cortide_forward.mesh import Mesh, unit
from cortide_runtime.errors import InputError, warn
from cortide_runtime.threads import thread_map

_WEAKEST = 0.25  # of the largest amplitude; below it, a place mostly shows leakage
_POOREST_FIT = 0.5


@dataclass(frozen=True, eq=False)
class Cortex:
    """Both hemispheres on a template mesh, with the true geometry for lengths."""

    points: np.ndarray

    @cached_property
    def triangles(self) -> np.ndarray:
        own = icosphere(len(self.points) // 2)[1]
        return np.vstack([own, own + len(self.points) // 2])

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Gradients of the second and third corners' basis functions: folded, and inflated."""
        inflated = [surface("inflated", side)[0][: len(self.points) // 2] for side in HEMISPHERES]
        edges = (
            p[self.triangles[:, 1:]] - p[self.triangles[:, :1]]
            for p in (self.points, np.vstack(inflated))
        )
        folded, smooth = (np.linalg.pinv(np.nan_to_num(e), rtol=1e-6).swapaxes(1, 2) for e in edges)
        return folded, smooth

    @cached_property
    def _around(self) -> sparse.csr_array:
        """Vertices x triangles: the share of each vertex's surroundings, by area."""
        areas = np.linalg.norm(Mesh(self.points, self.triangles).area_vectors, axis=1) + 1e-15
        index = self.triangles.ravel(), np.arange(len(areas)).repeat(3)
        matrix = sparse.csr_array((areas.repeat(3), index))
        return sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix

    def wave_vectors(self, doubled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each vertex: the mean wavenumber (rad/m) of its triangles, and their mean direction
        of travel on the inflated surface, whose length shows how well they agree."""
        corners = doubled[self.triangles]
        falls = -np.angle(corners[:, 1:] * corners[:, :1].conj()) / 2
        folded, smooth = (np.einsum("tc,tcx->tx", falls, slopes) for slopes in self._slopes)
        return self._around @ np.linalg.norm(folded, axis=1), self._around @ unit(smooth)


def _columns(number: np.ndarray, heading: np.ndarray, frequency: float) -> dict[str, np.ndarray]:
    wavelength = 2 * np.pi / np.where(number > 1e-6, number, np.nan)
    columns = {
        "speed": frequency * wavelength,
        "wavelength": wavelength,
        "fit": np.linalg.norm(heading, axis=1),
    }
    return columns | {
        f"direction_{axis}": x for axis, x in zip("xyz", unit(heading).T, strict=True)
    }


def _dataset(columns: dict[str, Any], dim: str, coords: dict[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset(
        {k: (dim, v) for k, v in columns.items()}, {k: (dim, v) for k, v in coords.items()}
    )


def phase_gradient(values: Any, frequency: float) -> xr.Dataset:
    """Speed (m/s), wavelength (m) and direction at each template vertex, from complex
    amplitudes.
    """
    values = np.asarray(values)
    if not np.iscomplexobj(values) or values.shape not in [(2 * n,) for n in ICO_VERTICES.values()]:
        raise InputError(
            "Give a complex amplitude for each of 20484, 5124 or 1284 template vertices."
        )
    n = len(values) // 2
    cortex = Cortex(white_points().reshape(2, -1, 3)[:, :n].reshape(-1, 3))
    columns = _columns(*cortex.wave_vectors(values**2), frequency)
    return _dataset(columns, "vertex", surface_coords([np.arange(n)] * 2))


def cortical_wave(
    windows: Windows,
    frequency: float,
    inverse: Inverse,
    *,
    atlas: Atlas | None,
    stimulus: str | None,
    n_resamples: int,
    generator: np.random.Generator,
) -> xr.Dataset:
    """Per vertex or, given an atlas, per parcel: the median speed and the mean direction."""
    if inverse.sources.kind != "surface":
        raise InputError("Waves are followed along the cortex. Use cortical sources, not a grid.")
    warn(
        "Cortical wave speeds from an inverse solution mostly reflect its point spread: in "
        "simulation they hardly follow the true speed. Do not report them as the brain's."
    )
    spacing = min(ICO_VERTICES, key=lambda name: abs(2 * ICO_VERTICES[name] - len(inverse.kernel)))
    index, n = template_sources(inverse.sources, spacing), ICO_VERTICES[spacing]
    cortex = Cortex(np.vstack([inverse.sources.positions, np.full(3, np.nan)])[index])
    pattern = find_pattern(
        windows.pick(inverse.ch_names), inverse.whitener, frequency, stimulus, generator
    )
    flat = inverse.kernel.reshape(-1, inverse.kernel.shape[2])
    labels = np.arange(2 * n) if atlas is None else atlas.labels.reshape(2, -1)[:, :n].ravel()
    members = (
        []
        if atlas is None
        else [np.flatnonzero(labels == row) for row in range(len(atlas.parcels))]
    )

    def sources(white: np.ndarray) -> np.ndarray:
        z = (
            (flat @ np.column_stack([white.real, white.imag]))
            .view(complex)
            .reshape(inverse.kernel.shape[:2])
        )
        return np.vstack([z, np.full(z.shape[1], np.nan)])[index]

    def pooled(values: np.ndarray, reduce: Any) -> np.ndarray:
        nothing = np.full(values.shape[1:], np.nan)
        return (
            values
            if atlas is None
            else np.array([reduce(values[m], axis=0) if len(m) else nothing for m in members])
        )

    def measured(white: np.ndarray) -> dict[str, np.ndarray]:
        number, heading = cortex.wave_vectors((sources(white) ** 2).sum(axis=1))
        return _columns(pooled(number, np.median), pooled(heading, np.mean), frequency)

    columns, z = measured(pattern.mean), sources(pattern.mean)
    amplitude = pooled(np.linalg.norm(z, axis=1), np.mean)
    reason = np.select(
        [
            np.full(len(amplitude), bool(pattern.reason)),
            ~(amplitude >= _WEAKEST * np.nanmax(amplitude)),
            ~(columns["fit"] >= _POOREST_FIT),
        ],
        [pattern.reason, "the response is too weak here", "the phase has no common direction here"],
        "",
    )
    low = high = p = np.full(len(amplitude), np.nan)
    if not pattern.reason:
        # Scrambled in the inverse's own modes, patterns keep the smoothness that leakage gives.
        scrambled = smooth_surrogates(pattern.mean, np.eye(flat.shape[1]), generator, n_resamples)
        null = np.array(thread_map(lambda x: measured(x)["fit"], scrambled))
        p = (1 + (null >= columns["fit"]).sum(axis=0)) / (n_resamples + 1)
        speeds = thread_map(
            lambda x: measured(x)["speed"], pattern.resampled(generator, n_resamples)
        )
        low, high = np.percentile(speeds, [2.5, 97.5], axis=0)
    columns |= {"speed_low": low, "speed_high": high, "p": p}
    columns = {
        key: x if key == "fit" else np.where(reason == "", x, np.nan) for key, x in columns.items()
    }
    columns |= {"amplitude": amplitude, "reason": reason}
    if atlas is None:  # the phase is known only up to half a cycle
        columns["phase"] = np.angle((z**2).sum(axis=1)) / 2
        return _dataset(columns, "vertex", surface_coords([np.arange(n)] * 2)).assign(
            frequency=frequency
        )
    coords = {name: values for name, (_, values) in parcel_coordinates(atlas).items()}
    return _dataset(columns, "parcel", coords).assign(frequency=frequency)
