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
from cortide.study.measures.needs import FittingHead, MeasureContext, Needs, Unavailable
from cortide.study.measures.noise_free import NoiseFree
from cortide.study.measures.recorded import Recorded
from cortide.study.results.joining import join
from cortide.study.results.tables import plain_values
from cortide.study.subject.cancellation import cancellation
from cortide.study.subject.components import SelectedComponents
from cortide.study.subject.group_space import Morph, placed
from cortide.study.subject.trials import PreparedRuns, by_condition, counts_of, serials_of
from cortide.study.subject.values import (
    Peaks,
    frequency_for,
    if_available,
    peak_frequency,
    values_entry,
)
from cortide.waves.estimate import WaveHead
from cortide.waves.scalp import scalp_filter
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois
from cortide_forward.electrode_names import match_names
from cortide_runtime.errors import InputError, listing, note
from cortide_runtime.messages import collecting

# The columns that a result gains after its trials are joined, which no metadata may be called.
_RESERVED_COLUMNS = ("subject", "condition", "baseline", "chance", "seed", "target", "x", "y", "z")


@dataclass(frozen=True)
class MeasureInputs:
    """The stages that a measure's ``Needs`` and settings call for, and no others."""

    prepared: Stage[PreparedRuns]
    windows: Stage[Windows]
    baseline: Stage[Windows] | None
    surrogates: dict[str, Stage[Windows]]  # by the condition that they serve
    spatial: Stage[Any] | None  # of sources or parcels
    morph: Morph | None
    atlas: Stage[Atlas] | None
    peaks: Peaks = field(default_factory=dict)
    components: Stage[SelectedComponents] | None = None
    regions: Stage[Rois] | None = None
    head: Stage[FittingHead] | None = None
    cortex: Stage[WaveHead] | None = None
    seed: int = 0
    files: dict[str, str] = field(default_factory=dict)  # digests of stimuli, and of custom code

    def spans(self) -> dict[str, Stage[Windows]]:
        """The stages of its windows: those of its value, and those of any baseline."""
        return {"value": self.windows} | ({"baseline": self.baseline} if self.baseline else {})


def compute_measure(
    measure: Recorded,
    inputs: MeasureInputs,
    circumstances: Stage[dict],
    scan: Stage[DipoleScan] | None,
) -> Entry:
    """A measure's values in all conditions, with the facts that its cautions are drawn from."""

    def facts() -> dict[str, Any]:
        diagnostics: dict[str, Any] = {"circumstances": circumstances()}
        conditions = by_condition(inputs.windows())
        if isinstance(noise_free := measure.without_noise(), NoiseFree):
            diagnostics["noise"] = {
                name: noise_free.noise_estimate(windows) for name, windows in conditions.items()
            }
        if scan is not None:
            available = []
            for name, windows in conditions.items():
                with suppress(Unavailable):
                    available.append((windows, _frequency(measure, name, inputs)))
            diagnostics |= cancellation(measure, available, scan())
        return diagnostics

    return values_entry(lambda: _value_and_baseline(measure, inputs), facts)


def compute_map(measure: Recorded, inputs: MeasureInputs) -> Entry:
    """A measure's values again, such as through another filter, without repeating its warnings."""
    with collecting():
        return values_entry(lambda: _value_and_baseline(measure, inputs))


def _frequency(measure: Recorded, condition: str, inputs: MeasureInputs) -> float | None:
    setting = getattr(measure, "frequency", None) if measure.frequency_by_condition else None
    return setting and frequency_for(setting, condition, inputs.peaks)


def _value_and_baseline(measure: Recorded, inputs: MeasureInputs) -> xr.Dataset:
    present = {trial.condition for trial in inputs.prepared().trials}
    if not present & set(measure.recorded_conditions() or present):
        raise Unavailable("the subject has no trials for it")
    dataset = _by_condition(measure, inputs.windows(), inputs)
    if inputs.baseline is None:
        return dataset
    return with_baseline(dataset, _by_condition(measure, inputs.baseline(), inputs))


def with_baseline(dataset: xr.Dataset, baseline: xr.Dataset) -> xr.Dataset:
    """Add the baseline's values to a dataset, as its column ``baseline``."""
    baseline = baseline.reindex(
        {dim: dataset[dim] for dim in ("condition", "trial") if dim in dataset.dims}
    )
    values = (str(name) for name in baseline if str(name).endswith("value"))
    return dataset.assign(
        {name.replace("value", "baseline"): baseline[name].variable for name in values}
    )


def _by_condition(measure: Recorded, windows: Windows, inputs: MeasureInputs) -> xr.Dataset:
    if inputs.components:
        windows = inputs.components().signals(windows)
    results, parts = {}, by_condition(windows)
    parts |= differences_of(measure, parts)
    for condition, part in parts.items():
        if measure.conditions and condition not in measure.conditions:
            continue  # it served only for a difference
        with if_available(f"The condition {condition}"):
            compute = partial(
                _computed, measure, context_for(measure, condition, part, inputs), inputs.morph
            )
            results[condition] = _by_trial(compute, part) if measure.per_trial else compute(part)
    if not results:
        raise Unavailable("none of its conditions could be computed")
    return join(results, "condition")


def differences_of(measure: Recorded, windows: Mapping[str, Windows]) -> dict[str, Windows]:
    """The windows of each difference condition whose two conditions are both there."""
    return {
        name: difference(name, windows[first], windows[second])
        for name, (first, second) in measure.subtractions().items()
        if first in windows and second in windows
    }


def _computed(
    measure: Recorded, context: MeasureContext, morph: Morph | None, windows: Windows
) -> xr.Dataset:
    dataset = placed(measure.compute(windows, context), measure, morph, context)
    return dataset.assign(counts_of(windows))


def _by_trial(compute: Callable[[Windows], xr.Dataset], windows: Windows) -> xr.Dataset:
    """One value for each trial, under its number from before rejection, and with its metadata."""
    serials, trials = serials_of(windows), {trial.serial: trial for trial in windows.trials}
    dataset = join(
        {serial: compute(windows.select(serials == serial)) for serial in trials}, "trial"
    )
    columns = metadata_columns(trials.values(), {*dataset.variables, *_RESERVED_COLUMNS})
    return dataset.assign({name: ("trial", values) for name, values in columns.items()})


def metadata_columns(trials: Iterable[Trial], reserved: Collection[str]) -> dict[str, np.ndarray]:
    """The trials' metadata, under names that files can hold and that are not ``reserved``."""
    metadata, columns = pd.DataFrame([trial.metadata for trial in trials]), {}
    for original, values in metadata.items():
        name = re.sub(r"[/\x00-\x1f]", "_", str(original)).strip() or "_"
        while name in reserved or name in columns or not re.match(r"\w", name):
            name = f"metadata_{name}"
        if name != original:
            note(f"The trials' column {original} is called {name} in the results.")
        columns[name] = plain_values(values)
    return columns


def context_for(
    measure: Recorded, condition: str, windows: Windows, inputs: MeasureInputs
) -> MeasureContext:
    channels = None
    if (wanted := measure.wanted_channels()) and not (inputs.components or inputs.head):
        channels = _good_channels(wanted, windows)
    surrogates = inputs.surrogates.get(condition)
    return MeasureContext(
        frequency=_frequency(measure, condition, inputs),
        spatial=_spatial(measure.needs, windows, channels, inputs),
        channels=channels,
        surrogates=surrogates() if surrogates else None,
        atlas=inputs.atlas() if inputs.atlas else None,
        head=inputs.head() if inputs.head else None,
        cortex=inputs.cortex() if inputs.cortex else None,
        seed=inputs.seed,
        regions=inputs.regions() if inputs.regions else None,
        peaks={name: peak_frequency(name, inputs.peaks) for name in measure.inputs()},
    )


def _good_channels(wanted: list[str], windows: Windows) -> list[str]:
    """Those of the wanted channels that are good. That all exist was checked against the header."""
    good = list(match_names(wanted, windows.ch_names).values())
    if not good:
        raise InputError(
            f"None of the channels {listing(wanted)} is a good MEG or EEG channel in this "
            "subject. Name others too. If they are bad ones, preprocess.interpolate = true "
            "rebuilds them."
        )
    return good


def _spatial(
    needs: Needs, windows: Windows, channels: list[str] | None, inputs: MeasureInputs
) -> SpatialFilter | None:
    if inputs.components:
        return inputs.components().labels()
    if needs.filter not in ("sensors", "laplacian"):
        return inputs.spatial() if inputs.spatial else None
    laplacian = needs.filter == "laplacian"
    spatial = scalp_filter(windows, laplacian=True)[0] if laplacian else sensor_filter(windows)
    return spatial.at(spatial.find(channels)) if channels else spatial
