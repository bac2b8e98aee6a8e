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
    band_fields,
    envelope,
    make_target,
    misfits,
    ring_fields,
    with_errors,
)
from cortide.waves.observation import Observation
from cortide.waves.rivals import fit_patches, patch_fields, patch_of
from cortide.waves.sheet import REACH, Sheet
from cortide_atlases.template import N_VERTICES

_COARSEST = 0.0045  # metres between sources
_SAMPLES_A_WAVE = 3
_TUNED_SNR = 80  # about the least of the draws that the allowances were chosen on
_WORST_MISFIT, _PLANE_CAUTION = 0.5, 1.1


@dataclass(frozen=True)
class Tuning:
    """Chosen on simulated draws other than those that the benchmark reports."""

    error_share: float  # of each lead field's energy, for wrong folds, with sources at ico5
    sharpness: float  # a wave's weight is its misfit to the minus this
    widening: float  # of the interval, in octaves each way
    handicaps: Mapping[str, float]  # on each shape's misfit, when the shapes are compared
    # The most times its rivals' misfit that a wave's may be: of one wave, and of two. Fixed
    # sources absorb more of MEG's errors than of EEG's.
    with_eeg: tuple[float, float]
    meg_alone: tuple[float, float]


_OWN = Tuning(0, 16, 0.375, {"plane": 1.12, "two-sided": 1.15}, (1.28, 1.7), (1.65, 2.3))
_ROUGH = Tuning(1, 19, 0.55, {"plane": 1.4, "two-sided": 1.3}, (1.66, 2.0), (2.3, 2.4))
_RETRIED, _IF_EXACT = 8, (1.2, 1.6)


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
    rival_misfit: float
    verdict: str  # why it is not declared; empty if it is


def estimate(head: WaveHead, seen: Observation) -> Wave:
    sheet, tuning = head.sheet, _ROUGH if head.roughness else _OWN
    target = make_target(seen.pattern.mean, seen.noise)
    gain = with_errors(seen.gain, tuning.error_share * len(seen.gain) / (2 * N_VERTICES))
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
    origins, (from_origin, travelled) = family.origins[row], _paths(sheet, family, row, 2 * REACH)
    currents = envelope(from_origin, EXTENTS[extent]) * np.exp(
        -1j * WAVENUMBERS[column] * travelled
    )
    amplitude, misfit = target.fit(_field(seen.gain, currents))

    count = 2 * len(origins)
    rivals = fit_patches(patch_fields(rings, seen.gain.shape[1]), target, max(count, 3))
    of_rivals = [own for own, _ in rivals]
    allowances = tuning.with_eeg if seen.has_eeg else tuning.meg_alone
    excess = target.noise * max(1 - seen.snr / _TUNED_SNR, 0)
    verdict = _verdict(family.name, family.least, of_rivals, allowances, excess)
    if verdict and tuning.error_share:  # the folds may be better than was feared
        exact = min(
            _exact_misfit(sheet, seen.gain, target, family, i)
            for i in range(len(family.origins[:_RETRIED]))
        )
        verdict = verdict if _verdict(family.name, exact, of_rivals, _IF_EXACT, excess) else ""
    return Wave(
        family.name,
        origins,
        EXTENTS[extent],
        wavelengths,
        outward,
        from_origin,
        travelled if outward else -travelled,
        amplitude * currents,
        misfit,
        _rival_currents(sheet, seen.gain, target, rivals[count - 1][1]),
        of_rivals[count - 1],
        verdict,
    )


def _paths(sheet: Sheet, family: Family, row: int, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """At each source, the distance from the origin, and how far the wave has run since there."""
    from_origin = sheet.distances(family.origins[row], limit).min(axis=0).clip(max=1)
    if family.name != "plane":
        return from_origin, from_origin
    from_start = sheet.distances(family.starts[row], np.inf)[0].clip(max=1)
    return from_origin, from_start - from_start[family.origins[row, 0]]


def _exact_misfit(
    sheet: Sheet, gain: np.ndarray, target: Target, family: Family, row: int
) -> float:
    """A candidate's least, if the lead fields have no errors."""
    from_origin, travelled = _paths(sheet, family, row, REACH)
    members = np.flatnonzero(from_origin <= REACH)
    weights = envelope(from_origin[members], EXTENTS[:, None])
    exact = with_errors(gain[members], 0)
    bands = band_fields(exact, np.arange(len(members)), travelled[None, members], weights)
    return float(misfits(bands[0], target).min())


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


def _verdict(
    shape: str, misfit: float, rivals: list[float], allowances: tuple[float, float], excess: float
) -> str:
    """``rivals`` are the misfits of one, two and more patches. They have more freedom, with which
    they also absorb errors in the head model, so a wave may fit somewhat worse. Noise would bring
    any two misfits within that allowance, so its ``excess`` is taken off both."""
    both = shape == "two-sided"
    against = rivals[3] if both else np.sqrt(rivals[1] * rivals[2])
    caution = _PLANE_CAUTION if shape == "plane" else 1
    outright = not both and caution * misfit + excess < rivals[1]
    if not outright and caution * misfit - excess > allowances[both] * (against - excess):
        return "fixed sources with a lag between them fit as well as a wave, or better"
    return "no wave explains half of the pattern" * (misfit > _WORST_MISFIT)


def _field(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    active = np.flatnonzero(currents)
    return currents[active] @ gain[active]


def _rival_currents(sheet: Sheet, gain: np.ndarray, target: Target, rows: list[int]) -> np.ndarray:
    numbers, extents = map(np.array, zip(*map(patch_of, rows), strict=True))
    distances = sheet.distances(sheet.grid.origins[numbers]).clip(max=1)
    shapes = envelope(distances, extents[:, None])
    sizes = np.linalg.lstsq((shapes @ gain).T, target.parts.T)[0]
    return sizes @ [1, 1j / target.weight] / target.factor @ shapes
