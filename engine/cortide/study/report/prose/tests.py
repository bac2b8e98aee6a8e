"""The methods text on statistics, from the record of each test's design."""

from typing import Any

import xarray as xr

from cortide.study.designs.common.wording import scope_words
from cortide.study.report.prose.citing import with_citations
from cortide.study.results.ranking import families
from cortide.study.results.reading import Results, tests_in
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Test
from cortide.wording import counted, joined, number, quoted

_NOUNS = {"vertex": "source", "point": "source", "pair": "connection", "time": "time point"}
_NOUNS |= {"frequency": "frequency bin"}
_NOUNS |= {f"{of}_frequency": f"{of} band" for of in ("phase", "amplitude")}


def statistics(study: Study, results: Results) -> list[list[str]]:
    """A paragraph for each test."""
    paragraphs, untested, seen, manifest = [], [], set(), results.manifest
    cautions = {text for measure in study.measures.values() for text in measure.cautions()}
    for name, test in study.tests.items():
        if name in manifest["untested"]:
            # What follows the first sentence is advice to the user.
            reason = manifest["untested"][name].removeprefix("No p-values: ").split(". ")[0]
            reason = reason[0].lower() + reason[1:].rstrip(".")
            untested.append(f"The planned test {quoted(name)} gave no p-values ({reason}).")
            continue
        corrections = manifest["corrections"][name]
        said = _design(name, test, manifest["designs"][name]["wording"], tests_in(results)[name])
        said += [text for text in corrections if text not in seen]
        paragraphs.append(list(map(with_citations, said)))
        seen |= cautions.intersection(corrections)  # these are about a measure, so once will do
    return [*paragraphs, untested]


def _design(name: str, test: Test, wording: dict[str, Any], result: xr.Dataset) -> list[str]:
    title = f"{quoted(name)} of {quoted(test.measure)}" if test.measure else quoted(name)
    people = counted(int(result.n_subjects), "subject")
    family, level = _family(result, test), f"significance level was α = {test.alpha:g}."
    if not family:
        corrected = f"The {level}"
    elif wording["corrected"]:
        corrected = (
            f"The p-values were corrected across {family} {wording['corrected']}, and the {level}"
        )
    else:
        corrected = f"The p-values were not corrected across {family}, and the {level}"
    return [
        f"The analysis {title} {wording['aim']} in {people}, by {wording['method']}.",
        scope_words(test),
        *wording["details"],
        corrected,
    ]


def _family(result: xr.Dataset, test: Test) -> str:
    """What the correction counted; empty for a single value."""
    if test.within and not test.pool:  # it may have counted more places than the result keeps
        return "locations"
    p = max(
        (family["p"] for _, family, _ in families(result)), key=lambda p: p.count(), default=None
    )
    if p is None:
        return ""
    nouns = [_NOUNS.get(str(dim), str(dim)) for dim, size in p.sizes.items() if size > 1]
    if len(nouns) == 1 and nouns != ["stimulus"]:
        return counted(int(p.count()), nouns[0])
    return f"{number(int(p.count()))} tests (by {joined(nouns)})" if nouns else ""
