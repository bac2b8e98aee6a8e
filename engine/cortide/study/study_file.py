"""Read a study file, and check what can be checked without the recordings."""

import re
import tomllib
from pathlib import Path
from typing import Any

from cortide.recordings.channels import read_montage
from cortide.recordings.tables import read_text
from cortide.study.measures import MEASURES
from cortide.study.measures.base import Measure
from cortide.study.sections import parse
from cortide.study.settings import Study
from cortide_atlases.atlas import load_atlas
from cortide_atlases.errors import InputError, check_choice, naming, suggestion

_TOML_HINTS = (
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"[\u00a0\u200b]", "It holds an invisible character, such as a no-break space. Retype it."),
    (r"\\", "Write paths with / rather than with backslashes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*([A-Za-z./]|0\d)", 'Put text in quotes, as in method = "lcmv".'),
    (r"^\s*\[recordings\]", "Write [[recordings]], with double brackets."),
    (r"^[^=\[]*$", "Write a setting as key = value, and start a comment with #."),
)


def read_study(path: Path) -> Study:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the study file, such as {path / 'study.toml'}.")
    given, folder = _read_toml(path), path.absolute().parent
    if isinstance(given.get("measures"), dict):
        given["measures"] = {
            name: _measure(name, table, folder) for name, table in given["measures"].items()
        }
    study = parse(Study, given, "", folder)
    with naming("head.atlas"):
        load_atlas(study.head.atlas)
    if study.preprocess.montage is not None:
        with naming("preprocess.montage"):
            read_montage(study.preprocess.montage)
    names = [*study.measures, *study.components, *study.contrasts, *study.anovas, *study.models]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'"{twice[0]}" names two measures or tests. Give each its own name.')
    _check_pass_band(study)
    return study


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        hints = (hint for pattern, hint in _TOML_HINTS if line and re.search(pattern, line))
        hint = next(hints, "Check its quotes and brackets, and that nothing is set twice.")
        raise InputError(f"{path} is not valid TOML: {error}.\n  {line}\n{hint}") from error


def _measure(name: str, table: Any, folder: Path) -> Measure:
    if not isinstance(table, dict):
        raise InputError("Each measure needs a table with a name, such as [measures.alpha].")
    if "kind" not in table:
        raise InputError(f"measures.{name}.kind is missing. {suggestion('', MEASURES)}")
    check_choice(f"measures.{name}.kind", table["kind"], MEASURES)
    return parse(MEASURES[table["kind"]], table, f"measures.{name}", folder)


def _check_pass_band(study: Study) -> None:
    low, high = study.preprocess.band or (0, float("inf"))
    wanted = {f"measures.{name}": m.frequencies() for name, m in study.computed.items()}
    for name, frequencies in (wanted | {"inverse.band": study.inverse.band or ()}).items():
        for frequency in frequencies:
            if not low <= frequency <= high:
                raise InputError(
                    f"{name} reaches {frequency:g} Hz, but preprocess.band keeps only {low:g} to "
                    f"{high:g} Hz. Widen that band, or choose other frequencies."
                )
