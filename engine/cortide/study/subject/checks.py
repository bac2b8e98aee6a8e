"""Check a study's settings against one recording's header and events."""

from collections.abc import Callable
from functools import partial

import mne
import numpy as np

from cortide.recordings.channels import SENSOR_TYPES, find_channels, placeable, types_of
from cortide.recordings.filtering import RESAMPLING_PASSBAND
from cortide.recordings.patterns import fill, matches
from cortide.recordings.stimuli import stimulus_file
from cortide.recordings.trials import window_length
from cortide.study.measures.derived import Derived
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject
from cortide.study.subject.read import Selection, has_meg
from cortide.study.subject.trials import measure_cut
from cortide.wording import counted
from cortide_forward.placement import has_head_position
from cortide_runtime.errors import InputError, naming, warn

Check = Callable[[], object]
_BELOW, _ABOVE = 0.999, 1.001  # a frequency within 0.1% of an edge counts as lying on it


def check_selection(study: Study, selection: Selection) -> None:
    for check in selection_checks(study, selection):
        check()


def selection_checks(study: Study, selection: Selection) -> list[Check]:
    return [
        partial(_check_channels, study, selection),
        partial(_check_ica_size, study, selection),
        *(partial(_check_measure, name, study, selection) for name in study.computed),
    ]


def _check_channels(study: Study, selection: Selection) -> None:
    names, info = selection.ch_names, selection.recording.info
    placed_by_user = study.head.forward or study.head.trans
    meg = has_meg(info, names)
    if study.needs_sources and meg and not (placed_by_user or has_head_position(info)):
        raise InputError(
            "The recording does not say where the head was among the MEG sensors. Under "
            "recordings, give KIT's marker and digitiser files as options = { mrk = ..., "
            "elp = ..., hsp = ... }, 4D's head_shape_fname, or FieldTrip's original recording as "
            'info. Without a head position, the measures need level = "sensor".'
        )
    if study.needs_sources and not study.head.forward and not placeable(info, names):
        raise InputError(
            "The channels have neither positions nor 10-05 names, or are bipolar without both "
            "their electrodes' names, so they cannot be put on a "
            'head. Set preprocess.montage, or give the measures level = "sensor".'
        )
    for table, settings in study.inverses.items():
        if settings.noise:
            path = Subject("", [selection.source]).noise_file(settings.noise)
            _check_exists(f"{table}.noise", str(path))


def _check_ica_size(study: Study, selection: Selection) -> None:
    """Refuse more components than channels. The rank, which may be lower, needs the samples."""
    if not study.ica or study.ica.file or not study.ica.n_components:
        return
    n_channels = np.isin(selection.recording.info.get_channel_types(), SENSOR_TYPES).sum()
    if study.ica.n_components > n_channels:
        raise InputError(
            f"ica.n_components is {study.ica.n_components}, and the recording has {n_channels} MEG "
            "and EEG channels. Ask for fewer components, or remove the setting."
        )


def _warn_of_other_types(measure_name: str, channels: list[str], info: mne.Info) -> None:
    for channel, kind in zip(channels, types_of(info, channels), strict=True):
        if kind not in SENSOR_TYPES:
            warn(
                f'{measure_name}: The channel {channel} has the type "{kind}", and only MEG and '
                "EEG channels are measured. Remove it from the measure."
            )


def _warn_of_missing_stimuli(
    measure_name: str, pattern: str, selection: Selection, conditions: list[str] | None
) -> None:
    """This is no refusal, since a trial that is rejected needs no file."""
    paths = [
        stimulus_file(pattern, selection.source.fields, number, event.name, condition)
        for number, (event, condition) in enumerate(selection.trials, 1)
        if conditions is None or condition in conditions
    ]
    absent = {path for path in set(paths) if not path.is_file()}
    if missing := [path for path in paths if path in absent]:
        warn(
            f"{measure_name}: There is no stimulus file for {counted(len(missing), 'trial')} of "
            f"{len(paths)}, such as {missing[0]}. Add each that is missing, or the measure will "
            "fail unless its trial is rejected. Trials count from 1."
        )


def _check_measure(name: str, study: Study, selection: Selection) -> None:
    measure, info = study.computed[name], selection.recording.info
    sfreq = study.preprocess.resample or info["sfreq"]
    with naming(f"measures.{name}"):
        channels = find_channels(measure.wanted_channels() or (), info["ch_names"])
        _warn_of_other_types(name, channels, info)
        if not measure.needs_sources and not measure.components:
            find_channels(measure.named_places(), info["ch_names"])
        if measure.whole_trials and (selection.whole_file or measure.window or measure.overlap):
            raise InputError(
                "It takes whole trials. Define them under [epochs], with tmax, and set no window "
                "or overlap for this measure."
            )
        cut = measure_cut(study, measure)
        tmin, tmax = (
            of_study if of_measure is None else of_measure
            for of_measure, of_study in zip(cut.span, selection.span, strict=True)
        )
        length = window_length(tmin, tmax, cut.window_for(selection.whole_file), sfreq)
        measure.check(length, sfreq)
        check_passband(name, study, info, sfreq)
        for pattern in measure.file_patterns():
            _check_exists("stimulus", fill(pattern, **selection.source.fields))
            _warn_of_missing_stimuli(name, pattern, selection, cut.conditions)
    for other, derived in study.measures.items():
        if isinstance(derived, Derived) and derived.measure == name:
            with naming(f"measures.{other}"):
                derived.check_times(*measure.time_span(tmin, tmax + 1 / sfreq))


def check_passband(name: str, study: Study, info: mne.Info, sfreq: float) -> None:
    """Warn if a measure reaches beyond a file's own filters, or that of resampling to ``sfreq``. A
    header's filter may be gentle or misstated, so this is no refusal."""
    edges = [
        ("high-pass filter", info["highpass"], np.inf),
        ("low-pass filter", 0, info["lowpass"]),
    ]
    if sfreq < _BELOW * info["sfreq"]:
        edges.append((f"filter for resampling to {sfreq:g} Hz", 0, RESAMPLING_PASSBAND * sfreq / 2))
    frequencies = study.computed[name].frequencies()
    for filter_name, low, high in edges:
        beyond = [hz for hz in frequencies if 0 < hz < _BELOW * low or hz > _ABOVE * high]
        if beyond:
            farthest, edge = (min(beyond), low) if low else (max(beyond), high)
            warn(
                f"{name} reaches {farthest:g} Hz, beyond a "
                f"recording's {filter_name} at {edge:.4g} Hz. Power there is too low, and other "
                "measures rest on little signal. Choose other frequencies."
            )


def _check_exists(key: str, pattern: str) -> None:
    if not matches(pattern):
        raise InputError(f"{key}: No file matches {pattern}. Paths count from the study file.")
