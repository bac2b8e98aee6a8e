"""What the report says about each test."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from cortide.inverse.solvers import SOLVERS
from cortide.outputs.document import ANSWERS, Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import save_figures
from cortide.outputs.wording import counted, rounded
from cortide.study.report import questions, tested_figures
from cortide.study.report.answers import THROUGH_FIXED, answer, effect_label, fixed_filter_answer
from cortide.study.report.canvas import Canvas
from cortide.study.report.leakage import mark_in_words, with_legend
from cortide.study.report.tables import add_table, leading_rows
from cortide.study.results.ranking import FIXED_EFFECT, FIXED_P, is_signed, strength_of
from cortide.study.results.reading import Results, tables_beside
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Anova, Contrast, Model, first_measure

_ROWS, _MODEL_ROWS = 30, 200
_SELECTED = (
    "The strongest place is chosen from the data, so its effect and interval only describe it: "
    "they are too large, and too sure, as estimates."
)


def tested_chapter(
    name: str, study: Study, results: Results, canvas: Canvas, output: OutputFolder
) -> Chapter:
    if name in results.manifest["untested"]:
        why = results.manifest["untested"][name]
        return Chapter(name, "", [f"Not tested. {why}"], section=ANSWERS)
    test, tables = study.tests[name], tables_beside(results, name)
    measure = study.measures[measured := first_measure(test, study.measures)]
    compared = results.manifest["compared"][name]
    quantity = compared["quantity"]
    if isinstance(test, Model):
        names = {"value": measured, "by": getattr(measure, "by", None) or "by"}
        chapter, fixed_estimates = _model_chapter(name, test, tables, results, names)
        subjects = tables["subjects"].replace({"predictor": names})
        drawn = tested_figures.model_figures(name, subjects, quantity)
        chapter.leading = save_figures(output, drawn)
    else:
        assert isinstance(test, Contrast | Anova)
        result = (results.contrasts | results.anovas)[name].compute()
        chapter, fixed_estimates = _tested(name, test, measured, result, tables, results, canvas)
        canvas = canvas.for_pairs_of(measure, signed=is_signed(result))
        shown = tested_figures.Shown(name, result, test.alpha, quantity, tables["subjects"], canvas)
        chapter.leading = save_figures(output, tested_figures.answer_figures(shown), vector=True)
        chapter.figures = save_figures(output, tested_figures.other_figures(shown))
    remarks = [_fixed_filter(*each) for each in compared["fixed_filters"].items()]
    if cautions := results.manifest["cautions"][name]:
        remarks += ["Caution:", *cautions]
    chapter.findings = [" ".join([finding, *remarks]) for finding in chapter.findings]
    for number, estimate in enumerate(fixed_estimates):
        chapter.findings[number] += f" {estimate}"
    corrections = " ".join(results.manifest["corrections"].get(name, ()))
    return with_legend(
        replace(chapter, description=f"{chapter.description}\n{corrections}".strip())
    )


def _fixed_filter(measure: str, taken: dict[str, Any]) -> str:
    why = ", since the beamformer cancelled its main source" if taken["cancelled"] else ""
    return (
        f"This test took {measure} through a fixed filter ({SOLVERS[taken['method']].name}){why}."
    )


def _tested(
    name: str,
    test: Contrast | Anova,
    measured: str,
    result: xr.Dataset,
    tables: dict[str, pd.DataFrame],
    results: Results,
    canvas: Canvas,
) -> tuple[Chapter, list[str]]:
    """And for each finding what a fixed filter gives, if the test has that beside it."""
    quantity, found = result.attrs["quantity"], bool((result["p_corrected"] <= test.alpha).any())
    chapter = Chapter(name, "", section=ANSWERS, significant=found)
    subjects, units = tables["subjects"], {"effect": effect_label(result, quantity)}
    if isinstance(test, Contrast):
        chapter.description = questions.describe_contrast(test, result.attrs)
        measure = results.measures[measured].assign_attrs(quantity=quantity)
        parts = {"": (questions.of_contrast(test, measure, subjects), result)}
    else:
        chapter.description = questions.describe_anova(test, result.attrs)
        by_term = {
            str(t.item()): result.sel(term=t, drop=True) for t in result.coords.get("term", ())
        }
        by_term = by_term or dict.fromkeys(test.factors, result)
        parts = {t: (questions.of_term(test, t, quantity), own) for t, own in by_term.items()}
    chapter.description += f" {_SELECTED}" * (found and int(result["p"].count()) > len(parts))
    for number, (term, (asked, own)) in enumerate(parts.items()):
        chapter.findings.append(answer(asked, own, subjects, canvas.atlas, number * own["p"].size))
        rows = leading_rows(own, strength_of(own, test.alpha), _ROWS, canvas.atlas)
        add_table(
            chapter, f"Strongest effects{f' of {term}' * bool(term)}", rows, results, name, units
        )
    if "clusters" in tables:
        rows = tables["clusters"].head(_ROWS)
        add_table(chapter, "Clusters", rows, results, f"{name}.clusters")
    if "pairs" in tables:
        rows = tables["pairs"].nsmallest(_ROWS, "p")
        add_table(chapter, "Pairs of levels", rows, results, f"{name}.pairs", units)
    if len(subjects):
        rows = subjects[subjects["test_row"] == subjects["test_row"].iloc[0]].drop(
            columns="test_row"
        )
        units = {"value": quantity, "tested": units["effect"]}
        add_table(chapter, "Each subject at the peak", rows, results, f"{name}.subjects", units)
    beside = [each for each in parts.values() if FIXED_P in each[1]]
    return chapter, [fixed_filter_answer(*each, canvas.atlas) for each in beside]


def _model_chapter(
    name: str,
    model: Model,
    tables: dict[str, pd.DataFrame],
    results: Results,
    names: dict[str, str],
) -> tuple[Chapter, list[str]]:
    table = tables[""]
    effects = table[table["term"] != "Intercept"]
    chapter = Chapter(
        name,
        "Linear mixed models. A later formula is preferred if it lowers AIC by more than 2; its "
        "coefficients are from REML.",
        section=ANSWERS,
        significant=bool((effects["p_corrected"] <= model.alpha).any()),
    )
    n_places = table["place"].nunique() if "place" in table else 1
    count = tables["subjects"]["subject"].nunique()  # none, if its place was not among those chosen
    people = f"; {counted(count, 'subject')}" * bool(count)
    chapter.findings = [
        _coefficient(model, str(term), rows, n_places, people, names)
        for term, rows in effects.groupby("term", sort=False)
    ] or [f"The preferred model of {model.measure} has no term but the intercept."]
    add_table(chapter, "Coefficients", table.head(_MODEL_ROWS), results, name)
    rows = tables["comparison"].head(_MODEL_ROWS)
    add_table(chapter, "Comparison of the formulas", rows, results, f"{name}.comparison")
    terms = effects.groupby("term", sort=False) if FIXED_P in table else ()
    return chapter, [_fixed_coefficient(rows) for _, rows in terms]


def _fixed_coefficient(rows: pd.DataFrame) -> str:
    """At the place that the finding names."""
    best = rows.loc[rows["p"].where(rows["converged"].astype(bool)).fillna(2).idxmin()]
    estimate, p = rounded(best[FIXED_EFFECT]), rounded(best[FIXED_P], 2)
    return f"{THROUGH_FIXED}, the coefficient there was {estimate} (corrected p = {p})."


def _in_words(term: str, names: dict[str, str]) -> str:
    """As the formula has it, but with the measures' own ``names`` for their columns."""
    term = re.sub(r"\b(log|rank_z)_(\w+)", r"\1(\2)", term.strip())
    term = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), term)
    return re.sub(r"\[T\.(.*?)\]", r" (\1, against its first level)", term).replace(":", " × ")


def _coefficient(
    model: Model, term: str, rows: pd.DataFrame, n_places: int, people: str, names: dict[str, str]
) -> str:
    if not (rows := rows[rows["converged"].astype(bool)].dropna(subset="p")).size:
        return f"The fit of {term} did not converge."
    best, passed = rows.loc[rows["p"].idxmin()], (rows["p_corrected"] <= model.alpha).sum()
    outcome, term = (_in_words(own, names) for own in (best["formula"].partition("~")[0], term))
    verdict = f"{outcome} {'varied' if passed else 'did not vary significantly'} with {term}"
    if re.search(r"\[(?!T\.)", term):  # without an intercept, it is a level's own mean
        verdict = f"{outcome} for {term} {'differed' if passed else 'did not differ'} from 0"
    estimate, low, high = (rounded(best[key]) for key in ("estimate", "low", "high"))
    size = f"the coefficient was {estimate} ({'descriptive ' * (n_places > 1)}95% interval"
    p = f"{'corrected ' * (n_places > 1 and model.correction != 'none')}p"
    size += f" {low} to {high}; {p} = {rounded(best['p_corrected'], 2)}{people})."
    if n_places == 1:
        return f"{verdict}{f' at {best.place}' if 'place' in best else ''}: {size}"
    places = f"at {passed} of {n_places} places" if passed else f"at any of {n_places} places"
    return f"{verdict} {places}. At the strongest, {best['place']}, {size}{mark_in_words(best)}"
