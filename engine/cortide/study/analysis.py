"""The task that analyses one subject."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.recordings.channels import sensor_layout
from cortide.recordings.files import files_of
from cortide.recordings.patterns import fill, matches
from cortide.recordings.trials import Windows
from cortide.study.head_model import head_files
from cortide.study.layout import join, with_labels, with_pair_columns
from cortide.study.measures.base import Derived, Recorded, Unavailable
from cortide.study.messages import collecting
from cortide.study.prepare import prepare
from cortide.study.settings import Study
from cortide.study.store import Store, file_digest, key_of, pack, unpack
from cortide.study.subject_data import SubjectData
from cortide.study.subjects import Subject
from cortide_atlases.atlas import atlas_files
from cortide_atlases.errors import InputError, naming, warn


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


def input_files(study: Study, subject: Subject) -> list[Path]:
    paths = list(atlas_files(study.head.atlas))
    paths += head_files(study.head, subject) if study.needs_sources else []
    patterns = [
        study.inverse.noise,
        study.preprocess.montage,
        study.preprocess.sss_calibration,
        study.preprocess.sss_cross_talk,
    ]
    patterns += [each.file for each in (study.ica, *study.components.values()) if each]
    patterns += [p for measure in study.computed.values() for p in measure.file_patterns()]
    for source in subject.sources:
        paths += files_of(source.path)
        for pattern in filter(None, [*patterns, source.settings.events]):
            for path, _ in matches(fill(pattern, **source.fields)):
                paths += files_of(path)
    return list(dict.fromkeys(paths))


def subject_key(study: Study, subject: Subject, inputs: dict[str, str]) -> str:
    settings = study.resolved(
        "seed", "preprocess", "epochs", "head", "inverse", "ica", "components"
    )
    settings["measures"] = {name: measure.model_dump() for name, measure in study.computed.items()}
    sources = [(s.path, s.fields, s.settings.model_dump()) for s in subject.sources]
    return key_of(settings, sources, inputs)


def analyse_subject(study: Study, subject: Subject, store: Store) -> Outcome:
    """Never raises for a fault of this subject's: the outcome says what went wrong."""
    outcome = Outcome(subject.name)
    try:
        outcome.inputs = {str(path): file_digest(path) for path in input_files(study, subject)}
        key = subject_key(study, subject, outcome.inputs)
        stored = store.get("subjects", key)
        if stored is not None and not stored[0]["outcome"]["failures"]:
            return Outcome(**stored[0]["outcome"])
        with collecting() as messages:
            datasets = _compute(study, subject, store, outcome)
        outcome.notes, outcome.warnings = messages.notes, messages.warnings
        if datasets:
            layout, arrays = pack(datasets)
            facts = {"outcome": asdict(outcome) | {"key": key}, "layout": layout}
            store.put("subjects", key, facts, arrays)
            outcome.key = key
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else _unexpected(error)
        outcome.failures = {str(s.path): reason for s in subject.sources} | outcome.failures
    return outcome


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
    outcome.quality = {
        "channels": len(prepared.ch_names),
        "ica": prepared.cleaning,
        "trials": len(prepared.trials),
        "rank": data.inverse.rank if "inverse" in vars(data) else None,
        "layout": sensor_layout(prepared.info, prepared.ch_names),
    }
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
