"""[models.NAME]: linear mixed models, one at each place."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from cortide.outputs.wording import quoted, spread
from cortide.recordings.tables import column_key
from cortide.stats import compare_models, mixed_model
from cortide.stats.corrections import adjust
from cortide.stats.formulas import parse_formula
from cortide.study.designs.common.design import Cell, Design, Predictor
from cortide.study.designs.common.estimates import Estimates
from cortide.study.designs.common.estimator import WindowSet
from cortide.study.designs.common.inference import Inference, Kind
from cortide.study.designs.common.observations import observation_tables, observed_values, places_of
from cortide.study.designs.common.resolving import (
    Context,
    cell_of,
    completed,
    conditions_of,
    draft,
    of_participants,
)
from cortide.study.designs.common.sample import with_predictor
from cortide.study.designs.common.wording import Question, Wording, correction_words, question
from cortide.study.results.layout import place_names
from cortide.study.settings.participants import participants_table
from cortide.study.settings.tests import Model
from cortide_runtime.errors import InputError, listing, warn

_ERRORS = (
    "Standard errors came from leaving out one subject at a time, so they allow for subjects' own "
    "slopes. The correction counted every place, whichever formula won there."
)


def resolve(model: Model, context: Context) -> Design:
    formulas = [parse_formula(formula) for formula in model.formulas]
    named = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    cells = [cell_of(model, {}, context)]
    if "condition" in named:
        conditions = conditions_of(cells[0].selector, context)
        cells = [cell_of(model, {"condition": name}, context) for name in conditions]
    left_sides = {formula.partition("~")[0].strip() for formula in model.formulas}
    # The counts of another measure that is explained need matching as much as the model's own.
    whole = [name for name, measure in context.study.computed.items() if not measure.per_trial]
    explained = set(re.findall(r"\w+", " ".join(left_sides))) & set(whole) - {cells[0].measure}
    outcomes = tuple(sorted(explained)) if cells[0].measure in whole else ()
    cells = [_with_outcomes(cell, outcomes, context) for cell in cells]
    others = [name for name in named if name not in ("value", "condition", "subject")]
    predictors = tuple(_predictor(name, context) for name in others)
    design = draft(model, cells, context, predictors=predictors, outcomes=outcomes)
    return completed(
        design,
        context,
        one_block=True,  # a formula may put the values on any scale
        keeps_noise=left_sides != {"value"},
        dealt_term="condition" if len(cells) > 1 else None,
        between_term=others[0] if others else "",
    )


def _with_outcomes(cell: Cell, outcomes: tuple[str, ...], context: Context) -> Cell:
    windows = list(cell.windows)
    for name in outcomes:
        theirs = context.labels(name)["condition"]
        shared = [each for each in conditions_of(cell.selector, context) if each in theirs]
        windows += [WindowSet(name, each) for each in shared or theirs]
    return replace(cell, windows=tuple(windows))


def _predictor(name: str, context: Context) -> Predictor:
    study = context.study
    if name in study.measures:
        per_trial = name in study.computed and study.computed[name].per_trial
        return Predictor(name, "formula", "trials" if per_trial else "measure")
    in_table = False
    if study.participants:
        with suppress(InputError):  # the name may be a column of the trials
            in_table = column_key(name) in participants_table(study.participants).columns
    if in_table:
        return of_participants(name, "formula", context, numeric=None)
    return Predictor(name, "formula", "trials")


def fit(design: Design, estimates: Estimates) -> Inference:
    """The coefficients of the preferred formula at each place, and the comparison that chose it."""
    model = cast(Model, design.test)
    coefficients, comparisons, smallest, subjects = [], [], np.inf, pd.DataFrame()
    people: set[str] = set()
    for place, rows in observation_tables(design, estimates):
        compared = compare_models(rows, model.formulas)
        formula = model.formulas[compared["preferred"].argmax()]
        with warnings.catch_warnings(action="ignore"):  # gathered into one warning below
            fitted = mixed_model(rows, formula, robust=True)
        found = fitted.coefficients.assign(
            formula=formula, converged=fitted.converged, problems=" ".join(fitted.problems)
        )
        coefficients.append(found.assign(place=place)[["place", *found]])
        p = np.nan_to_num(found["p"][found["term"] != "Intercept"], nan=2).min(initial=2)
        if p < smallest:
            smallest, subjects = p, _subjects(rows, formula)
            people = set(subjects["subject"])
        comparisons.append(compared.assign(place=place)[["place", *compared]])
    if not coefficients:
        raise InputError("The measure has no value in any subject.")
    table, comparison = (
        pd.concat(parts, ignore_index=True) for parts in (coefficients, comparisons)
    )
    trusted = table["p"].where(table["converged"]).groupby(table["term"])

    def over_all_places(p: pd.Series) -> np.ndarray:
        """Where a formula without the term won, it was still looked for."""
        elsewhere = np.ones(len(coefficients) - len(p))
        return adjust(np.r_[p, elsewhere], model.correction)[: len(p)]

    table.insert(list(table).index("p") + 1, "p_corrected", trusted.transform(over_all_places))
    for problem, rows in pd.concat([table, comparison]).groupby("problems"):
        if problem:
            where = listing(dict.fromkeys((rows["formula"] + " " + rows["place"]).str.strip()), 4)
            warn(f"{design.name}: {problem} ({where})")
    dataset = _as_maps(table, places_of(observed_values(design, estimates)))
    terms = dataset["term"].values.tolist()
    unplaced = ["place"] if (table["place"] == "").all() else []
    tables = {"": table.drop(columns=unplaced), "comparison": comparison.drop(columns=unplaced)}
    return Inference(
        dataset.assign_attrs(n_subjects=len(people)),
        _wording(design, terms, comparison),
        tables | {"subjects": subjects},
        shammed=_term_of(design.sham.term if design.sham else "", terms),
        corrections=[_ERRORS],
    )


def _as_maps(table: pd.DataFrame, places: xr.DataArray) -> xr.Dataset:
    """Terms x places. The intercept is no effect."""
    rows = table[table["term"] != "Intercept"]
    terms = np.array(list(dict.fromkeys(rows["term"])), str)
    every = pd.MultiIndex.from_product([terms, place_names(places) if places.dims else [""]])
    rows = rows[rows["converged"]].set_index(["term", "place"]).reindex(every)
    names = {"effect": "estimate", "t": "z", "p": "p", "p_corrected": "p_corrected"}
    names |= {"effect_low": "low", "effect_high": "high", "df": "df"}
    maps = places.expand_dims(term=terms)
    columns = {
        name: maps.copy(False, rows[column].to_numpy(float).reshape(maps.shape))
        for name, column in names.items()
    }
    attrs = {"statistic": "t", "scale": "the formula's outcome", "effect_kind": "coefficient"}
    return xr.Dataset(columns, attrs=attrs)


def _term_of(column: str, terms: list[str]) -> str:
    """The first term with this column, such as age, abs_age_30 or C(age)[T.2]."""
    pattern = rf"(?:^|[_(:]){re.escape(column)}(?:$|[_)\[:])"
    found = [term for term in terms if re.search(pattern, term)]
    return min(found, key=lambda term: (term.count(":"), term), default=column)


def _subjects(rows: pd.DataFrame, formula: str) -> pd.DataFrame:
    """Each subject's mean outcome along the first predictor: for a number, in up to five bins."""
    outcome, *others = (name for name in parse_formula(formula).columns if name != "subject")
    rows = rows.replace({name: {"": np.nan} for name in others}).dropna(subset=[outcome, *others])
    rows = rows.assign(outcome=rows[outcome], predictor=rows[others[0]] if others else "all")
    by = [rows["subject"], rows["predictor"].rename("level")]
    if numeric := pd.api.types.is_numeric_dtype(rows["predictor"]):
        by[1] = np.ceil(5 * rows.groupby("subject")["predictor"].rank(pct=True)).rename("level")
    how = {"place": "first", "outcome": "mean", "predictor": "mean" if numeric else "first"}
    means = rows.groupby(by, sort=False).agg(how).reset_index()
    table = means[["place", "subject"]].assign(side=outcome, value=means["outcome"])
    return with_predictor(table, means["predictor"].rename(others[0] if others else ""))


def _in_words(term: str, design: Design) -> str:
    """As the formula has it, but with the measures' own names for their columns."""
    names = {"value": design.cells[0].measure, "by": getattr(design.measure, "by", None) or "by"}
    term = re.sub(r"\b(log|rank_z)_(\w+)", r"\1(\2)", term.strip())
    term = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), term)
    return re.sub(r"\[T\.(.*?)\]", r" (\1, against its first level)", term).replace(":", " × ")


def _question(outcome: str, term: str) -> Question:
    if re.search(r"\[(?!T\.)", term):  # without an intercept, it is a level's own mean
        return question(f"{outcome} for {term}", "differ", "from 0")
    return question(outcome, "vary", f"with {term}")


def _wording(design: Design, terms: list[str], comparison: pd.DataFrame) -> Wording:
    formulas = cast(Model, design.test).formulas
    outcome = _in_words(formulas[0].partition("~")[0], design)
    choice = f"The formula was {formulas[0]}."
    if len(formulas) > 1:
        choice = (
            f"The candidate formulas, from simple to complex, were {quoted(*formulas)}; a later "
            "one was preferred only if its maximum-likelihood fit converged and lowered the AIC by "
            "more than 2."
        )
    rows = spread(comparison["n_observations"], "observation")
    rows += " at each location" if comparison["place"].nunique() > 1 else ""
    return Wording(
        {term: _question(outcome, _in_words(term, design)) for term in terms},
        f"modelled {outcome}",
        f"a linear mixed model [@Bates2015], fitted by restricted maximum likelihood to {rows}",
        correction_words(design.test.correction),
        (choice, "Coefficients had two-sided t tests with Satterthwaite's degrees of freedom."),
    )


MODEL = Kind("models", resolve, fit)
