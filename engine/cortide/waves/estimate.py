"""The wave that best explains an observation, and whether fixed sources would do as well."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cortide.inverse.lead_fields import LeadField
from cortide.waves.families import Family, plane, radial, two_sided
from cortide.waves.misfit import (
    EXTENTS,
    WAVELENGTHS,
    WAVENUMBERS,
    Target,
    envelope,
    make_target,
    ring_fields,
    with_errors,
)
from cortide.waves.observation import Observation
from cortide.waves.rivals import fit_patches, patch_fields, patch_of
from cortide.waves.sheet import REACH, Sheet

_COARSEST = 0.0045  # metres between sources
_SAMPLES_A_WAVE = 3


@dataclass(frozen=True)
class Tuning:
    """Chosen on simulated draws other than those that the benchmark reports."""

    error_share: float  # of each lead field's energy, for wrong folds
    sharpness: float  # a wave's weight is its misfit to the minus this
    widening: float  # of the interval, in octaves each way
    handicaps: Mapping[str, float]  # on each shape's misfit, when the shapes are compared
    allowances: Mapping[str, float]  # the most times its rivals' misfit that a wave's may be


_OWN = Tuning(
    0, 16, 0.375, {"plane": 1.1, "two-sided": 1.2}, {"radial": 1.35, "plane": 1.2, "two-sided": 1.7}
)
_ROUGH = Tuning(
    1, 20, 0.7, {"plane": 1.3, "two-sided": 1.3}, {"radial": 1.35, "plane": 1.2, "two-sided": 1.7}
)


@dataclass(frozen=True, eq=False)
class WaveHead:
    lead: LeadField
    sheet: Sheet
    rank: Mapping[str, int] | None = None

    @property
    def roughness(self) -> str:
        """Why its folds cannot be taken for the subject's; empty if they can."""
        if self.lead.sources.subject.startswith("fsaverage") or self.lead.patches.averaged:
            return "template cortex"
        return "coarse mesh" * (self.sheet.spacing > _COARSEST)


@dataclass(frozen=True, eq=False)
class Wave:
    shape: str
    origins: np.ndarray  # sources: one, or one a hemisphere
    extent: float
    wavelengths: np.ndarray  # the estimate, and the ends of its 90% interval
    outward: bool
    from_origin: np.ndarray  # at each source
    travelled: np.ndarray  # since it was at the origin; negative before
    currents: np.ndarray  # complex, at each source, of the grid's wave that is nearest the estimate
    misfit: float
    rival_currents: np.ndarray
    rival_count: int
    rival_misfit: float
    verdict: str  # why it is not declared; empty if it is


def estimate(head: WaveHead, seen: Observation) -> Wave:
    sheet, tuning = head.sheet, _ROUGH if head.roughness else _OWN
    target = make_target(seen.pattern.mean, seen.noise)
    gain = with_errors(seen.gain, tuning.error_share)
    rings = ring_fields(gain, sheet.grid)
    first = radial(sheet, gain, rings, target)
    others = (
        plane(sheet, gain, target, first),
        two_sided(sheet, head.lead.sources, rings, target, first),
    )
    family = min(
        [first, *filter(None, others)], key=lambda f: f.least * tuning.handicaps.get(f.name, 1)
    )
    wavelengths, outward, (row, extent, column) = _posterior(family, tuning, sheet.spacing)
    origins, starts = family.origins[row], family.starts[row]
    from_origin = sheet.distances(origins, 2 * REACH).min(axis=0).clip(max=1)
    travelled = from_origin
    if family.name == "plane":
        travelled = sheet.distances(starts, np.inf)[0].clip(max=1)
        travelled = travelled - travelled[origins[0]]
    currents = envelope(from_origin, EXTENTS[extent]) * np.exp(
        -1j * WAVENUMBERS[column] * travelled
    )
    currents *= target.amplitude(_field(seen.gain, currents))

    count = 2 * len(origins)
    rivals = fit_patches(patch_fields(rings, seen.gain.shape[1]), target, max(count, 3))
    misfits = [misfit for misfit, _ in rivals]
    return Wave(
        family.name,
        origins,
        EXTENTS[extent],
        wavelengths,
        outward,
        from_origin,
        travelled if outward else -travelled,
        currents,
        family.least,
        _rival_currents(sheet, seen.gain, target, rivals[count - 1][1]),
        count,
        misfits[count - 1],
        _verdict(family, misfits, wavelengths, tuning),
    )


def _posterior(
    family: Family, tuning: Tuning, spacing: float
) -> tuple[np.ndarray, bool, tuple[int, int, int]]:
    """The wavelength and its interval, whether it runs outward, and the best such wave's index."""
    allowed = _SAMPLES_A_WAVE * spacing <= WAVELENGTHS
    weights = ((family.misfits / family.least).astype(float) ** -tuning.sharpness).sum(axis=(0, 1))
    weights = weights * allowed / (weights @ allowed)
    octaves, order = np.log2(WAVELENGTHS), np.argsort(WAVELENGTHS)
    mean, outward = weights @ octaves, bool(weights @ np.sign(WAVENUMBERS) >= 0)
    low, high = octaves[order[np.searchsorted(weights[order].cumsum(), [0.05, 0.95])]]
    ends = min(low, mean) - tuning.widening, max(high, mean) + tuning.widening
    same_way = WAVENUMBERS > 0 if outward else WAVENUMBERS < 0
    column = int(np.where(same_way, abs(octaves - mean), np.inf).argmin())
    row, extent = divmod(int(family.misfits[:, :, column].argmin()), len(EXTENTS))
    return np.exp2([mean, *ends]), outward, (row, extent, column)


def _verdict(family: Family, rivals: list[float], wavelengths: np.ndarray, tuning: Tuning) -> str:
    """The rivals have more freedom, with which they also absorb errors in the head model. So a
    wave may fit somewhat worse."""
    against = rivals[3] if family.name == "two-sided" else np.sqrt(rivals[1] * rivals[2])
    if family.least > tuning.allowances[family.name] * against:
        return "fixed sources with a lag between them fit better than a wave"
    return ""


def _field(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    active = np.flatnonzero(currents)
    return currents[active] @ gain[active]


def _rival_currents(sheet: Sheet, gain: np.ndarray, target: Target, rows: list[int]) -> np.ndarray:
    numbers, extents = map(np.array, zip(*map(patch_of, rows), strict=True))
    distances = sheet.distances(sheet.grid.origins[numbers]).clip(max=1)
    shapes = envelope(distances, extents[:, None])
    sizes = np.linalg.lstsq((shapes @ gain).T, target.parts.T)[0]
    return sizes @ [1, 1j / target.weight] / target.factor @ shapes
