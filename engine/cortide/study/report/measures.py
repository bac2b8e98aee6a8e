"""What the report says about each measure."""

import numpy as np
import pandas as pd
import xarray as xr

from cortide.outputs.document import Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import save_figures
from cortide.outputs.wording import with_unit
from cortide.study.measures.base import Measure
from cortide.study.report import columns, figures
from cortide.study.report.answers import where_in_words
from cortide.study.report.canvas import Canvas
from cortide.study.report.figures import peak_moment, title_of
from cortide.study.report.leakage import with_legend
from cortide.study.report.tables import add_table, leading_rows
from cortide.study.results.layout import each_map, place_names, place_of, series_of
from cortide.study.results.ranking import strongest_rows
from cortide.study.results.reading import Results, tables_beside
from cortide.study.results.streaming import by_subject
from cortide.study.results.tables import measure_table

_LEADING, _LEADING_BY_SUBJECT = 10, 6


def _by_subject(values: xr.DataArray, mean: xr.DataArray, measure: Measure) -> pd.DataFrame:
    """A row a subject and a column a place, where the group's map peaks in time and frequency."""
    at, place = peak_moment(mean), str(place_of(mean))
    order = np.argsort(-abs(mean.isel(at)).fillna(-1).values, kind="stable")[:_LEADING_BY_SUBJECT]
    leading_places = by_subject(values.isel(at), lambda part: part.isel({place: order}))
    chosen = measure.scale.mean(leading_places.rename(subject="row"))
    table = pd.DataFrame(chosen.transpose("row", place).values, columns=place_names(chosen))
    table.insert(0, "subject", values["subject"].values, allow_duplicates=True)
    return table


def _basis(values: xr.DataArray, mean: xr.DataArray, measure: Measure) -> str:
    """How many subjects have a value where the group's is largest, unless all do."""
    at_peak = values.isel(abs(mean).argmax(...)) if mean.dims else values
    at_peak = measure.scale.forward(at_peak.compute())  # a power of 0 has no log
    having = int(at_peak.notnull().any([d for d in at_peak.dims if d != "subject"]).sum())
    total = values.sizes["subject"]
    return f", from {having} of {total} subjects" * (having < total)


def _described(
    name: str,
    measure: Measure,
    dataset: xr.Dataset,
    mean: xr.Dataset,
    results: Results,
    canvas: Canvas,
) -> Chapter:
    quantity, counts = dataset.attrs["quantity"], dataset["n_windows"]
    units = {"value": quantity}
    fewest, most = int(counts.min()), int(counts.max())
    chapter = Chapter(
        name,
        f"{quantity[0].upper()}{quantity[1:]}, from {fewest}{f' to {most}' * (most > fewest)} "
        f"windows a subject and condition. Subjects are averaged on {measure.scale.name}."
        + "".join(f" {text}" for text in measure.cautions()),
    )
    for labels, values in each_map(mean["value"]):
        which = title_of("", labels).lstrip(", ")
        basis = _basis(dataset["value"].sel(labels), values, measure)
        if values.dims:
            shown = mean.sel(labels, drop=True)
            if canvas.leakage and measure.leaks and place_of(values) in ("parcel", "pair"):
                sizes, rank = measure.scale.size(values), min(_LEADING, int(values.count()))
                wanted = abs(values) >= np.sort(abs(values).fillna(0), axis=None)[-rank]
                shown = shown.assign(canvas.leakage.marks(sizes, wanted, measure.backwards))
            rows = leading_rows(shown, abs(values), _LEADING, canvas.atlas)
            where = where_in_words(values, strongest_rows(abs(values), 1)[0], canvas.atlas)
            largest = with_unit(rows["value"][0], quantity)
            chapter.findings.append(f"{which}: largest at {where} ({largest}){basis}.")
            add_table(chapter, f"Largest values: {which}", rows, results, name, units)
            if place_of(values) and dataset.sizes["subject"] > 1:
                own = _by_subject(dataset["value"].sel(labels, drop=True), values, measure)
                add_table(
                    chapter, f"Each subject at the leading places: {which}", own, results, name
                )
        else:
            chapter.findings.append(f"{which}: {with_unit(values.item(), quantity)}{basis}.")
    if "reason" in dataset and chapter.findings:
        empty = (
            own for own in mean["condition"] if mean["value"].sel(condition=own).isnull().all()
        )
        chapter.findings += [f"condition {own.item()}: no value for any subject." for own in empty]
    if not chapter.findings:
        chapter.findings.append("no value for any subject.")
    if not place_of(mean) and not series_of(mean):
        add_table(chapter, "Each subject", measure_table(dataset).head(400), results, name, units)
    return chapter


def measure_chapter(
    name: str, measure: Measure, results: Results, canvas: Canvas, output: OutputFolder
) -> Chapter:
    dataset = results.measures[name]
    dataset = dataset.assign(value=dataset[measure.tested_column])
    mean = dataset[["value", *measure.references()]].map(measure.scale.mean)
    chapter = _described(name, measure, dataset, mean, results, canvas)
    chapter.findings += [f"Caution: {text}" for text in results.manifest["cautions"].get(name, ())]
    canvas = canvas.for_pairs_of(measure)
    chapter.figures = [
        *save_figures(output, figures.measure_figures(name, dataset, mean["value"], canvas)),
        *save_figures(output, columns.further_figures(name, dataset, canvas)),
    ]
    for part, table in tables_beside(results, name).items():
        caption = "Peaks of the group's source maps" if part == "peaks" else part
        caption = caption[0].upper() + caption[1:].replace("_", " ")
        add_table(
            chapter, caption, table, results, f"{name}.{part}", {"value": dataset.attrs["quantity"]}
        )
    return with_legend(chapter)
