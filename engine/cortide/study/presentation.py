"""Write a measure's group maps, peaks and figures, and its chapter of the report."""

from pathlib import Path

import pandas as pd
import xarray as xr

from cortide.study import figures
from cortide.study.chapters import measure_chapter
from cortide.study.layout import each_map, series_of, source_maps
from cortide.study.measures.base import Measure
from cortide.study.output_folder import OutputFolder, file_name
from cortide.study.report import Chapter
from cortide.study.results import ResultWriter, write_maps
from cortide.study.settings import Study
from cortide.study.truth import compare_with_truth, read_truth
from cortide.viz.film import Film
from cortide.viz.page import Page
from cortide_atlases.atlas import Atlas


def group_mean(measure: Measure, dataset: xr.Dataset) -> xr.Dataset:
    """Of the value, and of the columns on its scale."""
    return dataset[["value", *measure.references()]].map(measure.scale.mean)


def save_figures(output: OutputFolder, drawn: figures.Drawn) -> list[Path]:
    paths = []
    for labels, figure in drawn:
        ending = ".gif" if isinstance(figure, Film) else ".png"
        name = f"figures/{file_name(*labels)}{ending}"
        while name in output.written:  # a_b with c, and a with b_c
            name = f"{name.removesuffix(ending)}_{ending}"
        with output.writing(name) as path:
            figure.savefig(path, dpi=figure.dpi if isinstance(figure, Page) else figures.DPI)
        paths.append(output.path / name)
    return paths


def present_measure(
    name: str, study: Study, dataset: xr.Dataset, canvas: figures.Canvas, writer: ResultWriter
) -> list[Chapter]:
    measure, output = study.measures[name], writer.output
    mean = group_mean(measure, dataset)
    chapter = measure_chapter(name, measure, dataset, mean, canvas.atlas)
    chapter.figures = save_figures(
        output, figures.measure_figures(name, dataset, mean["value"], canvas)
    )
    chapter.figures += save_figures(output, figures.further_figures(name, measure, dataset, canvas))
    for part, table in measure.further_tables(dataset).items():
        writer.table("measures", name, part, table)
        chapter.tables[part.replace("_", " ").capitalize()] = table
    maps = source_maps(dataset)
    if maps is None or series_of(maps["value"]) or maps["value"].isnull().all():
        return [chapter]
    sources = group_mean(measure, maps)["value"]
    write_maps(output, f"measures/{file_name(name)}", sources)
    peaks = peak_table(sources, canvas.atlas)
    writer.table("measures", name, "peaks", peaks)
    chapter.tables["Peaks of the group's source maps (MNI mm)"] = peaks
    truth = read_truth(study.report.truth) if study.report.truth else {}
    check = Chapter(f"{name} against the truth", "The simulated sources, beside what was found.")
    for row in compare_with_truth(truth, dataset, measure.scale, canvas.atlas):
        stimulus = str(row["stimulus"])
        found = measure.scale.back(measure.scale.forward(sources).mean("condition"))
        title, label = f"Found: {name}, stimulus {stimulus}", dataset.attrs["quantity"]
        pair = {
            "truth": figures.truth_figure(stimulus, truth[stimulus], canvas),
            "found": canvas.draw(found.sel(stimulus=stimulus, drop=True), title=title, label=label),
        }
        check.figures += save_figures(output, (([name, k, stimulus], f) for k, f in pair.items()))
        check.findings.append(
            f"stimulus {stimulus} drives {row['true source']}; the map peaks in "
            f"{row['peak found in']}, {row['mm from its centre']} mm from the source's centre."
        )
    return [check, chapter] if check.findings else [chapter]


def peak_table(maps: xr.DataArray, atlas: Atlas) -> pd.DataFrame:
    tables = []
    for labels, values in each_map(maps):
        peaks = atlas.peaks(values, count=3)
        tables.append(peaks.assign(**labels)[[*labels, *peaks]])
    return pd.concat(tables, ignore_index=True)
