"""The group step: from every subject's values to tables, tests, figures and the report."""

import json
from collections import defaultdict
from importlib.metadata import version
from typing import Any

import pandas as pd

from cortide.study import figures
from cortide.study.analysis import Outcome, gather
from cortide.study.chapters import contrast_chapter
from cortide.study.contrasts import run_contrast
from cortide.study.head_model import subject_atlas
from cortide.study.layout import measure_table, table_of
from cortide.study.messages import collecting
from cortide.study.output_folder import OutputFolder
from cortide.study.preflight import condition_names
from cortide.study.presentation import present_measure, save_figures
from cortide.study.report import Chapter, render_report
from cortide.study.results import FORMAT_VERSION, write_dataset
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.subjects import Subject
from cortide_atlases.atlas import load_atlas
from cortide_atlases.errors import InputError, listing, warn

_PACKAGES = ("cortide", "mne", "numpy", "scipy", "numba", "nilearn", "xarray", "dask", "pyvista")


def write_group(
    study: Study,
    outcomes: list[Outcome],
    subjects: list[Subject],
    store: Store,
    output: OutputFolder,
) -> None:
    sensors = {k: v for o in outcomes for k, v in o.quality.get("layout", {}).items()}
    first = next(
        subject for subject, outcome in zip(subjects, outcomes, strict=True) if outcome.key
    )
    atlas = subject_atlas(study.head, first) if study.needs_sources else load_atlas()
    canvas = figures.Canvas(atlas, sensors)
    files: dict[str, dict[str, str]] = {"measures": {}, "contrasts": {}}
    chapters = []
    with collecting() as messages:
        datasets = gather(study, outcomes, condition_names(study, subjects), store)
        for name, dataset in datasets.items():
            table = measure_table(dataset)
            files["measures"][name] = write_dataset(output, "measures", name, dataset, table)
            chapters += present_measure(name, study, dataset, canvas, output)
        for name, contrast in study.contrasts.items():
            try:
                if contrast.measure not in datasets:
                    raise InputError("No subject has its measure.")
                measure, dataset = study.measures[contrast.measure], datasets[contrast.measure]
                result = run_contrast(name, contrast, measure, dataset, study.seed)
            except InputError as error:
                warn(f"The contrast {name} was not tested. {error}")
                continue
            table = table_of(result, "effect")
            files["contrasts"][name] = write_dataset(output, "contrasts", name, result, table)
            chapters.append(contrast_chapter(name, contrast, result, atlas))
            drawn = figures.contrast_figures(name, result, contrast.alpha, canvas)
            chapters[-1].figures = save_figures(output, drawn)
    manifest = _manifest(study, outcomes, messages.warnings, chapters) | files
    html = render_report(
        title=study.report.title or "Cortide report",
        manifest=manifest,
        chapters=chapters,
        quality=_quality_table(outcomes),
        settings=json.dumps(manifest["settings"], indent=2, ensure_ascii=False),
    )
    for name, text in (("report.html", html), ("manifest.json", json.dumps(manifest, indent=1))):
        with output.writing(name) as path:
            path.write_text(text, "utf-8")
    output.remove_stale()


def _manifest(
    study: Study, outcomes: list[Outcome], group_warnings: list[str], chapters: list[Chapter]
) -> dict[str, Any]:
    concerned = defaultdict(list)
    for outcome in outcomes:
        for warning in outcome.warnings:
            concerned[warning].append(outcome.subject)
    return {
        "format_version": FORMAT_VERSION,
        "versions": {name: version(name) for name in _PACKAGES},
        "seed": study.seed,
        "settings": study.resolved(),
        "inputs": {path: digest for o in outcomes for path, digest in o.inputs.items()},
        "subjects": {
            o.subject: {"notes": o.notes, "warnings": o.warnings} for o in outcomes if o.key
        },
        "failed": [
            {"subject": outcome.subject, "file": path, "reason": reason}
            for outcome in outcomes
            for path, reason in outcome.failures.items()
        ],
        "warnings": group_warnings + [f"Subject {listing(s)}: {w}" for w, s in concerned.items()],
        "findings": [f"{c.title}: {finding}" for c in chapters for finding in c.findings],
    }


def _quality_table(outcomes: list[Outcome]) -> pd.DataFrame:
    rows = [
        {
            "subject": outcome.subject,
            "channels": outcome.quality["channels"],
            "trials": outcome.quality["trials"],
            "rank": listing(f"{k} {v}" for k, v in (outcome.quality["rank"] or {}).items()),
            "warnings": len(outcome.warnings),
        }
        for outcome in outcomes
        if outcome.key
    ]
    return pd.DataFrame(rows)
