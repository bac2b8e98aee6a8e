"""The stage "fit": whether each file's samples, the sensors and the head belong together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from cortide.cleaning.fit import NEIGHBOURS, Check, Verdict, check_fit
from cortide.inverse.lead_fields import LeadField, Placement
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings.channels import types_of
from cortide.recordings.clean import projector
from cortide.study.settings.study import Study
from cortide.study.subject.files import anatomy_of
from cortide.study.subject.finding import Subject
from cortide.study.subject.quality import file_names
from cortide.study.subject.read import Selection
from cortide.study.subject.trials import Prepared
from cortide_forward.anatomy import FreeSurferSubject, Template
from cortide_forward.derivations import differ_in_reference
from cortide_forward.head_model import HeadModel
from cortide_forward.mesh import Mesh, transform
from cortide_forward.placement import FEWEST_HEAD_POINTS, distances_from, head_points, scale_of
from cortide_runtime.errors import warn

_DIPOLES, _DRAWN, _MEASURED, _OUTLINE = 400, 300, 100, 72  # at most; points
_HIGHEST_HIGH_PASS = 2  # Hz, that leaves slow waves
_COREGISTRATION = "Check the coregistration, in the report's picture of the sensors on the head."
HEAD_POINTS = Check(
    "head points from scalp (mm)", 6, False, f"The head points lie off the scalp. {_COREGISTRATION}"
)
ELECTRODES = Check(
    "electrodes from scalp (mm)", 10, False, f"The electrodes lie off the scalp. {_COREGISTRATION}"
)
MEG_SENSORS = Check(
    "meg sensors from scalp (mm)", 60, False, f"The head is far from the sensors. {_COREGISTRATION}"
)


@dataclass(frozen=True, eq=False)
class Sensed:
    """What the checks need of a lead field, or of a head model for dipoles."""

    ch_names: list[str]
    gain: np.ndarray  # channels x dipoles throughout the brain
    placement: Placement


@dataclass(frozen=True)
class _File:
    name: str
    has_slow_waves: bool  # which averages, short epochs and a high-pass filter have lost


def fit_stage(
    study: Study,
    subject: Subject,
    selections: list[Selection],
    prepared: Stage[Prepared],
    cleaning: dict[str, Stored],
    head: Stage[LeadField] | Stage[HeadModel],
    inputs: Inputs,
) -> Stored:
    files = list(map(_File, file_names(selections), map(_has_slow_waves, selections)))
    decided = [cleaning[str(selection.source.path)] for selection in selections]
    anatomy, measured = anatomy_of(study.head, subject), bool(study.head.trans)
    return Stored("fit", inputs, _check, prepared, head, files, decided, anatomy, measured)


def _has_slow_waves(selection: Selection) -> bool:
    recording, averaged = (
        selection.recording,
        any("nave" in x.metadata for x in selection.events[:1]),
    )
    short = len(recording.times) < recording.info["sfreq"]
    return not (averaged or short or recording.info["highpass"] > _HIGHEST_HIGH_PASS)


def _sensed(head: LeadField | HeadModel) -> Sensed:
    if isinstance(head, LeadField):
        gain = head.gain[:, :: head.gain.shape[1] // _DIPOLES + 1]
        return Sensed(head.ch_names, gain.reshape(len(gain), -1), head.placement)
    surface, size = (
        head.boundary.points,
        1 if head.head_to_mni is None else 1 / scale_of(head.head_to_mni),
    )
    points = 0.75 * surface[:: len(surface) // _DIPOLES + 1] + 0.25 * surface.mean(axis=0)
    gain = head.gain(points).reshape(len(head.ch_names), -1)
    return Sensed(head.ch_names, gain, Placement(head.sensors, head.head_to_mri, size))


def _check(
    prepared: Stage[Prepared],
    head: Stage[LeadField] | Stage[HeadModel],
    files: list[_File],
    decided: list[Stored],
    anatomy: FreeSurferSubject | None,
    measured: bool,
) -> Entry:
    """``measured``: whether a given transform leads from the head points' own frame."""
    sensed, rows = _sensed(head()), []
    for file, stage, run in zip(files, decided, prepared().runs, strict=True):
        for kind, verdict in _sample_verdicts(sensed, run.info, stage(), file):
            rows.append(_row(file.name, f"{kind} {verdict.check.name}", verdict))
    scalp = (anatomy or Template(sensed.placement.template_size)).scalp()
    verdicts, picture = _geometry(sensed, prepared().info, scalp, measured) if scalp else ([], None)
    rows += [_row(files[0].name, verdict.check.name, verdict) for verdict in verdicts]
    return Entry({"checks": rows, "picture": picture})


def _row(file: str, name: str, verdict: Verdict) -> dict[str, Any]:
    """And a warning, if it fails."""
    known, channels = bool(np.isfinite(verdict.value)), " and ".join(verdict.channels)
    if verdict.fails:
        warn(
            f'{file} fails the check "{name}", with {verdict.value:.3g} against a limit of '
            f"{verdict.check.limit:g}. {verdict.check.meaning.format(channels=channels)}"
        )
    return {
        "file": file,
        "check": name,
        "value": float(f"{verdict.value:.3g}") if known else None,
        "verdict": "fail" if verdict.fails else "pass" if known else "not checked",
        "limit": verdict.check.limit,
        "channels": channels if verdict.fails else "",
    }


def _sample_verdicts(
    sensed: Sensed, info: mne.Info, decided: Entry, file: _File
) -> Iterator[tuple[str, Verdict]]:
    positions = transform(sensed.placement.head_to_mri, sensed.placement.sensors)
    modelled_names = [name for name in sensed.ch_names if name in info["ch_names"]]
    for kind in dict.fromkeys(types_of(info, modelled_names).tolist()):
        held = decided.facts["covariance_channels"].get(kind, [])
        names = [name for name in held if name in sensed.ch_names]
        # Sound bipolar channels of real recordings fit a model little better than shuffled ones.
        if len(names) <= len(held) / 2 or (kind == "eeg" and differ_in_reference(info)):
            yield kind, Verdict(NEIGHBOURS, np.nan)
            continue
        rows, modelled = [held.index(x) for x in names], [sensed.ch_names.index(x) for x in names]
        # Projectors rid MEG of the room's fields, but would spread one electrode's fault to all.
        change = np.eye(len(names)) if kind == "eeg" else projector(info, names)
        covariances = {
            key.removeprefix(f"{kind} "): change @ matrix[np.ix_(rows, rows)] @ change.T
            for key, matrix in decided.arrays.items()
            if key.startswith(kind) and (key != "eeg slow" or file.has_slow_waves)
        }
        gain, places = (
            change @ sensed.gain[modelled],
            positions[modelled] if kind == "eeg" else None,
        )
        yield from (
            (kind, verdict)
            for verdict in check_fit(
                names, covariances, decided.facts["covariance_seconds"], gain, places
            )
        )


def _geometry(
    sensed: Sensed, info: mne.Info, scalp: Mesh, measured: bool
) -> tuple[list[Verdict], dict[str, Any]]:
    """With what the report draws, in mm in the MRI's frame."""
    to_mri, held = sensed.placement.head_to_mri, np.isin(sensed.ch_names, info["ch_names"])
    sensors = transform(to_mri, sensed.placement.sensors)[held]
    eeg = types_of(info, np.array(sensed.ch_names)[held].tolist()) == "eeg"
    points = transform(to_mri, head_points(info))
    # Electrodes that were fitted to the head have left their head points behind.
    fitted = not measured and eeg.all()
    if fitted or len(points) < FEWEST_HEAD_POINTS or np.abs(points).max() > 1:
        points = points[:0]
    drawn = {
        "eeg": sensors[eeg],
        "meg": np.unique(sensors[~eeg].round(3), axis=0),
        "head points": points,
    }
    drawn = {name: x[:: len(x) // _DRAWN + 1] for name, x in drawn.items() if len(x)}
    checks = {"eeg": ELECTRODES, "meg": MEG_SENSORS, "head points": HEAD_POINTS}
    verdicts = [
        Verdict(
            checks[name],
            1000 * float(np.median(distances_from(scalp, x[:: len(x) // _MEASURED + 1]))),
        )
        for name, x in drawn.items()
    ]
    picture = {name: (1000 * x).round().astype(int).tolist() for name, x in drawn.items()}
    outlines = [_outline(1000 * scalp.points[:, axes]) for axes in ([0, 1], [1, 2], [0, 2])]
    return verdicts, {"points": picture, "outlines": outlines}


def _outline(points: np.ndarray) -> list[list[int]]:
    """The farthest from their middle in each direction."""
    offsets = points - (points.min(axis=0) + points.max(axis=0)) / 2
    sectors = (np.arctan2(*offsets.T) / (2 * np.pi) * _OUTLINE).round() % _OUTLINE
    order = np.lexsort((-np.linalg.norm(offsets, axis=1), sectors))
    return (
        points[order[np.unique(sectors[order], return_index=True)[1]]].round().astype(int).tolist()
    )
