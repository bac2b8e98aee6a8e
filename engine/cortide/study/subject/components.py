"""The stage "components". The fit and its description are stored apart, so that another
selection needs no new fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cortide.components.decomposition import Components, component_windows, identity_filter
from cortide.components.eigenvectors import Eigenvector, ress
from cortide.components.table import PEAK_RANGE, describe
from cortide.inverse.dipoles import dipole_table
from cortide.inverse.sensor_space import sensor_space
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings.trials import Windows
from cortide.spectral.filters import SpatialFilter
from cortide.spectral.peaks import spectra
from cortide.study.measures.needs import Unavailable
from cortide.study.settings.components import EIGENVECTOR_KEYS, Decomposition
from cortide.study.subject.group_space import Morph
from cortide.study.subject.ica import Unmixing, pack_components, unpack_components
from cortide.study.subject.values import Peaks, frequency_for, values_entry, values_of
from cortide_atlases.parcellation import Atlas
from cortide_forward.head_model import HeadModel
from cortide_runtime.errors import naming

_RESS_KEYS = {"method", *EIGENVECTOR_KEYS}


@dataclass(frozen=True, eq=False)
class SelectedComponents:
    """A subject's components, and the numbers of those that passed the selection."""

    name: str
    components: Components
    chosen: np.ndarray

    def labels(self) -> SpatialFilter:
        return identity_filter(self.components.at(self.chosen))

    def signals(self, windows: Windows) -> Windows:
        if not len(self.chosen):
            raise Unavailable(f"no component of {self.name} passed the selection")
        if isinstance(self.components, Eigenvector):
            return self.components.held_out(windows)[0]
        return component_windows(windows, [self.components.at(self.chosen)] * len(windows))[0]


@dataclass(frozen=True)
class DescriptionInputs:
    """What describing and selecting components takes; None where the settings do not ask for it."""

    peaks: Peaks
    model: Stage[HeadModel] | None
    atlas: Stage[Atlas] | None
    morph: Morph | None


def component_stages(
    name: str,
    settings: Decomposition,
    windows: Stage[Windows],
    unmixing: Unmixing,
    describing: DescriptionInputs,
    inputs: Inputs,
) -> tuple[Stored, Stage[SelectedComponents]]:
    """The stored stage of all components' values, and the stage of those selected for measures."""
    label = f"components.{name}"
    if settings.method == "ica":
        fitted = Stored(f"{label}.fit", inputs, _fit_ica, windows, unmixing)
    else:
        peak = {key: stage for key, stage in describing.peaks.items() if key == settings.frequency}
        options = settings.model_dump(include=_RESS_KEYS)
        fitted = Stored(f"{label}.fit", inputs, _fit_ress, windows, options, peak)
    components = Stage(_unpacked, fitted, windows)
    values = Stored(label, inputs, _values, settings, components, windows, describing)
    return values, Stage(_selected_components, name, components, values)


def _fit_ica(windows: Stage[Windows], unmixing: Unmixing) -> Entry:
    return pack_components(unmixing.fit(windows()))


def _fit_ress(stage: Stage[Windows], settings: dict[str, Any], peaks: Peaks) -> Entry:
    windows, options = stage(), dict(settings)
    frequency = frequency_for(options.pop("frequency"), "", peaks)
    against = "neighbours" if options.pop("method") == "ress" else "broadband"
    eigenvector = ress(windows, frequency, against=against, **options)
    folds = list({id(fold): fold for fold in eigenvector.folds.values()}.values())
    serials = {id(trial): trial.serial for trial in windows.trials}
    entry = pack_components(eigenvector)
    facts = {
        "snr": [eigenvector.snr, eigenvector.snr_in_sample],
        "held_out": [
            (serials[trial], part, folds.index(fold))
            for (trial, part), fold in eigenvector.folds.items()
        ],
    }
    arrays = {
        f"fold_{name}": np.array([getattr(fold, name) for fold in folds]) for name in entry.arrays
    }
    return Entry(entry.facts | facts, entry.arrays | arrays)


def _unpacked(fitted: Stored, stage: Stage[Windows]) -> Components:
    entry, windows = fitted(), stage()
    whole = unpack_components(entry, windows.info)
    if "held_out" not in entry.facts:
        return whole
    pairs = zip(entry.arrays["fold_kernel"], entry.arrays["fold_patterns"], strict=True)
    folds = [replace(whole, kernel=kernel, patterns=patterns) for kernel, patterns in pairs]
    trials = {trial.serial: id(trial) for trial in windows.trials}
    held_out = {
        (trials[serial], part): folds[fold] for serial, part, fold in entry.facts["held_out"]
    }
    snr, snr_in_sample = entry.facts["snr"]
    return Eigenvector(**vars(whole), snr=snr, snr_in_sample=snr_in_sample, folds=held_out)


def _selected_components(
    name: str, components: Stage[Components], values: Stored
) -> SelectedComponents:
    with naming(f"components.{name}"):
        chosen = np.flatnonzero(values_of(values())["selected"].values)
        return SelectedComponents(name, components(), chosen)


def _values(
    settings: Decomposition,
    components: Stage[Components],
    windows: Stage[Windows],
    describing: DescriptionInputs,
) -> Entry:
    return values_entry(lambda: _described(settings, components(), windows(), describing))


def _described(
    settings: Decomposition, components: Components, windows: Windows, describing: DescriptionInputs
) -> xr.Dataset:
    coords = {"component": components.coords["component"], "channel": components.ch_names}
    maps, dipoles = xr.DataArray(components.patterns.T, coords), None
    if describing.model and describing.atlas:  # maps say nothing of the data's noise or rank
        modelled = [name for name in describing.model().ch_names if name in components.ch_names]
        space = sensor_space(modelled, windows.info, adaptive=False)
        patterns = maps.sel(channel=space.ch_names).values.T
        dipoles = dipole_table(
            describing.model(), space, patterns, n_averaged=None, atlas=describing.atlas()
        )
    table = describe(components, windows, dipoles, settings.iclabel)
    if isinstance(components, Eigenvector):
        table = table.assign(snr=components.snr, snr_in_sample=components.snr_in_sample)
    near = settings.select.peak_near
    chosen = settings.select.chosen(
        table, frequency_for(near, "", describing.peaks) if near else None
    )
    table.insert(0, "selected", np.isin(np.arange(len(table)), chosen).astype(float))
    frequencies, power = spectra(windows.pick(components.ch_names), components, PEAK_RANGE)
    dataset = table.to_xarray().assign(
        map=maps, spectrum=xr.DataArray(power, {"component": table.index, "bin": frequencies})
    )
    if describing.morph and len(chosen):
        dataset["source"] = _on_cortex(maps[chosen], describing.morph)
    return dataset


def _on_cortex(maps: xr.DataArray, morph: Morph) -> xr.DataArray:
    """The mean of the components' source maps, each scaled to a peak of 1, on the template."""
    inverse = morph.inverse()
    strengths = np.linalg.norm(inverse.project(maps.sel(channel=inverse.ch_names).values.T), axis=1)
    source = morph(inverse.label((strengths / strengths.max(axis=0)).mean(axis=1), "source"))
    renamed = {name: f"source_{name}" for name in source.coords if name not in source.dims}
    return source.rename(renamed).drop_attrs()
