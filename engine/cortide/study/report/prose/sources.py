"""The methods text on the head model, the inverse, the atlas and leakage."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cortide.inverse.solvers import solver_of
from cortide.study.report.prose.citing import cite, with_citations
from cortide.study.report.prose.wording import Records, in_some, percent, took
from cortide.study.results.findings import TARGET, findings_of
from cortide.study.results.leakage import LEAKAGE
from cortide.study.results.reading import Results
from cortide.study.settings.sources import Head, InverseSettings
from cortide.study.settings.study import Study
from cortide.wording import between, counted, hertz, joined, number, quoted, spread
from cortide_forward.models import MODELS, has_silent_orientation, usual_model

INVERSES = {
    "lcmv": f"a linearly constrained minimum-variance beamformer {cite('VanVeen1997')}",
    "dics": f"a beamformer for dynamic imaging of coherent sources {cite('Gross2001')}",
    "mne": f"minimum-norm estimation {cite('Hamalainen1994')}",
    "dspm": f"dynamic statistical parametric mapping {cite('Dale2000')}",
    "sloreta": f"sLORETA {cite('PascualMarqui2002')}",
    "eloreta": f"eLORETA {cite('PascualMarqui2007')}",
    "ap": f"alternating projections {cite('Adler2022')}",
    "champagne": f"Champagne {cite('Wipf2010')}",
}
_NORMALIZATIONS = {
    "unit-noise-gain-invariant": "unit noise gain",
    "unit-noise-gain": "unit noise gain",
    "unit-gain": "unit gain",
    "nai": "give the neural activity index",
}
_ATLASES = {
    "glasser": f"the 360 parcels of the Human Connectome Project's atlas {cite('Glasser2016')}",
    "desikan-killiany": f"the 68 parcels of the Desikan-Killiany atlas {cite('Desikan2006')}",
    "brodmann": "78 Brodmann areas",
}


def sources(study: Study, results: Results, records: Records) -> list[str]:
    if not study.needs_sources:
        return []
    inverted = [own for own in records if own["rank"]]
    needs = [measure.needs for measure in study.computed.values()]
    inverses: list[str] = []
    for settings, names in _by_inverse(study):
        filtered = not names or any(study.computed[name].leaks for name in names)
        fitted = any(study.computed[name].needs.head for name in names)
        whose = f"For {quoted(*names)}, sources" if len(study.inverses) > 1 and names else "Sources"
        inverses += _inverse(settings, inverted, whose) if inverted and filtered else ()
        inverses += [_noise(settings, records)] if fitted or (inverted and filtered) else ()
    by_atlas = any(each.atlas or each.filter == "parcels" for each in needs) or _leaks(
        study, results
    )
    return [
        *_head(study.head, records),
        _source_space(study.head, records),
        *inverses,
        *(_atlas(study.head, results) if by_atlas else ()),
    ]


def _by_inverse(study: Study) -> list[tuple[InverseSettings, list[str]]]:
    """Each inverse that is in use, with the measures that take it."""
    at_sources = [name for name, measure in study.computed.items() if measure.needs_sources]
    distinct = {settings.model_dump_json(): settings for settings in study.inverses.values()}
    return [
        (settings, [name for name in at_sources if study.inverse_of(name).model_dump_json() == key])
        for key, settings in distinct.items()
    ]


def _model(head: Head, record: Mapping[str, Any]) -> str:
    kinds = set(record["channel_types"])
    eeg, meg = "eeg" in kinds, kinds != {"eeg"}
    # A head that served only to fit dipoles is not stored, so neither is its model.
    model = MODELS[record["model"] or head.model or usual_model(eeg=eeg)]
    if meg and eeg and model.solves_meg != model.solves_eeg:
        return with_citations(f"{model.meg_words} for MEG and {model.eeg_words} for EEG")
    # Three layers serve MEG too, and of a sphere only MEG's formula has a work to cite.
    is_of_eeg = eeg and (model.solves_eeg or not meg)
    return with_citations(model.eeg_words if is_of_eeg else model.meg_words)


def _head(head: Head, records: Records) -> list[str]:
    derived = []
    if count := took("derivations", records):
        derived = [
            "Each EEG channel was modelled as the difference between its two electrodes"
            f"{in_some(count, len(records))}."
        ]
    if head.forward:
        return ["Lead fields were taken from previously computed forward models.", *derived]
    models = Counter(_model(head, own) for own in records)
    used = joined(f"{own}{in_some(count, len(records))}" for own, count in models.items())
    anatomy = f"the fsaverage template {cite('Fischl1999')}"
    if head.subjects_dir:
        shared = "{subject}" not in head.mri_subject
        anatomy = f"the anatomy {quoted(head.mri_subject)}" if shared else "individual anatomy"
    eeg = any("eeg" in own["channel_types"] for own in records)
    fitted = "with a supplied transform" if head.trans else "automatically"
    if count := took("coregistered_by_landmarks", records):
        rest = (
            f"{in_some(count, len(records))}, and otherwise {fitted}"
            if count < len(records)
            else ""
        )
        fitted = f"by the landmarks stored with the MRI{rest}"
    return [
        f"Lead fields were computed with {used}, based on {anatomy}, with which the sensors were "
        f"coregistered {fitted}.",
        f"The conductivities of brain, skull and scalp were "
        f"{joined(map(number, head.conductivity))} S/m." * eeg,
        *derived,
    ]


def _source_space(head: Head, records: Records) -> str:
    if not (known := [own for own in records if own.get("n_sources")]):
        return ""
    where = "on the cortical surface"
    if known[0]["source_kind"] == "volume":
        where = "in a volume"
        if head.grid and not head.forward:
            where = f"on a {number(head.grid)} mm grid in MNI space"
            where += ", restricted to grey matter" * head.grey_matter
    morphed = head.subjects_dir and known[0]["source_kind"] == "surface"
    return (
        f"The source space held {spread((own['n_sources'] for own in known), 'source')} {where}."
        + f" Source maps were morphed to fsaverage {cite('Fischl1999')}." * bool(morphed)
    )


def _inverse(own: InverseSettings, records: Records, whose: str) -> list[str]:
    solver = solver_of(own.method)
    ranks = spread(sum(record["rank"].values()) for record in records)
    eeg = " and the EEG average-referenced" * any("eeg" in record["rank"] for record in records)
    if plugin := solver.plugin:
        taken = (f"{x} = {getattr(own, x)}" for x in ("snr", "reg") if x in plugin.parameters)
        return [
            f"{whose} were estimated by a custom linear solver ({plugin.name} in {plugin.origin}), "
            "using one operator for all of a subject's conditions.",
            plugin.summary,
            f"It was called with {keys}." if (keys := joined(taken)) else "",
            f"The lead fields were projected onto the data's subspace{eeg}; the rank was {ranks}.",
        ]
    fixed = all(record["fixed_sources"] for record in records)
    orientation = own.orientation or ("fixed" if fixed else solver.orientations[0])
    orientations = {
        "best": "Each source took the orientation that maximised its output.",
        "free": "Source orientations were free.",
        "fixed": f"Source orientations were fixed{' normal to the cortex' * (not fixed)}.",
        "loose": f"Source orientations were loosely constrained, by a factor of {own.loose:g}.",
    }
    said = [
        f"{whose} were estimated with {INVERSES.get(own.method, own.method)}, using one operator "
        "for all of a subject's conditions.",
        orientations[orientation],
        "Each source's lead field was scaled to unit norm." * own.normalize_lead_fields,
    ]
    if solver.adaptive:
        matrix = f"cross-spectrum at {hertz(own.band)}" if own.band else "covariance"
        windows = spread((record["fitted_windows"] for record in records), "window")
        said.append(f"The data {matrix} was estimated from {windows}.")
    if "best" in solver.orientations:
        flat = all(
            has_silent_orientation(record["model"], eeg="eeg" in record["rank"])
            for record in records
        )
        reduced = (flat if own.reduce_rank is None else own.reduce_rank) and orientation != "fixed"
        said += [
            f"It was regularised by {percent(own.reg)} of its mean variance, and the weights were "
            f"normalised to {_NORMALIZATIONS[own.normalization]}.",
            "The weakest orientation of each source was left out." * reduced,
        ]
    elif solver.adaptive:
        said.append(f"Error in the head model was allowed {percent(own.reg)} of the variance.")
    else:
        depth = solver.depth if own.depth is None else own.depth
        weighted = f", and depth weighting had an exponent of {depth:g}" if depth else ""
        if isinstance(own.snr, str):
            snrs = spread(
                x for record in records for x in record["steps"].get("estimated_snr", [0])[:1]
            )
            snr = f"that was estimated from the data, allowing for the head model's error ({snrs})"
        else:
            snr = f"of {number(own.snr)}"
        said.append(f"Regularisation assumed an amplitude SNR {snr}{weighted}.")
    if solver.safeguards(own.snr, own.robust)[0]:
        misfits = (len(record["steps"].get("misfit_channels", [[]])[0]) for record in records)
        said.append(
            "Channels that a signal of their own explained better than any further dipole were "
            f"left out of the inverse ({spread(misfits, 'channel')})."
        )
    return [*said, f"For the inverse, the data were whitened{eeg}; their rank was {ranks}."]


def _noise(own: InverseSettings, records: Records) -> str:
    if own.noise_window:
        origin = f"estimated from {between(own.noise_window, ' s')} of the trials"
    elif own.noise == "emptyroom":
        origin = "estimated from empty-room recordings"
    elif own.noise:
        origin = "taken from a separate file"
    else:
        return "Sensor noise was assumed to be uncorrelated, and equal within each type of sensor."
    few = took("diagonal_noise", records)
    diagonal = f"; only its diagonal was used{in_some(few, len(records))}" * bool(few)
    lost = [len(record["steps"].get("bad_in_covariance", [[]])[0]) for record in records]
    omitted = (
        f" Channels that were bad in it were left out of the inverse ({spread(lost, 'channel')})."
    )
    return f"The noise covariance was {origin}{diagonal}.{omitted if any(lost) else ''}"


def _atlas(head: Head, results: Results) -> list[str]:
    name, size, *networks = (*head.atlas.split("-"), "")
    if head.parcellation:
        atlas = f"the parcels of each subject's own {quoted(head.parcellation)} parcellation"
    elif name == "schaefer" and size.isdigit():
        atlas = f"the {size} parcels of the {networks[0] or 7}-network Schaefer atlas"
        atlas += f" {cite('Schaefer2018')}"
    else:
        atlas = _ATLASES.get(
            head.atlas, f"the parcels of the atlas {quoted(Path(head.atlas).name)}"
        )
    return [
        f"The {'brain' if head.grid else 'cortex'} was divided into {atlas}.",
        "Within each hemisphere, parcels that the sensors could not separate were joined by "
        "average linkage for as long as their mean overlap under sLORETA "
        f"{cite('PascualMarqui2002')} was at least 0.5, which left "
        f"{counted(len(results.manifest['joined_parcels']), 'parcel')}. This depended only on the "
        "sensor layout and the head model, not on the recorded signals." * head.merge,
    ]


def _leaks(study: Study, results: Results) -> bool:
    """The table alone may be left from an earlier run."""
    used = any(study.measures[name].leaks for name in results.measures)
    return used and (results.folder / LEAKAGE).exists()


def findings(study: Study, results: Results) -> list[str]:
    located = [
        name for name in (*study.tests, *results.measures) if findings_of(results, name) is not None
    ]
    if not located:
        return []
    tables = [findings_of(results, name) for name in located]
    of_pairs = [f"{TARGET}parcel" in table for table in tables if table is not None]
    said = [
        "Each map in source space was reduced to its distinct peaks: those that fell to under "
        "40% of their power on the way to any higher peak, and had at least 30% of the power of "
        "the highest."
        if not all(of_pairs)
        else "",
        "Pairs of parcels were bundled into links, by subtracting in turn the leakage that each "
        "strongest pair's row and column predicted."
        if any(of_pairs)
        else "",
        "A finding's confidence region held 90% of the probability of its source's place: the "
        "places that were not reliably below the peak were blurred by an allowance for the error "
        "of the head model, which had been calibrated in simulations.",
    ]
    if fixed := [name for name in study.with_fixed_maps if name in results.measures]:
        said.append(
            f"Without a contrast, the sources of {quoted(*fixed)} were located with sLORETA "
            f"{cite('PascualMarqui2002')}."
        )
    return said


def leakage(study: Study, results: Results) -> list[str]:
    if not _leaks(study, results):
        return []
    shares = pd.read_csv(results.folder / LEAKAGE, sep="\t", usecols=["own_share"])["own_share"]
    several = len(results.manifest["subjects"]) > 1
    return [
        f"Spatial leakage was quantified from {'each' if several else 'the'} subject's resolution "
        f"matrix {cite('Hauk2022')}{' and averaged over subjects' * several}.",
        f"For independent sources of equal strength, a median of {shares.median():.1%} of a "
        "parcel's estimated power came from the parcel itself.",
        f"{'Peaks and significant results' if study.tests else 'Peaks'} in source space were "
        "marked if leakage from a stronger location could explain them, or if the sensors could "
        "not tell them from a stronger location. The marks did not alter any value.",
    ]
