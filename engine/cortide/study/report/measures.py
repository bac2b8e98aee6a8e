"""What the report says about each measure."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.solvers import solver_of
from cortide.outputs.document import Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import save_figures
from cortide.study.measures.base import Measure
from cortide.study.report import columns, figures
from cortide.study.report.answers import where_in_words
from cortide.study.report.canvas import Canvas
from cortide.study.report.figures import peak_moment, title_of
from cortide.study.report.findings import (
    MOST_DESCRIBED,
    add_findings,
    in_map,
    location,
    place_in_words,
    region_figures,
    sign_in_words,
)
from cortide.study.report.leakage import with_legend
from cortide.study.report.tables import add_table, leading_rows
from cortide.study.results.findings import FINDINGS, findings_of, fixed_map_file
from cortide.study.results.layout import each_map, place_names, place_of, series_of
from cortide.study.results.ranking import strongest_rows
from cortide.study.results.reading import Results, open_result, tables_beside
from cortide.study.results.scales import measure_label
from cortide.study.results.streaming import by_subject
from cortide.study.results.tables import measure_table
from cortide.study.settings.inverses import FIXED_METHOD
from cortide.study.settings.study import Study
from cortide.wording import capital, for_sensors, joined, with_unit

_LEADING, _LEADING_BY_SUBJECT, _MOST_ROWS = 10, 6, 400
_THROUGH_FIXED = f"through {solver_of(FIXED_METHOD).name}"
_WHY_FIXED = (
    " Without a contrast, a beamformer's map of power does not peak at the sources. So the "
    f"findings are of the same data {_THROUGH_FIXED}, and the tables keep the beamformer's."
)
_UNSOUND = (
    "Without a contrast, a beamformer's map of power does not peak at the sources. To locate them, "
    f'give this measure inverse = {{ method = "{FIXED_METHOD}" }}.'
)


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


def _located(findings: pd.DataFrame, measure: Measure, quantity: str, basis: str) -> str:
    """Without a ``quantity``, the findings are of the map through the fixed filter."""
    first, *others = findings.head(MOST_DESCRIBED).to_dict("records")
    place = partial(place_in_words, directed=not measure.backwards)
    size = with_unit(first["effect"], quantity) if quantity else _THROUGH_FIXED
    how = "high" if first["wide"] else "largest"
    can_fall = measure.backwards >= 0 and not measure.has_polarity  # or a sign is a direction
    if first["effect"] < 0 and can_fall:
        how = "negative" if first["wide"] else "most negative"
    said = [
        f"{how} {place(first)} ({size}){basis}.",
        f"{capital(location(first, 'over half as high', is_tested=False))}.",
        *([sign_in_words(first)] if measure.backwards < 0 else []),
    ]
    for verb, is_negative in (("peaked", False), ("fell", True)):
        alike = (x for x in others if (x["effect"] < 0 and can_fall) == is_negative)
        if places := [words for words in dict.fromkeys(map(place, alike)) if words != place(first)]:
            said.append(f"It also {verb} {joined(places)}.")
    return " ".join(said)


def _described(
    name: str,
    measure: Measure,
    dataset: xr.Dataset,
    mean: xr.Dataset,
    results: Results,
    canvas: Canvas,
    *,
    through_fixed: bool,
) -> Chapter:
    quantity, counts = dataset.attrs["quantity"], dataset["n_windows"]
    column = measure.tested_column
    units = {"value": quantity, column: quantity}
    fewest, most = int(counts.min()), int(counts.max())
    chapter = Chapter(
        name,
        f"{quantity[0].upper()}{quantity[1:]}, from {fewest}{f' to {most}' * (most > fewest)} "
        f"windows a subject and condition. Subjects are averaged on {measure.scale.name}."
        + "".join(f" {text}" for text in measure.cautions()),
    )
    findings = findings_of(results, name)
    if findings is not None:
        unit = "through the fixed filter" if through_fixed else quantity
        add_findings(chapter, findings, results, name, unit)
    for labels, values in each_map(mean["value"]):
        which = title_of("", labels).lstrip(", ")
        basis = _basis(dataset["value"].sel(labels), values, measure)
        if values.dims:
            shown = mean.sel(labels, drop=True)
            strength = values - values.min() if measure.is_noise_below_zero else abs(values)
            if canvas.leakage and measure.leaks and place_of(values) in ("parcel", "pair"):
                sizes, rank = measure.scale.size(values), min(_LEADING, int(values.count()))
                wanted = strength >= np.sort(strength.fillna(0), axis=None)[-rank]
                shown = shown.assign(canvas.leakage.marks(sizes, wanted, measure.backwards))
            rows = leading_rows(shown, strength, _LEADING, canvas.atlas)
            where = where_in_words(values, strongest_rows(strength, 1)[0], canvas.atlas)
            kind = canvas.layout(rows["channel"][:1])[0][0] if "channel" in rows else ""
            largest = with_unit(rows["value"][0], for_sensors(quantity, kind))
            said = f"largest at {where} ({largest}){basis}."
            if findings is not None and len(found := in_map(findings, labels)):
                said = _located(found, measure, "" if through_fixed else quantity, basis)
            elif findings is not None and measure.is_ongoing_power:
                said += f" {_UNSOUND}"
            chapter.findings.append(f"{which}: {said}")
            rows, total = rows.rename(columns={"value": column}), int(values.count())
            add_table(chapter, f"Largest values: {which}", rows, results, name, units, total)
            if place_of(values) and dataset.sizes["subject"] > 1:
                own = _by_subject(dataset["value"].sel(labels, drop=True), values, measure)
                whose = "Each subject" if column == "value" else f"Each subject's {column}"
                add_table(chapter, f"{whose} at the leading places: {which}", own, results, name)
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
        rows = measure_table(results.measures[name])
        add_table(chapter, "Each subject", rows.head(_MOST_ROWS), results, name, units, len(rows))
    return chapter


def measure_chapter(
    name: str, study: Study, results: Results, canvas: Canvas, output: OutputFolder
) -> Chapter:
    measure, dataset = study.measures[name], results.measures[name]
    through_fixed = name in study.with_fixed_maps and (output.path / fixed_map_file(name)).exists()
    dataset = dataset.assign(value=dataset[measure.tested_column])
    mean = dataset[["value", *measure.references()]].map(measure.scale.mean)
    chapter = _described(name, measure, dataset, mean, results, canvas, through_fixed=through_fixed)
    chapter.description += _WHY_FIXED if through_fixed else ""
    chapter.findings += [f"Caution: {text}" for text in results.manifest["cautions"].get(name, ())]
    canvas = canvas.for_pairs_of(measure)
    located, label = mean["value"], measure_label(dataset)
    if through_fixed:
        located = open_result(output.path / fixed_map_file(name))["value"]
        label = f"power {_THROUGH_FIXED}, a.u."
    if (findings := findings_of(results, name)) is not None:
        drawn = region_figures(
            name, located, findings, canvas if study.tests else canvas.leading, label=label
        )
        chapter.figures = save_figures(output, drawn)
    chapter.figures += [
        *save_figures(
            output,
            figures.measure_figures(name, dataset, mean["value"], canvas, measure.subtractions()),
        ),
        *save_figures(output, columns.further_figures(name, dataset, canvas)),
    ]
    for part, table in tables_beside(results, name).items():
        if part == FINDINGS:
            continue
        caption = "Peaks of the group's source maps" if part == "peaks" else part
        caption = caption[0].upper() + caption[1:].replace("_", " ")
        add_table(
            chapter,
            caption,
            table.head(_MOST_ROWS),
            results,
            f"{name}.{part}",
            {"value": dataset.attrs["quantity"]},
            len(table),
        )
    return with_legend(chapter)
