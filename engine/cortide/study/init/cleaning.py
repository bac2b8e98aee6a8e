"""For init: the lines of [preprocess]."""

from cortide.cleaning.mains import mains_frequency
from cortide.recordings.channels import data_channels
from cortide.recordings.files import Recording, is_epoched, reading_samples
from cortide.study.init.survey import Survey
from cortide.study.settings.toml import line
from cortide_forward.header import recalled

_BAND_CYCLES, _NOTCH_SECONDS = 3.3, 6.6  # the lengths of the filters
_LOOKED_AT, _CHANNELS = 60, 4  # seconds; channels of a file read whole
_ENOUGH_RATE = 250  # Hz, for evoked responses


def cleaning_lines(survey: Survey) -> list[str]:
    """Averages have been cleaned already, and a short epoch is no place for a long filter."""
    recording, sfreq, seconds = survey.recording, survey.sfreq, survey.seconds
    # A higher edge would distort slow evoked responses, and the lowest harmonics of an oddball.
    low, top = {"rest": (1, 100), "tagging": (0.5, 100)}.get(survey.kind, (0.1, 40))
    top, lines = min(top, int(0.4 * sfreq)), []
    if survey.kind != "averages":
        is_long = seconds >= _BAND_CYCLES / low + _NOTCH_SECONDS
        remark = "" if is_long else "the data are too short for it"
        lines.append(line("band", [low, top], remark, is_on=is_long))
        found, stated = _mains(recording), recording.info["line_freq"]
        if (mains := found or stated) and mains < sfreq / 2 - 2:
            has_second = 2 * mains < min(1.25 * top, sfreq / 2 - 2)
            has_second &= seconds > _BAND_CYCLES / low + 2 * _NOTCH_SECONDS
            remark = "the mains, " + ("found in the data" if found else "as the recording states")
            notches = [float(mains), 2.0 * mains] if has_second else [float(mains)]
            lines.append(line("notch", notches, remark, is_on=is_long))
        if survey.kind == "trials" and sfreq > 1.2 * _ENOUGH_RATE and not survey.is_segmented:
            lines.append(line("resample", _ENOUGH_RATE))
        lines.append(line("find_bads", True, "noisy, intermittent, bridged and dead channels"))
        lines.append(line("remove_blinks", True))
    if recording.info.get("maxshield"):
        lines.append(line("sss", True, "it was recorded with active shielding"))
    return [*lines, line("reference", "average", is_on=False)]


def _mains(recording: Recording) -> int | None:
    names, sfreq = data_channels(recording.info), recording.info["sfreq"]
    if not names:
        return None
    with reading_samples():
        if is_epoched(recording):
            count = int(_LOOKED_AT * sfreq / len(recording.times)) + 1
            samples = recording[:count].get_data(names, verbose="error")
        elif recalled(recording.info, "mixed_rates"):  # a part would come out at the wrong rate
            samples = recording.get_data(names[:_CHANNELS])[None, :, : round(_LOOKED_AT * sfreq)]
        else:
            stop = min(round(_LOOKED_AT * sfreq), recording.n_times)
            samples = recording.get_data(names, stop=stop)[None]
    return mains_frequency(samples, sfreq) if samples.shape[2] >= sfreq / 2 else None
