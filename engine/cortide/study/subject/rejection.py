"""The stage "artefacts": mark the spans that no window may touch."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cortide.cleaning.artefacts import find_artefacts
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings.runs import Run, spans
from cortide.study.settings.recordings import Epochs
from cortide.study.subject.finding import Source
from cortide.study.subject.trials import Prepared
from cortide_runtime.errors import note

Spans = list[tuple[float, float]]


@dataclass(frozen=True)
class Rejection:
    automatic: bool
    keep: list[Spans]  # of each run
    drop: list[Spans]


def names_file(name: str, path: Path) -> bool:
    """By the end of its path."""
    return path.parts[-len(Path(name).parts) :] == Path(name).parts


def rejection_stages(
    settings: Epochs, sources: list[Source], prepared: Stage[Prepared], inputs: Inputs
) -> tuple[Stage[Prepared], Stored | None]:
    """The trials with those spans marked, and the spans."""
    keep, drop = (
        [
            [x for name, own in table.items() if names_file(name, s.path) for x in own]
            for s in sources
        ]
        for table in (settings.keep, settings.drop)
    )
    if settings.reject != "auto" and not any(drop):
        return prepared, None
    how = Rejection(settings.reject == "auto", keep, drop)
    found = Stored("artefacts", inputs, _find, prepared, how)
    return Stage(_marked, prepared, found), found


def _mask(run: Run, seconds: Spans) -> np.ndarray:
    """Epochs count as lying end to end."""
    mask = np.zeros(run.usable.size, bool)
    for first, last in seconds:
        mask[max(round(first * run.sfreq), 0) : max(round(last * run.sfreq), 0)] = True
    return mask.reshape(run.usable.shape)


def _find(stage: Stage[Prepared], how: Rejection) -> Entry:
    prepared = stage()
    marks: list[list] = []
    runs = prepared.runs
    kept = [_mask(run, own) for run, own in zip(runs, how.keep, strict=True)]
    for own in find_artefacts(runs, prepared.analysed) if how.automatic else ():
        parts = spans(~kept[own.run][own.segment, own.start : own.stop]) + own.start
        marks += [[own.run, own.segment, *part, own.reason] for part in parts.tolist()]
    if how.automatic:
        seconds = sum(stop - start for _, _, start, stop, _ in marks) / prepared.sfreq
        counts = ", ".join(f"{n} {why}" for why, n in Counter(x[-1] for x in marks).most_common())
        note(f"Artefacts of {seconds:.1f} s in all were marked bad: {counts or 'none'}.")
    for number, (run, named) in enumerate(zip(runs, how.drop, strict=True)):
        for segment, mask in enumerate(_mask(run, named)):
            marks += [[number, segment, *x, "named in epochs.drop"] for x in spans(mask).tolist()]
    return Entry({"marks": marks})


def _marked(stage: Stage[Prepared], found: Stored) -> Prepared:
    marks, prepared = found().facts["marks"], stage.take()
    for run, segment, start, stop, _ in marks:
        prepared.runs[run].usable[segment, start:stop] = False  # the trials hold views of it
    return prepared
