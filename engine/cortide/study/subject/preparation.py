"""A subject's stages up to the measures: cleaning, windows, the head and the inverses."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

from cortide.inverse.lead_fields import LeadField
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Value
from cortide.jobs.store import Address
from cortide.recordings.trials import Windows
from cortide.study.measures.recorded import Recorded
from cortide.study.settings.sources import InverseSettings
from cortide.study.settings.study import Study
from cortide.study.subject.blinks import blink_stages
from cortide.study.subject.checks import check_passband, check_selection
from cortide.study.subject.clean import clean_stages
from cortide.study.subject.finding import Subject
from cortide.study.subject.group_space import Morph
from cortide.study.subject.harmonising import harmonised_headers
from cortide.study.subject.head import head_model_stage, lead_stage, mirrored_lead_stage
from cortide.study.subject.ica import ica_stages
from cortide.study.subject.imaging import Imaging, without_rebuilt
from cortide.study.subject.noise import noise_stage
from cortide.study.subject.parcels import atlas_stage, regions_stage
from cortide.study.subject.quality import Decisions, quality_stage
from cortide.study.subject.read import Selection, select
from cortide.study.subject.rejection import rejection_stages
from cortide.study.subject.trials import (
    WindowSpec,
    common_cut,
    drift_free_window,
    prepared_stage,
    windows_stage,
)
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois
from cortide_forward.head_model import HeadModel
from cortide_runtime.errors import InputError


class Preparation:
    """A subject's stages before the measures. Nothing is computed until one of them is called."""

    def __init__(
        self, study: Study, subject: Subject, selections: list[Selection], inputs: Inputs
    ) -> None:
        self.study, self.subject, self.selections, self.inputs = study, subject, selections, inputs
        self.sources = [selection.source for selection in selections]
        self._stages: dict[str, Stage[Any]] = {}
        self._imagings: dict[tuple[str, float | None, bool, bool], Imaging] = {}
        cleaned = clean_stages(study, selections, inputs)
        runs, blinks = blink_stages(study.preprocess, cleaned.runs, inputs)
        ica = ica_stages(study, subject, runs, inputs)
        unmarked = prepared_stage(study, selections, runs, ica)
        self.prepared, artefacts = rejection_stages(study.epochs, self.sources, unmarked, inputs)
        self.decisions = Decisions(cleaned.decided, blinks, ica, artefacts)
        self.quality = quality_stage(study, selections, self.prepared, self.decisions, inputs)

    @cached_property
    def lead(self) -> Stage[LeadField]:
        return lead_stage(self.study, self.subject, self.prepared, self.selections[0], self.inputs)

    @cached_property
    def atlas(self) -> Stage[Atlas]:
        return atlas_stage(self.study.head, self.subject, self.inputs)

    @cached_property
    def model(self) -> Stage[HeadModel]:
        return head_model_stage(self.study.head, self.subject, self.prepared, self.inputs)

    def unusable(self, path: str) -> Address:
        """The address of the mark that a recording's samples were unusable when last tried."""
        return Address("unusable", self.decisions.files[path].key)

    def shared(self, stage: Stage[Value]) -> Stage[Value]:
        """The first stage with this key, so that its value is computed once."""
        return self._stages.setdefault(stage.key, stage)

    def windows(self, cut: WindowSpec, like: Stage[Windows] | None = None) -> Stage[Windows]:
        return self.shared(windows_stage(self.prepared, cut, self.inputs, like))

    def imaging(
        self,
        settings: InverseSettings,
        measure: Recorded | None,
        *,
        fixed: bool = False,
        mirrored: bool = False,
    ) -> Imaging:
        """The stages of an inverse. The ``measure`` may call for shorter windows to fit it to."""
        short, first = None, self.selections[0]
        if measure and not settings.band:
            short = drift_free_window(self.study, measure, first)
        if (key := (settings.model_dump_json(), short, fixed, mirrored)) in self._imagings:
            return self._imagings[key]
        study, subject, prepared, inputs = self.study, self.subject, self.prepared, self.inputs
        cut = common_cut(study, settings.band)
        lead, windows = self.lead, self.windows(replace(cut, window=short or cut.window))
        if mirrored:
            lead = self.shared(mirrored_lead_stage(study.head, subject, prepared, lead, inputs))
        if fixed and study.preprocess.interpolate:
            windows = Stage(without_rebuilt, windows, self.quality)
        noise = noise_stage(study, settings, subject, prepared, first, inputs)
        noise = noise and self.shared(noise)
        self._imagings[key] = Imaging(settings, lead, windows, noise, self.atlas, inputs, fixed)
        return self._imagings[key]

    def regions(self, measure: Recorded) -> Stage[Rois] | None:
        if not measure.brain_regions():
            return None
        return self.shared(regions_stage(measure.brain_regions(), self.atlas, self.inputs))

    def morph(self, imaging: Imaging) -> Morph:
        head = self.study.head
        return Morph(imaging.inverse, head.spacing, head.grid, head.grey_matter)


def prepare(
    study: Study, subject: Subject, inputs: Inputs, failures: dict[str, str]
) -> Preparation | None:
    """Prepare the recordings that are not among the ``failures``; None if none is left.

    A recording whose header is refused is added to the ``failures``, with the reason.
    """
    selections = []
    for source in subject.sources:
        if str(source.path) not in failures:
            try:
                check_selection(study, selection := select(study, source))
                selections.append(selection)
            except InputError as error:
                failures[str(source.path)] = str(error)
    if not selections:
        return None
    rates = [selection.recording.info["sfreq"] for selection in selections]
    for name, selection in product(study.computed, selections):  # all are brought to the lowest
        check_passband(
            name, study, selection.recording.info, study.preprocess.resample or min(rates)
        )
    return Preparation(study, subject, harmonised_headers(study, selections), inputs)
