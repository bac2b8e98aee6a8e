"""The group step: from every subject's values to tables, tests, figures and the report."""

import json
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cortide.study import figures
from cortide.study.analysis import Outcome, gather
from cortide.study.chapters import contrast_chapter, measure_chapter
from cortide.study.contrasts import run_contrast
from cortide.study.layout import measure_table, table_of, vertex_maps
from cortide.study.measures.base import Measure
from cortide.study.messages import collecting
from cortide.study.output_folder import OutputFolder, file_name
from cortide.study.report import Chapter, render_report
from cortide.study.results import FORMAT_VERSION, write_dataset, write_gifti
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.truth import compare_with_truth, read_truth
from cortide_atlases.atlas import load_atlas
from cortide_atlases.errors import InputError, listing, warn

_PACKAGES = ("cortide", "mne", "numpy", "scipy", "numba", "nilearn", "xarray", "dask", "pyvista")


def group_mean(measure: Measure, dataset: xr.Dataset) -> xr.Dataset:
    """Of the value, and of the columns on its scale."""
    columns = dataset[["value", *measure.references()]]
    return columns.map(lambda x: measure.scale.back(measure.scale.forward(x).mean("subject")))


def write_group(
    study: Study, outcomes: list[Outcome], conditions: list[str], store: Store, output: OutputFolder
) -> None:
    sensors = {k: v for o in outcomes for k, v in o.quality.get("layout", {}).items()}
    canvas = figures.Canvas(load_atlas(study.head.atlas), sensors)
    files: dict[str, dict[str, str]] = {"measures": {}, "contrasts": {}}
    chapters = []
    with collecting() as messages:
        datasets = gather(study, outcomes, conditions, store)
        for name, dataset in datasets.items():
            table = measure_table(dataset)
            files["measures"][name] = write_dataset(output, "measures", name, dataset, table)
            chapters += _present_measure(name, study, dataset, canvas, output)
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
            chapters.append(contrast_chapter(name, contrast, result))
            drawn = figures.contrast_figures(name, result, contrast.alpha, canvas)
            chapters[-1].figures = [_save(output, *figure) for figure in drawn]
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


def _save(output: OutputFolder, labels: list[str], figure: Figure) -> Path:
    name = f"figures/{file_name(*labels)}.png"
    while name in output.written:  # a_b with c, and a with b_c
        name = name.removesuffix(".png") + "_.png"
    with output.writing(name) as path:
        figure.savefig(path, dpi=figures.DPI)
    return output.path / name


def _present_measure(
    name: str, study: Study, dataset: xr.Dataset, canvas: figures.Canvas, output: OutputFolder
) -> list[Chapter]:
    measure = study.measures[name]
    mean = group_mean(measure, dataset)
    chapter = measure_chapter(name, measure, dataset, mean)
    drawn = figures.measure_figures(name, mean["value"], dataset.attrs["quantity"], canvas)
    chapter.figures = [_save(output, *figure) for figure in drawn]
    if (maps := vertex_maps(dataset)) is None:
        return [chapter]
    cortex = group_mean(measure, maps)["value"]
    write_gifti(output, f"measures/{file_name(name)}", cortex)
    truth = read_truth(study.report.truth) if study.report.truth else {}
    rows = compare_with_truth(truth, dataset, measure.scale, canvas.atlas)
    if not rows:
        return [chapter]
    check = Chapter(f"{name} against the truth", "The simulated sources, beside what was found.")
    for row in rows:
        stimulus = str(row["stimulus"])
        found = measure.scale.back(measure.scale.forward(cortex).mean("condition"))
        title, label = f"Found: {name}, stimulus {stimulus}", dataset.attrs["quantity"]
        pair = {
            "truth": figures.truth_figure(stimulus, truth[stimulus], canvas),
            "found": canvas.draw(found.sel(stimulus=stimulus, drop=True), title=title, label=label),
        }
        check.figures += [_save(output, [name, key, stimulus], f) for key, f in pair.items()]
        check.findings.append(
            f"stimulus {stimulus} drives {row['true source']}; the map peaks in "
            f"{row['peak found in']}, {row['mm from its centre']} mm from the source's centre."
        )
    return [check, chapter]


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
