"""The stages "inverse" and "parcels". One inverse serves all conditions, so that they differ by
their data and not by their filter.

What is stored is all that the inverse takes from the recordings: channels, rank, whitener and
covariance. The weights are many times a recording's size, and are stored only if they took
iterations or a search to find.
"""

import numpy as np

from cortide.inverse.cancellation import DipoleScan, dipole_scan
from cortide.inverse.lead_fields import LeadField
from cortide.inverse.operator import Inverse
from cortide.inverse.sensor_space import SensorSpace, sensor_space
from cortide.inverse.solvers import make_inverse, solver_of
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings.trials import Windows
from cortide.spectral.filters import SpatialFilter
from cortide.study.measures.needs import FittingHead
from cortide.study.settings.sources import InverseSettings
from cortide.study.subject.head import lead_summary
from cortide.study.subject.noise import Noise
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois
from cortide_forward.head_model import HeadModel

NOISE_KEYS = {"noise", "noise_window"}


def inverse_stage(
    settings: InverseSettings,
    lead: Stage[LeadField],
    windows: Stage[Windows],
    noise: Noise,
    inputs: Inputs,
) -> Stage[Inverse]:
    options = settings.model_dump(exclude=NOISE_KEYS)
    code = inputs.of(settings.code_files)
    fitted = Stored("inverse", inputs, _fit, lead, windows, noise, options, code)
    return Stage(_inverse, lead, fitted, options)


def fitted_space(
    lead: Stage[LeadField], windows: Stage[Windows], noise: Noise, options: dict, *, with_data: bool
) -> SensorSpace:
    return sensor_space(
        lead().ch_names,
        windows(),
        adaptive=solver_of(options["method"]).adaptive,
        with_data=with_data,
        noise_cov=noise() if noise else None,
        band=options["band"],
        rank=options["rank"],
    )


def _fit(
    lead: Stage[LeadField], windows: Stage[Windows], noise: Noise, options: dict, _digests: dict
) -> Entry:
    solver = solver_of(options["method"])
    is_safeguarded = any(solver.safeguards(options["snr"], options["robust"]))
    space = fitted_space(lead, windows, noise, options, with_data=is_safeguarded)
    summary = lead_summary(lead()) | {"rank": space.rank, "fitted_windows": len(windows())}
    facts = {"ch_names": space.ch_names, "summary": summary}
    if not (solver.iterative or is_safeguarded):
        arrays = {"types": space.types, "whitener": space.whitener}
        if space.data is not None:
            arrays["data"] = space.data
        return Entry(facts, arrays)
    solved = make_inverse(lead(), space, **options)
    active = np.asarray(solved.kernel.any(axis=(1, 2)))  # of a sparse solver's sources, few are
    arrays = {"whitener": solved.whitener, "active": active, "kernel": solved.kernel[active]}
    arrays["noise_whitener"] = space.whitener
    return Entry(facts | {"unit": solved.unit}, arrays)


def _inverse(lead: Stage[LeadField], fitted: Stored, options: dict) -> Inverse:
    facts, arrays = fitted().facts, fitted().arrays
    names, whitener, rank = facts["ch_names"], arrays["whitener"], facts["summary"]["rank"]
    if "kernel" not in arrays:
        space = SensorSpace(names, arrays["types"], whitener, rank, arrays.get("data"))
        return make_inverse(lead(), space, **options)
    kernel = np.zeros((len(arrays["active"]), *arrays["kernel"].shape[1:]))
    kernel[arrays["active"]] = arrays["kernel"]
    sources = lead().sources
    labels = sources.dim, sources.coords, sources.attrs, facts["unit"]
    return Inverse(names, whitener, kernel, *labels, options["method"], rank, lead())


def scan_stage(beamformer: Stage[Inverse]) -> Stage[DipoleScan]:
    fitted = next(stage for stage in beamformer.earlier if isinstance(stage, Stored))
    return Stage(_scan, beamformer, fitted)


def _scan(beamformer: Stage[Inverse], fitted: Stored) -> DipoleScan:
    arrays = fitted().arrays
    return dipole_scan(beamformer(), arrays.get("noise_whitener", arrays["whitener"]))


def parcels_stage(
    inverse: Stage[Inverse],
    atlas: Stage[Atlas] | Stage[Rois],
    windows: Stage[Windows],
    n_components: int,
    inputs: Inputs,
) -> Stage[SpatialFilter]:
    """The spatial filter from the channels to each parcel's principal components."""
    return Stage(
        _parcels, Stored("parcels", inputs, _fit_parcels, inverse, atlas, windows, n_components)
    )


def _fit_parcels(
    inverse: Stage[Inverse],
    atlas: Stage[Atlas] | Stage[Rois],
    windows: Stage[Windows],
    n_components: int,
) -> Entry:
    parcels = inverse().parcels(atlas(), windows(), n_components=n_components)
    facts = {"ch_names": parcels.ch_names, "attrs": parcels.attrs, "unit": parcels.unit}
    facts["dim"] = parcels.dim
    return Entry(facts, {"whitener": parcels.whitener, "kernel": parcels.kernel, **parcels.coords})


def _parcels(stored: Stored) -> SpatialFilter:
    facts, coords = stored().facts, dict(stored().arrays)
    weights = coords.pop("whitener"), coords.pop("kernel")
    return SpatialFilter(
        facts["ch_names"], *weights, facts["dim"], coords, facts["attrs"], facts["unit"]
    )


def fitting_head(
    model: Stage[HeadModel], windows: Stage[Windows], noise: Noise, rank: dict[str, int] | None
) -> FittingHead:
    names, covariance = model().ch_names, noise() if noise else None
    space = sensor_space(names, windows(), adaptive=False, noise_cov=covariance, rank=rank)
    return FittingHead(model(), space, noise is not None)
