"""The folder variants/: tables, figures and a page."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cortide.comparison.reliability import solver_chapter
from cortide.outputs.document import ANSWERS, METHODS, Chapter, render_report
from cortide.outputs.folder import OutputFolder, file_name
from cortide.outputs.pictures import Drawn, save_figures
from cortide.outputs.tsv import write_table
from cortide.study.report.canvas import Canvas
from cortide.study.report.figures import map_figures
from cortide.study.results.findings import FINDINGS
from cortide.study.results.layout import SERIES, place_of
from cortide.study.results.places import VARIANTS
from cortide.study.results.ranking import index_of
from cortide.study.results.writing import append_values
from cortide.study.settings.toml import document
from cortide.study.variants import sentences
from cortide.study.variants.planning import Multiverse, Variant
from cortide.study.variants.running import Stored
from cortide.study.variants.verdicts import Verdict, as_text
from cortide.viz.specifications import plot_specifications
from cortide.wording import counted
from cortide_runtime.errors import listing

_MOST_DESCRIBED, _MOST_ROWS = 4, 400


def _folder_of(variant: Variant) -> str:
    return f"{VARIANTS}/each/{variant.name}"


def write_variant(output: OutputFolder, name: str, variant: Variant, stored: Stored) -> None:
    """One test's tables in one variant."""
    stem = f"{_folder_of(variant)}/{file_name(name)}"
    with output.writing(f"{stem}.tsv") as path:
        append_values(path, stored.dataset)
    if stored.findings is not None:
        write_table(output, f"{stem}.{FINDINGS}.tsv", stored.findings)


def _write_study_files(output: OutputFolder, multiverse: Multiverse) -> None:
    for variant in (each for each in multiverse.variants if each.tables):
        folders = {
            "output": f"results-variant-{variant.name}",
            "cache": str(multiverse.store.folder),
        }
        with output.writing(f"{_folder_of(variant)}/study.toml") as path:
            remark = (
                "# To run this variant in full, copy this file to the folder of your study file.\n"
            )
            path.write_text(remark + document(variant.tables | folders), "utf-8")


def _figures(verdict: Verdict, multiverse: Multiverse, canvas: Canvas) -> Drawn:
    column, factor, label = sentences.size_of(verdict, multiverse)
    options = {int(variant.name): variant.options for variant in multiverse.variants}
    names = {x.name: list(map(sentences.option_in_words, x.options)) for x in multiverse.choices}
    maps: list[dict[str, Any]] = []
    for number, followed in enumerate(verdict.followed[:_MOST_DESCRIBED]):
        rows = sentences.rows_of(verdict, number).dropna(subset=column)
        holds, outcomes, where = rows["holds"], ("holds", "does not hold"), "peak"
        if not followed.is_significant:
            holds, where = rows["variant"].isin(verdict.significant), "strongest place"
            outcomes = "significant somewhere", "nowhere"
        if len(rows):
            yield (
                [verdict.name, "curve", str(number + 1)],
                plot_specifications(
                    factor * rows[column].to_numpy(),
                    holds.to_numpy(bool),
                    np.array([options[name] for name in rows["variant"]]),
                    names,
                    label=f"{label} at the study's {where}",
                    outcomes=outcomes,
                    title=f"{verdict.name}: {sentences.finding_in_words(followed, verdict)}",
                ),
            )
        index, place = index_of(verdict.agreement, followed.row), place_of(verdict.agreement)
        if (at := {k: [i] for k, i in index.items() if k not in (place, *SERIES)}) not in maps:
            maps.append(at)
    count = verdict.table["variant"].nunique()
    style: dict[str, Any] = {"limits": (0, count)}
    style["label"] = f"variants of {count} that are significant with the study's sign"
    for at in maps:
        agreement = verdict.agreement.isel(at).rename("agreement")
        if not agreement.any():
            continue
        if "pair" in agreement.dims:  # or the circle would draw pairs that no variant finds
            agreement = agreement.where(agreement > 0)
        for labels, figure in map_figures(verdict.name, agreement, canvas, **style):
            yield [*labels, "agreement"], figure


def _test_chapter(
    verdict: Verdict, multiverse: Multiverse, canvas: Canvas, output: OutputFolder
) -> Chapter:
    name, caption = f"{file_name(verdict.name)}.tsv", "Each variant and finding"
    said = sentences.answers(verdict, multiverse, _MOST_DESCRIBED)
    chapter = Chapter(verdict.name, "", said, section=ANSWERS)
    if verdict.table.empty:
        return chapter
    write_table(output, f"{VARIANTS}/{name}", verdict.table)
    measure = multiverse.study.measures.get(multiverse.study.tests[verdict.name].measure or "")
    canvas = canvas.for_pairs_of(measure, signed=False) if measure else canvas
    drawn = _figures(verdict, multiverse, canvas)
    return replace(
        chapter,
        description=f"A finding holds in a variant if it is {sentences.HOLDING}. The variants "
        "stand in the order of their settings. Choosing one by its p would make that p "
        "meaningless.",
        leading=save_figures(output, drawn, folder=f"{VARIANTS}/figures"),
        tables={caption: verdict.table.head(_MOST_ROWS).fillna({"peak": ""})},
        totals={caption: len(verdict.table)},
        links={caption: name},
    )


def _settings_table(multiverse: Multiverse, verdicts: list[Verdict]) -> pd.DataFrame:
    rows = []
    for variant in multiverse.variants:
        reasons = {x.untested[variant.name]: x.name for x in verdicts if variant.name in x.untested}
        fault = variant.fault or " ".join(f"{test}: {why}" for why, test in reasons.items())
        settings = {key: as_text(value) for key, value in variant.changes.items()}
        rows.append({"variant": int(variant.name)} | settings | {"not_run": fault})
    return pd.DataFrame(rows)


def _joint_table(verdicts: list[Verdict]) -> pd.DataFrame:
    columns = ["test", "term", "p", "rate_of_picking", "n_variants"]
    rows = [
        (x.name, label, joint.p, joint.rate_of_picking, x.table["variant"].nunique())
        for x in verdicts
        for label, joint in x.joint.items()
    ]
    return pd.DataFrame(rows, columns=columns)


def _faults(settings: pd.DataFrame) -> Iterator[str]:
    for why, rows in settings[settings["not_run"] != ""].groupby("not_run", sort=False):
        alike = rows.drop(columns=["variant", "not_run"]).astype(str)
        shared = [f"{key} = {x.iloc[0]}" for key, x in alike.items() if x.nunique() == 1]
        which = f"Variant{'s' if len(rows) > 1 else ''} {listing(rows['variant'], 30)}"
        yield f"{which}{f' ({listing(shared)})' if shared else ''} could not run. {why}"


def write_page(
    output: OutputFolder,
    multiverse: Multiverse,
    verdicts: list[Verdict],
    ranking: pd.DataFrame,
    canvas: Canvas,
    warnings: list[str],
) -> tuple[list[str], list[str]]:
    """Gives the findings in words, and what could not be run."""
    study, settings = multiverse.study, _settings_table(multiverse, verdicts)
    chapters = [_test_chapter(verdict, multiverse, canvas, output) for verdict in verdicts]
    _write_study_files(output, multiverse)
    write_table(output, f"{VARIANTS}/all/settings.tsv", settings)
    write_table(output, f"{VARIANTS}/all/joint.tsv", _joint_table(verdicts))
    if len(ranking):
        write_table(output, f"{VARIANTS}/all/solvers.tsv", ranking)
        chapters.append(solver_chapter(ranking, "all/solvers.tsv"))
    findings = [f"{chapter.title}: {text}" for chapter in chapters for text in chapter.findings]
    methods = sentences.methods_paragraph(multiverse, verdicts, ranked=bool(len(ranking)))
    methods += f"\n{sentences.REFERENCE}" if any(verdict.joint for verdict in verdicts) else ""
    with output.writing(f"{VARIANTS}/methods.txt") as path:
        path.write_text(methods.replace("\n", "\n\n") + "\n", "utf-8")
    chapters += [
        Chapter(
            "Variants", "", [], [], {"Settings": settings}, links={"Settings": "all/settings.tsv"}
        ),
        Chapter("Methods", methods, section=METHODS, files=["methods.txt"]),
    ]
    faults = list(_faults(settings))
    html = render_report(
        title=f"{study.report.title or 'Cortide report'}: other choices",
        simulated=study.report.simulated,
        summary=f"{counted(len(multiverse.variants), 'variant')} of the analysis.",
        failures=faults,
        warnings=warnings,
        chapters=chapters,
        settings=study.resolved(),
    )
    with output.writing(f"{VARIANTS}/report.html") as path:
        path.write_text(html, "utf-8")
    return findings, faults
