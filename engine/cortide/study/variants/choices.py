"""Which settings are varied, and which of their crossings are run."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from cortide.inverse.solvers import AUTO, solver_of
from cortide.recordings.channels import types_of
from cortide.recordings.files import is_epoched
from cortide.study.designs.common.design import Design
from cortide.study.measures.base import Derived
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject
from cortide.study.subject.read import Selection, select
from cortide_runtime.errors import InputError
from cortide_runtime.messages import collecting

Changes = dict[str, Any]  # by dotted key
METHOD = "inverse.method"
_FIXED_SOLVERS = ("sloreta", "mne", "eloreta")  # the last is the slowest, and is like the first
_STRONGER, _USUAL_SNR, _OTHER_SKULL = 4, 3.0, 2
_CANDIDATES = 2000


@dataclass(frozen=True)
class Choice:
    """A decision of the analyst's. An option may take several settings."""

    name: str
    options: list[Changes]


def _of_one_key(key: str, values: Sequence[Any], name: str = "") -> Choice:
    return Choice(name or key, [{key: value} for value in values])


def listed_choices(study: Study) -> list[Choice]:
    return [_of_one_key(key, values) for key, values in study.variants.items()]


def tested_measures(study: Study, designs: Sequence[Design]) -> list[str]:
    """The computed ones that the tests rest on."""
    waiting = [x for design in designs for x in (*design.measures, *design.outcomes)]
    waiting += [x.name for design in designs for x in design.predictors if x.source == "measure"]
    needed = set()
    while waiting:
        needed.add(name := waiting.pop())
        measure = study.measures.get(name)
        waiting += measure.inputs() if isinstance(measure, Derived) else []
    return [name for name in study.computed if name in needed]


def usual_choices(study: Study, subjects: list[Subject], designs: list[Design]) -> Iterator[Choice]:
    """Each starts with the study's own option, if that is a sensible one."""
    names, first = tested_measures(study, designs), _first_selection(study, subjects)
    imaged = [name for name in names if study.computed[name].leaks]
    if imaged:
        yield from _of_the_inverse(study, imaged, designs)
    has_eeg = "eeg" in types_of(first.recording.info, first.ch_names)
    if has_eeg and not study.head.forward and any(study.computed[x].needs_sources for x in names):
        brain, skull, scalp = study.head.conductivity
        layers = [[brain, skull, scalp], [brain, _OTHER_SKULL * skull, scalp]]
        yield _of_one_key("head.conductivity", layers, "skull conductivity")
    is_averaged = any("nave" in event.metadata for event, _ in first.trials)
    if not (study.ica or is_epoched(first.recording)):
        removes = study.preprocess.remove_blinks
        yield _of_one_key("preprocess.remove_blinks", [removes, not removes], "blink removal")
    if not is_averaged:
        rejects = study.epochs.reject
        yield _of_one_key("epochs.reject", [rejects, {} if rejects else "auto"], "rejection")
    yield from _of_the_window(study, names, first)


def _first_selection(study: Study, subjects: list[Subject]) -> Selection:
    for subject, source in ((each, source) for each in subjects for source in each.sources):
        with collecting(), suppress(InputError, OSError):
            return select(study.for_subject(subject.name), source)
    raise InputError("No recording can be read. `cortide check` says why.")


def _of_the_inverse(study: Study, imaged: list[str], designs: list[Design]) -> Iterator[Choice]:
    """A beamformer adapts to each subject, and so hides a difference in amplitude between them."""
    between = {study.recorded_name(x) for d in designs if d.compares_subjects for x in d.measures}
    measures, settings = [study.computed[name] for name in imaged], study.inverse_of(imaged[0])
    is_unfit = any(study.computed[name].follows_amplitude for name in between & set(imaged))
    is_unfit |= any(measure.usual_inverse for measure in measures)
    methods = list(_FIXED_SOLVERS) if is_unfit else ["lcmv", *_FIXED_SOLVERS[:2]]
    if not (is_unfit and solver_of(settings.method).adaptive):
        methods = list(dict.fromkeys([settings.method, *methods]))
    yield _of_one_key(METHOD, methods, "solver")
    snr = _USUAL_SNR if settings.snr == AUTO else settings.snr
    current = {"inverse.reg": settings.reg, "inverse.snr": settings.snr}
    stronger = {
        "inverse.reg": min(_STRONGER * settings.reg, 1),
        "inverse.snr": snr / _STRONGER**0.5,
    }
    if is_unfit:
        current, stronger = ({"inverse.snr": each["inverse.snr"]} for each in (current, stronger))
    yield Choice("regularisation", [current, stronger])


def _of_the_window(study: Study, names: list[str], first: Selection) -> Iterator[Choice]:
    """Twice the length keeps a whole number of a stimulus's cycles, so it is taken if it fits."""
    current: Changes = {}
    other: Changes = {}
    for name in (name for name in names if not study.computed[name].whole_trials):
        measure = study.computed[name]
        window = measure.window or study.epochs.window
        key = "epochs.window" if window and not measure.window else f"measures.{name}.window"
        if window := window or (measure.file_window if first.whole_file else None):
            start = first.span[0] if measure.tmin is None else measure.tmin
            stop = first.span[1] if measure.tmax is None else measure.tmax
            fits = 2 * window <= (stop - start) / (8 if first.whole_file else 1) + 1e-9
            current[key], other[key] = (
                window,
                min(other.get(key, math.inf), window * (2 if fits else 0.5)),
            )
    if current:
        yield Choice("window length", [current, other])


def crossings(choices: Sequence[Choice], most: int, seed: int) -> list[tuple[int, ...]]:
    """Each choice's option, in each variant. If all are too many, a sample in which the options,
    and the pairs of them, come as evenly as may be. It starts with the first of every choice."""
    sizes = [len(choice.options) for choice in choices]
    if math.prod(sizes) <= most:
        return list(product(*map(range, sizes)))
    drawn = np.random.default_rng(seed).integers(
        sizes, size=(max(_CANDIDATES, 20 * most), len(sizes))
    )
    candidates = np.unique(np.vstack([np.zeros(len(sizes), int), drawn]), axis=0)
    crowding, chosen = np.zeros(len(candidates)), []
    for _ in range(min(most, len(candidates))):
        chosen.append(best := candidates[row := crowding.argmin()])
        alike = (candidates == best) * sizes  # a shared option is the worse, the more there are
        crowding += len(sizes) * alike.sum(axis=1)
        crowding += sum(alike[:, i] * alike[:, j] for i, j in combinations(range(len(sizes)), 2))
        crowding[row] = np.inf
    return sorted(tuple(each.tolist()) for each in chosen)
