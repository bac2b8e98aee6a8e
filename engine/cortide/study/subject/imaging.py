"""The stages that lead from a subject's sensors to its sources, for one choice of inverse."""

from dataclasses import dataclass, field
from functools import cached_property

from cortide.inverse.cancellation import DipoleScan
from cortide.inverse.lead_fields import LeadField
from cortide.inverse.operator import Inverse, modelled_parcels
from cortide.inverse.sensor_space import SensorSpace
from cortide.inverse.solvers import solver_of
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Stored
from cortide.recordings.trials import Windows
from cortide.spectral.filters import SpatialFilter
from cortide.study.measures.needs import Needs
from cortide.study.settings.sources import InverseSettings
from cortide.study.subject.inverse import fitted_space, inverse_stage, parcels_stage, scan_stage
from cortide.study.subject.leakage import compute_leakage
from cortide.study.subject.noise import Noise
from cortide.study.subject.refit import Refit, refitter
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois

_FIXED_COMPONENTS = 3  # a small parcel's three orientations, so that no direction is silent


@dataclass(frozen=True, eq=False)
class Imaging:
    """One inverse's stages. Each is made once, so that the measures which use it share its
    value."""

    settings: InverseSettings
    lead: Stage[LeadField]
    windows: Stage[Windows]  # that filters are fitted to
    noise: Noise
    atlas: Stage[Atlas]
    inputs: Inputs
    fixed: bool  # whether a parcel's components are the model's, where a measure can take those
    _stages: dict[str, Stage] = field(default_factory=dict, init=False)  # by key

    @cached_property
    def inverse(self) -> Stage[Inverse]:
        return inverse_stage(self.settings, self.lead, self.windows, self.noise, self.inputs)

    def sensor_space(self) -> SensorSpace:
        """All that the inverse takes from the recordings, and their covariance."""
        options = self.settings.model_dump()
        return fitted_space(self.lead, self.windows, self.noise, options, with_data=True)

    @cached_property
    def leakage(self) -> Stored:
        return Stored("leakage", self.inputs, compute_leakage, self.inverse, self.atlas)

    @cached_property
    def scan(self) -> Stage[DipoleScan] | None:
        """The dipole scan for sources that this inverse cancels; None unless it is a beamformer."""
        return scan_stage(self.inverse) if solver_of(self.settings.method).is_beamformer else None

    def spatial(
        self, needs: Needs, regions: Stage[Rois] | None
    ) -> Stage[SpatialFilter] | Stage[Inverse] | None:
        """The spatial filter that a measure needs: to sources, to parcels or regions, or none."""
        if needs.filter != "parcels":
            return self.inverse if needs.filter == "sources" else None
        if self.fixed and needs.sums_components:
            stage = Stage(_fixed_parcels, self.inverse, regions or self.atlas)
        else:
            stage = parcels_stage(
                self.inverse, regions or self.atlas, self.windows, needs.n_components, self.inputs
            )
        return self._stages.setdefault(stage.key, stage)

    def refit(
        self, needs: Needs, regions: Stage[Rois] | None, *, is_sampled: bool = False
    ) -> Stage[Refit]:
        atlas = (regions or self.atlas) if needs.filter == "parcels" else None
        fitted_to = self.lead, self.windows, self.noise
        stage = Stage(
            refitter, self.settings, self.inverse, *fitted_to, atlas, needs.n_components, is_sampled
        )
        return self._stages.setdefault(stage.key, stage)


def _fixed_parcels(inverse: Stage[Inverse], atlas: Stage[Atlas] | Stage[Rois]) -> SpatialFilter:
    return modelled_parcels(inverse(), atlas(), _FIXED_COMPONENTS)


def without_rebuilt(windows: Stage[Windows], quality: Stored) -> Windows:
    """The windows without interpolated channels. A spline's guess at a channel is no measurement,
    and can raise the power beneath it."""
    files = quality().facts["quality"]["files"]
    rebuilt = {name for file in files for name, _, fate in file["channels"] if fate == "rebuilt"}
    return windows().pick([name for name in windows().ch_names if name not in rebuilt])
