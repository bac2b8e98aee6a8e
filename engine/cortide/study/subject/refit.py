"""A filter that adapts to the data, fitted to a part of them. The less it is fitted to, the more it
follows that part's own noise, so subjects are alike only if theirs rest on equal amounts."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cortide.inverse.lead_fields import LeadField
from cortide.inverse.operator import Inverse, sampled_parcels
from cortide.inverse.solvers import make_inverse, solver_of
from cortide.jobs.stages import Stage
from cortide.recordings.trials import Windows
from cortide.spectral.filters import SpatialFilter
from cortide.study.settings.sources import InverseSettings
from cortide.study.subject.inverse import NOISE_KEYS
from cortide.study.subject.noise import Noise
from cortide.study.subject.trials import serials_of
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois
from cortide_runtime.errors import InputError

_KEPT_BYTES = 1 << 26  # of filters, since most measures ask for the same blocks


class Refit(Protocol):
    def __call__(self, parts: Sequence[Windows], divided: Sequence[int] = ()) -> SpatialFilter:
        """The filter fitted to the trials of these windows. Of the trials whose serials are
        ``divided``, only what the windows cover is taken."""


def refitter(
    settings: InverseSettings,
    inverse: Stage[Inverse],
    lead: Stage[LeadField],
    common: Stage[Windows],
    noise: Noise,
    atlas: Stage[Atlas] | Stage[Rois] | None,
    n_components: int,
    is_sampled: bool,
) -> Refit:
    """A function that fits the filter again: to sources or, with an ``atlas``, to its parcels."""
    kept: dict[bytes, SpatialFilter] = {}
    options = settings.model_dump(exclude=NOISE_KEYS)

    def refit(parts: Sequence[Windows], divided: Sequence[int] = ()) -> SpatialFilter:
        inside = _covered(common(), parts, divided)
        if (key := inside.tobytes()) not in kept:
            while sum(spatial.kernel.nbytes for spatial in kept.values()) > _KEPT_BYTES:
                kept.popitem()
            windows = common().select(inside)
            if solver_of(settings.method).adaptive:
                solved = make_inverse(lead(), windows, noise_cov=noise and noise(), **options)
            else:
                solved = inverse()
            if atlas is None:
                kept[key] = solved
            elif is_sampled:
                kept[key] = sampled_parcels(solved, atlas(), windows, n_components)
            else:
                kept[key] = solved.parcels(atlas(), windows, n_components=n_components)
        return kept[key]

    return refit


def _covered(common: Windows, parts: Sequence[Windows], divided: Sequence[int]) -> np.ndarray:
    """Which ``common`` windows are of the parts' trials or, in a whole file, lie within the
    parts."""
    serials, centres = serials_of(common), common.starts + common.length // 2
    in_part = np.array([trial.whole_file for trial in common.trials]) | np.isin(serials, divided)
    inside = np.zeros(len(common), bool)
    for part in parts:
        for serial, start in zip(serials_of(part), part.starts, strict=True):
            near = (centres >= start) & (centres < start + part.length)
            inside |= (serials == serial) & (near | ~in_part)
    if not inside.any():
        raise InputError(
            "The matched windows are too few to fit the inverse to. Set a shorter epochs.window."
        )
    return inside
