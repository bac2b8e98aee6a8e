"""What the report says about reliability."""

import pandas as pd

from cortide.outputs.document import QUALITY_CHECKS, Chapter
from cortide.stats.reliability import median
from cortide.study.results.places import RELIABILITY
from cortide.study.results.reading import Results

_CAPTION = "Each measure and condition"
_DESCRIPTION = (
    "Each measure was computed again from the first and the second half of each subject's data. "
    "split_half is the correlation of the two maps over places, in the median subject. A shared "
    "head and leakage make any map repeat, so shared is the same with other people's halves, and "
    "above_shared is how much of the way from that to 1 a person's own halves go. icc is how well "
    "the halves agree on the differences between subjects, at the median place; icc_whole is what "
    "that implies for all the data. A test between groups rests on that one."
)


def _in_words(rows: pd.DataFrame) -> str:
    split_half, shared, icc = (median(rows[name]) for name in ("split_half", "shared", "icc_whole"))
    said = [f"its halves' maps agree at r = {split_half:.2f}"] if pd.notna(split_half) else []
    said += [f"other people's at {shared:.2f}"] if pd.notna(shared) else []
    said += (
        [f"differences between subjects have a reliability of {icc:.2f}"] if pd.notna(icc) else []
    )
    return "; ".join(said)


def reliability_chapter(results: Results) -> list[Chapter]:
    """None if no measure has any."""
    text = dict.fromkeys(("measure", "condition", "labels", "reason"), str)
    table = pd.read_csv(
        results.folder / RELIABILITY, sep="\t", dtype=text, keep_default_na=False, na_values="n/a"
    )
    known = table.dropna(subset=["split_half", "icc"], how="all")
    findings = [
        f"for {name}, {_in_words(rows)}." for name, rows in known.groupby("measure", sort=False)
    ]
    tables, links = {_CAPTION: table}, {_CAPTION: RELIABILITY}
    chapter = Chapter(
        "Reliability", _DESCRIPTION, findings, [], tables, section=QUALITY_CHECKS, links=links
    )
    return [chapter] if findings else []
