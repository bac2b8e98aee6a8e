"""Read a study file, and check what can be checked without the recordings."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cortide.recordings.montages import read_montage
from cortide.sections import SettingsError, parse
from cortide.study.measures import MEASURES
from cortide.study.measures.base import Measure
from cortide.study.measures.power import Power
from cortide.study.settings.inverses import with_own_keys
from cortide.study.settings.sources import InverseSettings
from cortide.study.settings.study import Study
from cortide_atlases.atlas import load_atlas
from cortide_runtime.errors import InputError, check_choice, naming, suggestion
from cortide_runtime.tables import read_text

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
    given, folder = read_toml(path), path.absolute().parent.resolve()  # one spelling, for the keys
    problems: list[str] = []
    if isinstance(given.get("measures"), dict):
        for name, table in given["measures"].items():
            given["measures"][name] = Power(
                kind="power"
            )  # so that the other tables are checked too
            with _gathering(problems):
                given["measures"][name] = _measure(name, table, folder)
    with _gathering(problems):
        study = parse(Study, given, "", folder)
        for name, changes in study.overrides.items():
            study.set_override(name, _overridden(given, changes, f"overrides.{name}", folder))
        for each in (study, *map(study.for_subject, study.overrides)):
            _check_own_inverses(each, folder)
    if problems:
        raise SettingsError(problems)
    with naming("head.atlas"):
        load_atlas(study.head.atlas)
    if study.preprocess.montage is not None:
        with naming("preprocess.montage"):
            read_montage(study.preprocess.montage)
    names = [*study.measures, *study.components, *study.contrasts, *study.anovas, *study.models]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'"{twice[0]}" names two measures or tests. Give each its own name.')
    _check_pass_band(study)
    for name in study.overrides:
        with naming(f"overrides.{name}"):
            _check_pass_band(overridden := study.for_subject(name))
            if overridden.preprocess.montage is not None:
                read_montage(overridden.preprocess.montage)
    return study


@contextmanager
def _gathering(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems if isinstance(error, SettingsError) else [str(error)]


def _overridden(given: dict[str, Any], changes: dict[str, dict], where: str, folder: Path) -> Study:
    for section in changes:
        check_choice(
            f"A table of {where}", section, ("preprocess", "ica", "epochs", "head", "inverse")
        )
    if shared := set(changes.get("head", ())) & {
        "atlas",
        "merge",
        "parcellation",
        "spacing",
        "grid",
        "grey_matter",
    }:
        raise InputError(f"{where}: All subjects must have the same head.{min(shared)}. Remove it.")
    return parse(
        Study,
        given | {key: given.get(key, {}) | own for key, own in changes.items()} | {"overrides": {}},
        where,
        folder,
    )


def read_toml(path: Path) -> dict[str, Any]:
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


def _check_own_inverses(study: Study, folder: Path) -> None:
    for name, measure in study.computed.items():
        if not measure.inverse:
            continue
        where = f"measures.{name}.inverse"
        if not measure.needs_sources:
            raise InputError(
                f'{where}: This measure uses no inverse. Remove it, or set level = "parcel".'
            )
        parse(InverseSettings, with_own_keys(study.inverse, measure.inverse), where, folder)


def _check_pass_band(study: Study) -> None:
    low, high = study.preprocess.band or (0, float("inf"))
    wanted = {f"measures.{name}": m.frequencies() for name, m in study.computed.items()}
    for table, settings in ({"inverse": study.inverse} | study.inverses).items():
        wanted[f"{table}.band"] = list(settings.band or ())
    for name, frequencies in wanted.items():
        for frequency in frequencies:
            if not low <= frequency <= high:
                raise InputError(
                    f"{name} reaches {frequency:g} Hz, but preprocess.band keeps only {low:g} to "
                    f"{high:g} Hz. Widen that band, or choose other frequencies."
                )
