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
from cortide.study.report.leakage import marks_in_words, shares_in_words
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
from cortide.viz.layers import Arrows, Layer, ViewerContent, largest_of
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import ICO_VERTICES, N_VERTICES
from cortide_runtime.errors import InputError, warn

_WITHIN_SUBJECT = ("trial", "component")  # averaged within a subject
_DIRECTIONS = [f"direction_{axis}" for axis in "xyz"]
# The vertices at which a wave's arrows are drawn.
_ANCHORS = np.arange(2 * N_VERTICES).reshape(2, -1)[:, : ICO_VERTICES["ico3"]].ravel()
_PHASE = Scale("the circle", lambda phase: np.exp(1j * phase), lambda z: z.copy(data=np.angle(z)))


def scene_of(results: Results, atlas: Atlas) -> ViewerContent:
    by_name: dict[str, list[Layer]] = {}
    for kinds, layers_of in (
        (results.contrasts | results.anovas, _test_layers),
        (results.models, _model_layers),
        (results.measures, _measure_layers),
        (results.components, _component_layers),
    ):
        for name, dataset in kinds.items():
            try:
                by_name[name] = _with_findings(
                    name, layers_of(name, dataset, results, atlas), results
                )
            except InputError as error:
                warn(f"The viewer does not show {name}. {error}")
    sentences = results.manifest.get("findings", [])
    order = sorted(by_name, key=lambda name: _first_mention(name, sentences))
    layers = [layer for name in order for layer in by_name[name]]
    has_leakage = (results.folder / MATRIX).exists()
    leakage = shares_in_words(read_leakage(results.folder, atlas)) if has_leakage else []
    is_simulated = bool(results.manifest["settings"].get("report", {}).get("simulated"))
    return ViewerContent(layers, atlas, leakage, is_simulated)


def _first_mention(name: str, sentences: list[str]) -> int:
    return next(
        (i for i, text in enumerate(sentences) if text.startswith(f"{name}: ")), len(sentences)
    )


def _with_findings(name: str, layers: Iterator[Layer], results: Results) -> list[Layer]:
    """Put the layer of the leading finding first, set to open there and with its sentence."""
    ordered, findings = list(layers), findings_of(results, name)
    if findings is None or findings.empty:
        return ordered
    prefix = f"{name}: "
    sentences = [
        text.removeprefix(prefix)
        for text in results.manifest["findings"]
        if text.startswith(prefix)
    ]
    if result := tests_in(results).get(name):
        finding = findings.iloc[0].to_dict()
        family_labels = [label for label, _, _ in families(result)]
        family = family_labels.index(finding.get(family_dimension(result) or "", ""))
        number = family if name in results.models else 0  # only a model has a layer for each
        sentence, places = sentences[family], place_names(result)
    else:
        number, sentence, places = 0, sentences[0], place_names(results.measures[name]["value"])
        first_map = {dim: labels[0] for dim, labels in ordered[0].axes.items() if dim not in SERIES}
        finding = pd.concat([in_map(findings, first_map), findings]).iloc[0].to_dict()
    layer = ordered.pop(number)
    finding["tested subject"] = finding.get("subject")
    index = [labels.index(finding[dim]) for dim, labels in layer.axes.items()]
    candidates = (finding["tested_at"], f"{finding['hemisphere']} {finding['parcel']}")
    if rows := [places.index(place) for place in candidates if place in places]:
        shape = [*map(len, layer.axes.values()), len(places)]
        layer = replace(layer, opens_at=int(np.ravel_multi_index([*index, rows[0]], shape)))
    return [replace(layer, finding=sentence), *ordered]


def _axes(values: xr.DataArray) -> dict[str, list[Any]]:
    """The labels of the dimensions along which the viewer picks a map."""
    others = ("subject", place_of(values), *_WITHIN_SUBJECT)
    return {str(dim): values[dim].values.tolist() for dim in values.dims if dim not in others}


def _flat(values: xr.DataArray) -> np.ndarray:
    """The values as an array of maps x places."""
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


def _group_layer(
    name: str, label: str, stored: xr.DataArray, scale: Scale, *context: Any, **rest: Any
) -> Layer:
    """The layer of the group's mean, which reads a subject's values when they are asked for."""
    subjects, within = subjects_of(stored), [dim for dim in _WITHIN_SUBJECT if dim in stored.dims]
    parts = in_parts(subjects, n_values(stored))

    @lru_cache(maxsize=1)
    def part(number: int) -> np.ndarray:
        values = of_subjects(stored, parts[number])
        values = scale.back(scale.forward(values).mean(within)) if within else values
        values = abs(values) if scale.takes_magnitudes else values  # as in the group's mean
        return values.transpose("subject", *_axes(values), ...).values

    def of_subject(number: int) -> np.ndarray:
        part_number, row = divmod(number, len(parts[0]))
        return part(part_number)[row].reshape(layer.values.shape)

    rest |= {"subjects": subjects, "of_subject": of_subject}
    layer = _layer(name, label, scale.mean(stored), *context, **rest)
    return layer


def _measure_layers(
    name: str, dataset: xr.Dataset, results: Results, atlas: Atlas
) -> Iterator[Layer]:
    scale, label = SCALES[dataset.attrs["scale"]], measure_label(dataset)
    column, place = dataset.attrs.get("tested", "value"), place_of(dataset["value"])
    has_directions = set(_DIRECTIONS) <= set(dataset)
    rest: dict[str, Any] = {"backwards": stored_backwards(results.manifest, name)}
    if has_directions and place in ("parcel", "vertex"):
        rest["arrows"] = _wave_arrows(dataset, atlas)
    elif has_directions and "dipole" in dataset.dims:
        rest["arrows"] = _dipole_arrows(dataset)
    yield _group_layer(name, label, dataset[column], scale, results, atlas, **rest)
    if place == "parcel" and (maps := source_maps(dataset)) is not None and column in maps:
        title = f"{name} by {place_of(maps)}"
        yield _group_layer(title, label, maps[column], scale, results, atlas)
    if has_directions and "phase" in dataset and place_of(dataset["phase"]) in ("parcel", "vertex"):
        phase, arrows = dataset["phase"], _wave_arrows(dataset, atlas)
        yield _group_layer(
            f"{name} phase", "phase, rad", phase, _PHASE, results, atlas, arrows=arrows
        )


def _component_layers(name: str, dataset: xr.Dataset, *context: Any) -> Iterator[Layer]:
    if {"x", *_DIRECTIONS} <= set(dataset):
        chosen = dataset[["x", "y", "z", *_DIRECTIONS]].where(dataset["selected"] == 1)
        counts = chosen["x"].count("component").astype(float)
        title, arrows = f"{name} dipoles", _dipole_arrows(chosen)
        yield _group_layer(title, "selected components", counts, LINEAR, *context, arrows=arrows)


def _dipole_arrows(dataset: xr.Dataset) -> Arrows:
    columns = dataset[["x", "y", "z", *_DIRECTIONS]].to_dataarray("column")
    axes = _axes(dataset["x"])

    def of_subject(subject: int | None) -> np.ndarray:
        dipoles = columns if subject is None else columns.isel(subject=[subject])
        count = np.prod([len(labels) for labels in axes.values()], dtype=int)
        return dipoles.transpose(*axes, ..., "column").values.reshape(count, -1, 6)

    return Arrows(of_subject)


def _wave_arrows(dataset: xr.Dataset, atlas: Atlas) -> Arrows:
    """A wave's directions on the cortex. The group's are the mean over subjects who have one."""
    of_vertex = nodes_of(dataset[_DIRECTIONS[0]], atlas, {})[0].of_vertex
    assert of_vertex is not None
    nodes = of_vertex[_ANCHORS]

    def of_subject(subject: int | None) -> np.ndarray:
        chosen = dataset[_DIRECTIONS]
        if subject is not None:
            chosen = chosen.isel(subject=[subject])
        means = [_flat(LINEAR.mean(chosen[axis]))[:, nodes] for axis in _DIRECTIONS]
        directions = np.where((nodes >= 0)[:, None], np.stack(means, -1), np.nan)
        return np.pad(directions, ((0, 0), (0, 0), (3, 0)))  # the anchors stand in for x, y and z

    return Arrows(of_subject, _ANCHORS)


def _model_layers(name: str, result: xr.Dataset, *context: Any) -> Iterator[Layer]:
    """A layer for each term, since the terms differ in their units."""
    for term, family, _ in families(result):
        for layer in _test_layers(name, family, *context):
            yield replace(layer, name=f"{layer.name}: {term}")


def _test_layers(name: str, result: xr.Dataset, results: Results, atlas: Atlas) -> Iterator[Layer]:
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
        words = np.frompyfunc(lru_cache(marks_in_words), 2, 1)
        rest["marks"] = words(*(_flat(result[mark]) for mark in MARKS))
    if name not in results.models and (table := observations_of(results, name)) is not None:
        rows = _flat(shown.copy(data=np.arange(shown.size).reshape(shown.shape))).ravel()
        places = np.argsort(rows)
        rest["samples"] = {
            int(places[row]): _sample(subjects, quantity)
            for row, subjects in table.groupby("test_row")
        }
    layer = _layer(name, label, shown, results, atlas, **rest)
    top = largest_of(layer.values)  # an effect's scale is about zero, even if all has one sign
    yield replace(layer, scale=colour_scale(layer.values, (-top if signed else 0, top)))


def _sample(rows: pd.DataFrame, label: str) -> dict[str, Any]:
    """The subjects' (or trials') values at one tested place, as subjects x sides."""
    rows = as_adjusted(rows.assign(subject=rows["trial"].astype(str)) if "trial" in rows else rows)
    label = f"adjusted {label}" if "value_adjusted" in rows else label
    sides = rows["side"] if "group" not in rows else rows["group"] + ", " + rows["side"]
    sides = sides.str.removesuffix(", value")
    wide = rows.assign(side=sides).pivot_table("value", "subject", "side", sort=False, dropna=False)
    values = [
        [float(f"{value:.6g}") if np.isfinite(value) else None for value in row]
        for row in wide.to_numpy()
    ]
    return {
        "label": label,
        "subjects": wide.index.tolist(),
        "sides": wide.columns.tolist(),
        "values": values,
    }
