"""Tables as tab-separated text."""

from pathlib import Path
from typing import Any

import pandas as pd

from cortide.outputs.folder import OutputFolder


def write_table(output: OutputFolder, name: str, table: pd.DataFrame) -> None:
    with output.writing(name) as path:
        append_rows(path, table)


def append_rows(path: Path, table: pd.DataFrame) -> None:
    """With the header, if the file is new."""
    table = table.copy()
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            # A spreadsheet would run such a label as a formula.
            risky = [x for x in table[column].dropna().unique() if str(x)[:1] in tuple("=+-@")]
            table[column] = table[column].replace({x: f"'{x}" for x in risky if not _is_number(x)})
    style: dict[str, Any] = {"sep": "\t", "index": False, "na_rep": "n/a", "lineterminator": "\n"}
    table.to_csv(path, mode="a", header=not path.exists(), **style)


def _is_number(text: str) -> bool:
    return str(text)[1:].replace(".", "", 1).isdigit() and str(text)[0] in "+-"
