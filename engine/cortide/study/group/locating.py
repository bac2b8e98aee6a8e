"""From labelled maps over places, times and frequencies to the table of their findings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from cortide.findings.effects import Effect
from cortide.findings.links import find_links
from cortide.findings.moments import peak_moments
from cortide.findings.regions import (
    SIGNED_ERROR,
    Region,
    Space,
    radius_of,
    space_of_parcels,
    touching_parcels,
)
from cortide.findings.sources import find_sources
from cortide.study.results.findings import NO_PARCEL, TARGET, TEST_ROW, region_parcels
from cortide.study.results.layout import pair_nodes, place_names, place_of, series_of
from cortide_atlases.parcellation import Atlas, mni_positions, parcel_rows
from cortide_atlases.plain_names import area_at

Row = dict[str, Any]
_PLACE_COLUMNS = ("hemisphere", "parcel", "x", "y", "z", "confidence_region", "radius_mm", "area")
_FOLDED = {"lh": "contra", "rh": "ipsi"}


@dataclass(frozen=True, eq=False)
class EffectMaps:
    """An effect to locate.

    It is read at the places that were tested, and located among others that may be finer or more.
    The functions take indices into the flattened ``located``.
    """

    effect: xr.DataArray
    passed: xr.DataArray
    is_signed: bool
    located: xr.DataArray  # only its labels matter
    effect_at: Callable[[np.ndarray], Effect]
    levels_at: Callable[[np.ndarray], np.ndarray] | None
    backwards: int
    is_tested: bool = True
    has_polarity: bool = False  # so that one source shows with both signs


def is_in_the_brain(values: xr.DataArray | xr.Dataset) -> bool:
    return place_of(values) in ("parcel", "vertex", "point") or "seed_hemisphere" in values.coords


def findings_table(
    maps: EffectMaps, atlas: Atlas, head_error: float, most_in_a_map: int | None = None
) -> pd.DataFrame:
    """A row for each distinct source or link of each map, the largest effect first."""
    place, series = place_of(maps.effect), series_of(maps.effect)
    apart, rows = [dim for dim in maps.effect.dims if dim not in (place, *series)], []
    for at in product(*(range(maps.effect.sizes[dim]) for dim in apart)):
        index = dict(zip(apart, at, strict=True))
        labels = {dim: maps.effect[dim].values[i].item() for dim, i in index.items()}
        if maps.passed.isel(index).any():
            findings = _in_one_map(maps, index, atlas, head_error)
            rows += [labels | row for row in findings[:most_in_a_map]]
    columns = [*apart, *_PLACE_COLUMNS[:5], "effect", *_PLACE_COLUMNS[5:]]
    if place == "pair":
        columns += [TARGET + name for name in _PLACE_COLUMNS]
    columns += [f"{dim}{end}" for dim in series for end in ("", "_from", "_to")]
    table = pd.DataFrame(rows, columns=[*columns, "wide", "tested_at", TEST_ROW])
    table = table.astype({"effect": float, TEST_ROW: int, "wide": bool})
    return table.sort_values("effect", key=abs, ascending=False, kind="stable", ignore_index=True)


def _in_one_map(maps: EffectMaps, index: dict, atlas: Atlas, head_error: float) -> list[Row]:
    """One map's findings. A source that peaks at several moments counts once, at its highest."""
    series = series_of(maps.effect)

    def of_map(labelled: xr.DataArray, values: np.ndarray) -> np.ndarray:
        whole = xr.Variable(labelled.dims, values.reshape(labelled.shape))
        return whole.isel(index).transpose(*series, place_of(labelled)).values

    effect, passed = (of_map(labelled, labelled.values) for labelled in (maps.effect, maps.passed))
    test_rows, cells = (
        of_map(labelled, np.arange(labelled.size)) for labelled in (maps.effect, maps.located)
    )
    signs = np.where(passed, np.sign(effect) if maps.is_signed else 1, 0)
    heights, signs = effect * signs, np.abs(signs) if maps.has_polarity else signs
    find = (
        _link_findings
        if "pair" in maps.effect.dims
        else partial(_source_findings, head_error=head_error)
    )
    candidates: list[tuple[int, Row]] = []
    for moment in _moments(maps, heights, signs, atlas):
        for sign, tested, row in find(maps, cells[moment], signs[moment], atlas):
            row |= {"effect": effect[moment][tested], TEST_ROW: test_rows[moment][tested]}
            row["tested_at"] = place_names(maps.effect.isel({place_of(maps.effect): [tested]}))[0]
            row |= _extent(maps, effect[..., tested], signs[..., tested], moment)
            candidates.append((sign, row))
    distinct: list[tuple[int, Row]] = []
    for sign, row in sorted(candidates, key=lambda candidate: -abs(candidate[1]["effect"])):
        if not any(
            sign == its_sign and _is_same_finding(row, other) for its_sign, other in distinct
        ):
            distinct.append((sign, row))
    return [row for _, row in distinct]


def _moments(maps: EffectMaps, heights: np.ndarray, signs: np.ndarray, atlas: Atlas) -> list[tuple]:
    """The indices of the times or frequencies at which the effect peaks, for either sign."""
    if heights.ndim == 1:
        return [()]
    parcels, edges = np.zeros(heights.shape[-1], int), np.empty((0, 2), int)
    if "pair" not in maps.effect.dims:
        parcels = atlas.labels_of(maps.effect) + 1
        edges = touching_parcels(_parcel_space(atlas)) + 1
    by_sign = []
    for sign in (1, -1):
        of_sign = np.where(signs == sign, np.abs(heights), 0).reshape(-1, len(parcels))
        highest = np.zeros((len(atlas.parcels) + 1 if len(edges) else 1, len(of_sign)))
        np.maximum.at(highest, parcels.clip(max=len(highest) - 1), of_sign.T)
        by_sign += peak_moments(highest.T.reshape(*heights.shape[:-1], -1), edges)
    return [np.unravel_index(moment, heights.shape[:-1]) for moment in dict.fromkeys(by_sign)]


def _extent(maps: EffectMaps, effect: np.ndarray, signs: np.ndarray, moment: tuple) -> Row:
    """At one place: the unbroken stretch that passed or, without a test, is over half as high."""
    if not moment:
        return {}
    inside = signs == signs[moment]
    if not maps.is_tested:
        inside &= np.abs(effect) >= np.abs(effect[moment]) / 2
    stretches = ndimage.label(inside)[0]
    extent: Row = {}
    members = np.nonzero(stretches == stretches[moment])
    for dim, peak, indices in zip(series_of(maps.effect), moment, members, strict=True):
        labels = maps.effect[dim].values
        extent |= {dim: labels[peak]}
        extent |= {f"{dim}_from": labels[indices].min(), f"{dim}_to": labels[indices].max()}
    return extent


def _is_same_finding(row: Row, other: Row) -> bool:
    """Whether, at another moment, the peak lies in the other's region at each end."""

    def holds(end: str, its_end: str) -> bool:
        name = f"{row[f'{end}hemisphere']} {row[f'{end}parcel']}"
        offset = [row[end + axis] - other[its_end + axis] for axis in "xyz"]
        is_near = np.linalg.norm(offset) <= other[f"{its_end}radius_mm"] / 2
        return bool(is_near) or name in region_parcels(other, its_end)

    if row["moment"] == other["moment"]:
        return False
    if f"{TARGET}parcel" not in row:
        return holds("", "")
    return (holds("", "") and holds(TARGET, TARGET)) or (holds("", TARGET) and holds(TARGET, ""))


_parcel_space = lru_cache(maxsize=1)(space_of_parcels)


@lru_cache(maxsize=2)
def _space(positions: bytes, parcels: bytes, on_cortex: bool) -> Space:
    """Cached, since its neighbours take longer to find than a map's findings."""
    return Space(np.frombuffer(positions).reshape(-1, 3), np.frombuffer(parcels, int), on_cortex)


def _space_of(values: xr.DataArray, atlas: Atlas) -> Space:
    if "parcel" in values.dims:
        return _parcel_space(atlas)
    arrays = mni_positions(values).astype(float), atlas.labels_of(values).astype(int)
    return _space(*(array.tobytes() for array in arrays), "vertex" in values.dims)


def _places_in(space: Space, values: xr.DataArray, atlas: Atlas) -> np.ndarray:
    """For each source, the place of these values that it belongs to, or -1."""
    if "parcel" in values.dims:
        return pd.Index(parcel_rows(values, atlas)).get_indexer(space.parcels)
    stored, wanted = (
        pd.MultiIndex.from_arrays(x.T) for x in (mni_positions(values), space.positions)
    )
    return stored.get_indexer(wanted)


def _source_findings(
    maps: EffectMaps, cells: np.ndarray, signs: np.ndarray, atlas: Atlas, head_error: float
) -> Iterator[tuple[int, int, Row]]:
    """Each source's sign, the index of its nearest significant place, and its row."""
    space = _space_of(maps.located, atlas)
    located, tested = (
        _places_in(space, labelled, atlas) for labelled in (maps.located, maps.effect)
    )
    effect, passed = maps.effect_at(cells).at(located), np.append(signs, 0)[tested]
    if maps.has_polarity:
        effect, head_error = effect.magnitude(), max(head_error, SIGNED_ERROR)
    elif not maps.is_signed:  # an F has no sign, but the difference of two levels has
        passed = passed * np.sign(np.nan_to_num(effect.values))
    levels = maps.levels_at(cells)[located] if maps.levels_at else None
    options: dict[str, Any] = {"levels": levels, "head_error": head_error}
    for source in find_sources(effect, space, passed, **options):
        row = _place_columns(source.peak, source.region, space, atlas, maps.effect)
        row |= {"wide": source.is_wide, "moment": cells[0]}
        yield source.sign, tested[source.nearest_passed], row


def _link_findings(
    maps: EffectMaps, cells: np.ndarray, signs: np.ndarray, atlas: Atlas
) -> Iterator[tuple[int, int, Row]]:
    space, names = _parcel_space(atlas), atlas.parcels.hemisphere + " " + atlas.parcels.parcel
    nodes, numbers = pair_nodes(maps.located)
    ends = pd.Index(names).get_indexer(nodes)[numbers]
    tested = maps.effect.indexes["pair"].get_indexer(maps.located.indexes["pair"])
    effect, passed = maps.effect_at(cells), np.append(signs, 0)[tested]
    if not maps.is_signed:
        passed = passed * np.sign(np.nan_to_num(effect.values))
    for link in find_links(effect, ends, space, passed, backwards=maps.backwards):
        row: Row = {"wide": link.is_wide, "moment": cells[0]}
        for end, parcel, region in zip(("", TARGET), ends[link.peak], link.regions, strict=True):
            peak = int(np.argmax(np.where(space.parcels == parcel, region.chances, -1)))
            columns = _place_columns(peak, region, space, atlas, maps.effect)
            row |= {end + key: value for key, value in columns.items()}
        yield link.sign, tested[link.peak], row


def _place_columns(
    peak: int, region: Region, space: Space, atlas: Atlas, values: xr.DataArray
) -> Row:
    """The columns of one place. Folded, the left stands for the contralateral side."""
    position, sides, names = space.positions[peak], atlas.parcels.hemisphere, atlas.parcels.parcel
    if np.isin(values.coords.get("hemisphere", []), list(_FOLDED.values())).any():
        sides = sides.map(_FOLDED)
    side, name = ("lh" if position[0] < 0 else "rh"), ""
    if (parcel := space.parcels[peak]) >= 0:
        side, name = sides[parcel], names[parcel]
    inside = np.append(sides + " " + names, NO_PARCEL)[region.parcels]
    radius, area = round(radius_of(region, space, peak)), area_at(position, atlas)
    columns = side, name, *position.round(1), ", ".join(inside), radius, area
    return dict(zip(_PLACE_COLUMNS, columns, strict=True))
