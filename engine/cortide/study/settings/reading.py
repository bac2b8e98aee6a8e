"""Read a study file, and check what can be checked without the recordings."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from cortide.recordings.montages import read_montage
from cortide.sections import SettingsError, as_list, located_in, parse
from cortide.study.measures import MEASURES
from cortide.study.measures.base import Measure, Recorded
from cortide.study.measures.own import Own, own_table
from cortide.study.measures.power import Power
from cortide.study.measures.regions import Region
from cortide.study.settings.inverses import with_own_keys
from cortide.study.settings.recordings import Epochs
from cortide.study.settings.sources import InverseSettings
from cortide.study.settings.study import Study
from cortide_atlases.atlas import builtin_atlases, load_atlas
from cortide_runtime.errors import InputError, check_choice, naming, suggestion
from cortide_runtime.paths import LONGEST_STUDY
from cortide_runtime.plugins import MEASURES_GROUP, installed, load_plugin, names_a_file
from cortide_runtime.tables import read_text

_NOTCH_REACH = 2.0  # Hz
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


def read_study(
    source: str | PathLike[str] | Mapping[str, Any], *, needs_measures: bool = True
) -> Study:
    """From a file; or from its tables, whose paths count from the working folder."""
    if isinstance(source, Mapping):
        given, folder = as_tables(source), Path.cwd().resolve()
    elif not isinstance(source, str | PathLike):
        raise InputError(f"A study is a file's path or a dict, not {type(source).__name__}.")
    elif (path := Path(source)).is_dir():
        raise InputError(f"{path} is a folder. Give the study file, such as {path / 'study.toml'}.")
    else:
        given, folder = read_toml(path), path.absolute().parent.resolve()  # one spelling, for keys
    return study_of_tables(given, folder, needs_measures=needs_measures)


def study_of_tables(given: dict[str, Any], folder: Path, *, needs_measures: bool = True) -> Study:
    """Paths count from that folder. The tables are changed in place."""
    problems: list[str] = []
    if isinstance(given.get("measures"), dict):
        for name, table in given["measures"].items():
            given["measures"][name] = Power(
                kind="power"
            )  # so that the other tables are checked too
            with _gathering(problems):
                given["measures"][name] = read_measure(name, table, given, folder)
    with _gathering(problems):
        study = parse(Study, given, "", folder)
        for name, changes in study.overrides.items():
            study.set_override(name, _overridden(given, changes, f"overrides.{name}", folder))
        for each in (study, *map(study.for_subject, study.overrides)):
            _check_own_inverses(each, folder)
    if needs_measures and not given.get("measures"):
        problems.append("measures is missing. Add one, such as [measures.alpha].")
    if problems:
        raise SettingsError(list(dict.fromkeys(problems)))
    if study.head.atlas not in builtin_atlases():  # those need no check, and take a while to load
        with naming("head.atlas"):
            load_atlas(study.head.atlas)
    if study.preprocess.montage is not None:
        with naming("preprocess.montage"):
            read_montage(study.preprocess.montage)
    names = [*study.measures, *study.components, *study.contrasts, *study.anovas, *study.models]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'"{twice[0]}" names two measures or tests. Give each its own name.')
    if study.epochs.differences and not any(x.subtractions() for x in study.computed.values()):
        raise InputError(
            'epochs.differences are of averages, and no measure takes those. Add an "evoked" or a '
            '"dipole" measure; for other kinds, a contrast of the two conditions is the difference.'
        )
    with naming("export"):
        _check_export(study)
    _check_pass_band(study)
    for name in study.overrides:
        with naming(f"overrides.{name}"):
            _check_pass_band(overridden := study.for_subject(name))
            if overridden.preprocess.montage is not None:
                read_montage(overridden.preprocess.montage)
    return study


def as_tables(given: Any) -> Any:
    """A copy with only what TOML can hold. A key that is None is left out."""
    if isinstance(given, Mapping):
        return {str(key): as_tables(value) for key, value in given.items() if value is not None}
    if hasattr(given, "tolist"):
        return given.tolist()
    if isinstance(given, list | tuple | range):
        return list(map(as_tables, given))
    if isinstance(given, str | PathLike):
        return fspath(given)
    if not isinstance(given, int | float):
        raise InputError(
            f"Settings are numbers, text, paths, lists and dicts, not {type(given).__name__}. Name "
            "your own code as FILE.py:NAME, and anything else by its file."
        )
    return given


def _check_export(study: Study) -> None:
    items = study.export.items
    if study.export.measure is not None:
        check_choice("measure", study.export.measure, study.measures)
    lacking = {
        "ica": "a table [ica]" if study.ica is None else "",
        "region_time_courses": "" if study.regions else "a table [regions]",
        "source_estimate": "" if study.mapped else "a measure that has a value at each source",
    }
    for item in (item for item in items if lacking.get(item)):
        raise InputError(f"{item} needs {lacking[item]}. Add one, or remove the item.")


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
    if "differences" in changes.get("epochs", ()):
        raise InputError(f"{where}: All subjects must have the same epochs.differences. Remove it.")
    return parse(
        Study,
        given | {key: given.get(key, {}) | own for key, own in changes.items()} | {"overrides": {}},
        where,
        folder,
    )


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, LONGEST_STUDY, "a study file")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        hints = (hint for pattern, hint in _TOML_HINTS if line and re.search(pattern, line))
        hint = next(hints, "Check its quotes and brackets, and that nothing is set twice.")
        raise InputError(f"{path} is not valid TOML: {error}.\n  {line}\n{hint}") from error


def read_measure(name: str, table: Any, study: dict[str, Any], folder: Path) -> Measure:
    if not isinstance(table, dict):
        raise InputError("Each measure needs a table with a name, such as [measures.alpha].")
    if "kind" not in table:
        raise InputError(f"measures.{name}.kind is missing. {suggestion('', MEASURES)}")
    where = f"measures.{name}"
    kind, table = _kind_of(table, where, folder)
    if "differences" in kind.model_fields and isinstance(epochs := study.get("epochs"), dict):
        shared = {"differences": epochs.get("differences", {})}
        table = (
            dict(parse(Epochs, shared, "epochs", folder).model_dump(include=set(shared))) | table
        )
    if "regions" in kind.model_fields and str(table.get("level")).lower() == "region":
        table = table | {"regions": _regions(table.get("regions"), study, where, folder)}
    elif "regions" in kind.model_fields and "regions" in table:
        raise InputError(f'{where}: regions goes with level = "region". Add that.')
    measure = parse(kind, table, where, folder)
    if isinstance(measure, Recorded) and measure.usual_inverse and measure.needs_sources:
        common = study.get("inverse")
        if not (isinstance(common, dict) and "method" in common):
            inverse = {"method": measure.usual_inverse} | measure.inverse
            return measure.model_copy(update={"inverse": inverse})
    return measure


def _kind_of(table: dict[str, Any], where: str, folder: Path) -> tuple[type[Measure], dict]:
    """And the table as that kind takes it."""
    given = table["kind"]
    if isinstance(given, str) and given in MEASURES:
        return MEASURES[given], table
    if names_a_file(given):
        given = located_in(folder, given)
    else:
        check_choice(f"{where}.kind", given, [*MEASURES, *installed(MEASURES_GROUP)])
    with naming(where):
        return Own, own_table(table | {"kind": given}, load_plugin(given, MEASURES_GROUP))


def _regions(wanted: Any, study: dict[str, Any], where: str, folder: Path) -> dict[str, Region]:
    """Those of [regions] that a measure names, or else all."""
    if not (isinstance(tables := study.get("regions"), dict) and tables):
        raise InputError(
            f'{where}: level = "region" needs a table [regions], with lines such as '
            'visual = { parcels = ["V1", "V2"] }.'
        )
    names = list(tables) if wanted is None else as_list(wanted)
    for name in names:
        check_choice(f"{where}.regions", name, tables)
        if " to " in name:
            raise InputError(f'regions: "{name}" would read as a pair. Name it without " to ".')
    return {name: parse(Region, tables[name], f"regions.{name}", folder) for name in names}


def _check_own_inverses(study: Study, folder: Path) -> None:
    for name, measure in study.computed.items():
        if not measure.inverse:
            continue
        where = f"measures.{name}.inverse"
        if not measure.needs_sources:
            raise InputError(
                f'{where}: This measure uses no inverse. Remove it, or set level = "parcel".'
            )
        with naming(where):
            keys = with_own_keys(study.inverse, measure.inverse)
        parse(InverseSettings, keys, where, folder)


def _check_pass_band(study: Study) -> None:
    low, high = study.preprocess.band or (0, float("inf"))
    wanted = {f"measures.{name}": m.frequencies() for name, m in study.computed.items()}
    for table, settings in ({"inverse": study.inverse} | study.inverses).items():
        wanted[f"{table}.band"] = list(settings.band or ())
    for (name, measure), notch in product(study.computed.items(), study.preprocess.notch):
        band = measure.fitted_band()
        if band and band[0] - _NOTCH_REACH < notch < band[1] + _NOTCH_REACH:
            raise InputError(
                f"measures.{name} fits the shape of the spectrum, which preprocess.notch cuts into "
                f"at {notch:g} Hz. End its band at {notch - _NOTCH_REACH:g} Hz."
            )
    for name, frequencies in wanted.items():
        for frequency in frequencies:
            if not low <= frequency <= high:
                raise InputError(
                    f"{name} reaches {frequency:g} Hz, but preprocess.band keeps only {low:g} to "
                    f"{high:g} Hz. Widen that band, or choose other frequencies."
                )
