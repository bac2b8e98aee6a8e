"""The methods text on preprocessing, in the order in which its steps run."""

from collections import Counter
from collections.abc import Mapping
from math import inf, isfinite
from typing import Any

from cortide.study.report.prose.citing import cite
from cortide.study.report.prose.recordings import modalities
from cortide.study.report.prose.wording import Records, in_some, n_with_step, per_subject
from cortide.study.settings.components import Cleaning, Decomposition
from cortide.study.settings.recordings import Preprocess
from cortide.study.settings.study import Study
from cortide.wording import hertz, joined, named, number, spread

_SENSORS = {"eeg": "EEG channel", "mag": "magnetometer", "grad": "gradiometer"}
_SENSORS |= {"axial": "axial gradiometer", "opm": "optically pumped magnetometer"}
_NYQUIST_MARGIN_HZ = 3  # that fitting an ICA keeps between its band and the Nyquist frequency
_SAME_RATE_HZ = 0.01  # sampling rates that differ by less are equal
_BAD_BEFOREHAND = {
    "marked bad in the file": "marked as bad in the recordings",
    "named in preprocess.bads": "listed as bad beforehand",
    "dead": "flat",
}


def preprocessing(study: Study, records: Records) -> list[str]:
    settings, total = study.preprocess, len(records)
    sentences = [
        *_channels(settings, records),
        *_synthetic_gradiometers(records),
        *_signal_space_separation(settings, records),
        _filters(settings, records),
    ]
    if count := n_with_step("projectors", records):
        sentences.append(
            f"The projectors stored with the recordings were applied{in_some(count, total)}."
        )
    sentences += _field_correction(records)
    if count := n_with_step("eeg_realigned", records):
        sentences.append(
            "EEG runs whose electrodes lay a mean of over 2 mm from the first run's were carried "
            f"to those positions through a spherical head model{in_some(count, total)}."
        )
    if count := n_with_step("meg_realigned", records):
        sentences.append(
            "MEG runs that differed in the position of the head or the sensors by more than 1 mm "
            f"were realigned to the first{in_some(count, total)}."
        )
    sentences.append(_blinks(records))
    if study.ica:
        sentences += _ica(study.ica, settings, records)
    if "EEG" in modalities(records):
        sentences.append(_reference(settings))
    return sentences


def _bad_channels(record: Mapping[str, Any]) -> list[list[str]]:
    """The name, reason and action of each channel that cleaning acted on, in all files."""
    return [row for file in record["files"] for row in file["channels"]]


def _n_channels(record: Mapping[str, Any], action: str) -> int:
    rows = _bad_channels(record)
    return len({name for name, reason, done in rows if done == action and reason != "not EEG"})


def _channels(settings: Preprocess, records: Records) -> list[str]:
    sentences = []
    reasons = {reason for record in records for _, reason, _ in _bad_channels(record)}
    if unusable := [words for reason, words in _BAD_BEFOREHAND.items() if reason in reasons]:
        sentences.append(f"Channels were not used if they were {joined(unusable, 'or')}.")
    if settings.find_bads:
        bridged = f", bridged {cite('Tenke2001')}" if "EEG" in modalities(records) else ""
        sentences.append(
            f"Each recording was screened automatically for channels that were dead{bridged} or "
            "noisy, noise being the part of a signal that the other channels did not predict "
            f"{cite('deCheveigne2008')}."
        )
        if settings.good:
            sentences.append(f"The screening spared {named('channel', settings.good)}.")
    removed, rebuilt, unplaced = (
        [_n_channels(record, action) for record in records]
        for action in ("left out", "rebuilt", "left out of the sources")
    )
    actions = []
    if any(removed):
        actions.append(f"removed {spread(removed, 'channel')}")
    if any(rebuilt):
        actions.append(f"rebuilt {spread(rebuilt, 'channel')} from the others")
    remaining, each = _remaining_sensors(records), per_subject(records)
    if actions:
        sentences.append(f"Cleaning {joined(actions)}{each}, which left {remaining}.")
    else:
        sentences.append(f"No channel was removed, and {remaining}{each} entered the analysis.")
    if any(unplaced):
        sentences.append(
            f"Source analysis omitted {spread(unplaced, 'channel')} of unknown position."
        )
    return sentences


def _remaining_sensors(records: Records) -> str:
    by_subject = [record["sensor_kinds"] for record in records]
    phrases = []
    for kind, noun in _SENSORS.items():
        if counts := [kinds[kind] for kinds in by_subject if kind in kinds]:
            phrases.append(spread(counts, noun))
    return joined(phrases)


def _values_of(step: str, records: Records) -> list[Any]:
    return sorted({value for record in records for value in record["steps"].get(step, ())})


def _synthetic_gradiometers(records: Records) -> list[str]:
    grades = Counter(
        record["compensation"] for record in records if record["compensation"] is not None
    )
    sentences = []
    for grade, count in sorted(grades.items()):
        used = f"Synthetic gradiometers of order {grade}" if grade else "No synthetic gradiometers"
        sentences.append(f"{used} were used{in_some(count, len(records))}.")
    return sentences


def _field_correction(records: Records) -> list[str]:
    return [
        f"Fields from outside the head were removed by homogeneous field correction of order "
        f"{order} {cite('Tierney2021')}{in_some(n_with_step('hfc', records, order), len(records))}."
        for order in _values_of("hfc", records)
    ]


def _signal_space_separation(settings: Preprocess, records: Records) -> list[str]:
    sentences, total = [], len(records)
    if count := n_with_step("sss", records, "applied"):
        sentences.append(f"The MEG data underwent {_sss_method(settings)}{in_some(count, total)}.")
    if count := n_with_step("sss", records, "before"):
        sentences.append(
            f"MEG data had been through signal-space separation {cite('Taulu2005')} before this "
            f"analysis{in_some(count, total)}, and it was not repeated."
        )
    return sentences


def _sss_method(settings: Preprocess) -> str:
    method = f"signal-space separation {cite('Taulu2005')}"
    if settings.sss_duration:
        method = (
            f"temporal signal-space separation {cite('Taulu2006')} in "
            f"{number(settings.sss_duration)} s buffers with a correlation limit of "
            f"{number(settings.sss_correlation)}"
        )
    options = {
        "fine calibration": settings.sss_calibration,
        "cross-talk correction": settings.sss_cross_talk,
        "head-movement compensation": settings.sss_movement,
    }
    used = joined(words for words, setting in options.items() if setting)
    return f"{method}, including {used}" if used else method


def _filters(settings: Preprocess, records: Records) -> str:
    low, high = settings.band or (0, inf)
    filters, steps = [], []
    if low and isfinite(high):
        filters.append(f"band-pass filtered to {hertz((low, high))}")
    elif low:
        filters.append(f"high-pass filtered at {number(low)} Hz")
    elif isfinite(high):
        filters.append(f"low-pass filtered at {number(high)} Hz")
    if settings.notch:
        filters.append(f"notch filtered at {joined(map(number, settings.notch))} Hz")
    if filters:
        design = "zero-phase FIR filters" if len(filters) > 1 else "a zero-phase FIR filter"
        steps.append(f"{joined(filters)} with {design}")
    if any(map(_was_resampled, records)):
        steps.append(f"resampled to {spread((record['sfreq'] for record in records), unit=' Hz')}")
    return f"The data were {joined(steps)}." if steps else "No further temporal filter was applied."


def _was_resampled(record: Mapping[str, Any]) -> bool:
    changes = (file["recorded_sfreq"] - record["sfreq"] for file in record["files"])
    return any(abs(change) > _SAME_RATE_HZ for change in changes)


def _blinks(records: Records) -> str:
    if all(record["blink_components"] is None for record in records):
        return ""
    if not (cleaned := [record for record in records if record["blink_components"]]):
        return "Automatic blink correction found nothing that it could remove."
    n_blinks = (sum(len(file["blinks"]) for file in record["files"]) for record in cleaned)
    n_components = (record["blink_components"] for record in cleaned)
    return (
        f"Blinks were removed with a spatial filter {cite('Somers2018')}"
        f"{in_some(len(cleaned), len(records))}; it was fitted to {spread(n_blinks, 'blink')}"
        f"{per_subject(cleaned)} and removed {spread(n_components, 'component')}."
    )


def ica_method(settings: Cleaning | Decomposition, preprocess: Preprocess, records: Records) -> str:
    if settings.file:
        return "a previously computed independent component analysis (ICA)"
    nyquist = max(record["sfreq"] for record in records) / 2
    low, high = preprocess.band or (0, inf)
    band = max(settings.band[0], low), min(settings.band[1], high, nyquist - _NYQUIST_MARGIN_HZ)
    return (
        f"extended Infomax independent component analysis {cite('Lee1999')}, fitted at "
        f"{hertz(band)} with the Picard algorithm {cite('Ablin2018')}"
    )


def _ica(settings: Cleaning, preprocess: Preprocess, records: Records) -> list[str]:
    cleaned = [record for record in records if record["ica"]]
    if not cleaned:
        return []
    by_hand = [record["subject"] for record in cleaned if record["subject"] in settings.remove]
    fitted, removed = ([record["ica"][key] for record in cleaned] for key in ("fitted", "removed"))
    sentences = [
        f"The data were decomposed into {spread(fitted, 'component')} by "
        f"{ica_method(settings, preprocess, cleaned)}."
    ]
    if n_automatic := len(cleaned) - len(by_hand):
        kinds, signals = "Ocular", "EOG"
        # Cardiac components can only be found with an ECG channel or ICLabel.
        if n_with_step("ica_without_cardiac", cleaned) < n_automatic:
            kinds, signals = "Ocular and cardiac", "EOG, ECG"
        iclabel = f" or by ICLabel {cite('PionTonachini2019')}" if settings.iclabel else ""
        sentences.append(
            f"{kinds} components were identified automatically, by their correlation with "
            f"{signals} or frontal signals{iclabel}."
        )
    if by_hand:
        sentences.append(
            f"For {named('subject', by_hand)}, the components to remove were listed individually."
        )
    if any(removed):
        sentences.append(f"This removed {spread(removed, 'component')}{per_subject(cleaned)}.")
    else:
        sentences.append("No component was removed.")
    return sentences


def _reference(settings: Preprocess) -> str:
    if settings.reference is None:
        return "The EEG was kept in the reference in which it was stored."
    names = [settings.reference] if isinstance(settings.reference, str) else settings.reference
    reference = "the common average" if names == ["average"] else joined(names)
    if len(names) > 1:
        reference = f"the mean of {reference}"
    return f"The EEG was re-referenced to {reference}."
