"""What a test asks, and how, in words. The report sets them in its sentences."""

from dataclasses import dataclass, field, replace
from typing import Any

from cortide.connectivity.methods import METHODS
from cortide.sections import as_list
from cortide.study.designs.common.design import Design
from cortide.study.results.layout import SERIES_UNITS
from cortide.study.settings.tests import Selector, Test
from cortide.wording import between, capital, joined, named, number, quoted, split_unit

# A work is cited as [@Key] or [@Key; @Other], by its key among the report's references.
_CORRECTIONS = {
    "max": "by the maximum statistic [@Nichols2002]",
    "bonferroni": "by Bonferroni's method",
    "fdr": "for the false discovery rate [@Benjamini1995]",
    "cluster": "by cluster mass [@Maris2007]",
    "network": "by the network-based statistic [@Zalesky2010]",
    "tfce": "by threshold-free cluster enhancement [@Smith2009] with E = 0.5 and H = 2",
    "none": "",
}
_HEMISPHERES = {"lh": "left", "rh": "right", "contra": "contralateral", "ipsi": "ipsilateral"}


@dataclass(frozen=True)
class Question:
    subject: str  # such as "Power (alpha)"
    claim: str  # such as "differed between open and closed"
    denial: str  # such as "did not differ significantly between open and closed"
    directions: tuple[str, str]  # of a positive and a negative effect, such as "higher for open"
    # For an ANOVA's term: each cell's levels of its factors, and whether the groups are among them.
    levels: dict[str, str] = field(default_factory=dict)
    by_group: bool = True
    # For the interaction of two factors: each cell's level of the first, and of the second if any.
    crossed: dict[str, list[str]] = field(default_factory=dict)
    negative_is_a_fall: bool = True  # or its direction is a rise too, of the other side


@dataclass(frozen=True)
class Wording:
    questions: dict[str, Question]  # by term; under "", if there are no terms
    aim: str  # such as "compared “open” with “closed”"
    method: str  # such as "a two-sided Wilcoxon signed-rank test"
    corrected: str  # such as "by the maximum statistic"; empty if it is uncorrected
    details: tuple[str, ...] = ()  # further sentences for the methods


def question(
    subject: str, verb: str, rest: str, directions: tuple[str, str] = ("", "")
) -> Question:
    """``verb`` is "differ" or "vary", and the ``rest`` such as "between a and b"."""
    past = {"differ": "differed", "vary": "varied"}[verb]
    return Question(subject, f"{past} {rest}", f"did not {verb} significantly {rest}", directions)


def slope_question(subject: str, covariate: str) -> Question:
    each_unit = f", for each unit of {covariate}, by"
    return question(
        subject, "vary", f"with {covariate}", (f"higher{each_unit}", f"lower{each_unit}")
    )


def sides_question(subject: str, sides: list[str]) -> Question:
    directions = f"higher for {sides[0]} by", f"higher for {sides[-1]} by"
    asked = question(subject, "differ", f"between {joined(sides)}", directions)
    return replace(asked, negative_is_a_fall=False)


def correction_words(correction: str) -> str:
    return _CORRECTIONS[correction]


def subject_words(design: Design, quantity: str) -> str:
    """What was measured, as the start of a sentence."""
    test, name = design.test, split_unit(quantity)[0]
    name = f"connectivity by {METHODS[name].label}" if name in METHODS else name
    where = {
        k: wanted for k, wanted in test.where.items() if k != "subject" or design.unit == "subject"
    }
    parts = [test.measure, _selection(where), "averaged over places" if test.pool else ""]
    return f"{capital(name)} ({'; '.join(filter(None, parts))})".removesuffix(" ()")


def adjusted_words(design: Design) -> str:
    """A clause such as ", adjusted for age," to follow the subject of a sentence."""
    nuisance = dict.fromkeys(
        predictor.name for predictor in design.predictors if not predictor.is_tested
    )
    return f", adjusted for {joined(nuisance)}," if nuisance else ""


def _without_placeholders(selector: Selector) -> Selector:
    """A label with a placeholder only tells an ANOVA where its cells are."""
    return {key: wanted for key, wanted in selector.items() if "{" not in str(wanted)}


def _selection(selector: Selector) -> str:
    words = []
    for key, wanted in _without_placeholders(selector).items():
        labels = list(map(str, as_list(wanted)))
        if key in SERIES_UNITS:
            listed = " to ".join(labels) if len(labels) == 2 else joined(labels)
            words.append(f"{listed} {SERIES_UNITS[key]}")
        elif len(labels) > 4:
            words.append(f"{key} {labels[0]} and {len(labels) - 1} others")
        else:
            words.append(f"{key} {joined(labels)}")
    return ", ".join(words)


def side_label(side: Any) -> str:
    """A side's short label, for tables and figures."""
    if isinstance(side, dict):
        return " ".join(map(side_label, side.values()))
    return "/".join(map(str, side)) if isinstance(side, list) else str(side)


def side_words(selector: Selector, test: Test) -> str:
    """For the methods: what a cell selects beyond the test as a whole."""
    common = test.where | {"measure": test.where.get("measure", test.measure or "")}
    words = [_labels(key, wanted) for key, wanted in selector.items() if common.get(key) != wanted]
    first, *others = words or ["the values"]
    return f"{first} (for {joined(others)})" if others else first


def scope_words(test: Test) -> str:
    """A sentence for the methods, if the test takes less than all of its measure."""
    limits = []
    if selector := _without_placeholders(test.where):
        limits.append(f"restricted to {joined(_labels(*item) for item in selector.items())}")
    if test.column:
        limits.insert(0, f"applied to the column {quoted(test.column)}")
    if test.within:
        limits.append(f"confined to the locations that were significant in {quoted(*test.within)}")
    if test.pool:
        limits.append("carried out on the mean over locations")
    return f"Testing was {joined(limits)}." if limits else ""


def _labels(key: str, wanted: Any) -> str:
    labels = as_list(wanted)
    if key in SERIES_UNITS:
        unit = f" {SERIES_UNITS[key]}"
        if len(labels) == 2:
            return f"the range {between(labels, unit)}"
        return joined(map(number, labels)) + unit
    if key == "hemisphere":
        return f"the {joined(_HEMISPHERES.get(label, str(label)) for label in labels)} hemisphere"
    if key in ("condition", "stimulus", "measure"):
        words = f"stimulus {quoted(*labels)}" if key == "stimulus" else quoted(*labels)
        return f"the mean of {words}" if len(labels) > 1 else words
    return named(key, (number(label) if isinstance(label, float) else label for label in labels))
