"""[contrasts.NAME] with unit = "trial": each subject by itself, across its own trials."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from cortide.outputs.wording import joined, quoted, spread
from cortide.stats.permutation import PermutationResult
from cortide.stats.trials import Exchange, exchange_of
from cortide.study.designs.common import permuting
from cortide.study.designs.common.contrasts import TAILS
from cortide.study.designs.common.design import Design, Predictor, Reference
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.estimator import RUN, Sham
from cortide.study.designs.common.inference import Inference, Kind
from cortide.study.designs.common.predictors import model_arguments, named_predictors
from cortide.study.designs.common.resolving import (
    Context,
    cell_of,
    checked_cells,
    completed,
    conditions_of,
    draft,
)
from cortide.study.designs.common.sample import Sample
from cortide.study.designs.common.wording import (
    Question,
    Wording,
    adjusted_words,
    question,
    side_words,
    subject_words,
)
from cortide.study.measures.base import Recorded
from cortide.study.results.ranking import effect_attrs
from cortide.study.settings.tests import Contrast
from cortide_runtime.errors import InputError, check_choice, listing, warn
from cortide_runtime.messages import collecting

_ONE_STRETCH = (
    "each side is one continuous stretch of recording, so that any drift would pass for an effect. "
    "It takes sides that alternate within a recording, or several recordings of each"
)
_EXCHANGED = {
    "trial": "whole trials were exchanged within each recording",
    "block": "the trials came in blocks, so the blocks' means were exchanged within each recording",
    "run": "each recording held one side, so the recordings' means were exchanged",
}
_NEIGHBOURS = ", with an adjustment for the covariate's slow changes"
_MAGNITUDE = (
    "The magnitude of a single trial is mostly background activity, so this is no test of the "
    'averaged response. For that, use kind = "evoked" at the sensors.'
)


def resolve(contrast: Contrast, context: Context) -> Design:
    sides: list = contrast.across or [contrast.a, *([] if contrast.b is None else [contrast.b])]
    levels = ("chance", "baseline", "surrogate")
    if any(isinstance(x, float) or (x in levels and x not in context.conditions) for x in sides):
        raise InputError('With unit = "trial", b is another condition.')
    cells = checked_cells([cell_of(contrast, side, context) for side in sides], context)
    measure = context.study.measures[cells[0].measure]
    if not isinstance(measure, Recorded) or measure.needs_several_trials:
        raise InputError(
            f'{cells[0].measure} has no value in a single trial. Remove unit = "trial".'
        )
    predictors = [Predictor(name, role, "trials") for name, role in named_predictors(contrast)]
    reference = Reference("condition" if len(cells) > 1 else "none")
    design = draft(contrast, cells, context, reference=reference, predictors=tuple(predictors))
    design = replace(design, unit="trial")
    conditions = [name for cell in cells for name in conditions_of(cell.selector, context)]
    if design.differing - {"condition"} or len(set(conditions)) < len(conditions):
        raise InputError('With unit = "trial", the sides are separate conditions of one measure.')
    if len(cells) > 1 and (contrast.groups or contrast.covariate):
        raise InputError(
            'With unit = "trial", compare either conditions or a column of the trials.'
        )
    _check_recordings(design, conditions, context)
    permuting.check_correction(design)
    permuting.statistic_of(contrast, max(len(cells), len(contrast.levels or ())))
    design = completed(design, context, one_block=True, keeps_noise=True)
    return replace(design, sham=Sham("shifted"), why_no_sham="")


def _check_recordings(design: Design, conditions: list[str], context: Context) -> None:
    """Where files give the conditions, the settings can tell that nobody has enough of them."""
    if len(design.cells) > 1 and all(
        None not in files and min(map(files.count, conditions)) < 2
        for files in context.recordings.values()
    ):
        raise InputError(f'unit = "trial" cannot be used: {_ONE_STRETCH}.')


@dataclass(frozen=True, eq=False)
class SubjectResult:
    """One subject."""

    sample: Sample  # of the units that were exchanged
    exchange: Exchange
    result: PermutationResult
    statistic: str


def _trials_of(
    design: Design, estimates: Estimates, subject: str
) -> tuple[pd.DataFrame, xr.DataArray]:
    """In their order: a table of their conditions, recordings and predictors; and the values."""
    stored = estimates.datasets[design.cells[0].measure].sel(subject=subject)
    tables, values = [], []
    for name in (each.name for each in design.predictors if each.name not in stored):
        raise InputError(f"its trials have no column {name}")
    names = list(dict.fromkeys([RUN, *(each.name for each in design.predictors)]))
    for cell in design.cells:
        found = (
            estimates.of_cell(design, cell, averaged=False).of([subject]).isel(subject=0, drop=True)
        )
        found = found.mean("component") if "component" in found.dims else found
        for condition in found["condition"].values:
            rows = stored[names].sel(condition=condition).to_dataframe()[names].replace("", np.nan)
            trials = found.sel(condition=condition, drop=True).transpose("trial", ...)
            rows = rows[np.isfinite(trials.values).reshape(len(rows), -1).any(axis=1)]
            tables.append(rows.assign(condition=condition, side=cell.label))
            values.append(trials.sel(trial=rows.index))
    table = pd.concat(tables).sort_index()
    if (lacking := table[names].isna()).any(axis=None):
        counts = listing(
            f"{count} without {name}" for name, count in lacking.sum().items() if count
        )
        warn(f"{design.name}: left out trials of subject {subject}: {counts}.")
    table = table.dropna(subset=names)
    return table, xr.concat(values, "trial", coords="minimal").sel(trial=table.index)


def _compared(design: Design, table: pd.DataFrame) -> tuple[pd.Series, list]:
    """What tells the trials apart; and unless that is a number, its levels in their order."""
    if covariate := design.predictor("covariate"):
        if not pd.api.types.is_numeric_dtype(column := table[covariate.name].infer_objects()):
            raise InputError(f"{covariate.name} holds text. To compare its values, use groups")
        return column.astype(float), []
    if groups := design.predictor("groups"):
        column = table[groups.name].map(lambda x: f"{x:g}" if isinstance(x, float) else str(x))
        levels = cast(Contrast, design.test).levels or sorted(set(column))
    else:
        column, levels = table["side"].rename("condition"), [cell.label for cell in design.cells]
    for level in levels:
        check_choice("A side", level, sorted(set(column)))
    return column[column.isin(levels)], levels


def _shifted(values: np.ndarray, compared: pd.Series, runs: np.ndarray, sham: Sham) -> np.ndarray:
    """Without the fitted effect, and moved along each recording's trials, as around a ring."""
    is_number = pd.api.types.is_numeric_dtype(compared)
    columns = compared.to_frame() if is_number else pd.get_dummies(compared, dtype=float)
    columns, known = (columns - columns.mean()).to_numpy(), np.isfinite(values)
    means = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
    left = values - columns @ np.linalg.lstsq(columns, np.nan_to_num(values - means))[0]
    generator = np.random.default_rng(sham.seed)
    for run in np.unique(runs):
        left[runs == run] = np.roll(left[runs == run], generator.integers((runs == run).sum()), 0)
    return left


def subject_test(design: Design, estimates: Estimates, subject: str) -> SubjectResult:
    contrast = cast(Contrast, design.test)
    table, found = _trials_of(design, estimates, subject)
    compared, levels = _compared(design, table)
    if compared.nunique() < 2:
        raise InputError(f"its trials do not differ in {compared.name}")
    table, runs = table.loc[compared.index], table[RUN][compared.index].to_numpy()
    places = found.isel(trial=0, drop=True)
    values = found.sel(trial=table.index).values.reshape(len(table), -1)
    if design.sham and design.sham.seed:
        values = _shifted(values, compared, runs, design.sham)
    exchange = exchange_of(compared, runs)
    units, compared = table.iloc[exchange.firsts], compared.iloc[exchange.firsts]
    if exchange.unit != "trial" and (
        compared.value_counts().min() < 2 if levels else len(units) < 4
    ):
        raise InputError(_ONE_STRETCH)
    nuisance = _nuisance(design, table, exchange)
    blocks = None if exchange.unit == "run" else units[RUN].astype(str)
    if within := design.predictor("blocks"):
        blocks = units[within.name].astype(str) + ("" if blocks is None else " " + blocks)
    order = (
        np.argsort([levels.index(x) for x in compared], kind="stable") if levels else slice(None)
    )
    columns = {"groups" if levels else "covariate": compared}
    columns |= {} if blocks is None else {"blocks": blocks.rename("the recording")}
    arguments = model_arguments(
        {k: x.iloc[order] for k, x in columns.items()}, nuisance.iloc[order]
    )
    values, statistic = exchange.means(values)[order], permuting.statistic_of(contrast, len(levels))
    options = arguments | {"statistic": statistic, "equal_var": False, "tail": contrast.tail}
    with collecting():  # a channel that this subject lacks is no news
        result = permuting.permuted(
            values, options | permuting.correction_options(design, places, estimates)
        )
    trials = units.index[order].tolist()
    sample = Sample(trials, ["value"], values[:, None], places, design.scale, arguments, values)
    return SubjectResult(sample, exchange, result, statistic)


def _nuisance(design: Design, table: pd.DataFrame, exchange: Exchange) -> pd.DataFrame:
    """A row a unit. Against a column of the trials, their conditions are nuisance too."""
    names = [each.name for each in design.predictors if each.role == "adjust"]
    names += ["condition"] if len(design.cells) == 1 else []
    columns = table[names].infer_objects().iloc[exchange.firsts].copy()
    for name in columns.select_dtypes("number"):
        columns[name] = exchange.means(table[name].to_numpy(float))
    if exchange.neighbours is not None:
        columns["its neighbours"] = exchange.neighbours
    return columns.loc[:, columns.nunique() > 1]


def fit(design: Design, estimates: Estimates) -> Inference:
    tested, reasons = {}, {}
    for subject in estimates.of_cell(design, design.cells[0]).subjects:
        try:
            tested[subject] = subject_test(design, estimates, subject)
        except InputError as error:
            reasons[subject] = f"subject {subject} cannot be tested: {str(error).rstrip('.')}."
    for reason in reasons.values() if tested else ():
        warn(f"{design.name}: {reason}")
    if not tested:
        raise InputError(f"No subject is left; {next(iter(reasons.values()), 'none has trials.')}")
    subjects, first = list(tested), next(iter(tested.values()))
    if len({each.statistic for each in tested.values()}) > 1:
        raise InputError("The subjects' trials differ in their groups. Name them under levels.")
    places, results = first.sample.places, {name: each.result for name, each in tested.items()}
    parts = [
        each.sample.labelled(permuting.columns_of(each.result, each.statistic))
        .drop_vars("n", errors="ignore")
        .assign(n_trials=len(each.exchange.numbers), n_exchanged=len(each.sample.subjects))
        for each in tested.values()
    ]
    dataset = xr.concat(parts, pd.Index(subjects, name="subject", dtype=object), data_vars="all")
    n_levels = len(set(first.sample.predictors.get("groups", ())))
    attrs = effect_attrs(design.scale) | {
        "statistic": first.statistic,
        "signed": int(n_levels <= 2),
    }
    attrs |= {"n_subjects": len(subjects), "tail": cast(Contrast, design.test).tail}
    attrs |= {"covariate": x.name} if (x := design.predictor("covariate")) else {}

    def observations(rows: np.ndarray) -> list[pd.DataFrame]:
        tables = []
        for row in rows:
            (table,) = tested[subject := subjects[row // places.size]].sample.rows_at(row[None])
            table.insert(0, "trial", table.pop("subject"))
            tables.append(table.assign(subject=subject)[["subject", *table]])
        return tables

    return Inference(
        dataset.assign_coords(subject=subjects).assign_attrs(attrs),
        _wording(design, tested, estimates.quantity(design)),
        permuting.cluster_tables(results, places, estimates, by="subject"),
        observations,
        smallest_p=max(result.smallest_p for result in results.values()),
        corrections=_exchanges(tested),
        cautions=[_MAGNITUDE] if design.measure.holds_noise else [],
    )


def _exchanges(tested: dict[str, SubjectResult]) -> list[str]:
    by_way: dict[str, list[str]] = {}
    for subject, each in tested.items():
        adjusted = "" if each.exchange.neighbours is None else _NEIGHBOURS
        by_way.setdefault(_EXCHANGED[each.exchange.unit] + adjusted, []).append(subject)
    said = [
        f"In {'every subject' if len(by_way) == 1 else 'subject ' + listing(subjects)}, {way}."
        for way, subjects in by_way.items()
    ]
    flipped = any(each.result.flipped for each in tested.values())
    return [*said, permuting.ROBUST] if flipped else said


def _question(design: Design, subject: str, sample: Sample) -> Question:
    if covariate := design.predictor("covariate"):
        each_unit = f", for each unit of {covariate.name}, by"
        directions = f"higher{each_unit}", f"lower{each_unit}"
        return question(subject, "vary", f"with {covariate.name}", directions)
    sides = list(dict.fromkeys(sample.predictors["groups"]))
    if groups := design.predictor("groups"):
        sides = [f"{groups.name} {level}" for level in sides]
    directions = f"higher for {sides[0]} by", f"higher for {sides[-1]} by"
    return question(subject, "differ", f"between {joined(sides)}", directions)


def _wording(design: Design, tested: dict[str, SubjectResult], quantity: str) -> Wording:
    contrast, measured = cast(Contrast, design.test), subject_words(design, quantity)
    questions = {
        name: _question(
            design, f"{measured} in subject {name}{adjusted_words(design)}", each.sample
        )
        for name, each in tested.items()
    }
    sides = joined(side_words(cell.selector, contrast) for cell in design.cells)
    column = contrast.covariate or contrast.groups
    aim = f"related {sides} to the trials' {quoted(column)}" if column else f"compared {sides}"
    first = next(iter(tested.values()))
    tail = "" if first.statistic == "F" else f"{TAILS[contrast.tail]} "
    trials = spread([len(each.exchange.numbers) for each in tested.values()], "trial")
    drawn = permuting.drawn_words([each.result for each in tested.values()])
    return Wording(
        questions,
        aim,
        f"a {tail}permutation test of {first.statistic} across each subject's own {trials}, with "
        f"{drawn}",
        permuting.corrected_words(design, first.sample.places),
        (
            *permuting.nuisance_words(design),
            "Each subject was a family of its own, and the result holds for that subject alone.",
        ),
    )


TRIALS = Kind("contrasts", resolve, fit, fewest_subjects=1)
