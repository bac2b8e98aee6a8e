"""The stage of one measure: hand it what it needs, a condition at a time."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.cancellation import DipoleScan
from cortide.jobs.stages import Stage
from cortide.jobs.store import Entry
from cortide.recordings.trials import Trial, Windows, difference
from cortide.spectral.filters import SpatialFilter, sensor_filter
from cortide.study.measures.base import Recorded
from cortide.study.measures.needs import FittingHead, Given, Needs, Unavailable
from cortide.study.measures.noise_free import NoiseFree
from cortide.study.results.joining import join
from cortide.study.results.tables import plain_values
from cortide.study.subject.cancellation import cancellation
from cortide.study.subject.components import Decomposed
from cortide.study.subject.placing import Morph, placed
from cortide.study.subject.trials import Prepared, by_condition, counts_of, serials_of
from cortide.study.subject.values import (
    Peaks,
    frequency_for,
    if_available,
    peak_frequency,
    values_entry,
)
from cortide.waves.estimate import WaveHead
from cortide.waves.scalp import scalp_filter
from cortide_atlases.atlas import Atlas
from cortide_atlases.rois import Rois
from cortide_forward.electrode_names import match_names
from cortide_runtime.errors import InputError, listing, note
from cortide_runtime.messages import collecting

# Those that a result gains after its trials are joined.
_OUR_COLUMNS = ("subject", "condition", "baseline", "chance", "seed", "target", "x", "y", "z")


@dataclass(frozen=True)
class MeasureInputs:
    """The stages that a measure's ``Needs`` and settings call for, and no others."""

    prepared: Stage[Prepared]
    windows: Stage[Windows]
    baseline: Stage[Windows] | None
    surrogates: dict[str, Stage[Windows]]  # by the condition that they serve
    spatial: Stage[Any] | None  # of sources or parcels
    morph: Morph | None
    atlas: Stage[Atlas] | None
    peaks: Peaks = field(default_factory=dict)
    components: Stage[Decomposed] | None = None
    regions: Stage[Rois] | None = None
    head: Stage[FittingHead] | None = None
    cortex: Stage[WaveHead] | None = None
    seed: int = 0
    files: dict[str, str] = field(default_factory=dict)  # digests of stimuli, and of own code

    def spans(self) -> dict[str, Stage[Windows]]:
        return {"value": self.windows} | ({"baseline": self.baseline} if self.baseline else {})


def compute_measure(
    measure: Recorded,
    supply: MeasureInputs,
    circumstances: Stage[dict],
    scan: Stage[DipoleScan] | None,
) -> Entry:
    """Its facts hold what the cautions on its results are drawn from."""

    def facts() -> dict[str, Any]:
        found: dict[str, Any] = {"circumstances": circumstances()}
        conditions = by_condition(supply.windows())
        if isinstance(noise_free := measure.without_noise(), NoiseFree):
            found["noise"] = {name: noise_free.noise_estimate(x) for name, x in conditions.items()}
        if scan is not None:
            available = []
            for name, windows in conditions.items():
                with suppress(Unavailable):
                    available.append((windows, _frequency(measure, name, supply)))
            found |= cancellation(measure, available, scan())
        return found

    return values_entry(lambda: _both_spans(measure, supply), facts)


def compute_map(measure: Recorded, supply: MeasureInputs) -> Entry:
    """The same through another filter. The measure's own stage has said what there is to say."""
    with collecting():
        return values_entry(lambda: _both_spans(measure, supply))


def _frequency(measure: Recorded, condition: str, supply: MeasureInputs) -> float | None:
    given = getattr(measure, "frequency", None) if measure.frequency_by_condition else None
    return given and frequency_for(given, condition, supply.peaks)


def _both_spans(measure: Recorded, supply: MeasureInputs) -> xr.Dataset:
    present = {trial.condition for trial in supply.prepared().trials}
    if not present & set(measure.recorded_conditions() or present):
        raise Unavailable("the subject has no trials for it")
    dataset = _by_condition(measure, supply.windows(), supply)
    if supply.baseline is None:
        return dataset
    return with_baseline(dataset, _by_condition(measure, supply.baseline(), supply))


def with_baseline(dataset: xr.Dataset, baseline: xr.Dataset) -> xr.Dataset:
    baseline = baseline.reindex(
        {d: dataset[d] for d in ("condition", "trial") if d in dataset.dims}
    )
    values = (str(name) for name in baseline if str(name).endswith("value"))
    return dataset.assign({n.replace("value", "baseline"): baseline[n].variable for n in values})


def _by_condition(measure: Recorded, windows: Windows, supply: MeasureInputs) -> xr.Dataset:
    if supply.components:
        windows = supply.components().signals(windows)
    results, parts = {}, by_condition(windows)
    parts |= differences_of(measure, parts)
    for condition, own in parts.items():
        if condition not in (measure.conditions or parts):  # it served only for a difference
            continue
        with if_available(f"The condition {condition}"):
            compute = partial(
                _computed, measure, given_for(measure, condition, own, supply), supply.morph
            )
            results[condition] = _by_trial(compute, own) if measure.per_trial else compute(own)
    if not results:
        raise Unavailable("none of its conditions could be computed")
    return join(results, "condition")


def differences_of(measure: Recorded, windows: Mapping[str, Windows]) -> dict[str, Windows]:
    """Those whose two conditions are both there."""
    return {
        name: difference(name, windows[first], windows[second])
        for name, (first, second) in measure.subtractions().items()
        if first in windows and second in windows
    }


def _computed(measure: Recorded, given: Given, morph: Morph | None, windows: Windows) -> xr.Dataset:
    found = placed(measure.compute(windows, given), measure, morph, given)
    return found.assign(counts_of(windows))


def _by_trial(compute: Callable[[Windows], xr.Dataset], windows: Windows) -> xr.Dataset:
    """Trials keep the numbers that they had before rejection, and their own rows of metadata."""
    serials, trials = serials_of(windows), {trial.serial: trial for trial in windows.trials}
    dataset = join({n: compute(windows.select(serials == n)) for n in trials}, "trial")
    columns = metadata_columns(trials.values(), {*dataset.variables, *_OUR_COLUMNS})
    return dataset.assign({name: ("trial", values) for name, values in columns.items()})


def metadata_columns(trials: Iterable[Trial], taken: Collection[str]) -> dict[str, np.ndarray]:
    """Under names that files can hold, and that are not taken."""
    metadata, columns = pd.DataFrame([trial.metadata for trial in trials]), {}
    for given, own in metadata.items():
        name = re.sub(r"[/\x00-\x1f]", "_", str(given)).strip() or "_"
        while name in taken or name in columns or not re.match(r"\w", name):
            name = f"metadata_{name}"
        if name != given:
            note(f"The trials' column {given} is called {name} in the results.")
        columns[name] = plain_values(own)
    return columns


def given_for(measure: Recorded, condition: str, windows: Windows, supply: MeasureInputs) -> Given:
    channels = None
    if (wanted := measure.wanted_channels()) and not (supply.components or supply.head):
        channels = _good_channels(wanted, windows)
    surrogates = supply.surrogates.get(condition)
    return Given(
        frequency=_frequency(measure, condition, supply),
        spatial=_spatial(measure.needs, windows, channels, supply),
        channels=channels,
        surrogates=surrogates() if surrogates else None,
        atlas=supply.atlas() if supply.atlas else None,
        head=supply.head() if supply.head else None,
        cortex=supply.cortex() if supply.cortex else None,
        seed=supply.seed,
        regions=supply.regions() if supply.regions else None,
        peaks={name: peak_frequency(name, supply.peaks) for name in measure.inputs()},
    )


def _good_channels(wanted: list[str], windows: Windows) -> list[str]:
    """That all exist was checked against the header."""
    good = list(match_names(wanted, windows.ch_names).values())
    if not good:
        raise InputError(f"None of the channels {listing(wanted)} is good in this subject.")
    return good


def _spatial(
    needs: Needs, windows: Windows, channels: list[str] | None, supply: MeasureInputs
) -> SpatialFilter | None:
    if supply.components:
        return supply.components().labels()
    if needs.filter not in ("sensors", "laplacian"):
        return supply.spatial() if supply.spatial else None
    laplacian = needs.filter == "laplacian"
    spatial = scalp_filter(windows, laplacian=True)[0] if laplacian else sensor_filter(windows)
    return spatial.at(spatial.find(channels)) if channels else spatial
