"""One subject of an open study."""

from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import xarray as xr

from cortide.inverse.lead_fields import as_forward
from cortide.inverse.operator import Inverse
from cortide.inverse.to_mne import as_mne_inverse, data_covariance, noise_covariance
from cortide.study.library import estimates, recordings, time_courses
from cortide.study.library.access import Access, Made, imaging_for, measure_named
from cortide.study.measures.needs import Unavailable
from cortide.study.subject.imaging import Imaging
from cortide.study.subject.preparation import Preparation
from cortide_runtime.errors import InputError


class Person:
    """What a study made of one subject: from the store, computing what is missing.

    Where a method takes a ``measure``, it gives what that measure used. Without one, the windows
    are those of ``[epochs]``, and the inverse is that of ``[inverse]``.
    """

    def __init__(self, access: Access) -> None:
        self.name, self._access = access.subject.name, access

    def __repr__(self) -> str:
        files = ", ".join(source.path.name for source in self._access.subject.sources)
        return f"<Subject {self.name}: {files}>"

    def raw(self) -> mne.io.RawArray:
        """The cleaned recordings, end to end, with all that was left out annotated as bad."""
        return self._access.make(recordings.raw_of)

    def epochs(self, measure: str | None = None) -> mne.EpochsArray:
        """The trials or windows that were kept, with their metadata."""
        return self._access.make(partial(recordings.epochs_of, measure=measure))

    def ica(self) -> mne.preprocessing.ICA:
        """The decomposition, with the removed components in ``exclude``."""
        return self._access.make(recordings.ica_of)

    def forward(self) -> mne.Forward:
        """The forward model, for the channels that were kept."""
        return self._access.make(_forward, at_sources=True)

    def noise_covariance(self, measure: str | None = None) -> mne.Covariance:
        """The one that the inverse whitened by, at the data's rank."""
        return noise_covariance(self._of_imaging(Imaging.sensor_space, measure))

    def data_covariance(self, measure: str | None = None) -> mne.Covariance:
        """That of all the conditions' windows, to which a beamformer is fitted."""
        return data_covariance(self._of_imaging(Imaging.sensor_space, measure))

    def spatial_filter(self, measure: str | None = None) -> Inverse:
        """The inverse as ``make_inverse`` gives it, with its ``weights`` and ``rank``."""
        return self._of_imaging(lambda imaging: imaging.inverse(), measure)

    def inverse(self, measure: str | None = None) -> Any:
        """MNE's Beamformer or InverseOperator; for a solver that MNE lacks, ``spatial_filter``."""
        return self._access.make(partial(_inverse, measure=measure), at_sources=True)

    def parcel_time_courses(self, measure: str | None = None) -> xr.DataArray:
        """Epochs x parcels x times: each parcel's first principal component."""
        return self._access.make(partial(time_courses.of_parcels, name=measure), at_sources=True)

    def region_time_courses(self, measure: str | None = None) -> xr.DataArray:
        """Epochs x regions x times, for ``[regions]``. A region of channels is their mean."""
        study = self._access.study
        regions = getattr(measure_named(study, measure), "regions", None) or study.regions
        if not regions:
            raise InputError("The study has no regions. Add a table [regions].")
        return self._access.make(
            partial(time_courses.of_regions, regions=regions, name=measure),
            at_sources=not all(region.channels for region in regions.values()),
        )

    def source_estimate(self, measure: str, **labels: Any) -> Any:
        """A measure's map. Choose among its maps by keyword, such as ``condition`` or ``band``."""
        try:
            maps = self._access.make(partial(estimates.maps_of, name=measure), at_sources=True)
        except Unavailable as reason:
            raise InputError(f"Subject {self.name} has no {measure}, because {reason}.") from reason
        single = estimates.chosen_map(maps, labels)
        return self._access.make(partial(estimates.estimate_of, single), at_sources=True)

    def _of_imaging(self, take: Callable[[Imaging], Made], measure: str | None) -> Made:
        return self._access.make(lambda own: take(imaging_for(own, measure)), at_sources=True)


def _forward(preparation: Preparation) -> mne.Forward:
    lead, kept = preparation.lead(), preparation.prepared().ch_names
    return as_forward(lead.pick([name for name in lead.ch_names if name in kept]))


def _inverse(preparation: Preparation, measure: str | None) -> Any:
    imaging = imaging_for(preparation, measure)
    info = recordings.cleaned_info(preparation, imaging.inverse().ch_names)
    given = imaging.sensor_space(), recordings.ready_for_inverses(info)
    return as_mne_inverse(imaging.inverse(), *given, imaging.settings.model_dump())
