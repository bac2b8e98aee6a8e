"""Connectivity as a matrix and as a circle."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from cortide.viz.colours import PALETTE, colour_scale
from cortide.viz.page import Page
from cortide_atlases.merging import brief
from cortide_runtime.errors import InputError

_STRONGEST, _MOST_ARROWS, _MOST_TICKS = 100, 30, 48
_APART = 0.06  # radians between two names on the circle


def has_direction(matrix: xr.DataArray) -> bool:
    return matrix.name in ("gc", "trgc")


def checked_matrix(given: Any) -> xr.DataArray:
    """Seeds x targets, also from values over pairs that are named as in "A to B"."""
    if isinstance(given, xr.DataArray) and given.dims == ("pair",):
        seeds, targets = np.array([x.split(" to ", 1) for x in given["pair"].values.tolist()]).T
        ends = given.assign_coords(seed=("pair", seeds), target=("pair", targets))
        given = ends.set_index(pair=["seed", "target"]).unstack().rename(given.attrs.get("method"))
    if not isinstance(given, xr.DataArray) or set(given.dims) != {"seed", "target"}:
        raise InputError("Give one map over seeds x targets, or over pairs. Select the rest first.")
    return given


def strongest_edges(matrix: xr.DataArray, count: int = _STRONGEST) -> list[tuple[str, str, float]]:
    """Start, end and value, the strongest last. A net flow is turned to run forward."""
    flat = matrix.transpose("seed", "target").to_series().dropna()
    flat = flat[flat.index.get_level_values(0) != flat.index.get_level_values(1)]
    edges: dict[object, tuple[str, str, float]] = {}
    for ends, value in flat[flat.abs().nlargest(2 * count).index].items():
        edge = (*ends[::-1], -value) if matrix.name == "trgc" and value < 0 else (*ends, value)
        edges.setdefault(ends if matrix.name == "gc" else frozenset(ends), edge)
    return list(edges.values())[: min(count, _MOST_ARROWS) if has_direction(matrix) else count][
        ::-1
    ]


def plot_connectivity(
    matrix: xr.DataArray,
    *,
    order: Sequence[str] | None = None,
    groups: Mapping[str, str] | None = None,
    marked: xr.DataArray | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    title: str | None = None,
) -> Figure:
    """A seeds x targets matrix, beside a circle of its strongest connections.

    ``groups`` gives each place's lobe or network. If some pairs are ``marked``, only those are in
    the circle.
    """
    matrix = checked_matrix(matrix)
    figure = Page(figsize=(10, 5.2), dpi=200, layout="constrained")
    grid, circle = figure.subplots(1, 2, width_ratios=(1, 1.15))
    held = dict.fromkeys([*matrix["seed"].values, *matrix["target"].values])
    names, scale = [n for n in order or held if n in held], colour_scale(matrix.values, limits)
    places = {dim: [n for n in names if n in matrix.indexes[dim]] for dim in ("seed", "target")}
    matrix, groups = matrix.sel(places).transpose("seed", "target"), groups or {}
    grid.imshow(matrix, cmap=scale.cmap, norm=scale.norm, aspect="auto", interpolation="nearest")
    _label_axis(grid, "seed", places["seed"], groups)
    _label_axis(grid, "target", places["target"], groups)
    note = "the circle has the {} strongest"
    if marked is not None:
        marked = marked.sel(places).transpose("seed", "target")
        size = np.clip(280 / max(matrix.shape), 1.2, 9)
        grid.plot(*np.nonzero(marked.values)[::-1], ".", color="k", ms=size, mew=0, rasterized=True)
        if marked.any():
            matrix, note = matrix.where(marked), "the circle has the {} strongest marked ones"
    _circle(circle, names, groups, edges := strongest_edges(matrix), scale, has_direction(matrix))
    figure.text(0.99, 0.01, note.format(len(edges)), size=8, ha="right")
    bar = figure.colorbar(scale, ax=grid, location="bottom", shrink=0.7, aspect=30)
    bar.set_label(label or str(matrix.name or ""), size=9, parse_math=False)
    figure.suptitle(title or "", size=10, parse_math=False)
    return figure


def _runs(names: Sequence[str], groups: Mapping[str, str]) -> list[tuple[str, int, int]]:
    """Each group, with its first index and one past its last."""
    runs = groupby(range(len(names)), lambda i: groups.get(names[i], ""))
    return [(group, (own := list(run))[0], own[-1] + 1) for group, run in runs if group]


def _label_axis(axes: Any, dim: str, names: list[str], groups: Mapping[str, str]) -> None:
    """By group, unless every name fits."""
    axis, line = (axes.yaxis, axes.axhline) if dim == "seed" else (axes.xaxis, axes.axvline)
    runs, step = _runs(names, groups), -(-len(names) // _MOST_TICKS)
    ticks: dict[float, str] = {i: brief(names[i]) for i in range(0, len(names), step)}
    if runs and step > 1:
        ticks = {(start + stop - 1) / 2: group for group, start, stop in runs}
    for _, start, _ in runs[1:]:
        line(start - 0.5, color="white", lw=0.6)
    style = {"rotation": 90 * (dim == "target"), "size": 5.5 if len(ticks) > 20 else 7.5}
    axis.set_ticks(list(ticks), ticks.values(), parse_math=False, **style)
    axis.set_label_text(dim, size=9)


def _circle(
    axes: Any, names: list[str], groups: Mapping[str, str], edges: list, scale: Any, arrows: bool
) -> None:
    def point(position: Any) -> np.ndarray:
        angle = np.pi / 2 + 2 * np.pi * position / len(names)
        return np.array([np.cos(angle), np.sin(angle)])

    place = {name: point(number + 0.5) for number, name in enumerate(names)}
    head = {"arrowstyle": "-|>" if arrows else "-", "mutation_scale": 12, "lw": 1.1}
    for seed, target, value in edges:
        corners = [place[seed], 0.15 * (place[seed] + place[target]), place[target]]
        curve = Path(corners, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        axes.add_patch(FancyArrowPatch(path=curve, color=scale.to_rgba(value), **head))
    axes.plot(*np.transpose(list(place.values())), ".", color="0.4", ms=2)
    regions: dict[str, Any] = {}
    for group, start, stop in _runs(names, groups):
        region = group.removeprefix("lh ").removeprefix("rh ")
        number = list(regions).index(region) if region in regions else len(regions)
        style = {"color": PALETTE[number % len(PALETTE)], "solid_capstyle": "butt", "lw": 5}
        style |= {"alpha": 1 / (1 + number // len(PALETTE))}
        (regions[region],) = axes.plot(*1.04 * point(np.linspace(start, stop, 40)), **style)
    written: list[np.ndarray] = []
    ends = [name for edge in edges[::-1] for name in edge[:2]]
    for name in dict.fromkeys(ends + names * (len(names) <= _MOST_TICKS)):
        if all(np.linalg.norm(place[name] - other) > _APART for other in written):
            written.append(own := place[name])
            turn = np.degrees(np.arctan2(own[1], own[0])) + 180 * (own[0] < 0)
            style = {"rotation": turn, "ha": "right" if own[0] < 0 else "left", "va": "center"}
            axes.text(
                *1.09 * own,
                brief(name),
                size=6 if len(names) > 20 else 8,
                rotation_mode="anchor",
                parse_math=False,
                **style,
            )
    if regions:
        style = {"frameon": False, "fontsize": 7, "ncols": 6, "handlelength": 1, "columnspacing": 1}
        axes.legend(regions.values(), regions, loc="upper center", bbox_to_anchor=(0.5, 0), **style)
    reach = 1.15 + 0.032 * max((len(text.get_text()) for text in axes.texts), default=0)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
    axes.set_axis_off()
