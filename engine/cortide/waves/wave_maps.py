"""A fitted wave as maps on the template, and as speeds at the places that it covers."""

import numpy as np
import xarray as xr

from cortide.inverse.operator import Inverse
from cortide.inverse.sources import Sources, template_sources
from cortide.waves.cortical_waves import template_cortex
from cortide.waves.estimate import Wave
from cortide.waves.misfit import envelope
from cortide_atlases.mne_objects import surface_coords
from cortide_atlases.parcellation import Atlas, parcel_coordinates
from cortide_atlases.template import ICO_VERTICES
from cortide_forward.mesh import unit

_MIN_AMPLITUDE = 0.25  # of that at the origin: a wave covers the places that have more
_AXES = ("direction_x", "direction_y", "direction_z")


def _on_template(values: np.ndarray, sources: Sources) -> np.ndarray:
    spacing = min(ICO_VERTICES, key=lambda name: abs(2 * ICO_VERTICES[name] - len(values)))
    return np.append(values, np.nan)[template_sources(sources, spacing)]


def wave_maps(wave: Wave | None, sources: Sources) -> xr.Dataset:
    """The wave's phase, distance from its origin and direction, at each template vertex.

    They are NaN beyond the wave. Directions are on the inflated surface; phase is 0 at the origin.
    """
    nothing = _on_template(np.full(len(sources.positions), np.nan), sources)
    maps = dict.fromkeys(("phase", "from_origin", *_AXES), nothing)
    if wave is not None:
        distance = _on_template(wave.from_origin, sources)
        travelled = _on_template(wave.travelled, sources)
        slow = np.exp(-1j * travelled)  # one radian a metre never wraps
        heading = unit(template_cortex(len(slow) // 2).wave_vectors(slow)[1])
        phase = np.angle(np.exp(-2j * np.pi * travelled / wave.wavelengths[0]))
        covered = envelope(distance, wave.extent) >= _MIN_AMPLITUDE
        values = (np.where(covered, column, np.nan) for column in (phase, distance, *heading.T))
        maps = dict(zip(maps, values, strict=True))
    coords = surface_coords([np.arange(len(nothing) // 2)] * 2)
    return xr.Dataset(
        {name: ("vertex", column.astype(np.float32)) for name, column in maps.items()},
        {name: ("vertex", column) for name, column in coords.items()},
    )


def speeds_at_places(
    fitted: xr.Dataset, amplitude: np.ndarray, inverse: Inverse, atlas: Atlas | None
) -> xr.Dataset:
    """The speed at each vertex that the wave covers, or parcel that it half covers or starts in."""
    amplitude, distance = _on_template(amplitude, inverse.sources), fitted["from_origin"].values
    covered = np.isfinite(distance)
    heading = np.nan_to_num(np.column_stack([fitted[axis] for axis in _AXES]))
    dim, coords = "vertex", dict(fitted["phase"].coords)
    if atlas is not None:
        labels = atlas.labels.reshape(2, -1)[:, : len(covered) // 2].ravel()
        members = labels == np.arange(len(atlas.parcels))[:, None]
        with np.errstate(invalid="ignore"):
            amplitude = (
                members @ np.nan_to_num(amplitude) / (members & (amplitude >= 0)).sum(axis=1)
            )
        sides = np.nan_to_num(distance, nan=np.inf).reshape(2, -1)
        is_origin = ((sides == sides.min(axis=1, keepdims=True)) & (sides < np.inf)).ravel()
        is_half_covered = 2 * (members & covered).sum(axis=1) >= members.sum(axis=1).clip(1)
        covered, heading = is_half_covered | (members & is_origin).any(axis=1), members @ heading
        dim, coords = "parcel", dict(parcel_coordinates(atlas))
    numbers = {
        "speed": fitted["speed"].item(),
        "wavelength": fitted["wavelength"].item(),
        "fit": fitted["wave_fit"].item(),
        **dict(zip(_AXES, unit(heading).T, strict=True)),
        "speed_low": fitted["speed_low"].item(),
        "speed_high": fitted["speed_high"].item(),
        "p": fitted["p_standing"].item(),
    }
    columns = {name: np.where(covered, column, np.nan) for name, column in numbers.items()}
    columns["amplitude"] = amplitude
    columns["reason"] = np.where(covered, "", fitted["reason"].item() or "the wave is not here")
    if atlas is None:
        columns["phase"] = fitted["phase"].values.astype(float)
    placed = xr.Dataset({name: (dim, column) for name, column in columns.items()}, coords)
    return placed.assign({name: fitted[name] for name in ("frequency", "precision")})
