"""Follow a study's findings into the result of a variant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.study.results.findings import TARGET, TEST_ROW, region_parcels
from cortide.study.results.layout import SERIES, SOURCES, pair_nodes, place_names, place_of
from cortide.study.results.ranking import (
    family_dimension,
    index_of,
    is_signed,
    row_in_words,
    statistic_of,
    strength_of,
)
from cortide.study.variants.running import Stored
from cortide_atlases.atlas import Atlas
from cortide_atlases.merging import members_of
from cortide_runtime.errors import InputError

_MOST_FINDINGS = 12  # of a test that is not in the brain


@dataclass(frozen=True, eq=False)
class Followed:
    """One of the study's own findings; or its strongest place, if it has none."""

    row: int  # of the test's table
    sign: int  # 0 if the test has no direction
    extent: np.ndarray  # the rows in which it counts as the same
    located: dict[str, Any] | None  # its row of the table of findings, in the brain
    is_significant: bool


def _members(names: Any) -> set[str]:
    """Joined parcels may differ with the head, so they are compared by what they are made of."""
    sided = (str(name).partition(" ") for name in names)
    return {f"{side} {member}" for side, _, parcel in sided for member in members_of(parcel)}


def _rows_by_name(wanted: list[str], held: list[str]) -> np.ndarray:
    """-1 for those that are lacking. A joined parcel is found where its first member is."""
    rows = {name: row for row, name in enumerate(held)}
    if not set(wanted) <= set(rows):
        rows = {member: row for name, row in rows.items() for member in _members([name])} | rows
    return np.array([rows.get(name, rows.get(members_of(name)[0], -1)) for name in wanted])


def _pair_rows(study: xr.Dataset, variant: xr.Dataset, backwards: int) -> tuple[np.ndarray, Any]:
    (names, ends), (held, held_ends) = pair_nodes(study), pair_nodes(variant)
    cells = np.full((len(held) + 1,) * 2, -1)
    cells[tuple(held_ends.T)] = np.arange(len(held_ends))
    seeds, targets = _rows_by_name(names.tolist(), held.tolist())[ends].T
    forward, turned = cells[seeds, targets], cells[targets, seeds]
    is_turned = (forward < 0) & bool(backwards)
    return np.where(is_turned, turned, forward), np.where(is_turned, backwards, 1)


def aligned(study: xr.Dataset, variant: xr.Dataset, backwards: int) -> pd.DataFrame:
    """The variant's effect, statistic and corrected p, for each row of the study's own result."""
    template, place = study["p_corrected"], place_of(study)
    if set(variant["p_corrected"].dims) != set(template.dims):
        raise InputError("Its result has other dimensions than the study's.")
    rows, signs = {}, xr.DataArray(1)
    for dim in map(str, template.dims):
        if dim in SERIES:
            rows[dim] = variant.indexes[dim].get_indexer(study.indexes[dim], method="nearest")
        elif dim == "pair":
            rows[dim], turned = _pair_rows(study, variant, backwards)
            signs = xr.DataArray(turned if is_signed(study) else 1 + 0 * turned, dims=dim)
        elif dim == place:
            rows[dim] = _rows_by_name(place_names(study), place_names(variant))
        else:
            rows[dim] = variant.indexes[dim].get_indexer(study.indexes[dim])
    effect = "effect" if "effect" in variant else "partial_eta_squared"
    effect = effect if effect in variant else statistic_of(variant)
    columns, factors = {}, signs.variable.set_dims(template.sizes).values
    for name, source in (
        ("effect", effect),
        ("statistic", statistic_of(variant)),
        ("p_corrected",) * 2,
    ):
        values = variant[source].transpose(*template.dims).values.astype(float)
        values = (
            np.pad(values, (0, 1), constant_values=np.nan)[np.ix_(*rows.values())]
            if rows
            else values
        )
        columns[name] = np.ravel(values if name == "p_corrected" else values * factors)
    return pd.DataFrame(columns)


def _same_map(result: xr.Dataset, row: int) -> xr.DataArray:
    """True in the map that holds that row, at all its places, times and frequencies."""
    p = result["p_corrected"]
    mask = xr.DataArray(np.zeros(p.shape, bool), dims=p.dims)
    mask[{k: i for k, i in index_of(p, row).items() if k not in (place_of(p), *SERIES)}] = True
    return mask


def _in_region(result: xr.Dataset, finding: dict[str, Any], atlas: Atlas) -> xr.DataArray:
    place, region = place_of(result), region_parcels(finding)
    if place == "pair":
        names, ends = pair_nodes(result)
        first, second = np.isin(names, region), np.isin(names, region_parcels(finding, TARGET))
        inside = (first[ends[:, 0]] & second[ends[:, 1]]) | (second[ends[:, 0]] & first[ends[:, 1]])
    elif place in SOURCES:
        names = atlas.parcels.hemisphere + " " + atlas.parcels.parcel
        inside = np.append(names.isin(region), False)[atlas.labels_of(result["p_corrected"])]
    else:
        inside = np.isin(place_names(result), region)
    mask = xr.DataArray(inside, dims=place)
    for dim in (dim for dim in SERIES if dim in result.dims):
        during = (result[dim] >= finding[f"{dim}_from"]) & (result[dim] <= finding[f"{dim}_to"])
        mask = mask & xr.DataArray(during.values, dims=dim)
    return mask


def followed_in(stored: Stored, alpha: float, atlas: Atlas) -> list[Followed]:
    result = stored.dataset
    passed = np.ravel(result["p_corrected"] <= alpha)
    signs = np.sign(np.nan_to_num(np.ravel(result["effect"]))) if is_signed(result) else 0 * passed
    found, dims = [], result["p_corrected"].dims
    for finding in [] if stored.findings is None else stored.findings.to_dict("records"):
        row = finding[TEST_ROW]
        extent = np.ravel(
            (_same_map(result, row) & _in_region(result, finding, atlas)).transpose(*dims)
        )
        extent = np.union1d(np.flatnonzero(extent), [row])
        found.append(Followed(row, int(signs[row]), extent, finding, True))
    if found:
        return found
    strength = np.nan_to_num(np.ravel(strength_of(result, alpha)), nan=-1)
    left = passed.copy()
    while left.any() and len(found) < _MOST_FINDINGS:
        row = int(np.where(left, strength, -1).argmax())
        alike = passed & (signs == signs[row]) & np.ravel(_same_map(result, row))
        if "cluster" in result:
            alike &= np.ravel(result["cluster"]) == np.ravel(result["cluster"])[row]
        found.append(Followed(row, int(signs[row]), np.flatnonzero(alike), None, True))
        left &= ~alike
    row = int(strength.argmax())
    return found or [Followed(row, int(signs[row]), np.array([row]), None, False)]


def _ends(finding: dict[str, Any]) -> tuple[str, ...]:
    """The prefixes of its columns: one for a source, and two for a link."""
    return ("", TARGET) if f"{TARGET}parcel" in finding else ("",)


def _overlaps(finding: dict[str, Any], other: dict[str, Any], backwards: int) -> int:
    """1 if their regions and stretches do; for a link that is named from its other end, the factor
    that turns its effect."""
    for dim in (dim for dim in SERIES if dim in finding):
        if (
            other[f"{dim}_from"] > finding[f"{dim}_to"]
            or other[f"{dim}_to"] < finding[f"{dim}_from"]
        ):
            return 0
    ends = _ends(finding)

    def meet(their_ends: tuple[str, ...]) -> bool:
        return all(
            _members(region_parcels(finding, ours)) & _members(region_parcels(other, theirs))
            for ours, theirs in zip(ends, their_ends, strict=True)
        )

    return 1 if meet(ends) else backwards if meet(ends[::-1]) else 0


def _shift(finding: dict[str, Any], other: dict[str, Any]) -> float:
    """In mm. That of a link is the mean of its ends', whichever way round is the less."""
    ends = _ends(finding)
    ours, theirs = (
        np.array([[x[end + k] for k in "xyz"] for end in ends]) for x in (finding, other)
    )
    return float(min(np.linalg.norm(ours - x, axis=1).mean() for x in (theirs, theirs[::-1])))


def _counterpart(
    followed: Followed, study: xr.Dataset, variant: Stored, backwards: int
) -> dict[str, Any] | None:
    """The variant's nearest finding with the same sign, in the same map and an overlapping
    region."""
    finding = followed.located
    if finding is None or variant.findings is None:
        return None
    labels = [x for x in study["p_corrected"].dims if x not in (place_of(study), *SERIES)]
    candidates: list[dict[str, Any]] = []
    for other in variant.findings.to_dict("records"):
        factor = all(other[x] == finding[x] for x in labels) and _overlaps(
            finding, other, backwards
        )
        effect = other["effect"] * (factor if followed.sign else 1)
        if factor and followed.sign * effect >= 0:
            found = {"effect": effect, "p_corrected": other["p_corrected"]}
            ends = _ends(other)
            peak = " to ".join(f"{other[x + 'hemisphere']} {other[x + 'parcel']}" for x in ends)
            candidates.append(found | {"peak": peak, "peak_shift_mm": _shift(finding, other)})
    return min(candidates, key=lambda each: each["peak_shift_mm"], default=None)


def fate_of(
    followed: Followed,
    study: xr.Dataset,
    variant: Stored,
    values: pd.DataFrame,
    alpha: float,
    backwards: int,
) -> dict[str, Any]:
    """``values`` are the variant's, ``aligned``. Where the finding holds, its effect and p are the
    variant's own finding's; else those at the study's place."""
    here = values.iloc[followed.row]
    fate = {"effect": here["effect"], "p_corrected": here["p_corrected"], "holds": False}
    fate |= {"peak": None, "peak_shift_mm": np.nan}
    inside = values.iloc[followed.extent]
    inside = inside[(inside["p_corrected"] <= alpha) & (followed.sign * inside["effect"] >= 0)]
    if counterpart := _counterpart(followed, study, variant, backwards):
        fate |= counterpart | {"holds": True}
    elif len(inside):
        row = inside["statistic"].abs().idxmax()
        fate |= inside.loc[row, ["effect", "p_corrected"]].to_dict() | {"holds": True}
        fate["peak"] = ", ".join(row_in_words(study["p_corrected"], row))
    return fate | {
        "effect_at_study_peak": here["effect"],
        "statistic_at_study_peak": here["statistic"],
    }


def family_of(followed: Followed, result: xr.Dataset) -> str:
    if (dim := family_dimension(result)) is None:
        return ""
    return str(result[dim].values[index_of(result["p_corrected"], followed.row)[dim]])
