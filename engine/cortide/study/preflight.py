"""Check a study against its recordings' headers and events, before any work starts."""

import warnings

from cortide.recordings.channels import find_channels, placeable
from cortide.recordings.events import Event, describe
from cortide.recordings.patterns import fill, matches
from cortide.recordings.trials import window_length
from cortide.study.head_model import head_files, subject_atlas
from cortide.study.inference.checks import check_tests
from cortide.study.measures.base import Recorded
from cortide.study.selection import Selection, select, window_settings
from cortide.study.settings import Study
from cortide.study.subjects import Subject
from cortide.study.truth import read_truth
from cortide_atlases.atlas import load_atlas
from cortide_atlases.errors import InputError, check_choice, naming


def condition_names(study: Study, subjects: list[Subject]) -> list[str]:
    names = list(study.epochs.conditions)
    default = [] if names else ["all"]
    for source in (source for subject in subjects for source in subject.sources):
        names += default if source.condition is None else [source.condition]
    return list(dict.fromkeys(names))


def preflight(study: Study, subjects: list[Subject]) -> None:
    """Refuse a study whose settings suit no recording. A fault of one file is left to the run."""
    check_names(study, subjects)
    unseen = {(name, item) for name, items in study.epochs.conditions.items() for item in items}
    events: list[Event] = []
    errors, passed = [], False
    for source in (source for subject in subjects for source in subject.sources):
        try:
            with warnings.catch_warnings(action="ignore"), naming(source.path.name):
                selection = select(study, source)
                check_selection(study, selection)
        except InputError as error:
            errors.append(error)
            continue
        passed, events = True, events + selection.events
        unseen = {pair for pair in unseen if not any(e.matches(pair[1]) for e in selection.events)}
        if not unseen:
            return
    if not passed:
        raise errors[0]
    name, item = min(unseen, key=str)
    raise InputError(
        f"epochs.conditions.{name}: No recording has the event {item!r}. "
        f"The events found, with their counts, are: {describe(events)}."
    )


def check_names(study: Study, subjects: list[Subject]) -> None:
    """Whatever the settings refer to by name must exist."""
    conditions = condition_names(study, subjects)
    for name, measure in study.measures.items():
        with naming(f"measures.{name}"):
            measure.labels(conditions)
            if isinstance(measure, Recorded) and measure.needs_sources:
                _check_parcel_names(measure, study)
    for name, decomposition in study.components.items():
        for condition in decomposition.conditions or ():
            check_choice(f"components.{name}.conditions", condition, conditions)
    for name in study.ica.remove if study.ica else ():
        check_choice("A key of ica.remove", name, [*(s.name for s in subjects), *study.exclude])
    check_tests(study, conditions, [subject.name for subject in subjects])
    if study.needs_sources:
        _check_head(study, subjects)
    if study.report.truth is not None:
        with naming("report.truth"):
            read_truth(study.report.truth)


def _check_parcel_names(measure: Recorded, study: Study) -> None:
    if measure.channels:
        raise InputError('channels is for level = "sensor". To drop channels, use preprocess.bads.')
    if measure.named_places() and study.head.parcellation is None:
        parcels = load_atlas(study.head.atlas).parcels
        for name in measure.named_places():
            check_choice(
                "A parcel", name, [*parcels.parcel, *(parcels.hemisphere + " " + parcels.parcel)]
            )


def _check_head(study: Study, subjects: list[Subject]) -> None:
    """One subject without an MRI is that subject's failure; if none has one, it is a mistake."""
    if study.head.grid and study.inverse.orientation in ("fixed", "loose"):
        raise InputError('inverse.orientation: A grid has no surface normals. Use "free".')
    for subject in reversed(subjects):
        try:
            head_files(study.head, subject)
            subject_atlas(study.head, subject)
            return
        except InputError as error:
            if subject is subjects[0]:
                raise InputError(f"head: {error}") from error


def check_selection(study: Study, selection: Selection) -> None:
    names, info = selection.ch_names, selection.recording.info
    sfreq = study.preprocess.resample or info["sfreq"]
    if study.preprocess.reference not in (None, "average"):
        with naming("preprocess.reference"):
            reference = study.preprocess.reference or ()
            find_channels([reference] if isinstance(reference, str) else reference, names)
    if study.needs_sources and not study.head.forward and not placeable(info, names):
        raise InputError(
            "The channels have neither positions nor 10-05 names, so they cannot be put on a "
            'head. Set preprocess.montage, or give the measures level = "sensor".'
        )
    if study.needs_sources and study.inverse.noise:
        _check_exists("inverse.noise", fill(study.inverse.noise, **selection.source.fields))
    for name, measure in study.computed.items():
        with naming(f"measures.{name}"):
            find_channels(measure.channels or (), info["ch_names"])
            if not measure.needs_sources and not measure.components:
                find_channels(measure.named_places(), info["ch_names"])
            cut = window_settings(study, measure, selection.whole_file)
            tmin, tmax = (
                own if own is not None else common
                for own, common in zip(cut["span"], selection.span, strict=True)
            )
            measure.check(window_length(tmin, tmax, cut["window"], sfreq), sfreq)
            for pattern in measure.file_patterns():
                _check_exists("stimulus", fill(pattern, **selection.source.fields))


def _check_exists(key: str, pattern: str) -> None:
    if not matches(pattern):
        raise InputError(f"{key}: No file matches {pattern}. Paths count from the study file.")
