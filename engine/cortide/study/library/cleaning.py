"""A study's cleaning, for one recording in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from cortide.jobs.inputs import Inputs
from cortide.jobs.store import MemoryStore
from cortide.study.library.recordings import ica_of, raw_of
from cortide.study.settings.reading import read_study
from cortide.study.subject.clean import UnusableFile
from cortide.study.subject.finding import ONLY_SUBJECT, HeldSource, Subject
from cortide.study.subject.preparation import prepare
from cortide_atlases.mne_objects import type_name
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.messages import saying_once


@dataclass(frozen=True, eq=False, repr=False)
class CleanedRecording:
    raw: mne.io.RawArray
    bad_channels: dict[str, str]  # left out or rebuilt, each with its reason
    bad_spans: pd.DataFrame  # start, stop and reason
    blinks: np.ndarray  # the times of those that were removed
    ica: mne.preprocessing.ICA | None
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join([f"<Cleaned {self.raw!r}>", *self.notes])


def clean_recording(
    raw: mne.io.BaseRaw,
    *,
    ica: bool | Mapping[str, Any] = False,
    reject: str | None = None,
    seed: int = 0,
    **preprocess: Any,
) -> CleanedRecording:
    """Clean a copy of a recording, by the stages that a study runs.

    Parameters
    ----------
    raw : mne.io.Raw
    ica : bool or dict
        Whether to remove ocular and cardiac components; or the keys of ``[ica]``, where
        ``remove`` is a list.
    reject : "auto", optional
        Annotate artefacts as bad.
    seed : int
    **preprocess
        The keys of ``[preprocess]``, such as ``band``, ``find_bads`` and ``remove_blinks``.

    Returns
    -------
    CleanedRecording
        ``raw``, and what was done: ``bad_channels``, ``bad_spans``, ``blinks``, ``ica``, ``notes``.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"Give MNE's Raw, not {type_name(raw)}. A study can clean stored epochs.")
    check_choice("reject", reject, [None, "auto"])
    tables = {"recordings": {"path": "recording"}, "preprocess": preprocess, "seed": seed}
    tables["epochs"] = {"reject": reject}
    if ica is not False and ica is not None:
        keys = dict(ica) if isinstance(ica, Mapping) else {}
        tables["ica"] = keys | (
            {"remove": {ONLY_SUBJECT: keys["remove"]}} if "remove" in keys else {}
        )
    study = read_study(tables, needs_measures=False)
    source = HeldSource(Path("recording"), {"subject": ONLY_SUBJECT}, study.recordings[0], raw)
    failures: dict[str, str] = {}
    with saying_once(set()) as messages:
        preparation = prepare(
            study, Subject(ONLY_SUBJECT, [source]), Inputs(MemoryStore()), failures
        )
        if preparation is None:
            raise InputError(*failures.values())
        try:
            (done,) = preparation.quality().facts["quality"]["files"]
        except UnusableFile as unusable:
            raise InputError(unusable.args[1]) from unusable
        cleaned, fitted = raw_of(preparation), ica_of(preparation) if study.ica else None
    return CleanedRecording(
        cleaned,
        {name: reason for name, reason, _ in done["channels"] if reason != "not EEG"},
        pd.DataFrame(done["spans"], columns=["start", "stop", "reason"]),
        np.array(done["blinks"], float),
        fitted,
        messages.notes,
    )
