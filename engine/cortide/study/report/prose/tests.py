"""The methods text on statistics: each test's design, and how it was corrected."""

import re
from collections.abc import Sequence
from typing import Any

import xarray as xr

from cortide.outputs.wording import counted
from cortide.sections import as_list
from cortide.study.report.prose.citing import cite
from cortide.study.report.prose.wording import between, joined, named, number, quoted, spread
from cortide.study.results.layout import SERIES
from cortide.study.results.reading import Results
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Anova, Contrast, Model, Side, Test

_CORRECTIONS = {
    "max": f"by the maximum statistic {cite('Nichols2002')}",
    "bonferroni": "by Bonferroni's method",
    "fdr": f"for the false discovery rate {cite('Benjamini1995')}",
    "cluster": f"by cluster mass {cite('Maris2007')}",
    "network": f"by the network-based statistic {cite('Zalesky2010')}",
    "tfce": f"by threshold-free cluster enhancement {cite('Smith2009')} with E = 0.5 and H = 2",
}
_TAILS = {
    "two-sided": "two-sided",
    "greater": "one-sided (upper tail)",
    "less": "one-sided (lower tail)",
}
_NOUNS = {"vertex": "source", "point": "source", "pair": "connection", "time": "time point"}
_NOUNS |= {"frequency": "frequency bin"}
_UNITS = {"time": " s", "frequency": " Hz"}
# The manifest's corrections are in the present tense. What is not listed here is left as it is.
_PAST = {
    r"^(\d+) left out with fewer than": r"\1 of the subjects had to be left out, with fewer than",
    r"^(\S+) is not this measure's level": r"The value \1 was not this measure's level",
    r"\b(Counts|Trials) differ\b": r"\1 differed",
    r"\b([Ee]ach side|value|each|inverse|Chance|correlation|vertex|so it|A wave) is\b": r"\1 was",
    r"\b(Groups|block|waves) are\b": r"\1 were",
    r"is taken through": "was taken through",
    r"signals shape": "signals shaped",
    r"asymmetry cancels": "asymmetry cancelled",
    r"are not independent": "were not independent",
    r"where it explains": "where it explained",
    r"Errors come from": "Standard errors came from",
    r"correction counts": "correction counted",
    r"tests use\b": "tests used",
}


def statistics(study: Study, results: Results) -> list[list[str]]:
    """A paragraph for each test."""
    paragraphs, untested, seen = [], [], set()
    cautions = {text for own in study.measures.values() for text in own.cautions()}
    for name, test in study.tests.items():
        if name in results.manifest["untested"]:
            # What follows the first sentence is advice to the user.
            reason = results.manifest["untested"][name].removeprefix("No p-values: ").split(". ")[0]
            reason = reason[0].lower() + reason[1:].rstrip(".")
            untested.append(f"The planned test {quoted(name)} gave no p-values ({reason}).")
            continue
        corrections = results.manifest["corrections"][name]
        if isinstance(test, Model):
            said = _model(name, test, results)
        elif isinstance(test, Anova):
            said = _anova(name, test, results.anovas[name])
        else:
            assert isinstance(test, Contrast)
            said = _contrast(name, test, results, corrections)
        paragraphs.append([*said, *(_past(text) for text in corrections if text not in seen)])
        seen |= cautions.intersection(corrections)  # these are about a measure, so once will do
    return [*paragraphs, untested]


def _past(text: str) -> str:
    for present, past in _PAST.items():
        text = re.sub(present, past, text)
    return text


def _title(name: str, test: Test) -> str:
    return quoted(name) + f" of {quoted(test.measure)}" * bool(test.measure)


def _labels(key: str, given: Any) -> str:
    labels = as_list(given)
    if key in SERIES and isinstance(given, list) and len(labels) == 2:
        return f"the range {between(labels, _UNITS[key])}"
    if key in SERIES:
        return joined(map(number, labels)) + _UNITS[key]
    if key == "hemisphere":
        sides = {"lh": "left", "rh": "right", "contra": "contralateral", "ipsi": "ipsilateral"}
        return f"the {joined(sides.get(x, str(x)) for x in labels)} hemisphere"
    if key in ("condition", "stimulus", "measure"):
        return (
            "the mean of " * (len(labels) > 1) + "stimulus " * (key == "stimulus") + quoted(*labels)
        )
    return named(key, (number(x) if isinstance(x, float) else x for x in labels))


def _side(side: Side) -> str:
    if isinstance(side, str):
        return quoted(side)
    first, *others = [_labels(key, own) for key, own in side.items()] or ["the values"]
    return first + f" (for {joined(others)})" * bool(others)


def _scope(test: Test) -> str:
    # A label with a placeholder only tells an ANOVA where its cells are.
    chosen = [_labels(key, own) for key, own in test.where.items() if "{" not in str(own)]
    limits = [
        f"restricted to {joined(chosen)}" * bool(chosen),
        f"confined to the locations that were significant in {quoted(*test.within or ())}"
        * bool(test.within),
        "carried out on the mean over locations" * test.pool,
    ]
    return f"It was {joined(limits)}." * any(limits)


def _family(dataset: xr.Dataset, test: Test) -> str:
    """What the correction counted; empty for a single value."""
    p = dataset["p"].isel(term=0) if "term" in dataset.dims else dataset["p"]
    nouns = [_NOUNS.get(str(dim), str(dim)) for dim, size in p.sizes.items() if size > 1]
    if test.within and not test.pool:  # it may have counted more places than the result keeps
        return "locations"
    if len(nouns) == 1 and nouns != ["stimulus"]:
        return counted(int(p.count()), nouns[0])
    return f"{number(int(p.count()))} tests (by {joined(nouns)})" * bool(nouns)


def _corrected(correction: str, family: str, alpha: float, formed: str = "") -> str:
    level = f"significance level was α = {alpha:g}."
    if not family:
        return f"The {level}"
    if correction == "none":
        return f"The p-values were not corrected across {family}, and the {level}"
    how = _CORRECTIONS[correction]
    return f"The p-values were corrected across {family} {how}{formed}, and the {level}"


def _other_side(test: Contrast, results: Results, corrections: Sequence[str]) -> str:
    if any("taken to mean chance" in text for text in corrections):
        return "chance"
    if isinstance(test.b, float):
        return number(test.b)
    measure = results.measures.get(str(test.measure))
    conditions = () if measure is None else measure["condition"].values.tolist()
    special = {"chance": "chance", "baseline": "the baseline", "surrogate": "the surrogate"}
    if isinstance(test.b, str) and test.b in special and test.b not in conditions:
        return special[test.b]
    return _side(test.b or {})


def _contrast(name: str, test: Contrast, results: Results, corrections: Sequence[str]) -> list[str]:
    dataset = results.contrasts[name]
    facts, a, b = dataset.attrs, _side(test.a), _other_side(test, results, corrections)
    what = a if test.b is None else f"the difference between {a} and {b}"
    what = f"the index (a \N{MINUS SIGN} b) / (a + b) of {a} and {b}" if test.index else what
    statistic = {"log_f": "the log ratio of mean powers"}.get(
        facts["statistic"], facts["statistic"]
    )
    if test.across:
        aim, design = f"compared {joined(map(_side, test.across))}", "repeated-measures"
    elif test.groups:
        levels = facts["scale"].rpartition(" (")[2].removesuffix(")")  # as the test found them
        aim = f"compared {what} between the groups of {quoted(test.groups)} ({levels})"
        design = "between-subjects"
    elif test.covariate:
        aim, design = f"correlated {what} with {quoted(test.covariate)}", "between-subjects"
    else:
        aim = f"compared {what} with 0" if test.index else f"compared {a} with {b}"
        design = "one-sample" if isinstance(test.b, float) and b != "chance" else "paired"
    tail = f"{_TAILS[test.tail]} " * (facts["statistic"] != "F")
    if test.test == "wilcoxon":
        method = "Wilcoxon signed-rank test with exact p-values"
    else:
        count = counted(
            int(facts["n_permutations"]),
            f"{'possible' if facts['exact'] else 'random'} permutation",
        )
        method = (
            f"{design} permutation test of {statistic}, with {'all ' * int(facts['exact'])}{count}"
        )
    correction, formed = test.correction, ""
    if correction in ("cluster", "tfce") and "pair" in dataset.dims:
        correction = "network"
    if correction in ("cluster", "network"):
        formed = f"p < {test.cluster_alpha:g}"
        formed = f"{number(test.threshold)} on the statistic" if test.threshold else formed
        formed = f" with a cluster-forming threshold of {formed}"
    return [
        f"The contrast {_title(name, test)} {aim} in "
        f"{counted(int(facts['n_subjects']), 'subject')}, by a {tail}{method}.",
        _scope(test),
        _corrected(correction, _family(dataset, test), test.alpha, formed),
    ]


def _anova(name: str, test: Anova, dataset: xr.Dataset) -> list[str]:
    factors = joined(f"{key} ({', '.join(map(str, own))})" for key, own in test.factors.items())
    several = len(test.factors) > 1
    method, more = "a Friedman test", "Each pair of levels was also compared by a Wilcoxon test."
    if test.test == "anova":
        method = f"a {'two' if several else 'one'}-way repeated-measures ANOVA"
        more = f"Its F tests had the Greenhouse-Geisser correction {cite('Greenhouse1959')}."
    return [
        f"The analysis {_title(name, test)} was {method}"
        f" in {counted(int(dataset.attrs['n_subjects']), 'subject')}, with the "
        f"factor{'s' * several} {factors}.",
        _scope(test),
        more,
        _corrected(test.correction, _family(dataset, test), test.alpha),
    ]


def _model(name: str, test: Model, results: Results) -> list[str]:
    compared = results.table(f"{name}.comparison")
    places = compared["place"].nunique() if "place" in compared else 1
    choice = f"The formula was {test.formulas[0]}."
    if len(test.formulas) > 1:
        choice = (
            f"The candidate formulas, from simple to complex, were {quoted(*test.formulas)}; a "
            "later one was preferred only if its maximum-likelihood fit converged and lowered the "
            "AIC by more than 2."
        )
    family = "locations" if test.within and not test.pool else counted(places, "location")
    return [
        f"The analysis {_title(name, test)} was a linear mixed model "
        f"{cite('Bates2015')}, fitted by restricted maximum likelihood to "
        f"{spread(compared['n_observations'], 'observation')}{' at each location' * (places > 1)}.",
        _scope(test),
        choice,
        "Coefficients had two-sided t tests with Satterthwaite's degrees of freedom.",
        _corrected(test.correction, family * (places > 1), test.alpha),
    ]
