"""Stored results as the viewer's layers. Subjects' values are read only when they are wanted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.study.report.answers import as_adjusted, colour_meaning, shown_effect
from cortide.study.report.findings import in_map
from cortide.study.report.leakage import mark_in_words, shares_in_words
from cortide.study.report.nodes import nodes_of
from cortide.study.report.tables import tested_label
from cortide.study.results.findings import findings_of, observations_of
from cortide.study.results.layout import SERIES, place_names, place_of, source_maps
from cortide.study.results.leakage import MARKS, MATRIX, read_leakage
from cortide.study.results.pairs import stored_backwards
from cortide.study.results.ranking import families, family_dimension, is_signed, p_name_of
from cortide.study.results.reading import Results, settings_of_test, tests_in
from cortide.study.results.scales import LINEAR, SCALES, Scale, measure_label
from cortide.study.results.streaming import in_parts, n_values, of_subjects, subjects_of
from cortide.viz.colours import colour_scale
from cortide.viz.layers import Arrows, Layer, Scene, largest_of
from cortide_atlases.atlas import Atlas
from cortide_atlases.template import ICO_VERTICES, N_VERTICES
from cortide_runtime.errors import InputError, warn

_OWN = ("trial", "component")  # averaged within a subject
_WAYS = [f"direction_{axis}" for axis in "xyz"]
_ANCHORS = np.arange(2 * N_VERTICES).reshape(2, -1)[:, : ICO_VERTICES["ico3"]].ravel()
_PHASE = Scale("the circle", lambda phase: np.exp(1j * phase), lambda z: z.copy(data=np.angle(z)))


def scene_of(results: Results, atlas: Atlas) -> Scene:
    by_name: dict[str, list[Layer]] = {}
    for kinds, layers_of in (
        (results.contrasts | results.anovas, _of_test),
        (results.models, _of_model),
        (results.measures, _of_measure),
        (results.components, _of_components),
    ):
        for name, dataset in kinds.items():
            try:
                by_name[name] = _with_findings(
                    name, layers_of(name, dataset, results, atlas), results
                )
            except InputError as error:
                warn(f"The viewer does not show {name}. {error}")
    said = results.manifest.get("findings", [])
    order = sorted(by_name, key=lambda name: _first_mention(name, said))
    layers = [layer for name in order for layer in by_name[name]]
    known = (results.folder / MATRIX).exists()
    leakage = shares_in_words(read_leakage(results.folder, atlas)) if known else []
    is_simulated = bool(results.manifest["settings"].get("report", {}).get("simulated"))
    return Scene(layers, atlas, leakage, is_simulated)


def _first_mention(name: str, sentences: list[str]) -> int:
    return next(
        (i for i, text in enumerate(sentences) if text.startswith(f"{name}: ")), len(sentences)
    )


def _with_findings(name: str, layers: Iterator[Layer], results: Results) -> list[Layer]:
    """The layer of the leading finding comes first, opens at it, and has its sentence."""
    found, findings = list(layers), findings_of(results, name)
    if findings is None or findings.empty:
        return found
    said = [
        x.removeprefix(f"{name}: ")
        for x in results.manifest["findings"]
        if x.startswith(f"{name}: ")
    ]
    if result := tests_in(results).get(name):
        finding = findings.iloc[0].to_dict()
        family = [label for label, _, _ in families(result)].index(
            finding.get(family_dimension(result) or "", "")
        )
        number, sentence = family if name in results.models else 0, said[family]
        places = place_names(result)
    else:
        result, number, sentence = results.measures[name], 0, said[0]
        first_map = {dim: labels[0] for dim, labels in found[0].axes.items() if dim not in SERIES}
        finding = pd.concat([in_map(findings, first_map), findings]).iloc[0].to_dict()
        places = place_names(result["value"])
    layer, finding["tested subject"] = found.pop(number), finding.get("subject")
    at = [labels.index(finding[dim]) for dim, labels in layer.axes.items()]
    names = (finding["tested_at"], f"{finding['hemisphere']} {finding['parcel']}")
    if (place := next((places.index(x) for x in names if x in places), None)) is not None:
        shape = [*map(len, layer.axes.values()), len(places)]
        layer = replace(layer, opens_at=int(np.ravel_multi_index([*at, place], shape)))
    return [replace(layer, finding=sentence), *found]


def _axes(values: xr.DataArray) -> dict[str, list[Any]]:
    apart = ("subject", place_of(values), *_OWN)
    return {str(dim): values[dim].values.tolist() for dim in values.dims if dim not in apart}


def _flat(values: xr.DataArray) -> np.ndarray:
    """Maps x places."""
    count = np.prod([len(labels) for labels in _axes(values).values()], dtype=int)
    return values.transpose(*_axes(values), ...).values.reshape(count, -1)


def _layer(
    name: str, label: str, shown: xr.DataArray, results: Results, atlas: Atlas, **rest: Any
) -> Layer:
    nodes, ends = nodes_of(shown, atlas, results.manifest.get("sensors", {}))
    if "contra" in np.ravel(shown.coords.get("hemisphere", [])):
        name += " (left is contra)"
    values = shown.values if rest.get("backwards", 1) >= 0 else np.array([shown, -shown])
    scale = colour_scale(values, cyclic=label.startswith("phase, "))
    return Layer(name, label, _axes(shown), _flat(shown), nodes, scale, ends, **rest)


def _with_subjects(
    name: str, label: str, stored: xr.DataArray, scale: Scale, *context: Any, **rest: Any
) -> Layer:
    subjects, own = subjects_of(stored), [dim for dim in _OWN if dim in stored.dims]
    parts = in_parts(subjects, n_values(stored))

    @lru_cache(maxsize=1)
    def part(number: int) -> np.ndarray:
        values = of_subjects(stored, parts[number])
        values = scale.back(scale.forward(values).mean(own)) if own else values
        values = abs(values) if scale.takes_magnitudes else values  # as in the group's mean
        return values.transpose("subject", *_axes(values), ...).values

    def of_subject(number: int) -> np.ndarray:
        at, row = divmod(number, len(parts[0]))
        return part(at)[row].reshape(layer.values.shape)

    rest |= {"subjects": subjects, "of_subject": of_subject}
    layer = _layer(name, label, scale.mean(stored), *context, **rest)
    return layer


def _of_measure(name: str, dataset: xr.Dataset, results: Results, atlas: Atlas) -> Iterator[Layer]:
    scale, label = SCALES[dataset.attrs["scale"]], measure_label(dataset)
    column, place = dataset.attrs.get("tested", "value"), place_of(dataset["value"])
    has_ways = set(_WAYS) <= set(dataset)
    rest: dict[str, Any] = {"backwards": stored_backwards(results.manifest, name)}
    if has_ways and place in ("parcel", "vertex"):
        rest["arrows"] = _along_the_cortex(dataset, atlas)
    elif has_ways and "dipole" in dataset.dims:
        rest["arrows"] = _dipoles(dataset)
    yield _with_subjects(name, label, dataset[column], scale, results, atlas, **rest)
    if place == "parcel" and (maps := source_maps(dataset)) is not None and column in maps:
        title = f"{name} by {place_of(maps)}"
        yield _with_subjects(title, label, maps[column], scale, results, atlas)
    if has_ways and "phase" in dataset and place_of(dataset["phase"]) in ("parcel", "vertex"):
        given = f"{name} phase", "phase, rad", dataset["phase"], _PHASE
        yield _with_subjects(*given, results, atlas, arrows=_along_the_cortex(dataset, atlas))


def _of_components(name: str, dataset: xr.Dataset, *context: Any) -> Iterator[Layer]:
    if {"x", *_WAYS} <= set(dataset):
        chosen = dataset[["x", "y", "z", *_WAYS]].where(dataset["selected"] == 1)
        counts = chosen["x"].count("component").astype(float)
        given = f"{name} dipoles", "selected components", counts, LINEAR
        yield _with_subjects(*given, *context, arrows=_dipoles(chosen))


def _dipoles(dataset: xr.Dataset) -> Arrows:
    columns = dataset[["x", "y", "z", *_WAYS]].to_dataarray("column")
    axes = _axes(dataset["x"])

    def of(subject: int | None) -> np.ndarray:
        own = columns if subject is None else columns.isel(subject=[subject])
        count = np.prod([len(labels) for labels in axes.values()], dtype=int)
        return own.transpose(*axes, ..., "column").values.reshape(count, -1, 6)

    return Arrows(of)


def _along_the_cortex(dataset: xr.Dataset, atlas: Atlas) -> Arrows:
    """The group's are the mean of the directions that there are."""
    of_vertex = nodes_of(dataset[_WAYS[0]], atlas, {})[0].of_vertex
    assert of_vertex is not None
    nodes = of_vertex[_ANCHORS]

    def of(subject: int | None) -> np.ndarray:
        own = dataset[_WAYS] if subject is None else dataset[_WAYS].isel(subject=[subject])
        ways = np.stack([_flat(LINEAR.mean(own[way]))[:, nodes] for way in _WAYS], -1)
        return np.pad(np.where((nodes >= 0)[:, None], ways, np.nan), ((0, 0), (0, 0), (3, 0)))

    return Arrows(of, _ANCHORS)


def _of_model(name: str, result: xr.Dataset, *context: Any) -> Iterator[Layer]:
    """Each term has a unit of its own, and so a layer."""
    for term, family, _ in families(result):
        for layer in _of_test(name, family, *context):
            yield replace(layer, name=f"{layer.name}: {term}")


def _of_test(name: str, result: xr.Dataset, results: Results, atlas: Atlas) -> Iterator[Layer]:
    test = settings_of_test(results, name)
    signed = is_signed(result)
    if "subject" in result.dims:  # each was tested by itself, and is a map like any other
        result = result.rename(subject="tested subject")
    quantity = tested_label(results, name, result.attrs.get("quantity", "the measure"))
    shown, label = shown_effect(result, quantity)
    shown = shown.compute()
    backwards = stored_backwards(results.manifest, test["measure"])
    rest: dict[str, Any] = {"backwards": backwards if signed else abs(backwards)}
    rest |= {
        "p": _flat(result["p_corrected"]),
        "alpha": test["alpha"],
        "samples_backwards": backwards,
        "colour_meaning": colour_meaning(results, name) if signed else "",
        "p_name": p_name_of(result),
    }
    if MARKS[0] in result:
        words = np.frompyfunc(lru_cache(_mark), 2, 1)
        rest["marks"] = words(*(_flat(result[mark]) for mark in MARKS))
    if name not in results.models and (table := observations_of(results, name)) is not None:
        rows = _flat(shown.copy(data=np.arange(shown.size).reshape(shown.shape))).ravel()
        places = np.argsort(rows)
        rest["samples"] = {
            int(places[row]): _sample(own, quantity) for row, own in table.groupby("test_row")
        }
    layer = _layer(name, label, shown, results, atlas, **rest)
    top = largest_of(layer.values)  # an effect's scale is about zero, even if all has one sign
    yield replace(layer, scale=colour_scale(layer.values, (-top if signed else 0, top)))


def _mark(*marks: str) -> str:
    return mark_in_words(dict(zip(MARKS, marks, strict=True))).strip()


def _sample(rows: pd.DataFrame, label: str) -> dict[str, Any]:
    rows = as_adjusted(rows.assign(subject=rows["trial"].astype(str)) if "trial" in rows else rows)
    label = f"adjusted {label}" if "value_adjusted" in rows else label
    sides = rows["side"] if "group" not in rows else rows["group"] + ", " + rows["side"]
    sides = sides.str.removesuffix(", value")
    wide = rows.assign(side=sides).pivot_table("value", "subject", "side", sort=False, dropna=False)
    values = [
        [float(f"{x:.6g}") if np.isfinite(x) else None for x in own] for own in wide.to_numpy()
    ]
    return {
        "label": label,
        "subjects": wide.index.tolist(),
        "sides": wide.columns.tolist(),
        "values": values,
    }
