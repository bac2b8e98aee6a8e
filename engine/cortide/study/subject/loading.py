"""Load one recording, with its bad channels found, and rebuilt or left out."""

from dataclasses import dataclass, field
from pathlib import Path

import mne

from cortide.cleaning.channels import find_bad_channels
from cortide.recordings.channels import data_channels, find_channels
from cortide.recordings.files import Recording
from cortide.recordings.patterns import fill
from cortide.recordings.reference import Reference
from cortide.recordings.repair import repaired
from cortide.recordings.runs import Run, find_faults, read_run, without_faults
from cortide.recordings.sss import Separation
from cortide.study.settings.recordings import Preprocess
from cortide_forward.electrode_names import match_names
from cortide_runtime.errors import listing, note, warn
from cortide_runtime.messages import collecting

DEAD = "dead"


@dataclass(frozen=True, eq=False)
class Opened:
    recording: Recording
    names: list[str]  # the good MEG and EEG channels
    auxiliary: list[str]  # stimuli
    artefacts: bool  # whether EOG and ECG are cleaned with the data, though not analysed
    reference: Reference = field(default_factory=Reference)


@dataclass(frozen=True)
class Repairs:
    sensors: list[str]
    sss: Separation | None
    interpolate: bool


def repairs_of(settings: Preprocess, fields: dict[str, str]) -> Repairs:
    moved = settings.sss_movement
    sss = Separation(
        settings.sss_calibration,
        settings.sss_cross_talk,
        settings.sss_duration,
        settings.sss_correlation,
        Path(fill(moved, **fields)) if isinstance(moved, str) else moved,
    )
    return Repairs(settings.sensors, sss if settings.sss else None, settings.interpolate)


def artefact_channels(info: mne.Info) -> dict[str, str]:
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return {
        name: kind for name, kind in kinds if kind in ("eog", "ecg") and name not in info["bads"]
    }


def as_recorded(opened: Opened) -> tuple[Run, list[str]]:
    """Without the channels that are flat or missing, which are given too."""
    run = read_run(opened.recording, opened.names, [])
    with collecting():  # it is said when the run is loaded for good
        faults = find_faults(run, opened.reference.online)
        return without_faults(run, faults), faults.dead


def bad_channels(run: Run, opened: Opened, good: list[str]) -> dict[str, str]:
    spared = [*match_names(good, run.ch_names).values(), opened.reference.online or ""]
    if found := find_bad_channels(run, spared):
        named = listing((f"{name} ({why})" for name, why in found.items()), 400)
        report = warn if len(found) > len(run.ch_names) / 5 else note
        report(f"{len(found)} of {len(opened.names)} channels were found bad: {named}.")
    return found


def repaired_run(opened: Opened, repairs: Repairs, bads: list[str]) -> Run:
    recording, names = opened.recording, [name for name in opened.names if name not in bads]
    recording.info["bads"] = sorted({*recording.info["bads"], *bads})
    shown = find_channels(opened.auxiliary, recording.ch_names)
    if repairs.sss or repairs.interpolate:
        online = opened.reference.online
        recording = repaired(
            recording, sss=repairs.sss, interpolate=repairs.interpolate, reference=online
        )
        names = [n for n in data_channels(recording.info, repairs.sensors) if n not in shown]
    if opened.artefacts:
        names = names + [name for name in artefact_channels(recording.info) if name not in shown]
    names = list(dict.fromkeys([*names, *opened.reference.external]))
    return read_run(recording, names, opened.auxiliary)
