"""Track a study's findings into the result of a variant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.study.results.findings import TARGET, TEST_ROW, ends_of, region_parcels
from cortide.study.results.layout import SERIES, SOURCES, pair_nodes, place_names, place_of
from cortide.study.results.ranking import (
    family_dimension,
    index_of,
    is_signed,
    row_in_words,
    statistic_of,
    strength_of,
)
from cortide.study.variants.running import StoredTest
from cortide_atlases.merging import members_of
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import InputError

_MOST_FINDINGS = 12  # of a test that is not in the brain


@dataclass(frozen=True, eq=False)
class TrackedFinding:
    """One of the study's own findings; or its strongest place, if it has none."""

    row: int  # of the test's table
    sign: int  # 0 if the test has no direction
    extent: np.ndarray  # the rows in which it counts as the same
    located: dict[str, Any] | None = None  # its row of the table of findings, in the brain
    is_significant: bool = True


def _members(names: Any) -> set[str]:
    """The atlas parcels that these are merged from, since variants may merge them differently."""
    sided = (str(name).partition(" ") for name in names)
    return {f"{side} {member}" for side, _, parcel in sided for member in members_of(parcel)}


def _rows_by_name(wanted: list[str], available: list[str]) -> np.ndarray:
    """Each wanted name's row, or -1. A merged parcel is found where its first member is."""
    rows = {name: row for row, name in enumerate(available)}
    if not set(wanted) <= set(rows):
        rows = {member: row for name, row in rows.items() for member in _members([name])} | rows
    return np.array([rows.get(name, rows.get(members_of(name)[0], -1)) for name in wanted])


def _pair_rows(study: xr.Dataset, variant: xr.Dataset, backwards: int) -> tuple[np.ndarray, Any]:
    """Each of the study's pairs' row in the variant (or -1), and the factor for its value there."""
    (names, ends), (available, available_ends) = pair_nodes(study), pair_nodes(variant)
    cells = np.full((len(available) + 1,) * 2, -1)
    cells[tuple(available_ends.T)] = np.arange(len(available_ends))
    seeds, targets = _rows_by_name(names.tolist(), available.tolist())[ends].T
    forward, turned = cells[seeds, targets], cells[targets, seeds]
    is_turned = (forward < 0) & bool(backwards)
    return np.where(is_turned, turned, forward), np.where(is_turned, backwards, 1)


def aligned(study: xr.Dataset, variant: xr.Dataset, backwards: int) -> pd.DataFrame:
    """The variant's effect, statistic and corrected p, for each row of the study's own result."""
    template, place = study["p_corrected"], place_of(study)
    if set(variant["p_corrected"].dims) != set(template.dims):
        raise InputError(
            "Its result has other dimensions than the study's, so the two cannot be compared."
        )
    rows, signs = {}, xr.DataArray(1)
    for dim in map(str, template.dims):
        if dim in SERIES:
            rows[dim] = variant.indexes[dim].get_indexer(study.indexes[dim], method="nearest")
        elif dim == "pair":
            rows[dim], turned = _pair_rows(study, variant, backwards)
            signs = xr.DataArray(turned if is_signed(study) else np.ones_like(turned), dims=dim)
        elif dim == place:
            rows[dim] = _rows_by_name(place_names(study), place_names(variant))
        else:
            rows[dim] = variant.indexes[dim].get_indexer(study.indexes[dim])
    statistic = statistic_of(variant)
    effect = next(
        (name for name in ("effect", "partial_eta_squared") if name in variant), statistic
    )
    columns, factors = {}, signs.variable.set_dims(template.sizes).values
    sources = {"effect": effect, "statistic": statistic, "p_corrected": "p_corrected"}
    for name, source in sources.items():
        values = variant[source].transpose(*template.dims).values.astype(float)
        if rows:  # the row -1 picks the padding
            values = np.pad(values, (0, 1), constant_values=np.nan)[np.ix_(*rows.values())]
        columns[name] = np.ravel(values if name == "p_corrected" else values * factors)
    return pd.DataFrame(columns)


def _same_map(result: xr.Dataset, row: int) -> xr.DataArray:
    """True in the map that holds that row, at all its places, times and frequencies."""
    p = result["p_corrected"]
    mask = xr.DataArray(np.zeros(p.shape, bool), dims=p.dims)
    mask[{dim: i for dim, i in index_of(p, row).items() if dim not in (place_of(p), *SERIES)}] = (
        True
    )
    return mask


def _in_region(result: xr.Dataset, finding: dict[str, Any], atlas: Atlas) -> xr.DataArray:
    """True within a finding's confidence region, and its span of time and frequency."""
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


def findings_to_track(stored: StoredTest, alpha: float, atlas: Atlas) -> list[TrackedFinding]:
    """The study's located findings; or else its significant effects; or its strongest place."""
    result = stored.dataset
    passed, dims = np.ravel(result["p_corrected"] <= alpha), result["p_corrected"].dims
    signs = np.zeros(len(passed))
    if is_signed(result):
        signs = np.sign(np.nan_to_num(np.ravel(result["effect"])))
    tracked = []
    if stored.findings is not None:
        for finding in stored.findings.to_dict("records"):
            row = finding[TEST_ROW]
            inside = (_same_map(result, row) & _in_region(result, finding, atlas)).transpose(*dims)
            extent = np.union1d(np.flatnonzero(np.ravel(inside)), [row])
            tracked.append(TrackedFinding(row, int(signs[row]), extent, located=finding))
    if tracked:
        return tracked
    strength = np.nan_to_num(np.ravel(strength_of(result, alpha)), nan=-1)
    remaining = passed.copy()
    while remaining.any() and len(tracked) < _MOST_FINDINGS:
        row = int(np.where(remaining, strength, -1).argmax())
        alike = passed & (signs == signs[row]) & np.ravel(_same_map(result, row))
        if "cluster" in result:
            alike &= np.ravel(result["cluster"]) == np.ravel(result["cluster"])[row]
        tracked.append(TrackedFinding(row, int(signs[row]), np.flatnonzero(alike)))
        remaining &= ~alike
    row = int(strength.argmax())
    return tracked or [TrackedFinding(row, int(signs[row]), np.array([row]), is_significant=False)]


def _overlaps(finding: dict[str, Any], other: dict[str, Any], backwards: int) -> int:
    """1 if two findings overlap in space, time and frequency, and else 0.

    For a link that is named from its other end, it is the factor that turns its effect round.
    """
    for dim in (dim for dim in SERIES if dim in finding):
        if (
            other[f"{dim}_from"] > finding[f"{dim}_to"]
            or other[f"{dim}_to"] < finding[f"{dim}_from"]
        ):
            return 0
    ends = ends_of(finding)

    def meet(their_ends: tuple[str, ...]) -> bool:
        return all(
            _members(region_parcels(finding, ours)) & _members(region_parcels(other, theirs))
            for ours, theirs in zip(ends, their_ends, strict=True)
        )

    if meet(ends):
        return 1
    return backwards if meet(ends[::-1]) else 0


def _peak_shift_mm(finding: dict[str, Any], other: dict[str, Any]) -> float:
    """The distance between two peaks. For links it is the mean over ends, paired the closer way."""
    ends = ends_of(finding)
    ours, theirs = (
        np.array([[peak[end + axis] for axis in "xyz"] for end in ends])
        for peak in (finding, other)
    )
    shifts = (np.linalg.norm(ours - paired, axis=1).mean() for paired in (theirs, theirs[::-1]))
    return float(min(shifts))


def _counterpart(
    tracked: TrackedFinding, study: xr.Dataset, variant: StoredTest, backwards: int
) -> dict[str, Any] | None:
    """The variant's nearest finding in the same map, with the same sign and a shared region."""
    finding = tracked.located
    if finding is None or variant.findings is None:
        return None
    map_dims = [dim for dim in study["p_corrected"].dims if dim not in (place_of(study), *SERIES)]
    candidates: list[dict[str, Any]] = []
    for other in variant.findings.to_dict("records"):
        is_same_map = all(other[dim] == finding[dim] for dim in map_dims)
        if not is_same_map or not (factor := _overlaps(finding, other, backwards)):
            continue
        effect = factor * other["effect"] if tracked.sign else other["effect"]
        if tracked.sign * effect >= 0:
            ends = (
                f"{other[end + 'hemisphere']} {other[end + 'parcel']}" for end in ends_of(other)
            )
            candidates.append(
                {
                    "effect": effect,
                    "p_corrected": other["p_corrected"],
                    "peak": " to ".join(ends),
                    "peak_shift_mm": _peak_shift_mm(finding, other),
                }
            )
    return min(candidates, key=lambda candidate: candidate["peak_shift_mm"], default=None)


def outcome_in_variant(
    tracked: TrackedFinding,
    study: xr.Dataset,
    variant: StoredTest,
    values: pd.DataFrame,
    alpha: float,
    backwards: int,
) -> dict[str, Any]:
    """Whether a finding holds in a variant, as columns of the test's table of variants.

    ``values`` are the variant's, from ``aligned``. Where the finding holds, the effect and p are
    those of the variant's finding; otherwise they are those at the study's peak.
    """
    at_peak = values.iloc[tracked.row]
    outcome = {"effect": at_peak["effect"], "p_corrected": at_peak["p_corrected"], "holds": False}
    outcome |= {"peak": None, "peak_shift_mm": np.nan}
    inside = values.iloc[tracked.extent]
    inside = inside[(inside["p_corrected"] <= alpha) & (tracked.sign * inside["effect"] >= 0)]
    if counterpart := _counterpart(tracked, study, variant, backwards):
        outcome |= counterpart | {"holds": True}
    elif len(inside):
        row = inside["statistic"].abs().idxmax()
        outcome |= inside.loc[row, ["effect", "p_corrected"]].to_dict() | {"holds": True}
        outcome["peak"] = ", ".join(row_in_words(study["p_corrected"], row))
    return outcome | {
        "effect_at_study_peak": at_peak["effect"],
        "statistic_at_study_peak": at_peak["statistic"],
    }


def family_of(tracked: TrackedFinding, result: xr.Dataset) -> str:
    if (dim := family_dimension(result)) is None:
        return ""
    return str(result[dim].values[index_of(result["p_corrected"], tracked.row)[dim]])
