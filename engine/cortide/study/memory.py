"""A run's peak memory, foretold from headers. benchmarks/bench_memory.py holds it to real runs."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from cortide.inverse.solvers import solver_of
from cortide.recordings.channels import types_of
from cortide.recordings.files import is_epoched, open_recording
from cortide.recordings.runs import bytes_in_memory
from cortide.study.measures.base import Recorded
from cortide.study.measures.needs import Sizes
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject
from cortide.study.subject.read import Selection
from cortide.study.subject.trials import measure_cut
from cortide_atlases.atlas import load_atlas
from cortide_atlases.rois import networks_of
from cortide_atlases.template import ICO_VERTICES
from cortide_forward.models import MODELS, usual_model
from cortide_runtime.errors import InputError

_MARGIN = 1.2
_SUBJECT_COPIES, _GROUP_COPIES = 3, 6  # of a subject's result
_EXPORT_COPIES = 4
# Bytes, as measured on Linux.
_PROGRAM, _SCRATCH, _TEMPLATE, _MESHES = 3.6e8, 6e7, 8e7, 8e7
_PLOTS, _SLICES, _RENDERING, _TESTING = 6e7, 3.6e8, 2.4e8, 9e7
OPENGL = 4.5e8  # the process in which pyvista draws
_CLEANING = 1000  # for a second of a channel
_ICA = 24 * 60_000  # for a channel
_BRAIN_MM3, _GREY_SHARE = 1.9e6, 0.75


def source_count(study: Study) -> float:
    head = study.head
    if not study.needs_sources:
        return 0
    if head.grid:
        return _BRAIN_MM3 * (_GREY_SHARE if head.grey_matter else 1) / head.grid**3
    return 2 * ICO_VERTICES[head.spacing]


def group_memory(study: Study, selections: Sequence[Selection] = ()) -> float:
    """For drawing, and for a few copies of the values of a subject with these recordings."""
    values = (_values(study, own, selections) for own in study.computed.values() if selections)
    return drawing_memory(study, max(values, default=0))


def uses_opengl(study: Study) -> bool:
    """By default a volume has only slices, which need none."""
    is_solid = not study.head.grid or bool(study.figures) or study.report.renderer == "pyvista"
    return study.needs_sources and is_solid and study.report.renderer != "builtin"


def drawing_memory(study: Study, largest: float) -> float:
    """Given the bytes of a subject's largest result."""
    brains = _SLICES if study.head.grid else _RENDERING
    brains += OPENGL if uses_opengl(study) else 0
    drawing = brains if study.needs_sources else _PLOTS
    testing = _TESTING if study.tests else 0
    return _MARGIN * (_PROGRAM + drawing + testing + _GROUP_COPIES * largest)


def subject_memory(study: Study, selections: Sequence[Selection]) -> float:
    """The recordings stay while each stage's own arrays come and go."""
    if not selections:
        return 0
    channels = max(len(own.ch_names) for own in selections)
    held = sum(_held(study, own) for own in selections)
    lead_field = 24 * channels * source_count(study)
    inverses = study.inverses.values()
    iterative = any(solver_of(settings.method).iterative for settings in inverses)
    kept = lead_field * max(len(inverses) + _has_further_filters(study) - 1, 0)
    solving = lead_field * (4.5 if iterative else 3)
    each = study.computed.values()
    measuring = max((own.memory(_sizes(study, own, selections)) for own in each), default=0)
    values = [_values(study, own, selections) for own in each]
    measuring = max(measuring, _SUBJECT_COPIES * max(values, default=0))
    noise = max((_noise(study, settings.noise, selections) for settings in inverses), default=0)
    stages = [
        _SCRATCH,
        *(_loading(study, own) for own in selections),
        _cleaning(study, selections, channels),
        _bem(study, selections[0]),
        _EXPORT_COPIES * max(exported_sizes(study, selections), default=0),
        noise + lead_field + _TEMPLATE * study.needs_sources,
        _TEMPLATE * study.needs_sources + kept + max(solving, 2 * lead_field + measuring),
    ]
    return _MARGIN * (_PROGRAM + held + max(stages))


def exported_sizes(study: Study, selections: Sequence[Selection]) -> list[float]:
    """The bytes of each item of [export]."""
    first, items = selections[0], study.export.items
    sfreq, channels = first.recording.info["sfreq"], len(first.ch_names)
    rate = study.preprocess.resample or sfreq
    seconds = sum(len(own.trials) * (own.span[1] - own.span[0]) for own in selections)
    is_cut = study.epochs.window or first.whole_file
    analysed = 8 * rate * seconds / (1 - study.epochs.overlap if is_cut else 1)
    lead_field = 24 * channels * source_count(study.wanting_sources()) if items else 0
    sizes = {
        "raw": 8 * first.recording.info["nchan"] * sum(map(n_samples, selections)) * rate / sfreq,
        "epochs": analysed * channels,
        "parcel_time_courses": analysed * n_parcels(study),
        "region_time_courses": analysed * len(study.regions),
        "forward": 0.7 * lead_field,
        "inverse": 1.6 * lead_field,
    }
    return [sizes.get(item, 16 * channels**2) for item in items]


def n_samples(selection: Selection) -> int:
    recording = selection.recording
    return len(recording.times) * (len(recording.events) if is_epoched(recording) else 1)


def _as_read(selection: Selection) -> float:
    values = len(selection.ch_names) * n_samples(selection)
    return 8 * values if is_epoched(selection.recording) else bytes_in_memory(values)


def _held(study: Study, selection: Selection) -> float:
    sfreq = selection.recording.info["sfreq"]
    return _as_read(selection) * (study.preprocess.resample or sfreq) / sfreq


def _loading(study: Study, selection: Selection) -> float:
    """Beyond what is then held. MNE's repairs take two copies of the file in double precision."""
    settings, held = study.preprocess, _held(study, selection)
    copies = 16 * len(selection.recording.ch_names) * n_samples(selection)
    if settings.sss:
        return copies + _as_read(selection) - held + _SCRATCH
    if settings.interpolate:
        return copies - held
    if settings.resample:
        return _as_read(selection) + held
    return _as_read(selection) * is_epoched(selection.recording)


def _cleaning(study: Study, selections: Sequence[Selection], channels: int) -> float:
    seconds = [n_samples(own) / own.recording.info["sfreq"] for own in selections]
    joined = study.preprocess.remove_blinks or study.ica or study.epochs.reject == "auto"
    looked_at = sum(seconds) if joined else max(seconds) * study.preprocess.find_bads
    return channels * max(_CLEANING * looked_at, _ICA * bool(study.ica or study.components))


def _has_further_filters(study: Study) -> bool:
    """Tests between subjects may take a fixed one."""
    between = any(test.groups or test.covariate for test in study.contrasts.values())
    return between or bool(study.models)


def _noise(study: Study, pattern: str | None, selections: Sequence[Selection]) -> float:
    if not pattern:
        return 0
    subject = Subject("", [own.source for own in selections])
    try:
        recording = open_recording(subject.noise_file(pattern))
    except (InputError, OSError):  # it may be a covariance
        return 0
    noise = replace(selections[0], recording=recording)
    cleaning = _cleaning(study, [noise], len(noise.ch_names))
    return _held(study, noise) + max(_loading(study, noise), cleaning)


def _bem(study: Study, selection: Selection) -> float:
    head, eeg = study.head, "eeg" in types_of(selection.recording.info, selection.ch_names)
    model = MODELS[head.model or usual_model(eeg=eeg)]
    solved = model.solves_eeg if eeg else model.solves_meg
    if not (study.needs_sources and solved) or head.forward:
        return 0
    vertices = head.bem_vertices * (3 if eeg else 1)
    return _MESHES + (6 if vertices > 4000 else 10) * vertices**2  # single precision, or double


def _values(study: Study, measure: Recorded, selections: Sequence[Selection]) -> float:
    """Bytes of one subject's result."""
    trials = Counter(condition for own in selections for _, condition in own.trials)
    counts = [trials[own] for own in measure.conditions or trials]
    sizes = result_sizes(study, measure, selections)
    return 8 * measure.n_values(sizes) * len(counts) * (sum(counts) if measure.per_trial else 1)


def n_parcels(study: Study) -> int:
    return _parcels_of(study.head.atlas)


@lru_cache(maxsize=1)
def _parcels_of(atlas: str) -> int:
    return len(load_atlas(atlas).parcels)


def result_sizes(study: Study, measure: Recorded, selections: Sequence[Selection]) -> Sizes:
    """With the places that its values are reduced to."""
    sizes, level = _sizes(study, measure, selections), getattr(measure, "level", "")
    if level in ("region", "network"):
        regions = getattr(measure, "regions", None) or networks_of(load_atlas(study.head.atlas))
        return replace(sizes, places=len(regions))
    if measure.needs.filter == "sources" and level != "vertex":
        return replace(sizes, places=n_parcels(study))
    return replace(sizes, places=len(measure.channels)) if measure.channels else sizes


def _sizes(study: Study, measure: Recorded, selections: Sequence[Selection]) -> Sizes:
    cut, first = measure_cut(study, measure), selections[0]
    sfreq, longest = study.preprocess.resample or first.recording.info["sfreq"], 0.0
    windows: Counter[str] = Counter()
    for selection in selections:
        start, stop = (b if a is None else a for a, b in zip(cut.span, selection.span, strict=True))
        window = max(cut.window_for(selection.whole_file) or stop - start, 1 / sfreq)
        each, longest = (stop - start - window) / window / (1 - cut.overlap), max(longest, window)
        for _, condition in selection.trials:
            windows[condition] += math.floor(max(each, 0)) + 1
    most = max((windows[own] for own in cut.conditions or windows), default=0)
    places = channels = len(first.ch_names)
    if measure.needs.filter == "sources":
        places = round(source_count(study))
    elif measure.needs.filter == "parcels":
        places = n_parcels(study)
    return Sizes(channels, places, most, round(longest * sfreq), sfreq)
