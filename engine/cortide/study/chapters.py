"""What the report says about each measure and contrast."""

import pandas as pd
import xarray as xr

from cortide.study.layout import each_map, place_of, table_of
from cortide.study.measures.base import Measure
from cortide.study.report import Chapter
from cortide.study.settings import Contrast

_LEADING = 10
_PLACE_COLUMNS = ("hemisphere", "parcel", "vertex", "channel")


def place_name(row: pd.Series) -> str:
    named = (f"vertex {row[c]}" if c == "vertex" else row[c] for c in _PLACE_COLUMNS if c in row)
    return " ".join(named)


def measure_chapter(name: str, measure: Measure, dataset: xr.Dataset, mean: xr.Dataset) -> Chapter:
    quantity, counts = dataset.attrs["quantity"], dataset["n_windows"]
    fewest, most = int(counts.min()), int(counts.max())
    chapter = Chapter(
        name,
        f"{quantity[0].upper()}{quantity[1:]}, from {fewest}{f' to {most}' * (most > fewest)} "
        f"windows a subject and condition. Subjects are averaged on {measure.scale.name}.",
    )
    for labels, _ in each_map(mean["value"]):
        rows = table_of(mean.sel(labels, drop=True), "value").nlargest(_LEADING, "value")
        which, top = ", ".join(f"{dim} {label}" for dim, label in labels.items()), rows.iloc[0]
        chapter.findings.append(f"{which}: highest at {place_name(top)} ({top['value']:.3g}).")
        chapter.tables[f"Highest values: {which}"] = rows
    return chapter


def contrast_chapter(name: str, contrast: Contrast, result: xr.Dataset) -> Chapter:
    facts, rows = result.attrs, table_of(result, "effect").dropna(subset="t")
    rows = rows.loc[rows["t"].abs().sort_values(ascending=False).index]
    chapter = Chapter(
        name,
        f"{contrast.measure}: {contrast.a} minus {contrast.b}, on {facts['scale']}, in "
        f"{facts['n_subjects']} subjects. Sign-flip test ({contrast.tail}) with "
        f"{'all' if facts['exact'] else 'random'} {facts['n_permutations']:,} permutations; "
        f"correction: {contrast.correction}.",
    )
    count = int((rows["p_corrected"] <= contrast.alpha).sum())
    finding = f"{count} of {len(rows)} tests have corrected p ≤ {contrast.alpha:g}."
    if count and place_of(result):
        top = rows[rows["p_corrected"] <= contrast.alpha].iloc[0]
        finding += f" The largest t is {top['t']:.2f}, at {place_name(top)}."
    chapter.findings.append(finding)
    chapter.tables["Largest t values"] = rows.head(3 * _LEADING)
    return chapter
