"""The methods text on the components that a study analyses."""

from cortide.study.report.prose.citing import cite
from cortide.study.report.prose.cleaning import ica_method
from cortide.study.report.prose.wording import Records, percent
from cortide.study.results.reading import Results
from cortide.study.settings.components import ComponentSelection, Decomposition
from cortide.study.settings.recordings import Preprocess
from cortide.study.settings.study import Study
from cortide.wording import hertz, joined, named, number, quoted, spread


def components(study: Study, results: Results, records: Records) -> list[str]:
    sentences = []
    for name, dataset in results.components.items():
        settings = study.components[name]
        method = _method(settings, study.preprocess, records)
        sentences.append(f"The components {quoted(name)} came from {method}.")
        if settings.needs_dipoles:
            sentences.append("A dipole was fitted to each component's map.")
        if criteria := _criteria(settings.select):
            sentences.append(f"Components were eligible if {criteria}.")
        if settings.select.count is not None:
            ranking = "nearest" if settings.select.near else "strongest"
            sentences.append(f"At most {settings.select.count} of the {ranking} were taken.")
        counts = dataset["selected"].sum("component").values
        each = " per subject" if len(counts) > 1 else ""
        sentences.append(f"This gave {spread(counts, 'component')}{each}.")
        if settings.cortex:
            sentences.append("The maps were projected to the sources with the inverse operator.")
    return sentences


def _method(settings: Decomposition, preprocess: Preprocess, records: Records) -> str:
    trials = ""
    if settings.conditions:
        noun = "conditions" if len(settings.conditions) > 1 else "condition"
        trials = f", applied to the trials of the {noun} {quoted(*settings.conditions)}"
    if settings.frequency is None:
        method = ica_method(settings, preprocess, records)
        return method if settings.file else method + trials
    if isinstance(settings.frequency, str):
        centre = f"the peak frequency {quoted(settings.frequency)}"
    else:
        centre = f"{number(settings.frequency)} Hz"
    reference = "the broadband data"
    if settings.method == "ress":
        reference = (
            f"bands {number(settings.neighbour_distance)} Hz to either side (FWHM "
            f"{number(settings.neighbour_fwhm)} Hz)"
        )
    return (
        f"rhythmic entrainment source separation {cite('Cohen2017')}{trials}, which contrasted a "
        f"Gaussian band at {centre} (FWHM {number(settings.fwhm)} Hz) with {reference}, with "
        f"{percent(settings.shrinkage)} shrinkage and cross-validated filters"
    )


def _criteria(select: ComponentSelection) -> str:
    criteria = []
    if select.max_residual_variance is not None:
        criteria.append(
            f"the dipole's residual variance was below {percent(select.max_residual_variance)}"
        )
    if select.lobes:
        criteria.append(f"the dipole lay in the {joined(select.lobes, 'or')} lobe")
    if select.parcels:
        criteria.append(f"the dipole lay in {named('parcel', select.parcels)}")
    if select.near and select.max_distance:
        points = joined((f"({', '.join(map(number, point))})" for point in select.near), "or")
        criteria.append(f"the dipole lay within {number(select.max_distance)} mm of MNI {points}")
    if select.classes:
        classes = joined(select.classes, "or")
        criteria.append(f"ICLabel {cite('PionTonachini2019')} classed them as {classes}")
    if select.peak_within:
        criteria.append(f"their spectrum peaked at {hertz(select.peak_within)}")
    if select.peak_near:
        criteria.append(
            f"they peaked within {number(select.peak_tolerance)} Hz of {quoted(select.peak_near)}"
        )
    return joined(criteria)
