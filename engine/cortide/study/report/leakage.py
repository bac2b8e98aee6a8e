"""What the report says about leakage."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from cortide.outputs.document import QUALITY_CHECKS, Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import LabelledFigures, save_figures
from cortide.study.report.canvas import Canvas
from cortide.study.results.leakage import LEAKAGE, MARKS, Leakage
from cortide_atlases.merging import JOINT, brief
from cortide_atlases.parcellation import parcel_coordinates

LEGEND = (
    "leakage_from names a stronger place whose leakage would explain the value. unresolved_from "
    "names a stronger one that the sensors cannot tell from it: the source may be in either."
)
_POOR_SHARE = 0.1  # under this median own share, the report suggests merging parcels
_CAPTION = "Each parcel, and the parcels that leak most into it"


def with_legend(chapter: Chapter) -> Chapter:
    """Add the legend of the leakage marks to a chapter, if any of its tables has them."""
    if not any(MARKS[0] in table for table in chapter.tables.values()):
        return chapter
    return replace(chapter, description=f"{chapter.description}\nIn the tables, {LEGEND}")


def marks_in_words(leakage_from: str, unresolved_from: str) -> str:
    """A sentence on a place's two marks, which name other places. It is empty if both are."""
    if leakage_from:
        return f"Leakage from {leakage_from} would explain that place."
    if unresolved_from:
        return f"The sensors cannot tell that place from {unresolved_from}, whose effect is larger."
    return ""


def shares_in_words(leakage: Leakage) -> list[str]:
    """A sentence for each parcel on where its signal comes from; empty if that is unknown."""
    sentences = []
    for row in leakage.table().to_dict("records"):
        others = ((row[f"from_{n}"], row[f"share_{n}"]) for n in (1, 2) if row.get(f"from_{n}"))
        rest = "".join(f", {share:.1%} from {brief(name)}" for name, share in others)
        sentence = f"Of this parcel's signal, {row['own_share']:.1%} is its own{rest}."
        sentences.append(sentence if row["own_share"] >= 0 else "")
    return sentences


def _own_share_figures(shares: pd.Series, borders: bool, canvas: Canvas) -> LabelledFigures:
    figure = canvas.draw(
        xr.DataArray(100 * shares.to_numpy(), parcel_coordinates(canvas.atlas), "parcel"),
        borders=borders,
        title="Each parcel's own share of its signal",
        label="own share, %",
        limits=(0, 100 * shares.max()),
        views=("lateral", "medial"),
        dpi=110,
    )
    yield ["quality", "leakage"], figure


def leakage_chapter(leakage: Leakage, canvas: Canvas, output: OutputFolder) -> Chapter:
    table = leakage.table()
    shares, is_merged = table["own_share"], table["parcel"].str.contains(JOINT, regex=False).any()
    finding = (
        f"Typically, {shares.median():.1%} of a parcel's estimated power comes from the parcel "
        f"itself, and the rest leaks in from elsewhere (median of {shares.count()} parcels)."
    )
    if shares.median() < _POOR_SHARE and not is_merged:
        finding += " Set head.merge = true to merge the parcels that these sensors cannot separate."
    return Chapter(
        "Leakage",
        "A parcel's own share is the part of its estimated power that would come from the parcel "
        "itself, if all sources were independent and equally strong. It follows from each "
        "subject's inverse and lead field, and is averaged over subjects.\n"
        f"In other tables, {LEGEND}",
        [finding],
        save_figures(output, _own_share_figures(shares, bool(is_merged), canvas)),
        {_CAPTION: table},
        section=QUALITY_CHECKS,
        links={_CAPTION: LEAKAGE},
    )
