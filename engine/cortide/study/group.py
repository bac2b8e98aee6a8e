"""The group step: from every subject's values to tables, tests, figures and the report."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import xarray as xr

from cortide.stats.null import Spread
from cortide.study import figures
from cortide.study.analysis import Outcome, gather
from cortide.study.component_report import cleaning_chapter, component_chapter
from cortide.study.derivative import write_derivative
from cortide.study.head_model import subject_atlas
from cortide.study.inference.anovas import run_anova
from cortide.study.inference.chapters import anova_chapter, contrast_chapter, model_chapter
from cortide.study.inference.contrasts import Tested, run_contrast
from cortide.study.inference.models import run_model
from cortide.study.inference.values import GroupData
from cortide.study.manifest import make_manifest
from cortide.study.methods_text import methods_chapter
from cortide.study.output_folder import OutputFolder
from cortide.study.preflight import condition_names
from cortide.study.presentation import present_measure, save_figures
from cortide.study.quality import quality_chapter
from cortide.study.report import Chapter, render_report
from cortide.study.results import ResultWriter
from cortide.study.reuse import reusing
from cortide.study.settings import Study
from cortide.study.store import Store, file_digest, key_of
from cortide.study.subjects import Subject
from cortide_atlases.atlas import load_atlas
from cortide_runtime.errors import InputError, warn
from cortide_runtime.messages import collecting


def write_group(
    study: Study,
    subjects: list[Subject],
    outcomes: list[Outcome],
    store: Store,
    output: OutputFolder,
    spread: Spread | None,
) -> None:
    first = next(s for s, outcome in zip(subjects, outcomes, strict=True) if outcome.key)
    sensors = {k: v for outcome in outcomes for k, v in outcome.quality.get("layout", {}).items()}
    canvas = figures.Canvas(
        subject_atlas(study.head, first) if study.needs_sources else load_atlas(), sensors
    )
    writer, chapters = ResultWriter(output), []
    with collecting() as messages:
        datasets = gather(study, outcomes, condition_names(study, subjects), store)
        cleaned = [outcome for outcome in outcomes if outcome.quality.get("ica")]
        chapters += [cleaning_chapter(cleaned, canvas, writer)] if cleaned else []
        truth = study.report.truth and file_digest(Path(study.report.truth))
        shown = [[o.key for o in outcomes], study.resolved("measures", "output"), truth]
        for name, dataset in datasets.items():
            write = partial(_present, name, study, dataset, canvas, writer)
            chapters += reusing(key_of(name, shown), store, writer, write)
        write_derivative(study, datasets, output)
        chapters += _run_tests(study, datasets, canvas, writer, spread)
    manifest = make_manifest(study, outcomes, messages.warnings, chapters)
    manifest.update(writer.files)
    checks = reusing(
        key_of("quality", [o.key for o in outcomes]),
        store,
        writer,
        lambda: [quality_chapter(outcomes, output)],
    )
    tested = {chapter.title for chapter in chapters if chapter.findings != ["not tested."]}
    failure = "Subject {subject}, {file} is missing from these results: {reason}"
    html = render_report(
        title=study.report.title or "Cortide report",
        simulated=study.report.simulated,
        summary=f"{len(manifest['subjects'])} subject(s) analysed.",
        failures=[failure.format_map(failed) for failed in manifest["failed"]],
        warnings=manifest["warnings"],
        chapters=[
            *chapters,
            *checks,
            methods_chapter(study, outcomes, tested),
        ],
        settings=manifest["settings"],
    )
    for name, text in (("report.html", html), ("manifest.json", json.dumps(manifest, indent=1))):
        with output.writing(name) as path:
            path.write_text(text, "utf-8")


def _present(
    name: str, study: Study, dataset: xr.Dataset, canvas: figures.Canvas, writer: ResultWriter
) -> list[Chapter]:
    if name in study.components:
        return [component_chapter(name, dataset, canvas, writer)]
    writer.dataset("measures", name, dataset.assign_attrs(scale=study.measures[name].scale.name))
    return present_measure(name, study, dataset, canvas, writer)


@contextmanager
def _or_reported(name: str, chapters: list[Chapter]) -> Iterator[None]:
    """A test that the data cannot support must not cost the other results."""
    try:
        yield
    except InputError as error:
        warn(f"{name} was not tested. {error}")
        chapters.append(Chapter(name, str(error), ["not tested."]))


def _run_tests(
    study: Study,
    datasets: dict[str, xr.Dataset],
    canvas: figures.Canvas,
    writer: ResultWriter,
    spread: Spread | None,
) -> list[Chapter]:
    data = GroupData(study.measures, datasets, {})
    chapters: list[Chapter] = []
    done: list[tuple[str, str, Tested, float, Chapter]] = []
    for name, contrast in study.contrasts.items():
        with _or_reported(name, chapters):
            tested = run_contrast(name, data, study, canvas, spread)
            data.record(name, tested.dataset["p_corrected"] <= contrast.alpha)
            chapters.append(contrast_chapter(name, contrast, tested, canvas.atlas))
            done.append(("contrasts", name, tested, contrast.alpha, chapters[-1]))
    for name, anova in study.anovas.items():
        with _or_reported(name, chapters):
            tested = run_anova(name, anova, data)
            chapters.append(anova_chapter(name, anova, tested, canvas.atlas))
            done.append(("anovas", name, tested, anova.alpha, chapters[-1]))
    for kind, name, tested, alpha, chapter in done:
        writer.dataset(kind, name, tested.dataset)
        for part, table in tested.tables.items():
            writer.table(kind, name, part, table)
        drawn = figures.contrast_figures(name, tested.dataset, alpha, canvas)
        chapter.figures = save_figures(writer.output, drawn)
    for name, model in study.models.items():
        tables = {}
        with _or_reported(name, chapters):
            tables = run_model(name, model, data, study)
            chapters.append(model_chapter(name, model, tables))
        for part, table in tables.items():
            writer.table("models", name, part, table)
    return chapters
