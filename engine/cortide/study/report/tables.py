"""The tables of the report: their leading rows, their units, and the files that hold the rest."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from cortide.outputs.document import Chapter
from cortide.study.results.layout import place_of
from cortide.study.results.leakage import MARKS
from cortide.study.results.ranking import strongest_rows
from cortide.study.results.reading import EFFECTS, KINDS, Results, settings_of_test
from cortide.study.results.tables import table_of
from cortide.wording import SERIES_UNITS
from cortide_atlases.parcellation import Atlas, mni_positions

_UNITS = dict.fromkeys([*"xyz", "target_x", "target_y", "target_z"], "MNI mm") | {
    f"{dim}{end}": unit for dim, unit in SERIES_UNITS.items() for end in ("", "_from", "_to")
}


def leading_rows(dataset: xr.Dataset, by: xr.DataArray, count: int, atlas: Atlas) -> pd.DataFrame:
    """The ``count`` rows in which ``by`` is largest. Sources get their position and parcel."""
    order = strongest_rows(by, count)
    rows = table_of(dataset, str(next(iter(dataset)))).iloc[order].reset_index(drop=True)
    if len(order) and (place := place_of(by)) in ("vertex", "point"):
        index = np.unravel_index(order, by.shape)[by.dims.index(place)]
        located = atlas.locate(mni_positions(by)[index])
        rows = rows.join(located[[name for name in located if name not in rows]])
    return rows


def tested_label(results: Results, test: str, quantity: str) -> str:
    """The quantity, with the measure's column if the test by default took another than value."""
    settings = settings_of_test(results, test)
    measure = results.measures.get(settings["measure"] or "")
    column = "value" if measure is None else measure.attrs.get("tested", "value")
    is_plain = column == "value" or settings.get("column") not in (None, column)
    return quantity if is_plain else f"{quantity} (column {column})"


def add_table(
    chapter: Chapter,
    caption: str,
    rows: pd.DataFrame,
    results: Results,
    source: str,
    units: Mapping[str, str] = {},
    total: int | None = None,
) -> None:
    """Add rows to a chapter, with a link to the file of ``source``, which has ``total`` rows."""
    marks = [name for name in MARKS if name in rows]
    after = next((name for name in ("p_corrected", "value") if name in rows), None)
    if marks and after:  # beside the values that they qualify, and not out of sight
        others = [name for name in rows if name not in marks]
        split = others.index(after) + 1
        rows = rows[[*others[:split], *marks, *others[split:]]]
    named = {name: f"{name} ({unit})" for name, unit in (_UNITS | dict(units)).items() if unit}
    chapter.tables[caption] = rows.rename(columns=named)
    chapter.totals[caption] = total or len(rows)
    files = {
        name: path for kind in (*KINDS, "tables") for name, path in results.manifest[kind].items()
    }
    files |= {name + EFFECTS: path for name, path in results.manifest["models"].items()}
    chapter.links[caption] = files[source].removesuffix(".nc") + ".tsv"
