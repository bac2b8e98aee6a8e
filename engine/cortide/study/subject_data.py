"""What the measures of one subject draw on. Each part is made when it is first needed."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import mne
import xarray as xr

from cortide.inverse.operator import Inverse
from cortide.inverse.sensor_space import SensorSpace, sensor_space
from cortide.inverse.solvers import make_inverse
from cortide.inverse.sources import morph_to_grid, morph_to_template
from cortide.recordings.channels import find_channels
from cortide.recordings.trials import Windows, cut_windows, equalize, reject_windows
from cortide.spectral.filters import SpatialFilter, sensor_filter
from cortide.study.head_model import head_options, modelled_info, subject_atlas, subject_lead_field
from cortide.study.layout import with_source_maps
from cortide.study.measures.base import MapMeasure, Recorded
from cortide.study.noise import noise_in, read_noise
from cortide.study.prepare import Prepared
from cortide.study.selection import window_settings
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.subjects import Subject
from cortide_atlases.atlas import Atlas
from cortide_atlases.errors import InputError, naming, note, warn
from cortide_forward.head_model import HeadModel, make_head_model
from cortide_forward.source_spaces import mni_grid


@dataclass(frozen=True, eq=False)
class SubjectData:
    study: Study
    subject: Subject
    prepared: Prepared
    store: Store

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
        windows, dropped = reject_windows(cut, self.study.epochs.reject)
        _report_dropped(dropped, len(cut))
        if measure is not None and self.study.epochs.equalize:
            windows = equalize(windows, self.study.seed)
        if measure is not None and measure.channels:
            windows = windows.pick(find_channels(measure.channels, windows.ch_names))
        return windows

    @cached_property
    def atlas(self) -> Atlas:
        return subject_atlas(self.study.head, self.subject)

    @cached_property
    def noise(self) -> mne.Covariance | None:
        settings, prepared = self.study.inverse, self.prepared
        if settings.noise is not None:
            with naming("inverse.noise"):
                return read_noise(self.subject.file(settings.noise), self.study)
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
    def inverse(self) -> Inverse:
        """One for all conditions, so that they differ by their data and not by their filter."""
        prepared = self.prepared
        lead = subject_lead_field(
            prepared.info, prepared.ch_names, self.study.head, self.subject, self.store
        )
        options = self.study.inverse.model_dump(exclude={"noise", "noise_window"})
        return make_inverse(lead, self.windows(None), noise_cov=self.noise, **options)

    @cached_property
    def head_model(self) -> HeadModel:
        if self.study.head.forward is not None:
            raise InputError("Dipoles need a head model, not a ready forward. Remove head.forward.")
        info = modelled_info(self.prepared.info, self.prepared.ch_names)
        return make_head_model(info, **head_options(self.study.head, self.subject))

    @cached_property
    def dipole_space(self) -> SensorSpace:
        names, rank = self.head_model.ch_names, self.study.inverse.rank
        return sensor_space(
            names, self.windows(None), adaptive=False, noise_cov=self.noise, rank=rank
        )

    def spatial_filter(self, measure: MapMeasure, windows: Windows) -> SpatialFilter:
        return self.inverse if measure.needs_sources else sensor_filter(windows)

    def _on_template(self, values: xr.DataArray) -> xr.DataArray:
        head, sources = self.study.head, self.inverse.sources
        if sources.kind == "volume":
            return morph_to_grid(values, sources, mni_grid(head.grid or 5, head.grey_matter))
        return morph_to_template(values, sources, head.spacing)

    def at_level(self, measure: MapMeasure, quantity: str, **maps: xr.DataArray) -> xr.Dataset:
        """The maps as the measure's columns. Parcel values keep their source maps beside them."""
        if measure.needs_sources:
            maps = {name: self._on_template(values) for name, values in maps.items()}
        dataset = xr.Dataset(maps)
        if measure.level == "parcel":
            dataset = dataset.map(
                self.atlas.reduce, method=measure.reduce, percentile=measure.percentile
            )
            if not {"time", "frequency"} & set(dataset.dims):  # too large to keep unasked
                dataset = with_source_maps(dataset, maps)
        dataset = dataset.drop_attrs().assign_attrs(quantity=quantity)
        if measure.level == "parcel":
            dataset["value"].attrs["atlas"] = self.atlas.name
        return dataset


def _report_dropped(dropped: Counter[str], total: int) -> None:
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    if dropped.total() == total:
        raise InputError(
            f"None of the {total} windows is left ({reasons}). Check tmin, tmax and epochs.reject."
        )
    if dropped:
        report = warn if dropped.total() > total / 4 else note
        report(f"{dropped.total()} of {total} windows were dropped: {reasons}.")
