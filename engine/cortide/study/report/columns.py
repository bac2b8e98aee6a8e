"""Figures of a result's further columns. Each is drawn for whatever result has them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cortide.outputs.pictures import Drawn
from cortide.study.report.canvas import Canvas
from cortide.study.report.figures import map_figures
from cortide.study.results.layout import as_matrix, each_map
from cortide.study.results.scales import LOG, SCALES
from cortide.study.results.streaming import mean_of
from cortide.study.results.tables import measure_table
from cortide.viz import charts
from cortide.viz.brain import plot_brain
from cortide.viz.colours import colour_scale
from cortide.viz.film import film_of
from cortide.viz.scenes import plot_connections, plot_dipoles

_FRAMES = 8


def _maps(name: str, maps: xr.DataArray, label: str, canvas: Canvas) -> Drawn:
    limits = colour_scale(maps.values).get_clim()
    for names, figure in map_figures(name, maps, None, canvas, label=label, limits=limits):
        yield [*names, label.split(",")[0].replace(" ", "_")], figure


def _snr(name: str, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    return _maps(name, np.exp(mean_of(dataset["snr"], ["subject"], LOG.forward)), "SNR", canvas)


def _locking(name: str, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    yield from _maps(name, mean_of(dataset["delay"], ["subject"]), "locking delay, s", canvas)
    turns = 1 if "channel" in dataset.dims else 2  # elsewhere, a signal's sign is arbitrary
    mean = mean_of(
        dataset, ["subject", "time"], lambda x: x["value"] * np.exp(1j * turns * x["phase"])
    )
    label = "phase, rad" if turns == 1 else "phase, doubled to be free of sign, rad"
    yield from _maps(name, mean.copy(data=np.angle(mean)), label, canvas)


def _spectra(name: str, dataset: xr.Dataset, _: Canvas) -> Drawn:
    spectra = 10 * np.log10(dataset["spectrum"].mean("condition")).rename(bin="frequency")
    curves = {str(s): spectra.sel(subject=s) for s in spectra["subject"].values}
    yield [name, "spectra"], charts.plot_curves(curves, label="relative power, dB", title=name)


def _waveforms(name: str, dataset: xr.Dataset, _: Canvas) -> Drawn:
    strongest = dataset["value"].mean("condition").fillna(0).argmax(...)
    own = dataset["waveform"].isel({dim: index.item() for dim, index in strongest.items()})
    curves = {str(c): own.sel(condition=c) for c in own["condition"].values}
    title = f"{name}: the strongest response, in subject {own['subject'].item()}"
    yield [name, "waveforms"], charts.plot_curves(curves, label="amplitude", title=title)


def _correlations(name: str, dataset: xr.Dataset, _: Canvas) -> Drawn:
    columns = {"components": dataset["value"].values.ravel()}
    yield [name, "components"], charts.plot_subjects(columns, label="r", title=name)


def _dipoles(name: str, dataset: xr.Dataset, _: Canvas) -> Drawn:
    for condition, rows in measure_table(dataset).dropna(subset="x").groupby("condition"):
        yield [name, str(condition)], plot_dipoles(rows, title=f"{name}, condition {condition}")


def _connections(name: str, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    style = {"atlas": canvas.atlas, "label": dataset.attrs["quantity"]}
    for labels, pairs in each_map(SCALES[dataset.attrs["scale"]].mean(dataset["value"])):
        names = [name, *map(str, labels.values())]
        title = f"{', '.join(names)}: the strongest connections"
        yield [*names, "3d"], plot_connections(as_matrix(pairs), title=title, **style)


def _conditions(name: str, dataset: xr.Dataset) -> Iterator[tuple[list[str], str, xr.Dataset]]:
    for condition in dataset["condition"].values:
        own = dataset.sel(condition=condition, drop=True)
        yield [name, condition], f"{name}, condition {condition}", own


def _cortical_waves(name: str, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    def doubled_phase(part: xr.Dataset) -> xr.DataArray:  # it is known up to half a cycle
        return np.exp(2j * part["phase"].where(part["value"].notnull()))

    for names, title, own in _conditions(name, dataset):
        axes = [f"direction_{axis}" for axis in "xyz"]
        mean = xr.Dataset({axis: mean_of(own[axis], ["subject"]) for axis in axes})
        agreement = np.sqrt((mean.to_array() ** 2).sum("variable", skipna=False))
        if agreement.notnull().any():
            label = "agreement in direction between subjects"
            figure = canvas.draw(agreement, arrows=mean, limits=(0, 1), label=label, title=title)
            yield [*names, "direction"], figure
        if "phase" not in own:
            continue
        if (
            (doubled := mean_of(own[["phase", "value"]], ["subject"], doubled_phase))
            .notnull()
            .any()
        ):
            style: dict[str, Any] = {"cmap": "twilight", "limits": (-np.pi / 2, np.pi / 2)}
            draw = partial(plot_brain, label="phase modulo π, rad", title=title, dpi=80, **style)
            phase = doubled.copy(data=np.angle(doubled) / 2)
            yield [*names, "film"], film_of(phase, draw, np.pi, _FRAMES)


def _scalp_waves(name: str, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    for names, title, own in _conditions(name, dataset):
        # A wave with an origin runs from it or to it. A plane wave's distances follow its way.
        outward = xr.where(own["origin"] == "", 1, np.cos(np.radians(own["direction"])))
        slopes = (-2 * np.pi / own["wavelength"] * outward).values
        points = own["distance"].values, own["phase"].values
        yield [*names, "distance"], charts.plot_phase_against_distance(*points, slopes, title=title)
        if (mean := np.exp(1j * own["phase"]).mean("subject")).notnull().any():
            phase = mean.copy(data=np.angle(mean))
            draw = partial(canvas.draw, label="phase, rad", title=title)
            yield [*names, "phase"], draw(phase)
            yield [*names, "film"], film_of(phase, draw, 2 * np.pi, _FRAMES)


# The dimensions and columns that each figure is made of.
_FIGURES: dict[tuple[str, ...], Callable[[str, xr.Dataset, Canvas], Drawn]] = {
    ("snr", "frequency"): _snr,
    ("delay", "phase", "time"): _locking,
    ("spectrum", "bin"): _spectra,
    ("waveform",): _waveforms,
    ("rate", "component"): _correlations,
    ("dipole", "x"): _dipoles,
    ("pair", "seed_hemisphere"): _connections,
    ("direction_x", "speed_low"): _cortical_waves,
    ("distance", "phase", "channel"): _scalp_waves,
}


def further_figures(name: str, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    """A trial's own metadata, whatever it is called, is no such column."""
    described = {"subject", "condition", "trial"}
    held = {*dataset.dims, *dataset.coords}
    held |= {key for key, own in dataset.items() if set(own.dims) != described}
    for needed, draw in _FIGURES.items():
        if held.issuperset(needed):
            yield from draw(name, dataset, canvas)
