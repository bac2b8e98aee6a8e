"""The variants' results in words."""

import math

import numpy as np
import pandas as pd

from cortide.stats.joint import SHARED_DRAWS
from cortide.study.report.answers import effect_label
from cortide.study.report.figures import title_of
from cortide.study.report.findings import label_columns, place_in_words
from cortide.study.results.ranking import family_dimension, is_signed, row_in_words, statistic_of
from cortide.study.variants.choices import Changes
from cortide.study.variants.following import Followed, family_of
from cortide.study.variants.planning import Multiverse
from cortide.study.variants.verdicts import Verdict, as_text, leading_choice
from cortide.wording import capital, counted, in_usual_unit, joined, rounded, rounded_p
from cortide_atlases.merging import brief

HOLDING = "significant, with the same sign, in an overlapping region"
REFERENCE = (
    "Simonsohn, U., Simmons, J. P., Nelson, L. D. (2020). Specification curve analysis. Nature "
    "Human Behaviour 4, 1208-1214. doi:10.1038/s41562-020-0912-z"
)


def option_in_words(option: Changes) -> str:
    """The values alone, if the choice's name says what they are of."""
    values = {key: str(as_text(value)).replace("{}", "none") for key, value in option.items()}
    texts = {key.rpartition(".")[2]: text for key, text in values.items()}
    if set(texts.values()) != set(values.values()):  # one setting, that differs by the measure
        texts = {key.removeprefix("measures."): text for key, text in values.items()}
    return ", ".join(x if len(texts) == 1 else f"{key} {x}" for key, x in texts.items())


def _family_in_words(label: str, verdict: Verdict) -> str:
    if not label:
        return ""
    is_subject = family_dimension(verdict.study.dataset) == "subject"
    return f" in subject {label}" if is_subject else f" of {label}"


def finding_in_words(followed: Followed, verdict: Verdict) -> str:
    result, finding = verdict.study.dataset, followed.located
    family = family_of(followed, result)
    if finding is None:
        place = brief(", ".join(row_in_words(result["p_corrected"], followed.row)))
        return f"the effect{_family_in_words(family, verdict)}" + (f" at {place}" if place else "")
    labels = {key: finding[key] for key in label_columns(pd.DataFrame([finding]))}
    which = title_of("", labels).lstrip(", ")
    return f"the effect {place_in_words(finding)}" + (f" for {which}" if which else "")


def size_of(verdict: Verdict, multiverse: Multiverse) -> tuple[str, float, str]:
    """The column in which variants can be compared, its factor and its label. Solvers give an
    amplitude in units of their own, so for a plain difference that is the statistic."""
    result = verdict.study.dataset
    measure = multiverse.study.measures.get(multiverse.study.tests[verdict.name].measure or "")
    keys = {key for choice in multiverse.choices for option in choice.options for key in option}
    is_imaged = bool(measure and measure.leaks and measure.is_amplitude)
    is_ratio = result.attrs.get("effect_kind") in ("log ratio", "index")
    varies_gain = any(key.startswith(("inverse.", "head.")) for key in keys)
    has_one_unit = is_ratio or (not (is_imaged and varies_gain) and len(verdict.quantities) < 2)
    if is_signed(result) and has_one_unit:
        return "effect_at_study_peak", *in_usual_unit(
            effect_label(result, result.attrs["quantity"])
        )
    return "statistic_at_study_peak", 1, statistic_of(result).replace("_", " ")


def rows_of(verdict: Verdict, number: int) -> pd.DataFrame:
    """Of the findings, counted from 0."""
    return verdict.table.iloc[number :: len(verdict.followed)]


def _of_finding(number: int, verdict: Verdict, multiverse: Multiverse) -> str:
    followed, rows = verdict.followed[number], rows_of(verdict, number)
    (column, factor, label), count = size_of(verdict, multiverse), counted(len(rows), "variant")
    if followed.is_significant:
        held = int(rows["holds"].sum())
        share = f"all {count}" if held == len(rows) > 2 else f"{held} of {count}"
        said = [f"{capital(finding_in_words(followed, verdict))} holds in {share}."]
    else:
        said = [
            "The study itself finds nothing, and something is significant in "
            f"{len(verdict.significant)} of {count}."
        ]
    if (shifts := rows["peak_shift_mm"].dropna()).size > 1 and verdict.n_distinct > 1:
        said.append(
            f"Where it is found again, its peak moves by a median of {shifts.median():.0f} mm, and "
            f"at most {shifts.max():.0f} mm."
        )
    if (sizes := factor * rows[column].dropna()).nunique() > 1:
        where = "At the study's peak" if followed.is_significant else "At its strongest place"
        low, middle, high = map(rounded, np.quantile(sizes, (0, 0.5, 1)))
        said.append(f"{where}, the {label} runs from {low} to {high}, with a median of {middle}.")
    if leading := leading_choice(rows, multiverse.choices, multiverse.variants):
        choice, by_option = leading
        each = (
            f"{rounded(row['statistic'], 2)} with {option_in_words(choice.options[index])}"
            + (
                f" (holds in {row['holds']:.0f} of {row['count']:.0f})"
                if followed.is_significant
                else ""
            )
            for index, row in by_option.iterrows()
        )
        statistic = statistic_of(verdict.study.dataset).replace("_", " ")
        said.append(
            f"The choice that matters most is {choice.name}: the mean {statistic} is "
            f"{joined(each)}."
        )
    elif rows["statistic_at_study_peak"].nunique() > 1:
        said.append("These variants are too few to tell which choice matters most.")
    return " ".join(said)


def _of_all(verdict: Verdict, alpha: float) -> list[str]:
    if not verdict.joint:
        return [
            "There is no p-value over the variants, which takes a contrast or an ANOVA across "
            "subjects that all the variants can run on the same people."
        ]
    among = f", in the {verdict.n_shared} subjects whom all have" if verdict.n_shared else ""
    return [
        f"Over all the variants together, p = {rounded_p(joint.p)} for any effect"
        f"{_family_in_words(label, verdict)}{among}. Even with each corrected for all its places, "
        f"picking the best variant would give p ≤ {alpha:g} in {joint.rate_of_picking:.0%} of "
        "studies with no effect."
        for label, joint in verdict.joint.items()
    ]


def answers(verdict: Verdict, multiverse: Multiverse, most: int) -> list[str]:
    if verdict.table.empty:
        return ["It could be run in no variant."]
    said = [_of_finding(x, verdict, multiverse) for x in range(min(len(verdict.followed), most))]
    if (further := len(verdict.followed) - most) > 0:
        said.append(f"The table has {counted(further, 'further finding')}.")
    if verdict.n_distinct < (count := verdict.table["variant"].nunique()):
        said.append(
            f"Some of the varied settings have no bearing on this test: its {count} variants give "
            f"only {counted(verdict.n_distinct, 'distinct result')}."
        )
    if (subjects := verdict.table["n_subjects"].dropna()).nunique() > 1:
        said.append(f"The variants have from {subjects.min()} to {subjects.max()} subjects.")
    return said + _of_all(verdict, multiverse.study.tests[verdict.name].alpha)


def methods_paragraph(multiverse: Multiverse, verdicts: list[Verdict], *, ranked: bool) -> str:
    choices, count = multiverse.choices, len(multiverse.variants)
    every = math.prod(len(choice.options) for choice in choices)
    varied = (
        f"{choice.name} ({'; '.join(option_in_words(x) for x in choice.options)})"
        for choice in choices
    )
    which = f"all {every:,}" if count == every else f"a sample of {count} of the {every:,}"
    said = [
        "To assess how far the results depend on choices in the analysis, we varied "
        f"{joined(varied)}.",
        f"The tests were repeated in {which} combinations.",
    ]
    if failed := {name for verdict in verdicts for name in verdict.untested}:
        said.append(f"In {len(failed)} of them, a test could not be run.")
    said.append(f"A finding was taken to hold in a variant if it was {HOLDING}.")
    if any(verdict.joint for verdict in verdicts):
        said.append(
            f"For one p-value over all variants, the same permutations (at most {SHARED_DRAWS:,}) "
            "were applied in each, their smallest corrected p-values were turned into z scores, "
            "and the "
            "mean z was compared with its permutation distribution (Simonsohn et al. 2020)."
        )
    if ranked:
        said.append(
            "Solvers were compared, with the study's own cleaning, by the correlation between the "
            "maps from the two halves of each subject's data, relative to that between halves of "
            "different subjects."
        )
    return " ".join(said)
