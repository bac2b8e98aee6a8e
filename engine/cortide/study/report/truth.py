"""How far a simulated study's result is from its known sources."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.outputs.document import Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import save_figures
from cortide.study.report.canvas import Canvas
from cortide.study.results.layout import source_maps
from cortide.study.results.maps import mean_source_maps
from cortide.study.results.scales import SCALES, Scale
from cortide.study.results.streaming import mean_of
from cortide.study.settings.truth import read_truth
from cortide_atlases.parcellation import Atlas, template_index
from cortide_atlases.template import N_VERTICES, white_points


def compare_with_truth(
    truth: dict[str, np.ndarray], dataset: xr.Dataset, scale: Scale, atlas: Atlas
) -> list[dict[str, str | float]]:
    """For each stimulus: where its source was, and where the group's vertex map peaks."""
    maps, points = source_maps(dataset), white_points()
    if maps is None or not {"stimulus", "vertex"} <= set(maps.dims):
        return []
    names = [*(atlas.parcels.hemisphere + " " + atlas.parcels.parcel), "no parcel"]
    mean = mean_of(maps["value"], ["subject", "condition"], scale.forward)
    index = template_index(maps)
    rows: list[dict[str, str | float]] = []
    for stimulus in (name for name in truth if name in mean["stimulus"].values):
        peak = index[np.nanargmax(mean.sel(stimulus=stimulus).values)]
        distance = np.linalg.norm(points[truth[stimulus]].mean(axis=0) - points[peak])
        true_row = np.bincount(atlas.labels[truth[stimulus]] + 1).argmax() - 1  # -1 is no parcel
        rows.append(
            {
                "stimulus": stimulus,
                "true source": names[true_row],
                "peak found in": names[atlas.labels[peak]],
                "mm from its centre": round(1000 * float(distance), 1),
            }
        )
    return rows


def _truth_figure(stimulus: str, vertices: np.ndarray, canvas: Canvas) -> Figure:
    values = np.full(2 * N_VERTICES, np.nan)
    values[vertices] = 1
    title = f"Truth: the simulated source of stimulus {stimulus}"
    source = xr.DataArray(values, dims="vertex")
    return canvas.draw(source, title=title, cmap="autumn_r", colorbar=False)


def truth_chapters(
    name: str, dataset: xr.Dataset, path: str, canvas: Canvas, output: OutputFolder
) -> list[Chapter]:
    truth, scale = read_truth(path), SCALES[dataset.attrs["scale"]]
    sources = mean_source_maps(dataset, scale) if "stimulus" in dataset.dims else None
    if sources is None:
        return []
    check = Chapter(f"{name} against the truth", "The simulated sources, beside what was found.")
    estimate = scale.back(scale.forward(sources).mean("condition"))
    for row in compare_with_truth(truth, dataset, scale, canvas.atlas):
        stimulus = str(row["stimulus"])
        title, label = f"Found: {name}, stimulus {stimulus}", dataset.attrs["quantity"]
        pair = {
            "truth": _truth_figure(stimulus, truth[stimulus], canvas),
            "found": canvas.draw(
                estimate.sel(stimulus=stimulus, drop=True), title=title, label=label
            ),
        }
        check.figures += save_figures(
            output, (([name, kind, stimulus], figure) for kind, figure in pair.items())
        )
        check.findings.append(
            f"stimulus {stimulus} drives {row['true source']}; the map peaks in "
            f"{row['peak found in']}, {row['mm from its centre']} mm from the source's centre."
        )
    return [check] if check.findings else []
