"""A subject's components, as a study file asks for them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cortide.components.decomposition import Components, component_windows, labelling
from cortide.components.eigenvectors import Eigenvector, ress
from cortide.components.ica import fit_ica, read_ica
from cortide.components.table import PEAK_RANGE, describe
from cortide.inverse.dipoles import dipole_table
from cortide.recordings.trials import Windows
from cortide.spectral.filters import SpatialFilter
from cortide.spectral.peaks import spectra
from cortide.study.measures.base import Unavailable
from cortide.study.measures.power import Power

if TYPE_CHECKING:
    from cortide.study.subject_data import SubjectData


@dataclass(frozen=True, eq=False)
class Decomposed:
    name: str
    components: Components
    chosen: np.ndarray
    dataset: xr.Dataset

    def labels(self) -> SpatialFilter:
        return labelling(self.components.at(self.chosen))

    def signals(self, windows: Windows) -> Windows:
        if not len(self.chosen):
            raise Unavailable(f"no component of {self.name} passed the selection")
        if isinstance(self.components, Eigenvector):
            return self.components.held_out(windows)[0]
        return component_windows(windows, [self.components.at(self.chosen)] * len(windows))[0]


def decompose(name: str, data: "SubjectData") -> Decomposed:
    settings = data.study.components[name]
    windows = data.windows(
        Power(
            kind="power", overlap=0, **settings.model_dump(include={"conditions", "tmin", "tmax"})
        )
    )
    if settings.method != "ica":
        assert settings.frequency is not None
        options = settings.model_dump(
            include={"fwhm", "neighbour_distance", "neighbour_fwhm", "shrinkage"}
        )
        against = "neighbours" if settings.method == "ress" else "broadband"
        components: Components = ress(
            windows, data.frequency(settings.frequency, windows), against=against, **options
        )
    elif settings.file is not None:
        components = read_ica(data.subject.file(settings.file), windows)
    else:
        components = fit_ica(
            windows, n_components=settings.n_components, band=settings.band, seed=data.study.seed
        )
    maps = xr.DataArray(
        components.patterns.T,
        {"component": components.coords["component"], "channel": components.ch_names},
    )
    dipoles = None
    if settings.needs_dipoles:
        space = data.map_space(components.ch_names)
        fields = maps.sel(channel=space.ch_names).values.T
        dipoles = dipole_table(data.head_model, space, fields, n_averaged=None, atlas=data.atlas)
    table = describe(components, windows, dipoles, settings.iclabel)
    if isinstance(components, Eigenvector):
        table = table.assign(snr=components.snr, snr_in_sample=components.snr_in_sample)
    near = settings.select.peak_near
    chosen = settings.select.chosen(table, data.frequency(near, windows) if near else None)
    table.insert(0, "selected", np.isin(np.arange(len(table)), chosen).astype(float))
    frequencies, power = spectra(windows.pick(components.ch_names), components, PEAK_RANGE)
    dataset = table.to_xarray().assign(
        map=maps, spectrum=xr.DataArray(power, {"component": table.index, "bin": frequencies})
    )
    if settings.cortex and len(chosen):
        inverse = data.inverse
        strengths = np.linalg.norm(
            inverse.project(maps.sel(channel=inverse.ch_names).values[chosen].T), axis=1
        )
        source = data.on_template(
            inverse.label((strengths / strengths.max(axis=0)).mean(axis=1), "source")
        )
        source = source.rename({k: f"source_{k}" for k in source.coords if k not in source.dims})
        dataset["source"] = source.drop_attrs()
    return Decomposed(name, components, chosen, dataset)
