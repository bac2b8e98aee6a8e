"""From a study file to the studies that are its variants."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cortide.jobs.atomic import PRIVATE
from cortide.jobs.store import Store, store_for
from cortide.sections import located_in
from cortide.study.designs.common.design import Design
from cortide.study.preflight import check_against_recordings, preflight
from cortide.study.settings.inverses import without_unsuited
from cortide.study.settings.reading import read_study, read_toml, study_of_tables
from cortide.study.settings.study import Study
from cortide.study.subject.designs import designs_for
from cortide.study.subject.finding import Subject, find_subjects
from cortide.study.variants.choices import (
    METHOD,
    Changes,
    Choice,
    crossings,
    listed_choices,
    tested_measures,
    usual_choices,
)
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.messages import collecting
from cortide_runtime.plugins import names_a_file


@dataclass(frozen=True, eq=False)
class Variant:
    """Without a ``study``, it has a ``fault``."""

    name: str
    changes: Changes
    tables: dict[str, Any]  # as its own study file would have them
    study: Study | None
    fault: str = ""
    options: tuple[int, ...] = ()  # of each choice


@dataclass(frozen=True, eq=False)
class Multiverse:
    study: Study
    subjects: list[Subject]
    store: Store
    measures: tuple[str, ...]  # the computed ones that are wanted
    reference: Variant  # the study as it stands, whose findings are followed
    choices: list[Choice] = field(default_factory=list)
    variants: list[Variant] = field(default_factory=list)
    by_solver: list[Variant] = field(default_factory=list)  # with all else as in the study

    @property
    def runnable(self) -> list[Variant]:
        every = [self.reference] if self.variants else []
        return [x for x in (*every, *self.by_solver, *self.variants) if x.study is not None]


def with_changes(tables: dict[str, Any], changes: Changes, folder: Path) -> dict[str, Any]:
    """A change to [inverse] holds for a measure's own inverse too. Settings that it leaves with
    nothing to do are dropped."""
    tables = copy.deepcopy({key: value for key, value in tables.items() if key != "variants"})
    of_inverse = {}
    for key, value in changes.items():
        section, *names = key.split(".")
        table = tables.setdefault(section, {})
        if section == "measures":
            check_choice(f'The measure in "{key}"', names[0], table)
            table = table[names[0]]
        if section == "inverse":
            of_inverse[names[0]] = value
        else:
            table[names[-1]] = value
    if changes.get("preprocess.remove_blinks") is False:
        tables["preprocess"].pop("blink_components", None)
    if names_a_file(method := of_inverse.get("method", "")):
        of_inverse["method"] = located_in(folder, method)
    having = (x for x in tables.get("measures", {}).values() if "inverse" in x)
    for table in (tables, *having) if of_inverse else ():
        table["inverse"] = without_unsuited(table["inverse"], of_inverse) | of_inverse
    return tables


def _variant(
    name: str,
    changes: Changes,
    path: Path,
    given: dict[str, Any],
    base: tuple[Study, list[Subject], Store],
    *,
    with_halves: bool = False,
    options: tuple[int, ...] = (),
) -> Variant:
    """It shares the study's store, and keeps its records of usage apart from the study's."""
    study, subjects, store = base
    try:
        tables = with_changes(given, changes, path.absolute().parent)
    except InputError as error:
        return Variant(name, changes, {}, None, str(error), options)
    private = {"output": str(Path(study.output, PRIVATE, "variants")), "cache": str(store.folder)}
    private_report = {"report": tables.get("report", {}) | {"reliability": with_halves}}
    analysed = {key: value for key, value in tables.items() if key not in ("figures", "export")}
    try:
        with collecting():
            varied = study_of_tables(
                copy.deepcopy(analysed | private | private_report), path.absolute().parent.resolve()
            )
            preflight(varied, subjects)
    except InputError as error:
        return Variant(name, changes, tables, None, str(error), options)
    return Variant(name, changes, tables, varied, "", options)


def _usable(choice: Choice, path: Path, given: dict[str, Any], subjects: list[Subject]) -> Choice:
    """A default set offers no option that the study's other settings rule out."""
    kept = []
    for option in choice.options:
        try:
            with collecting():
                tables = with_changes(given, option, path.absolute().parent)
                check_against_recordings(
                    study_of_tables(tables, path.absolute().parent.resolve()), subjects
                )
        except InputError:
            continue
        kept.append(option)
    return Choice(choice.name, kept)


def _base(path: Path) -> tuple[Study, list[Subject], Store]:
    study = read_study(path)
    preflight(study, subjects := find_subjects(study))
    return study, subjects, store_for(study.cache, study.output)


def _by_solver(methods: Sequence[str], path: Path, given: dict, base: Any) -> list[Variant]:
    return [_variant(x, {METHOD: x}, path, given, base, with_halves=True) for x in methods]


def plan_variants(path: Path, count: int) -> Multiverse:
    study, subjects, store = base = _base(path)
    if not study.tests or count < 2:
        raise InputError(
            "Variants need a study file with a test in it, and a --count of 2 or more."
        )
    given, designs = read_toml(path), designs_for(study, subjects)
    choices = listed_choices(study) or _usual(study, subjects, designs, path, given)
    variants = []
    for number, options in enumerate(crossings(choices, count, study.seed), 1):
        picked = (choice.options[row] for choice, row in zip(choices, options, strict=True))
        changes = {key: value for option in picked for key, value in option.items()}
        variants.append(_variant(str(number), changes, path, given, base, options=options))
    if not any(variant.study for variant in variants):
        raise InputError(f"No variant can run. {variants[0].fault}")
    measures = tuple(tested_measures(study, designs))
    methods = [x[METHOD] for choice in choices for x in choice.options if METHOD in x]
    is_imaged = any(study.computed[name].leaks for name in measures)
    by_solver = _by_solver(methods, path, given, base) if len(methods) > 1 and is_imaged else []
    reference = _variant("study", {}, path, given, base)
    return Multiverse(study, subjects, store, measures, reference, choices, variants, by_solver)


def _usual(
    study: Study, subjects: list[Subject], designs: list[Design], path: Path, given: dict
) -> list[Choice]:
    offered = (_usable(x, path, given, subjects) for x in usual_choices(study, subjects, designs))
    if not (choices := [choice for choice in offered if len(choice.options) > 1]):
        raise InputError(
            "This study has none of the choices that are varied by default. List some under "
            '[variants], as in "preprocess.band" = [[0.1, 30], [1, 30]].'
        )
    return choices


def plan_solvers(path: Path, methods: Sequence[str]) -> Multiverse:
    """For the reliability of the study's measures under each of those solvers."""
    study, subjects, store = base = _base(path)
    if not (measures := tuple(k for k, x in study.computed.items() if x.leaks and x.has_halves)):
        raise InputError(f"{path} has no measure in the brain, so no solver plays a part in it.")
    given = {k: x for k, x in read_toml(path).items() if k not in ("contrasts", "anovas", "models")}
    reference = Variant("study", {}, given, None)
    by_solver = _by_solver(methods, path, given, base)
    return Multiverse(study, subjects, store, measures, reference, by_solver=by_solver)
