"""A study's contrasts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from cortide.stats import cluster_test, make_adjacency, permutation_test, wilcoxon
from cortide.stats.adjacency import crossed, sensor_adjacency
from cortide.stats.null import Spread
from cortide.stats.permutation import CLUSTER_METHODS, ClusterResult
from cortide.study.figures import Canvas
from cortide.study.inference.participants import participant_column
from cortide.study.inference.settings import Contrast
from cortide.study.inference.values import GroupData, paired
from cortide.study.layout import SERIES, pair_ends, place_names, place_of
from cortide.study.settings import Study
from cortide_atlases.atlas import Atlas, mni_positions, parcel_rows
from cortide_runtime.errors import InputError, check_choice, listing, warn


@dataclass(frozen=True, eq=False)
class Tested:
    dataset: xr.Dataset
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def _cells(name: str, contrast: Contrast, data: GroupData) -> xr.DataArray:
    """Subjects x sides x places, on the measure's scale."""
    sides: list[Any] = contrast.across or [contrast.a]
    measure = data.measure(contrast, sides[0])
    columns = ["value"] * len(sides)
    if isinstance(contrast.b, str) and contrast.b in measure.references():
        sides, columns = [contrast.a] * 2, ["value", contrast.b]
    elif isinstance(contrast.b, str | dict):
        sides, columns = [contrast.a, contrast.b], ["value"] * 2
    if len({data.measure(contrast, side).scale.name for side in sides}) > 1:
        raise InputError("The sides are measures of different kinds. Compare like with like.")
    if measure.biased_by_count and len(sides) > 1:
        counts = xr.concat(
            [data.values(contrast, side, "n_windows") for side in sides], "cell", join="inner"
        )
        if np.log(counts.max("cell") / counts.min("cell")).mean() > 0.1:
            warn(
                f"{name}: the sides differ in their number of windows, which biases this "
                "measure. Set epochs.equalize = true."
            )
    return paired([data.values(contrast, s, c) for s, c in zip(sides, columns, strict=True)], name)


def _design(
    name: str, contrast: Contrast, data: GroupData, study: Study
) -> tuple[xr.DataArray, dict, str]:
    """The values to test, the arguments that give their design, and the scale that they are on."""
    cells = _cells(name, contrast, data)
    scale = data.measure(contrast, (contrast.across or [contrast.a])[0]).scale
    if contrast.across:
        return cells, {"repeated": True}, scale.name
    if contrast.index or contrast.statistic == "log_f":
        cells = cells.copy(data=scale.back(cells.values))
    a, b = cells.isel(cell=0), cells.isel(cell=-1)
    design, on = {}, scale.name
    if contrast.statistic == "log_f":
        values, on = a, "the value"
        design = {} if contrast.groups else {"b": b.values}
    elif contrast.index:
        if (cells < 0).any():
            raise InputError("The index (a - b) / (a + b) needs values that are never negative.")
        values, on = (a - b) / (a + b), "the index (a - b) / (a + b)"
    elif isinstance(contrast.b, float):
        values = a - scale.forward(np.float64(contrast.b))
    else:
        values = a if contrast.b is None else a - b
    values = values.assign_attrs(cells.attrs)
    if (column := contrast.groups or contrast.covariate) is None:
        return values, design, on
    subjects = values["subject"].values.tolist()
    known = participant_column(
        study.participants, column, subjects, numeric=not contrast.groups
    ).dropna()
    if contrast.groups:
        levels = contrast.levels or sorted(set(known))
        for level in levels:
            check_choice("A level", level, sorted(set(known)))
        known = pd.concat([known[known == level] for level in levels])
        on += f" ({' minus '.join(levels) if len(levels) == 2 else listing(levels)})"
    design = {"groups" if contrast.groups else "covariate": known.to_numpy()}
    return values.sel(subject=known.index.tolist()), design, on


def _adjacency(places: xr.DataArray, canvas: Canvas) -> sparse.csr_array:
    """Neighbours in space, time and frequency. Stimuli and the like stay apart."""
    place = place_of(places)
    if place == "channel":
        whole, names = sensor_adjacency(list(canvas.sensors.values())), list(canvas.sensors)
        index = [names.index(name) for name in places["channel"].values]
        graph = whole[index][:, index]
    else:
        graph = (
            make_adjacency(places, atlas=canvas.atlas)
            if place
            else sparse.csr_array((1, 1), dtype=bool)
        )
    for dim in reversed([dim for dim in places.dims if dim != place]):
        graph = crossed(graph, places.sizes[dim], ordered=dim in SERIES)
    return graph


def run_contrast(
    name: str, data: GroupData, study: Study, canvas: Canvas, spread: Spread | None
) -> Tested:
    contrast = study.contrasts[name]
    values, design, on = _design(name, contrast, data, study)
    places = values.isel({dim: 0 for dim in ("subject", "cell") if dim in values.dims}, drop=True)
    facts: dict[str, Any] = {"n_subjects": len(values), "scale": on}
    if contrast.test == "wilcoxon":
        ranks = wilcoxon(values.values, tail=contrast.tail, correction=contrast.correction)
        columns = {"effect": values.median("subject").values, "W": ranks.statistic, "p": ranks.p}
        columns |= {"p_corrected": ranks.p_corrected, "effect_size": ranks.effect_size}
        _warn_if_too_small(name, contrast, 2.0 ** ((contrast.tail == "two-sided") - len(values)))
        return Tested(labelled(places, columns).assign_attrs(facts, statistic="W"))
    several = contrast.across or len(set(design.get("groups", ()))) > 2
    statistic = {None: "F" if several else "t", "f": "F"}.get(
        contrast.statistic, str(contrast.statistic)
    )
    design |= contrast.model_dump(include={"tail", "n_permutations"})
    design |= {"statistic": statistic, "seed": study.seed, "client": spread}
    if contrast.correction in CLUSTER_METHODS:
        design |= contrast.model_dump(include={"threshold", "cluster_alpha", "alpha"})
        if "pair" in places.dims:
            design |= {"adjacency": pair_ends(places), "method": "network"}
        else:
            design |= {"adjacency": _adjacency(places, canvas), "method": contrast.correction}
        result: Any = cluster_test(values.values, **design)
    else:
        result = permutation_test(values.values, correction=contrast.correction, **design)
    _warn_if_too_small(name, contrast, result.smallest_p)
    columns = {"effect": result.effect, statistic: result.t, "p": result.p}
    columns |= {"p_corrected": result.p_corrected} | result.effects
    facts |= {
        "statistic": statistic,
        "n_permutations": result.n_permutations,
        "exact": int(result.exact),
    }
    if contrast.correction == "max":
        facts["critical"] = result.null[-int(contrast.alpha * len(result.null)) - 1]
    if not isinstance(result, ClusterResult):
        return Tested(labelled(places, columns).assign_attrs(facts))
    columns |= {
        "cluster": result.labels + 1,
        "tfce" if result.threshold is None else "mass": result.mass,
    }
    facts |= {} if result.threshold is None else {"threshold": result.threshold}
    table = _cluster_table(result, places, canvas.atlas)
    return Tested(labelled(places, columns).assign_attrs(facts), {"clusters": table})


def labelled(places: xr.DataArray, columns: dict[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset({name: places.copy(data=values) for name, values in columns.items()})


def _warn_if_too_small(name: str, contrast: Contrast, smallest: float) -> None:
    if smallest > contrast.alpha:
        warn(
            f"{name}: the smallest possible corrected p is {smallest:.3g}, so nothing can reach "
            f"{contrast.alpha:g}. It takes more subjects or permutations, or another correction."
        )


def _cluster_table(result: ClusterResult, places: xr.DataArray, atlas: Atlas) -> pd.DataFrame:
    place, rows = place_of(places), []
    names = regions = np.array(place_names(places) if place else [])
    mni = None
    if place in ("vertex", "point"):
        mni = mni_positions(places)
        located = atlas.locate(mni)
        regions = (located.hemisphere + " " + located.parcel).str.strip().to_numpy(str)
    elif place == "parcel":
        mni = atlas.parcels[["x", "y", "z"]].to_numpy()[parcel_rows(places, atlas)]
    for number, cluster in enumerate(result.clusters.to_dict("records")):
        peak = dict(
            zip(places.dims, np.unravel_index(cluster.pop("peak"), places.shape), strict=True)
        )
        inside = dict(
            zip(places.dims, np.nonzero(np.atleast_1d(result.labels == number)), strict=False)
        )
        row = {"cluster": number + 1} | cluster
        for dim in (dim for dim in places.dims if dim != place):
            held = places[dim].values
            row[dim] = held[peak[dim]]
            if dim in SERIES:
                row |= {
                    f"{dim}_from": held[inside[dim].min()],
                    f"{dim}_to": held[inside[dim].max()],
                }
        if place is not None:
            row["peak"] = names[peak[place]]
            row |= {} if mni is None else dict(zip("xyz", mni[peak[place]].round(1), strict=True))
            covered = pd.Series(regions[inside[place]]).value_counts().index
            row[f"{place}s" if place in ("channel", "pair") else "parcels"] = ", ".join(
                filter(None, covered)
            )
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["cluster", "size", "mass", "peak_t", "p"])
