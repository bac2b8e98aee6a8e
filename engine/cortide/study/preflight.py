"""Check a study against its recordings' headers and events, before any work starts."""

import warnings
from collections.abc import Callable
from functools import partial

from cortide.recordings.channels import find_channels, placeable
from cortide.recordings.events import Event, describe
from cortide.recordings.patterns import fill, matches
from cortide.recordings.trials import window_length
from cortide.study.head_model import head_files, subject_atlas
from cortide.study.inference.checks import test_checks
from cortide.study.measures.base import Recorded
from cortide.study.selection import Selection, select, window_settings
from cortide.study.settings import Study
from cortide.study.subjects import Subject
from cortide.study.truth import read_truth
from cortide_atlases.atlas import load_atlas
from cortide_runtime.errors import InputError, check_choice, naming

Check = Callable[[], object]


def condition_names(study: Study, subjects: list[Subject]) -> list[str]:
    names = list(study.epochs.conditions)
    default = [] if names else ["all"]
    for source in (source for subject in subjects for source in subject.sources):
        names += default if source.condition is None else [source.condition]
    return list(dict.fromkeys(names))


def preflight(study: Study, subjects: list[Subject]) -> None:
    """Refuse a study whose settings suit no recording. A fault of one file is left to the run."""
    for check in name_checks(study, subjects):
        check()
    unseen = {(name, item) for name, items in study.epochs.conditions.items() for item in items}
    events: list[Event] = []
    errors, passed = [], False
    for subject, source in ((each, s) for each in subjects for s in each.sources):
        try:
            with warnings.catch_warnings(action="ignore"), naming(source.path.name):
                selection = select(own := study.for_subject(subject.name), source)
                check_selection(own, selection)
        except InputError as error:
            errors.append(error)
            continue
        passed, events = True, events + selection.events
        unseen = {pair for pair in unseen if not any(e.matches(pair[1]) for e in selection.events)}
        if not unseen:
            return
    if not passed:
        raise errors[0]
    raise InputError(missing_event(*min(unseen, key=str), events))


def missing_event(condition: str, wanted: int | str, events: list[Event]) -> str:
    return (
        f"epochs.conditions.{condition}: No recording has the event {wanted!r}. "
        f"The events found, with their counts, are: {describe(events)}."
    )


def name_checks(study: Study, subjects: list[Subject]) -> list[Check]:
    """Whatever the settings refer to by name must exist."""
    conditions, names = condition_names(study, subjects), [subject.name for subject in subjects]

    def of_measure(name: str) -> None:
        with naming(f"measures.{name}"):
            measure = study.measures[name]
            measure.labels(conditions)
            if isinstance(measure, Recorded) and measure.needs_sources:
                _check_parcel_names(measure, study)

    checks: list[Check] = [partial(of_measure, name) for name in study.measures]
    for name, each in study.components.items():
        checks += [
            partial(check_choice, f"components.{name}.conditions", c, conditions)
            for c in each.conditions or ()
        ]
    for name in study.ica.remove if study.ica else ():
        checks.append(partial(check_choice, "A key of ica.remove", name, names + study.exclude))
    checks += test_checks(study, conditions, names)
    checks += [partial(_check_head, study, subjects)] * study.needs_sources
    return checks + ([partial(read_truth, study.report.truth)] if study.report.truth else [])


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
    for check in selection_checks(study, selection):
        check()


def selection_checks(study: Study, selection: Selection) -> list[Check]:
    return [
        partial(_check_channels, study, selection),
        *(partial(_check_measure, name, study, selection) for name in study.computed),
    ]


def _check_channels(study: Study, selection: Selection) -> None:
    names, reference = selection.ch_names, study.preprocess.reference
    if reference is not None and reference != "average":
        with naming("preprocess.reference"):
            find_channels([reference] if isinstance(reference, str) else reference, names)
    if (
        study.needs_sources
        and not study.head.forward
        and not placeable(selection.recording.info, names)
    ):
        raise InputError(
            "The channels have neither positions nor 10-05 names, so they cannot be put on a "
            'head. Set preprocess.montage, or give the measures level = "sensor".'
        )
    if study.needs_sources and study.inverse.noise:
        _check_exists(
            "inverse.noise", str(Subject("", [selection.source]).noise_file(study.inverse.noise))
        )


def _check_measure(name: str, study: Study, selection: Selection) -> None:
    measure, info = study.computed[name], selection.recording.info
    sfreq = study.preprocess.resample or info["sfreq"]
    with naming(f"measures.{name}"):
        find_channels(measure.channels or (), info["ch_names"])
        if not measure.needs_sources and not measure.components:
            find_channels(measure.named_places(), info["ch_names"])
        cut = window_settings(study, measure, selection.whole_file)
        tmin, tmax = (
            common if own is None else own
            for own, common in zip(cut["span"], selection.span, strict=True)
        )
        measure.check(window_length(tmin, tmax, cut["window"], sfreq), sfreq)
        for pattern in measure.file_patterns():
            _check_exists("stimulus", fill(pattern, **selection.source.fields))


def _check_exists(key: str, pattern: str) -> None:
    if not matches(pattern):
        raise InputError(f"{key}: No file matches {pattern}. Paths count from the study file.")
