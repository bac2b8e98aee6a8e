"""The methods text on measures. Each measure describes its settings; here they are combined."""

import re
from collections import defaultdict

import xarray as xr

from cortide.study.measures.derived import Derived
from cortide.study.measures.measure import Measure
from cortide.study.measures.recorded import Recorded
from cortide.study.report.prose.citing import with_citations
from cortide.study.report.prose.wording import Records, each_for, without_repeats
from cortide.study.results.reading import Results
from cortide.study.results.scales import FISHER_Z, LINEAR, LOG, MAGNITUDE_Z, ROOT_FISHER_Z
from cortide.study.settings.study import Study
from cortide.wording import capital, counted, hertz, joined, number, quoted

_SCALES = {
    LOG.name: "the logarithm",
    FISHER_Z.name: "Fisher's z",
    ROOT_FISHER_Z.name: "Fisher's z of the square root",
    MAGNITUDE_Z.name: "Fisher's z of the magnitude",
}


def _description(measure: Measure) -> str:
    sentences = [with_citations(measure.describe()), *measure.further_sentences()]
    if isinstance(measure, Recorded) and measure.per_trial:
        sentences.append("This was done for each trial separately.")
    return " ".join(sentences)


def measure_text(name: str, measure: Measure) -> str:
    return f"For {quoted(name)}, {_description(measure)}"


def _band_words(measure: Measure) -> str:
    """The words that tell a measure from the same one in another band, if there are any."""
    if isinstance(measure, Derived):
        return quoted(measure.measure)
    if band := getattr(measure, "band", None):
        return hertz(band)
    frequency = getattr(measure, "frequency", None)
    return f"{number(frequency)} Hz" if isinstance(frequency, float) else ""


def _split_at_band(measure: Measure) -> tuple[str, str, str]:
    """The description before the band, the band, and the rest. Without a band, all is before it."""
    text, band = _description(measure), _band_words(measure)
    parts = re.split(f"(?<= ){re.escape(band)}", text) if band else [text]
    return (parts[0], band, parts[1]) if len(parts) == 2 else (text, "", "")


def _descriptions(by_name: dict[str, Measure]) -> list[str]:
    """One description for all the measures that differ only in their band."""
    groups: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(dict)
    for name, measure in by_name.items():
        before, band, after = _split_at_band(measure)
        groups[before, after].setdefault(band, []).append(name)
    texts = []
    for (before, after), names_by_band in groups.items():
        first, *others = [name for names in names_by_band.values() for name in names]
        if not others:
            texts.append(measure_text(first, by_name[first]))
        elif len(names_by_band) == 1:
            texts.append(f"For {quoted(first, *others)}, {_description(by_name[first])}")
        else:
            texts.append(capital(f"{before}{each_for(names_by_band)}{after}"))
    return texts


def _difference_waves(by_name: dict[str, Measure]) -> list[str]:
    """What each difference wave is, said once for all the measures that share it."""
    sentences = {
        measure_name: [
            f"The condition {quoted(name)} was the average of {quoted(first)} minus that of "
            f"{quoted(second)}, subtracted at the sensors."
            for name, (first, second) in measure.subtractions().items()
            if not measure.conditions or name in measure.conditions
        ]
        for measure_name, measure in by_name.items()
        if isinstance(measure, Recorded)
    }
    with_differences = {name: texts for name, texts in sentences.items() if texts}
    return without_repeats(with_differences, lambda names: f"For {quoted(*names)}")


def _n_subjects_with_values(measure: Measure, dataset: xr.Dataset) -> int:
    if not measure.may_find_nothing:
        return dataset.sizes["subject"]
    values = dataset["value"]
    return int(values.notnull().any(set(values.dims) - {"subject"}).sum())


def measures(study: Study, results: Results, records: Records) -> list[str]:
    computed = {name: study.measures[name] for name in study.measures if name in results.measures}
    sentences = [*_descriptions(computed), *_difference_waves(computed)]
    if failed := [name for name in study.measures if name not in computed]:
        noun = "measures" if len(failed) > 1 else "measure"
        sentences.append(f"The {noun} {quoted(*failed)} could not be computed for any subject.")
    names_by_count, names_by_scale = defaultdict(list), defaultdict(list)
    for name, measure in computed.items():
        names_by_count[_n_subjects_with_values(measure, results.measures[name])].append(name)
        if measure.scale is not LINEAR:
            names_by_scale[_SCALES.get(measure.scale.name, measure.scale.name)].append(name)
    sentences += [
        f"Values of {quoted(*names)} were obtained for {count} of "
        f"{counted(len(records), 'subject')}."
        for count, names in names_by_count.items()
        if count != len(records)
    ]
    if detrended := [name for name, measure in study.computed.items() if measure.detrends]:
        sentences.append(
            f"For {quoted(*detrended)}, slow drift was removed wherever it would have leaked into "
            "the analysed frequencies."
        )
    if names_by_scale and len(records) > 1:
        scales = joined(f"{scale} of {quoted(*names)}" for scale, names in names_by_scale.items())
        sentences.append(f"Averages across subjects were taken on {scales}.")
    return sentences
