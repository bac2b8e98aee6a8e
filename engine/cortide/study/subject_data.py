"""What the measures of one subject draw on. Each part is made when it is first needed."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mne
import xarray as xr

from cortide.inverse.lead_fields import LeadField
from cortide.inverse.operator import Inverse
from cortide.inverse.sensor_space import SensorSpace, sensor_space
from cortide.inverse.solvers import make_inverse
from cortide.inverse.sources import morph_to_grid, morph_to_template
from cortide.recordings.trials import Windows, cut_windows, equalize, reject_windows
from cortide.spectral.filters import SpatialFilter, sensor_filter
from cortide.study.decompose import Decomposed, decompose
from cortide.study.head_model import (
    modelled_info,
    subject_atlas,
    subject_head_model,
    subject_lead_field,
)
from cortide.study.layout import SOURCES, place_of, with_source_maps
from cortide.study.measures.base import MapMeasure, Recorded, SignalMeasure, Unavailable
from cortide.study.noise import noise_in, read_noise
from cortide.study.prepare import Prepared
from cortide.study.selection import window_settings
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.subjects import Subject
from cortide.waves.scalp import scalp_filter
from cortide_atlases.atlas import Atlas
from cortide_forward.electrode_names import match_names
from cortide_forward.head_model import HeadModel
from cortide_forward.source_spaces import mni_grid
from cortide_runtime.errors import InputError, listing, naming, note, warn


@dataclass(frozen=True, eq=False)
class SubjectData:
    study: Study
    subject: Subject
    prepared: Prepared
    store: Store
    results: dict[str, xr.Dataset] = field(default_factory=dict)  # the measures so far
    decomposed: dict[str, Decomposed] = field(default_factory=dict)
    dropped: list[tuple[int, int]] = field(default_factory=list)  # windows and trials, by cut

    def windows(self, measure: Recorded | None) -> Windows:
        """The accepted windows of the measure's conditions; without a measure, of all."""
        prepared, chosen = self.prepared, measure and measure.conditions
        trials = [trial for trial in prepared.trials if not chosen or trial.condition in chosen]
        if not trials:
            raise InputError("The subject has no trial of the conditions. Check their events.")
        settings = window_settings(self.study, measure, any(t.whole_file for t in trials))
        earlier = [span[0] for m in self.study.computed.values() if (span := m.reference_span())]
        if measure is None and earlier:  # a filter must be common to baseline and response too
            settings["span"] = (min(*earlier, trials[0].span[0]), None)
        cut = cut_windows(trials, prepared.info, prepared.ch_names, prepared.sfreq, **settings)
        cut = replace(cut, passed=self.study.preprocess.band or cut.passed)
        windows, dropped = reject_windows(cut, self.study.epochs.reject)
        _report_dropped(dropped, len(cut))
        left = {trial.serial for trial in windows.trials}
        self.dropped.append((len(cut) - len(windows), len(trials) - len(left)))
        if measure is not None and self.study.epochs.equalize:
            windows = equalize(windows, self.study.seed)
        return windows

    def channels(self, wanted: list[str]) -> list[str]:
        """Those that are good in this subject. That all exist was checked against the header."""
        good = list(match_names(wanted, self.prepared.ch_names).values())
        if not good:
            raise InputError(f"None of the channels {listing(wanted)} is good in this subject.")
        return good

    def frequency(self, given: Any, windows: Windows) -> float:
        own = given[windows.trials[0].condition] if isinstance(given, dict) else given
        if not isinstance(own, str):
            return own
        if own not in self.results or self.results[own]["value"].isnull().all():
            raise Unavailable(f"{own} found no peak")
        return self.results[own]["value"].mean().item()

    @cached_property
    def atlas(self) -> Atlas:
        return subject_atlas(self.study.head, self.subject)

    @cached_property
    def noise(self) -> mne.Covariance | None:
        settings, prepared = self.study.inverse, self.prepared
        if settings.noise is not None:
            with naming("inverse.noise"):
                return read_noise(self.subject.noise_file(settings.noise), self.study)
        if settings.noise_window is None:
            return None
        with naming("inverse.noise_window"):
            cut = cut_windows(
                prepared.trials,
                prepared.info,
                prepared.ch_names,
                prepared.sfreq,
                span=settings.noise_window,
            )
            return noise_in(cut, self.study)

    @cached_property
    def lead(self) -> LeadField:
        prepared = self.prepared
        return subject_lead_field(
            prepared.info, prepared.ch_names, self.study.head, self.subject, self.store
        )

    @cached_property
    def inverse(self) -> Inverse:
        """One for all conditions, so that they differ by their data and not by their filter."""
        options = self.study.inverse.model_dump(exclude={"noise", "noise_window"})
        return make_inverse(self.lead, self.windows(None), noise_cov=self.noise, **options)

    @cached_property
    def head_model(self) -> HeadModel:
        if self.study.head.forward is not None:
            raise InputError("Dipoles need a head model, not a ready forward. Remove head.forward.")
        info = modelled_info(self.prepared.info, self.prepared.ch_names)
        return subject_head_model(info, self.study.head, self.subject)

    @cached_property
    def dipole_space(self) -> SensorSpace:
        names, rank = self.head_model.ch_names, self.study.inverse.rank
        return sensor_space(
            names, self.windows(None), adaptive=False, noise_cov=self.noise, rank=rank
        )

    def map_space(self, names: list[str]) -> SensorSpace:
        """For fitting components' maps, which say nothing of the data's noise or rank."""
        modelled = [name for name in self.head_model.ch_names if name in names]
        return sensor_space(modelled, self.prepared.info, adaptive=False)

    def components(self, name: str) -> Decomposed:
        if name not in self.decomposed:
            with naming(f"components.{name}"):
                self.decomposed[name] = decompose(name, self)
        return self.decomposed[name]

    def spatial_filter(self, measure: MapMeasure, windows: Windows) -> SpatialFilter:
        if measure.components:
            return self.components(measure.components).labels()
        return (
            self.inverse if measure.needs_sources else self._chosen(measure, sensor_filter(windows))
        )

    def _chosen(self, measure: Recorded, spatial: SpatialFilter) -> SpatialFilter:
        return (
            spatial.at(spatial.find(self.channels(measure.channels)))
            if measure.channels
            else spatial
        )

    @cached_property
    def _parcel_filters(self) -> dict[int, SpatialFilter]:
        return {}

    def signal_filter(
        self, measure: SignalMeasure, windows: Windows, n_components: int = 1
    ) -> SpatialFilter:
        """Like the inverse, parcels' components are common to all conditions."""
        if measure.components:
            return self.components(measure.components).labels()
        if measure.level == "vertex":
            return self.inverse
        if measure.level == "parcel":
            if n_components not in self._parcel_filters:
                folded = self.inverse.parcels(
                    self.atlas, self.windows(None), n_components=n_components
                )
                self._parcel_filters[n_components] = folded
            return self._parcel_filters[n_components]
        spatial = (
            scalp_filter(windows, laplacian=True)[0]
            if measure.laplacian
            else sensor_filter(windows)
        )
        return self._chosen(measure, spatial)

    def placed(self, dataset: xr.Dataset, quantity: str) -> xr.Dataset:
        """A signal measure's columns, on the template if they are over sources."""
        if place_of(dataset["value"]) in SOURCES:
            dataset = self._all_on_template(dataset)
        dataset = dataset.drop_attrs().assign_attrs(quantity=quantity)
        if "parcel" in dataset["value"].dims:
            dataset["value"].attrs["atlas"] = self.atlas.name
        return dataset

    def _all_on_template(self, dataset: xr.Dataset) -> xr.Dataset:
        """Dataset.map would put back the attribute that says a map is on the subject's cortex."""
        return xr.Dataset({name: self.on_template(values) for name, values in dataset.items()})

    def on_template(self, values: xr.DataArray) -> xr.DataArray:
        head, sources = self.study.head, self.inverse.sources
        if sources.kind == "volume":
            return morph_to_grid(values, sources, mni_grid(head.grid or 5, head.grey_matter))
        return morph_to_template(values, sources, head.spacing)

    def at_level(self, measure: MapMeasure, quantity: str, **maps: xr.DataArray) -> xr.Dataset:
        """The maps as the measure's columns. Parcel values keep their source maps beside them."""
        dataset = xr.Dataset(maps)
        if measure.level == "parcel":
            sources = self._all_on_template(dataset)
            dataset = sources.map(
                self.atlas.reduce, method=measure.reduce, percentile=measure.percentile
            )
            if "time" not in dataset.dims:  # too large to keep unasked
                dataset = with_source_maps(dataset, sources)
        return self.placed(dataset, quantity)


def _report_dropped(dropped: Counter[str], total: int) -> None:
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    if dropped.total() == total:
        raise InputError(
            f"None of the {total} windows is left ({reasons}). Check tmin, tmax and epochs.reject."
        )
    if dropped:
        report = warn if dropped.total() > total / 4 else note
        report(f"{dropped.total()} of {total} windows were dropped: {reasons}.")
