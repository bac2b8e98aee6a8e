"""What the measures of one subject draw on. Each part is made when it is first needed."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from cortide.inverse.lead_fields import LeadField
from cortide.inverse.operator import Inverse
from cortide.inverse.solvers import make_inverse
from cortide.recordings.channels import find_channels
from cortide.recordings.trials import Windows, cut_windows, equalize, reject_windows
from cortide.spectral.filters import SpatialFilter, sensor_filter
from cortide.study.head_model import subject_lead_field
from cortide.study.layout import with_vertex_maps
from cortide.study.measures.base import MapMeasure, Measure
from cortide.study.noise import read_noise
from cortide.study.prepare import Prepared
from cortide.study.selection import window_settings
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.subjects import Subject
from cortide_atlases.atlas import Atlas, load_atlas
from cortide_atlases.errors import InputError, naming, note, warn


@dataclass(frozen=True, eq=False)
class SubjectData:
    study: Study
    subject: Subject
    prepared: Prepared
    store: Store

    def windows(self, measure: Measure | None) -> Windows:
        """The accepted windows of the measure's conditions; without a measure, of all."""
        prepared, chosen = self.prepared, measure and measure.conditions
        trials = [trial for trial in prepared.trials if not chosen or trial.condition in chosen]
        if not trials:
            raise InputError("The subject has no trial of the conditions. Check their events.")
        settings = window_settings(self.study, measure, any(t.whole_file for t in trials))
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
        return load_atlas(self.study.head.atlas)

    @cached_property
    def lead_field(self) -> LeadField:
        prepared = self.prepared
        return subject_lead_field(prepared.info, prepared.ch_names, self.study.head, self.store)

    @cached_property
    def inverse(self) -> Inverse:
        """One for all conditions, so that they differ by their data and not by their filter."""
        settings, noise = self.study.inverse, None
        if settings.noise is not None:
            with naming("inverse.noise"):
                noise = read_noise(self.subject.file(settings.noise), self.study)
        options = settings.model_dump(exclude={"noise"})
        return make_inverse(self.lead_field, self.windows(None), noise_cov=noise, **options)

    def spatial_filter(self, measure: MapMeasure, windows: Windows) -> SpatialFilter:
        return self.inverse if measure.needs_sources else sensor_filter(windows)

    def at_level(self, measure: MapMeasure, quantity: str, **maps: xr.DataArray) -> xr.Dataset:
        """The maps as the measure's columns. Parcel values keep their vertex maps beside them."""
        if measure.level != "parcel":
            return xr.Dataset(maps).drop_attrs().assign_attrs(quantity=quantity)
        reduced = {
            name: self.atlas.reduce(values, method=measure.reduce, percentile=measure.percentile)
            for name, values in maps.items()
        }
        dataset = with_vertex_maps(xr.Dataset(reduced), maps).drop_attrs()
        dataset["value"].attrs["atlas"] = self.atlas.name
        return dataset.assign_attrs(quantity=quantity)


def _report_dropped(dropped: Counter[str], total: int) -> None:
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    if dropped.total() == total:
        raise InputError(
            f"None of the {total} windows is left ({reasons}). Check tmin, tmax and epochs.reject."
        )
    if dropped:
        report = warn if dropped.total() > total / 4 else note
        report(f"{dropped.total()} of {total} windows were dropped: {reasons}.")
