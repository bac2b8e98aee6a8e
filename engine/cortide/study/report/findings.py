"""Findings in sentences that can go into a paper, and their regions as a figure."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.findings.regions import CONFIDENCE
from cortide.outputs.document import Chapter
from cortide.outputs.pictures import LabelledFigures
from cortide.study.report.canvas import Canvas
from cortide.study.report.figures import labels_in_words, title_of
from cortide.study.report.tables import add_table
from cortide.study.results.findings import (
    FINDINGS,
    NO_PARCEL,
    TARGET,
    TEST_ROW,
    ends_of,
    region_parcels,
)
from cortide.study.results.layout import SERIES, place_of, series_of
from cortide.study.results.reading import Results
from cortide.wording import capital, counted, joined, rounded
from cortide_atlases.merging import brief
from cortide_atlases.parcellation import Atlas, mni_positions, parcel_coordinates
from cortide_atlases.plain_names import parcel_in_words, side_in_words

Finding = dict[str, Any]
MOST_DESCRIBED = 3  # findings of a result
_MOST_NAMED = 6  # parcels of a region
_MOST_FIGURES = 2
_VAGUE_MM = 65  # a ball of this radius holds about a third of the cortex
_WITH_CONFIDENCE = f"with {CONFIDENCE:.0%} confidence"
_OTHER_SIDE = {"lh": "rh", "rh": "lh", "contra": "ipsi", "ipsi": "contra"}
_PLURALS = {"stimulus": "stimuli"}


def label_columns(table: pd.DataFrame) -> list[str]:
    """The columns, such as condition or band, that say which map a finding is in."""
    return list(table)[: list(table).index("hemisphere")]


def in_map(table: pd.DataFrame, labels: dict[str, Any]) -> pd.DataFrame:
    """The findings in the map that has these labels."""
    return table[(table[list(labels)] == pd.Series(labels, dtype=object)).all(axis=1)]


def _area(finding: Finding, end: str = "") -> str:
    side = side_in_words(finding[f"{end}hemisphere"])
    return " ".join(filter(None, [side, finding[f"{end}area"]]))


def place_in_words(finding: Finding, *, directed: bool = False) -> str:
    """Such as "in right visual cortex"."""
    if len(ends_of(finding)) == 1:
        if finding["wide"]:
            return f"over much of the brain, and most in {_area(finding)}"
        return f"{'somewhere around' if _is_vague(finding) else 'in'} {_area(finding)}"
    wide = "for many of the brain's pairs, and most " if finding["wide"] else ""
    first, second = _area(finding), _area(finding, TARGET)
    if first == second:
        return f"{wide}for a link within {first}"
    if directed:
        return f"{wide}for the link from {first} to {second}"
    return f"{wide}for the link between {first} and {second}"


def _is_vague(finding: Finding, end: str = "") -> bool:
    return finding[f"{end}radius_mm"] > _VAGUE_MM


def sign_in_words(finding: Finding) -> str:
    """A sentence, for a measure of pairs whose sign says which end leads."""
    seed, target = (
        _parcel(f"{finding[f'{end}hemisphere']} {finding[f'{end}parcel']}", "")
        for end in ends_of(finding)
    )
    return f"The measure is positive if {seed} leads, and negative if {target} does."


def _parcel(name: str, hemisphere: str) -> str:
    """A parcel such as "lh V1" in words. Its side is left out if that is ``hemisphere``."""
    if name == NO_PARCEL:
        return "tissue outside the atlas"
    side, _, parcel = name.partition(" ")
    short = parcel_in_words(brief(parcel))
    words = f"{side_in_words(side)} {short}".strip() if side != hemisphere else short
    return f"the {words.replace(' near ', ' area near ')}" if " near " in short else words


def _peak(finding: Finding, end: str = "") -> str:
    mni = "MNI {}, {}, {} mm".format(*(round(finding[end + axis]) for axis in "xyz"))
    side, parcel = finding[f"{end}hemisphere"], finding[f"{end}parcel"]
    return f"in {_parcel(f'{side} {parcel}', side)} ({mni})" if parcel else f"at {mni}"


def _region(finding: Finding, end: str = "") -> str:
    """The confidence region in words: its likeliest parcels, and its radius."""
    parcels, side = region_parcels(finding, end), finding[f"{end}hemisphere"]
    reach = f"within {finding[f'{end}radius_mm']:.0f} mm of "
    reach += "the peak" if len(ends_of(finding)) == 1 else "that end"
    if _is_vague(finding, end):
        return f"one of {counted(len(parcels), 'parcel')}, {reach}, which hardly locates it"
    parcels.sort(key=lambda name: name != f"{side} {finding[f'{end}parcel']}")
    is_one_sided = all(name.startswith(side) for name in parcels[:_MOST_NAMED])
    names = [_parcel(name, side if is_one_sided else "") for name in parcels]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"one of {len(names) - _MOST_NAMED + 1} further parcels"]
    # The sentence names the peak's side, which a reader would take for the source's.
    if _OTHER_SIDE.get(side) in {name.partition(" ")[0] for name in parcels}:
        reach += " and possibly in the other hemisphere"
    return f"{joined(names, 'or')}, {reach}"


def _moment(finding: Finding, extent: str) -> str:
    """The time and frequency of the peak, and the span over which the effect is ``extent``."""
    peaks, spans = [], []
    for dim in (dim for dim in SERIES if dim in finding):
        factor, unit = (1000, "ms") if dim == "time" else (1, "Hz")
        peak, low, high = (rounded(factor * finding[dim + end], 4) for end in ("", "_from", "_to"))
        peaks.append(f"{peak} {unit}")
        if low != high:
            spans.append(f"from {low} to {high} {unit}")
    span = f" ({extent} {joined(spans)})" if spans else ""
    return f" at {joined(peaks)}{span}" if peaks else ""


def location(finding: Finding, extent: str, *, is_tested: bool = True) -> str:
    """A clause on the peak, and on where the source may be.

    ``extent`` says what holds over its span of time and frequency, such as "significant".
    """
    moment = _moment(finding, extent)
    if len(ends_of(finding)) == 2:
        peak = (
            f"the strongest pair{moment} had its ends {_peak(finding)} and {_peak(finding, TARGET)}"
        )
        if finding["wide"]:
            return f"{peak}, but no single link explains so many pairs"
        regions = (
            f"one source lies in {_region(finding)}, and the other in {_region(finding, TARGET)}"
        )
        return f"{peak}; {_WITH_CONFIDENCE} each, {regions}"
    peak = f"the peak was {_peak(finding)}{moment}"
    if finding["wide"]:
        count = counted(len(region_parcels(finding)), "parcel")
        return f"{peak}, but the effect extends over {count}, which is too wide for a single source"
    source = "the source lies" if is_tested else "a source that makes this peak lies"
    return f"{peak}; {_WITH_CONFIDENCE}, {source} in {_region(finding)}"


def for_map(finding: Finding, columns: list[str]) -> str:
    """As in " for condition open", or nothing without columns."""
    labels = {name: finding[name] for name in columns}
    return f" for {labels_in_words(labels)}" if labels else ""


def _reversal(table: pd.DataFrame, columns: list[str]) -> str:
    """A clause for when the maps' leading effects differ in sign, or nothing."""
    varying = [name for name in columns if table[name].nunique() > 1]
    if not varying or np.sign(table.groupby(varying)["effect"].first()).nunique() < 2:
        return ""
    nouns = (_PLURALS.get(name, f"{name}s") for name in varying)
    return f", and the effect reversed between the {joined(nouns)}"


def tested_findings(
    verdict: str,
    counts: str,
    table: pd.DataFrame,
    columns: list[str],
    size_of: Callable[[Finding], str],
    *,
    extent: str,
    backwards: int,
) -> str:
    """The sentences on a test's leading findings.

    The ``verdict`` is such as "Power differed between a and b". ``columns`` tell the maps of one
    family apart, and ``size_of`` gives a clause such as "it was higher by 20% (p = 0.01)".
    """
    findings = table.head(MOST_DESCRIBED).to_dict("records")
    places = [
        place_in_words(finding, directed=not backwards) + for_map(finding, columns)
        for finding in findings
    ]
    sentences = [
        f"{verdict} {joined(dict.fromkeys(places))}{_reversal(table, columns)} ({counts})."
    ]
    for place, finding in zip(places, findings, strict=True):
        clause = location(finding, extent)
        if len(findings) > 1:
            clause = f"{place.rpartition(', and most ')[2]}, {clause}"
        sentences += [f"{capital(clause)}.", f"{_where_tested(finding)}, {size_of(finding)}."]
        if backwards < 0:
            sentences.append(sign_in_words(finding))
    if n_further := len(table) - len(findings):
        sentences.append(f"The table of findings has {n_further} more.")
    return " ".join(sentences)


def peak_beyond_tested(table: pd.DataFrame, columns: list[str], extent: str) -> str:
    """The sentences that follow the answer of a test of chosen places."""
    first = table.iloc[0].to_dict()
    return (
        "That need not be where the effect comes from. Among all places, the effect"
        f"{for_map(first, columns)} was largest {place_in_words(first)}: "
        f"{location(first, extent)}."
    )


def _where_tested(finding: Finding) -> str:
    tested, side = finding["tested_at"], finding["hemisphere"]
    is_parcel = " vertex " not in tested and not tested.endswith(" mm")
    if len(ends_of(finding)) == 2 or tested == f"{side} {finding['parcel']}":
        return "There"
    nearest = "the significant place nearest to the peak"
    return f"In {_parcel(tested, side)}, {nearest}" if is_parcel else f"At {nearest}"


def add_findings(
    chapter: Chapter, table: pd.DataFrame, results: Results, name: str, unit: str
) -> None:
    if len(table):
        shown = table.drop(columns=TEST_ROW, errors="ignore").dropna(axis=1, how="all")
        add_table(chapter, "Findings", shown, results, f"{name}.{FINDINGS}", {"effect": unit})


def region_figures(
    name: str,
    values: xr.DataArray,
    table: pd.DataFrame,
    canvas: Canvas,
    *,
    is_partial: bool = False,
    significant: xr.DataArray | None = None,
    meaning: str = "",
    **style: Any,
) -> LabelledFigures:
    """Draw the leading maps at the moment of their largest finding, with the regions outlined.

    A map of pairs, or one that ``is_partial``, could not show the regions, so they are filled with
    their effects instead.
    """
    columns = label_columns(table)
    leading = table.drop_duplicates(columns) if columns else table.head(1)
    for first in leading.head(_MOST_FIGURES).to_dict("records"):
        labels = {column: first[column] for column in columns}
        moment = {dim: first[dim] for dim in series_of(values)}
        findings = in_map(table, labels | moment).to_dict("records")
        shown = values.sel(labels | moment, drop=True)
        passed = None if significant is None else significant.sel(labels | moment).values
        if is_partial or "pair" in shown.dims:
            shown, passed = _filled_regions(findings, canvas.atlas), None
        inside = np.any([_inside(shown, finding, canvas.atlas) for finding in findings], axis=0)
        title = f"{title_of(name, labels | moment)}: where the sources may lie"
        outlined = f"{CONFIDENCE:.0%} confidence regions"
        if any(finding["wide"] for finding in findings):
            title, outlined = title_of(name, labels | moment), "where the effect extends"
        figure = canvas.draw(shown, passed, meaning, (inside, outlined), title=title, **style)
        yield [name, *map(str, labels.values()), "regions"], figure


def _filled_regions(findings: list[Finding], atlas: Atlas) -> xr.DataArray:
    """A parcel map with each finding's effect throughout its region, or a link's two regions."""
    values = xr.DataArray(np.full(len(atlas.parcels), np.nan), parcel_coordinates(atlas), "parcel")
    for finding in reversed(findings):
        values[_inside(values, finding, atlas)] = finding["effect"]
    return values


def _inside(values: xr.DataArray, finding: Finding, atlas: Atlas) -> np.ndarray:
    """A mask of the map's places that lie in the finding's confidence region."""
    wanted = [name for end in ends_of(finding) for name in region_parcels(finding, end)]
    if place_of(values) == "parcel":
        return np.isin(
            values["hemisphere"].values.astype(object) + " " + values["parcel"].values, wanted
        )
    positions = mni_positions(values)
    if place_of(values) == "point" and not finding["wide"]:  # parcels may not fill a volume
        peak = [finding[axis] for axis in "xyz"]
        return np.linalg.norm(positions - peak, axis=1) <= finding["radius_mm"]
    names = atlas.parcels.hemisphere + " " + atlas.parcels.parcel
    return np.append(names.isin(wanted), False)[atlas.labels_of(values)]
