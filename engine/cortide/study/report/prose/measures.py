"""The methods text on measures: a function for each kind, which words its settings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from cortide.outputs.wording import between, counted, joined, named, number, quoted
from cortide.study.measures.alpha_frequency import AlphaFrequency
from cortide.study.measures.base import Derived, MapMeasure, Measure, Recorded, each_frequency
from cortide.study.measures.connectivity import Connectivity
from cortide.study.measures.cortical_wave import CorticalWave, OfWaves
from cortide.study.measures.cycle import Cycle
from cortide.study.measures.dipole import Dipole
from cortide.study.measures.evoked import Evoked
from cortide.study.measures.fold import Fold
from cortide.study.measures.phase_locking import PhaseLocking
from cortide.study.measures.phase_velocity import PhaseVelocity
from cortide.study.measures.power import Power
from cortide.study.measures.resonance import Resonance
from cortide.study.measures.response import AgainstNeighbours, Response
from cortide.study.measures.spectrum import Spectrum
from cortide.study.measures.stimulus_coherence import StimulusCoherence
from cortide.study.measures.time_frequency import TimeFrequency
from cortide.study.report.prose.citing import cite
from cortide.study.report.prose.wording import Records, hertz
from cortide.study.results.reading import Results
from cortide.study.results.scales import FISHER_Z, LINEAR, LOG, MAGNITUDE_Z, ROOT_FISHER_Z
from cortide.study.settings.study import Study

CONNECTIVITY = {
    "coh": "coherence",
    "imcoh": f"the imaginary part of coherency {cite('Nolte2004')}",
    "cicoh": f"the corrected imaginary part of coherency {cite('Ewald2012')}",
    "cicoh_z": f"the absolute Fisher z of the corrected imaginary coherency {cite('Ewald2012')}",
    "plv": f"the phase-locking value {cite('Lachaux1999')}",
    "ciplv": f"the corrected imaginary phase-locking value {cite('Bruna2018')}",
    "ppc": f"pairwise phase consistency {cite('Vinck2010')}",
    "wpli": f"the weighted phase lag index {cite('Vinck2011')}",
    "wpli2_debiased": f"the debiased squared weighted phase lag index {cite('Vinck2011')}",
    "psi": f"the phase slope index {cite('Nolte2008')}",
    "mim": f"the multivariate interaction measure {cite('Ewald2012')}",
    "envelope": f"the correlation of pairwise orthogonalised envelopes {cite('Hipp2012')}",
    "envelope_symmetric": (
        f"the correlation of envelopes after symmetric orthogonalisation {cite('Colclough2015')}"
    ),
    "gc": f"spectral Granger causality {cite('Barnett2015')}",
    "trgc": f"net time-reversed Granger causality {cite('Barnett2015', 'Winkler2016')}",
}
_SCALES = {
    LOG.name: "the logarithm",
    FISHER_Z.name: "Fisher's z",
    ROOT_FISHER_Z.name: "Fisher's z of the square root",
    MAGNITUDE_Z.name: "Fisher's z of the magnitude",
}
_SURROGATES = {
    "reversed": "with the stimulus reversed in time",
    "shuffled": "with the next trial's stimulus",
    "neighbours": "at the nearest resolvable frequency",
}
_LAPLACIAN = f" after a surface Laplacian {cite('Perrin1989')}"
_REDUCTIONS = {"mean": "mean", "median": "median", "max": "maximum"}


def _frequency(given: Any) -> str:
    if isinstance(given, str):
        return f"the subject's peak frequency {quoted(given)}"
    if not isinstance(given, dict):
        return f"{number(given)} Hz"
    if len(given) <= 2:
        return joined(f"{_frequency(own)} for {quoted(name)}" for name, own in given.items())
    rates, peaks = sorted(set(each_frequency(given))), dict.fromkeys(each_frequency(given, str))
    listed = joined(map(number, rates), "or")
    if len(rates) > 8:
        listed = between((rates[0], rates[-1]), "")
    each = [f"{listed} Hz" * bool(rates), *map(_frequency, peaks)]
    return f"the respective stimulation frequency ({joined(each, 'or')})"


def _at(
    band: Sequence[float] | None, frequency: Any, harmonics: Sequence[float] | None = ()
) -> str:
    if band:
        return f"over {hertz(band)}"
    if harmonics and list(harmonics) != [1]:
        return f"at {named('harmonic', map(number, harmonics), 20)} of {_frequency(frequency)}"
    return f"at {_frequency(frequency)}"


def _taper(taper: str) -> str:
    words = {"hann": "with a Hann taper", "none": "without a taper"}
    return words.get(taper, f"with Slepian tapers {cite('Slepian1978')}")


def _place(measure: Measure) -> str:
    level, channels = getattr(measure, "level", ""), getattr(measure, "channels", None)
    if level == "sensor":
        where = f"at {named('channel', channels)}" if channels else "at each sensor"
        return where + _LAPLACIAN * getattr(measure, "laplacian", False)
    if level == "component":
        return f"in the components {quoted(getattr(measure, 'components', ''))}"
    if level == "parcel" and isinstance(measure, MapMeasure):
        rank = number(measure.percentile)
        ending = {"1": "st", "2": "nd", "3": "rd"}.get(rank[-1]) if rank[-2:-1] != "1" else None
        summary = _REDUCTIONS.get(measure.reduce, f"{rank}{ending or 'th'} percentile")
        return f"at each source, and summarised by its {summary} in each parcel"
    places = {"vertex": "at each source", "parcel": "in each parcel's first principal component"}
    return places.get(level, "for each subject")


def _baseline(span: Sequence[float] | None) -> str:
    return f", less their mean from {between(span, ' s')}," if span else ""


def _power(own: Power) -> str:
    at = _at(own.band, own.frequency, own.harmonics)
    if own.width:
        at = f"over a {number(own.width)} Hz band around {_frequency(own.frequency)}"
    text = f"power spectral density was estimated {at} {_taper(own.taper)} {_place(own)}."
    if own.baseline:
        text += f" Baseline power was estimated likewise from {between(own.baseline, ' s')}."
    return text


def _stimulus_coherence(own: StimulusCoherence) -> str:
    signals = [
        f"the stimulus recorded on {named('channel', own.auxiliary_channels())}"
        * bool(own.auxiliary_channels()),
        "the supplied stimulus waveforms" * bool(own.file_patterns()),
    ]
    stimulus = joined(signals) or "a sinusoid locked to trial onset"
    if own.band and not own.stimulus:
        stimulus += f" ({_frequency(own.frequency)})"
    text = (
        f"{'squared ' * own.squared}coherence with {stimulus} was estimated "
        f"{_at(own.band, own.frequency)} {_taper(own.taper)} {_place(own)}."
    )
    if own.delay and own.stimulus:
        text += f" The stimulus signal was delayed by {number(round(1000 * own.delay, 6))} ms."
    if own.surrogate:
        text += f" A surrogate value was computed {_SURROGATES[own.surrogate]}."
    return text


def _evoked(own: Evoked) -> str:
    value = "magnitude" if own.needs_sources else "amplitude"
    when = "at every sample" if own.time_course else "as a mean over time"
    return (
        f"the trials{_baseline(own.baseline)} were averaged, and the {value} of the evoked "
        f"response was taken {when} {_place(own)}."
    )


def _dipole(own: Dipole) -> str:
    model = "a mirror-symmetric pair of current dipoles" if own.symmetric else "one current dipole"
    when = f"{joined(map(number, own.times))} s" if own.times else "its strongest moment"
    return (
        f"the trials{_baseline(own.baseline)} were averaged, and {model} was fitted to the "
        f"average at {when}, at least {number(round(1000 * own.min_distance, 6))} mm inside the "
        "inner skull."
    )


def _neighbours(own: AgainstNeighbours) -> str:
    skipped = f", skipping the nearest{f' {own.skip}' * (own.skip > 1)}" * bool(own.skip)
    return (
        "The signal-to-noise ratio was a bin's power over the mean power of "
        f"{counted(own.neighbours, 'neighbouring bin')} on each side{skipped}."
    )


def _response(own: Response) -> str:
    return (
        f"the steady-state response was measured {_at(None, own.frequency, own.harmonics)} in the "
        f"{own.spectrum} power spectrum, {_taper(own.taper)}, {_place(own)}. {_neighbours(own)}"
    )


def _spectrum(own: Spectrum) -> str:
    return (
        f"the {own.spectrum} power spectrum was computed over {hertz(own.band)} "
        f"{_taper(own.taper)} {_place(own)}. {_neighbours(own)}"
    )


def _time_frequency(own: TimeFrequency) -> str:
    cycles = between(own.cycles, "") if isinstance(own.cycles, tuple) else number(own.cycles)
    method, spacing = f"Morlet wavelets of {cycles} cycles", "logarithmically"
    if own.fft_window:
        method, spacing = f"sliding {number(own.fft_window)} s Hann windows", "evenly"
    text = (
        f"{'inter-trial coherence' if own.output == 'itc' else 'time-resolved power'} was computed "
        f"with {method} at {own.n_frequencies} {spacing} spaced frequencies over "
        f"{hertz(own.band)}, in steps of about {number(round(1000 * own.step, 6))} ms, "
        f"{_place(own)}."
    )
    if own.baseline and own.output != "itc":
        text += (
            f" It was expressed in dB relative to the baseline from {between(own.baseline, ' s')}."
        )
    return text


def _connectivity(own: Connectivity) -> str:
    noun = "channel" if own.level == "sensor" else own.level
    seeds, targets = (named(noun, x) if x else f"all {noun}s" for x in (own.seeds, own.targets))
    ends = f"between {seeds}" if own.seeds == own.targets else f"from {seeds} to {targets}"
    if not own.seeds and not own.targets and own.channels:
        ends = f"between {named(noun, own.channels)}"
    granger = own.method in ("gc", "trgc")
    taper = "" if granger or own.method.startswith("envelope") else f" {_taper(own.taper)}"
    if taper and own.bandwidth:
        taper = f" {_taper('slepian')} of {number(own.bandwidth)} Hz bandwidth"
    count = own.needs.n_components
    signal = f"first {count} principal components" if count > 1 else "first principal component"
    order = counted(own.n_lags, "lag") if own.n_lags else "0.1 s of lags (at least 20, at most 100)"
    return (
        f"{CONNECTIVITY.get(own.method, own.method)} was computed "
        f"{_at(own.band, own.frequency)}{taper} {ends}"
        f"{_LAPLACIAN * own.laplacian}"
        f"{f', each parcel being represented by its {signal}' * (own.level == 'parcel')}."
        + f" Each pair had its own autoregressive model with {order}."
        * granger
    )


def _phase_locking(own: PhaseLocking) -> str:
    stimulus = f"channel {own.stimulus}" if own.stimulus else "a sinusoid locked to trial onset"
    null = "trials pooled with another condition" if own.surrogate_condition else "random phases"
    return (
        f"the phase-locking value {cite('Lachaux1999')} with {stimulus} was computed over time, "
        f"within 1 Hz of {_frequency(own.frequency)}, {_place(own)}, and compared with surrogates "
        f"made from {null}. Locking was taken to begin when a significant value first stayed above "
        f"{number(own.threshold)} for {number(own.hold)} s."
    )


def _cortical_wave(own: OfWaves) -> str:
    return (
        f"a wave travelling along the cortex at {_frequency(own.frequency)} was fitted to the "
        "sensor data through the lead fields. Its speed was reported only where it explained the "
        "data about as well as stationary sources with phase lags between them."
    )


def _phase_velocity(own: PhaseVelocity) -> str:
    if own.level != "sensor":
        places = "parcels" if own.level == "parcel" else "sources"
        return f"{_cortical_wave(own)} That phase velocity was assigned to the {places} it covered."
    origin = f" from {own.origin or 'the best-fitting channel'}" * (own.model == "radial")
    data = named("channel", own.channels) if own.channels else "all electrodes"
    data += _LAPLACIAN * own.laplacian
    return (
        f"phase velocity on the scalp at {_frequency(own.frequency)} was estimated by fitting a "
        f"{own.model} wave{origin} to {data}, on a head of radius "
        f"{number(round(100 * own.radius, 6))} cm. Its interval and p-value rested on "
        f"{counted(own.n_resamples, 'resample')}."
    )


def _alpha_frequency(own: AlphaFrequency) -> str:
    noun, chosen = ("channel", own.channels) if own.level == "sensor" else (own.level, own.parcels)
    return (
        f"the individual alpha frequency was the peak within {hertz(own.band)} of the mean "
        f"spectrum of {named(noun, chosen) if chosen else f'all {noun}s'}, above a fitted "
        "power-law background."
    )


def _cycle(own: Cycle) -> str:
    return (
        f"the mean waveform of one cycle at {_frequency(own.frequency)} was built from up to "
        f"{counted(own.n_harmonics, 'harmonic')}, and its peak-to-peak amplitude was measured "
        f"{_place(own)}."
    )


def _resonance(own: Resonance) -> str:
    thirds = f" This was repeated within each third of {quoted(own.by)}." * bool(own.by)
    return (
        f"the noise-corrected power of the waveforms {quoted(own.measure)} was correlated, across "
        f"stimulation rates, with each rate's distance from {quoted(own.rhythm)}. The mean and the "
        "standard deviation of these correlations were compared with "
        f"{counted(own.n_permutations, 'sign-flip permutation')}.{thirds}"
    )


def _fold(own: Fold) -> str:
    ways = [
        "by whether the stimulus was attended or unattended" * bool(own.attended),
        "by hemisphere, as contralateral or ipsilateral to the stimulus" * bool(own.sides),
    ]
    return f"the values of {quoted(own.measure)} were regrouped {joined(ways)}."


KINDS: dict[type[Measure], Callable[[Any], str]] = {
    AlphaFrequency: _alpha_frequency,
    Connectivity: _connectivity,
    CorticalWave: _cortical_wave,
    Cycle: _cycle,
    Dipole: _dipole,
    Evoked: _evoked,
    Fold: _fold,
    PhaseLocking: _phase_locking,
    PhaseVelocity: _phase_velocity,
    Power: _power,
    Resonance: _resonance,
    Response: _response,
    Spectrum: _spectrum,
    StimulusCoherence: _stimulus_coherence,
    TimeFrequency: _time_frequency,
}


def _unknown(own: Measure) -> str:
    kind = own.kind.replace("_", " ")
    if isinstance(own, Derived):
        return f"{kind} was derived from {quoted(own.measure)}."
    return f"{kind} was computed {_place(own)}."


def measure_text(name: str, measure: Measure) -> str:
    text = f"For {quoted(name)}, {KINDS.get(type(measure), _unknown)(measure)}"
    single = isinstance(measure, Recorded) and measure.per_trial
    return text + " This was done for each trial separately." * single


def _available(measure: Measure, dataset: xr.Dataset, total: int) -> str:
    count = dataset.sizes["subject"]
    if isinstance(measure, AlphaFrequency | CorticalWave):  # these may find nothing
        count = int(dataset["value"].notnull().any(set(dataset["value"].dims) - {"subject"}).sum())
    if count == total:
        return ""
    return f"It gave values for {count} of {counted(total, 'subject')}."


def measures(study: Study, results: Results, records: Records) -> list[str]:
    said, scales = [], defaultdict(list)
    for name, measure in study.measures.items():
        if name not in results.measures:
            said.append(f"The measure {quoted(name)} could not be computed for any subject.")
            continue
        said += (
            measure_text(name, measure),
            _available(measure, results.measures[name], len(records)),
        )
        if measure.scale is not LINEAR:
            scales[_SCALES.get(measure.scale.name, measure.scale.name)].append(name)
    locked = [name for name, measure in study.computed.items() if measure.detrends]
    if locked:
        said.append(
            f"For {quoted(*locked)}, slow drift was removed wherever it would have leaked into the "
            "analysed frequencies."
        )
    if scales and len(records) > 1:
        parts = joined(f"{scale} of {quoted(*names)}" for scale, names in scales.items())
        said.append(f"Averages across subjects were taken on {parts}.")
    return said
