"""The first stage: decide, from a recording's header and events, which channels and trials
a study takes."""

from dataclasses import dataclass

from cortide.recordings.channels import data_channels, tidy_channels
from cortide.recordings.clean import check_filters
from cortide.recordings.events import Event, describe, find_events
from cortide.recordings.files import Recording, is_epoched, open_recording
from cortide.study.settings.recordings import Preprocess
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Source
from cortide_forward.electrode_names import match_names
from cortide_runtime.errors import InputError, listing, note, warn


@dataclass(frozen=True, eq=False)
class Selection:
    source: Source
    recording: Recording
    ch_names: list[str]
    events: list[Event]  # all of them
    trials: list[tuple[Event, str]]  # with their conditions
    span: tuple[float, float]
    whole_file: bool


def select(study: Study, source: Source) -> Selection:
    recording = open_recording(source.path, bids=bool(source.settings.bids))
    check_filters(recording.info["sfreq"], study.preprocess.band, study.preprocess.notch)
    names = choose_channels(study.preprocess, recording, study.auxiliary_channels)
    epochs, entry = study.epochs, source.settings
    conditions = epochs.conditions
    if source.condition is not None:
        conditions = {k: v for k, v in conditions.items() if k == source.condition}
    ends = [measure.tmax for measure in study.computed.values() if measure.tmax is not None]
    timed = epochs.tmax is not None or bool(ends)
    resting = source.condition is not None and bool(epochs.conditions) and not conditions
    events = []
    if (
        is_epoched(recording)
        or conditions
        or entry.events
        or entry.trigger
        or (timed and not resting)
    ):
        wanted = [item for items in conditions.values() for item in items]
        events = find_events(
            recording,
            wanted,
            file=None if is_epoched(recording) and entry.bids else source.event_file,
            trigger=entry.trigger,
            mask=entry.trigger_mask,
        )
    duration = len(recording.times) / recording.info["sfreq"]
    if is_epoched(recording):
        span = _within_epochs(study, recording.tmin, recording.tmin + duration, entry.crop)
    elif events or conditions:
        if not timed:
            raise InputError("epochs.tmax is missing. Say how many seconds each trial lasts.")
        first, last = entry.crop or (-1, duration)
        events = [event for event in events if first <= event.time <= last]
        span = (epochs.tmin or 0, max(ends) if epochs.tmax is None else epochs.tmax)
    else:
        own = (0, duration) if resting else (epochs.tmin or 0, epochs.tmax or duration)
        first, last = entry.crop or own
        trials = [(Event(0, ""), source.condition or "all")]
        return Selection(source, recording, names, [], trials, (first, min(last, duration)), True)
    if not conditions and not is_epoched(recording):
        report = note if len({event.name for event in events}) == 1 else warn
        report(f"Without epochs.conditions, every event starts a trial: {describe(events)}.")
    trials = _assign(events, conditions, source.condition or "all")
    return Selection(source, recording, names, events, trials, span, False)


def choose_channels(settings: Preprocess, recording: Recording, auxiliary: list[str]) -> list[str]:
    info = recording.info
    tidy_channels(recording, auxiliary, settings.montage)
    bads = match_names(settings.bads, recording.ch_names)
    if unknown := [name for name in settings.bads if name not in bads]:
        warn(f"preprocess.bads names channels that the recording lacks: {listing(unknown)}.")
    info["bads"] = sorted({*info["bads"], *bads.values()})
    if info["bads"]:
        note(f"{len(info['bads'])} channels marked bad were left out: {listing(info['bads'])}.")
    shown = match_names(auxiliary, recording.ch_names).values()
    names = [name for name in data_channels(info, settings.sensors) if name not in shown]
    if not names:
        raise InputError(
            f"There is no good {' or '.join(settings.sensors)} channel; the types are "
            f"{listing(set(info.get_channel_types()))}. Check preprocess.sensors."
        )
    return names


def _within_epochs(study: Study, first: float, last: float, crop: object) -> tuple[float, float]:
    if crop is not None:
        raise InputError("crop is for continuous files. Use epochs.tmin and epochs.tmax.")
    sections = {"epochs": study.epochs} | {f"measures.{k}": m for k, m in study.computed.items()}
    for name, section in sections.items():
        for key in ("tmin", "tmax"):
            time = getattr(section, key)
            if time is not None and not first - 0.005 <= time <= last + 0.005:
                raise InputError(
                    f"{name}.{key} is {time:g} s, but the file's epochs run from {first:.4g} to "
                    f"{last:.4g} s. Keep within them."
                )
    tmin, tmax = study.epochs.tmin, study.epochs.tmax
    return first if tmin is None else max(tmin, first), last if tmax is None else min(tmax, last)


def _assign(
    events: list[Event], conditions: dict[str, list[int | str]], default: str
) -> list[tuple[Event, str]]:
    trials, seen = [], set()
    for event in events:
        names = [k for k, wanted in conditions.items() if any(map(event.matches, wanted))]
        if len(names) > 1:
            raise InputError(
                f'The event "{event.name}" belongs to the conditions {listing(names)}. '
                "Give each event one condition."
            )
        if (names or not conditions) and (event.time, *names) not in seen:
            seen.add((event.time, *names))  # two markers at one moment are one trial
            trials.append((event, names[0] if names else default))
    return trials
