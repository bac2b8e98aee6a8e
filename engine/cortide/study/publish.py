"""From the subjects' outcomes to a finished output folder."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from cortide.jobs.inputs import Inputs
from cortide.jobs.keys import WRITING, key_of, versions
from cortide.jobs.meter import count_extra_memory
from cortide.jobs.store import Store
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import renderers_of
from cortide.outputs.steps import Steps
from cortide.stats.null import TaskRunner
from cortide.study.designs.common.design import Design
from cortide.study.group.cohort import Cohort
from cortide.study.group.manifest import make_manifest
from cortide.study.group.step import Group
from cortide.study.memory import OPENGL, drawing_memory, uses_opengl
from cortide.study.plots.chapter import figure_chapters
from cortide.study.report.canvas import Canvas
from cortide.study.report.page import draw_chapters, write_page
from cortide.study.report.scene import scene_of
from cortide.study.results.atlas import write_atlas
from cortide.study.results.derivative import write_description, write_ignored
from cortide.study.results.layout import VARIANTS
from cortide.study.results.reading import KINDS, Results
from cortide.study.settings.study import Study
from cortide.study.subject.files import named_files
from cortide.study.subject.finding import Subject, condition_names
from cortide.study.subject.parcels import subject_atlas
from cortide.study.subject.task import Outcome
from cortide.viz import opengl
from cortide_atlases.atlas import atlas_files, load_atlas
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import warn
from cortide_runtime.memory import granted_memory
from cortide_runtime.messages import collecting


def group_tables(study: Study, inputs: Inputs) -> dict[str, str]:
    """The digests of the files that the group step reads."""
    of_bids = (Path(entry.bids, "participants.tsv") for entry in study.recordings if entry.bids)
    named = study.participants, study.report.truth, *atlas_files(study.head.atlas), *of_bids
    files = list(dict.fromkeys(named_files(*named)))
    return dict(zip(map(str, files), inputs.of(files).values(), strict=True))


def group_key(study: Study, outcomes: Sequence[Outcome], tables: dict[str, str]) -> str:
    settings = [
        study.model_dump(exclude={"cluster"}, exclude_unset=only_set) for only_set in (False, True)
    ]
    # With their paths in full, as the manifest gives them.
    return key_of(repr(settings), outcomes, tables, versions(WRITING))


def _warn_of_removed_folders(results: Path) -> None:
    """Other commands add these folders, and rewriting the results removes them."""
    folders = (
        (VARIANTS, "methods.txt", "`cortide vary` writes it again, from the work that is stored."),
        ("sham", "rates.png", "`cortide sham` writes it again."),
    )
    for folder, file, remedy in folders:
        if (results / folder / file).exists():
            warn(f"{folder}/ was removed, since it may no longer match these results. {remedy}")


def publish(
    study: Study,
    subjects: list[Subject],
    outcomes: list[Outcome],
    designs: list[Design],
    tables: dict[str, str],
    store: Store,
    scratch: Path,
    spread: TaskRunner | None,
) -> None:
    output, done = (
        OutputFolder(Path(study.output)),
        [outcome for outcome in outcomes if outcome.values],
    )
    roots = [Path(root) for root in dict.fromkeys(entry.bids for entry in study.recordings) if root]
    atlas = group_atlas(study, subjects, done)
    steps = Steps(output)
    memory = _group_step_memory(study, done[0], store)
    group = Group(study, atlas, steps, memory)
    with output.rewriting(group_key(study, outcomes, tables)):
        with collecting() as messages:
            _warn_of_removed_folders(output.path)
            conditions = condition_names(study, subjects)
            group.join(done, conditions, designs, store)
            group.write_reliability(done, conditions, store)
            cohort = Cohort(
                study, conditions, done, store, group.places, group.measures, scratch, spread
            )
            group.test_all(designs, cohort)
            write_description(output, study.report.title, roots)
            if study.needs_sources:
                steps.take(
                    key_of("atlas", group.places.atlas_key), partial(write_atlas, output, atlas)
                )
            manifest = make_manifest(study, outcomes, group)
            datasets = ({name: group.datasets[name] for name in manifest[kind]} for kind in KINDS)
            results = Results(output.path, manifest, *datasets)
            renderer = _renderer(study, memory)
            canvas = Canvas(atlas, group.places.sensors, group.leakages, renderer=renderer)
            report_inputs = study, results, canvas, tables | group.keys, steps
            with opengl.released():  # the study file's own figures come first, to get their names
                chapters = draw_chapters(*report_inputs, memory, figure_chapters(*report_inputs))
            manifest["findings"] = [
                f"{chapter.title}: {text}" for chapter in chapters for text in chapter.findings
            ]
            scene = scene_of(results, atlas)
        manifest["warnings"][:0] = messages.warnings
        write_page(study, manifest, chapters, scene, output)
        write_ignored(output)
        manifest["renderers"] = renderers_of(output)
        if "pyvista" in manifest["renderers"].values():
            count_extra_memory(OPENGL)
        manifest["files"] = output.digests()
        with output.writing("manifest.json") as path:
            path.write_text(json.dumps(manifest, indent=1), "utf-8")
        steps.forget_others()


def _renderer(study: Study, memory: float) -> str:
    """The study's renderer, or the built-in one if there is no memory for pyvista. The job would
    otherwise be killed at its very end."""
    if study.report.renderer != "auto" or not uses_opengl(study) or memory <= granted_memory():
        return study.report.renderer
    warn(
        f"With pyvista the figures may take {memory / 1e9:.1f} GB, and "
        f"{granted_memory() / 1e9:.1f} GB is granted, so Cortide's own renderer drew them. Ask "
        'for more memory, or set report.renderer = "builtin".'
    )
    return "builtin"


def _group_step_memory(study: Study, outcome: Outcome, store: Store) -> float:
    stored = (store.path(*address) for address in outcome.values.values())
    largest = max((path.stat().st_size for path in stored if path.exists()), default=0)
    return drawing_memory(study, largest)


def group_atlas(study: Study, subjects: list[Subject], done: list[Outcome]) -> Atlas:
    if not study.needs_sources:
        return load_atlas()
    first = next(subject for subject in subjects if subject.name == done[0].subject)
    return subject_atlas(study.for_subject(first.name).head, first)
