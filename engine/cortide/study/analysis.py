"""The task that analyses one subject."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.recordings.trials import Windows
from cortide.study.keys import input_digests, subject_key
from cortide.study.layout import join, with_labels, with_pair_columns
from cortide.study.measures.base import Derived, Recorded, Unavailable
from cortide.study.prepare import prepare
from cortide.study.quality import subject_quality
from cortide.study.settings import Study
from cortide.study.store import Store, pack, unpack
from cortide.study.subject_data import SubjectData
from cortide.study.subjects import Subject
from cortide_runtime.errors import InputError, naming, warn
from cortide_runtime.messages import collecting


@dataclass
class Outcome:
    """How a subject went. Its values are in the store, under ``key``."""

    subject: str
    key: str | None = None
    inputs: dict[str, str] = field(default_factory=dict)  # path to SHA-256
    failures: dict[str, str] = field(default_factory=dict)  # path to reason
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    quality: dict[str, Any] = field(default_factory=dict)


def _outcome_under(key: str, store: Store) -> Outcome | None:
    stored = store.get("subjects", key)
    return None if stored is None else Outcome(**stored[0]["outcome"])


def stored_outcome(
    study: Study, subject: Subject, store: Store, *, at_most: float = 2e7
) -> Outcome | None:
    """If the subject has been run as it stands. Large unseen inputs are left for a task to hash."""
    try:
        inputs = input_digests(study, subject, store, at_most=at_most)
    except (InputError, OSError):
        return None
    return None if inputs is None else _outcome_under(subject_key(study, subject, inputs), store)


def analyse_subject(study: Study, subject: Subject, store: Store) -> Outcome:
    """Never raises for a fault of this subject's: the outcome says what went wrong."""
    outcome = Outcome(subject.name)
    try:
        outcome.inputs = input_digests(study, subject, store) or {}
        key = subject_key(study, subject, outcome.inputs)
        with store.locked("subjects", key):  # another run may be at this subject
            stored = _outcome_under(key, store)
            if stored is not None and not stored.failures:  # a failure may have been passing
                return stored
            datasets = {}
            with collecting() as messages, _failing(outcome, subject):
                datasets = _compute(study, subject, store, outcome)
            outcome.notes, outcome.warnings = messages.notes, messages.warnings
            done = replace(outcome, key=key if datasets else None)
            layout, arrays = pack(datasets)
            store.put("subjects", key, {"outcome": asdict(done), "layout": layout}, arrays)
            return done
    except Exception as error:
        _fail(outcome, subject, error)
    return outcome


@contextmanager
def _failing(outcome: Outcome, subject: Subject) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _fail(outcome, subject, error)


def _fail(outcome: Outcome, subject: Subject, error: Exception) -> None:
    reason = str(error) if isinstance(error, InputError) else _unexpected(error)
    outcome.failures = {str(source.path): reason for source in subject.sources} | outcome.failures


def _unexpected(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error}. Check the disk's space and permissions, then run again."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno}). "
        "This may be a fault in Cortide: please report it."
    )


def _compute(
    study: Study, subject: Subject, store: Store, outcome: Outcome
) -> dict[str, xr.Dataset]:
    prepared = prepare(study, subject, outcome.failures)
    if prepared is None:
        return {}
    data = SubjectData(study, subject, prepared, store)
    present = {trial.condition for trial in prepared.trials}
    for name, measure in study.computed.items():
        with _if_available(name), naming(f"measures.{name}"):
            if measure.conditions and not present & set(measure.conditions):
                raise Unavailable("the subject has no trials for it")
            data.results[name] = _by_condition(measure, data)
    datasets = dict(data.results)
    for name in study.components:
        with _if_available(name):
            datasets[name] = data.components(name).dataset
    if not datasets:
        raise InputError(
            "None of the measures could be computed for this subject. See its warnings."
        )
    outcome.quality = subject_quality(data)
    return datasets


@contextmanager
def _if_available(name: str) -> Iterator[None]:
    try:
        yield
    except Unavailable as reason:
        warn(f"{name} is left out, because {reason}.")


def _by_trial(measure: Recorded, windows: Windows, data: SubjectData) -> xr.Dataset:
    """Trials keep the numbers that they had before rejection, and their own rows of metadata."""
    serials = np.array([trial.serial for trial in windows.trials])
    results = {}
    for serial in dict.fromkeys(serials.tolist()):
        own = windows.select(serials == serial)
        results[serial] = measure.compute(own, data).assign(n_windows=len(own), n_trials=1)
    dataset = join(results, "trial")
    metadata = pd.DataFrame([data.prepared.trials[serial - 1].metadata for serial in results])
    taken = {*dataset.variables, "subject", "condition"}
    return dataset.assign(
        {
            str(k): (
                "trial",
                x.to_numpy() if pd.api.types.is_numeric_dtype(x) else x.fillna("").to_numpy(str),
            )
            for k, x in metadata.items()
            if k not in taken
        }
    )


def _by_condition(measure: Recorded, data: SubjectData, *, rest: bool = False) -> xr.Dataset:
    windows, results = data.windows(measure), {}
    if measure.components:
        windows = data.components(measure.components).signals(windows)
    conditions = windows.conditions
    for condition in dict.fromkeys(conditions.tolist()):
        own = windows.select(conditions == condition)
        counts = {"n_windows": len(own), "n_trials": len({trial.serial for trial in own.trials})}
        with _if_available(f"The condition {condition}"):
            results[condition] = (
                _by_trial(measure, own, data)
                if measure.per_trial
                else measure.compute(own, data).assign(counts)
            )
    if not results:
        raise Unavailable("none of its conditions could be computed")
    dataset = join(results, "condition")
    if (span := measure.reference_span()) is None or rest:
        return dataset
    # The same window length, since the spectrum's smoothing must not differ between the two.
    earlier = measure.model_copy(
        update={"tmin": span[0], "tmax": span[1], "window": windows.duration}
    )
    baseline = _by_condition(earlier, data, rest=True).reindex(condition=dataset["condition"])
    renamed = {
        name: name.replace("value", "baseline") for name in baseline if name.endswith("value")
    }
    return dataset.assign({new: baseline[old].variable for old, new in renamed.items()})


def gather(
    study: Study, outcomes: list[Outcome], conditions: list[str], store: Store
) -> dict[str, xr.Dataset]:
    """Each measure's values for all the subjects who have it."""
    parts: dict[str, dict[str, xr.Dataset]] = {
        name: {} for name in (*study.computed, *study.components)
    }
    for outcome in outcomes:
        if outcome.key is not None:
            stored = store.get("subjects", outcome.key)
            if stored is None:
                raise InputError(f"The store in {store.folder} changed during the run. Run again.")
            for name, dataset in unpack(stored[0]["layout"], stored[1]).items():
                parts[name][outcome.subject] = dataset
    datasets = {}
    for name, by_subject in parts.items():
        if by_subject and name in study.components:
            datasets[name] = join(by_subject, "subject")
        elif by_subject:
            wanted = study.computed[name].conditions or conditions
            datasets[name] = with_pair_columns(
                with_labels(join(by_subject, "subject"), {"condition": wanted})
            )
            _report_missing(name, datasets[name])
    for name, measure in study.measures.items():
        if isinstance(measure, Derived) and set(measure.inputs()) <= set(datasets):
            with naming(f"measures.{name}"):
                datasets[name] = measure.derive(datasets)
    return datasets


def _report_missing(name: str, dataset: xr.Dataset) -> None:
    for condition in dataset["condition"].values:
        absent = (
            np.isnan(dataset["n_windows"].sel(condition=condition).values)
            .reshape(dataset.sizes["subject"], -1)
            .all(axis=1)
        )
        if absent.any():
            subjects = ", ".join(dataset["subject"].values[absent])
            warn(f"{name}: no windows of the condition {condition} for these subjects: {subjects}.")
