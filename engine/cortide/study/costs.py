"""A run's disk and time, foretold from headers. benchmarks/bench_estimates.py holds the disk to
real runs. The time is rough, but enough to tell a study that cannot finish."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cortide.inverse.solvers import solver_of
from cortide.recordings.channels import types_of
from cortide.stats.null import DEFAULT_DRAWS
from cortide.study.designs.common.design import Design
from cortide.study.measures.base import Recorded
from cortide.study.memory import exported_sizes, n_parcels, n_samples, result_sizes, source_count
from cortide.study.settings.study import Study
from cortide.study.subject.read import Selection

_MARGIN = 1.25
# Bytes.
_NUMBER, _LABELS, _OF_A_TEST = 21, 38, 250  # in a table; the last for a place, with its arrays
_PAIR_NAME, _SOURCE_NAME = 200, 50
_BRAIN, _MATRIX, _CHART, _OF_ANY_STUDY, _OF_SOURCES = 1.3e6, 3e6, 2.8e5, 1e6, 3.5e6
_OF_COMPONENTS = 1.5e6
_MOST_DRAWN = 2.5e7  # of the values that the report's viewer holds
# Seconds of one core.
_A_SAMPLE, _A_VALUE, _SSS_SAMPLE, _ICA, _HEAD = 4e-8, 2e-7, 2e-7, 20, 10
_A_PERMUTED_PLACE = {"tfce": 6e-8, "cluster": 7e-9, "network": 7e-9}
_A_PERMUTED_VALUE = 1e-10


@dataclass(frozen=True)
class _Result:
    """The sizes of a measure's result for one subject."""

    rows: float  # in one condition or trial
    values: float  # in those rows
    at_sources: float  # beside them
    conditions: int
    units: int  # conditions, or trials
    maps: float  # that are drawn, in one condition
    figure: float  # bytes of each
    labels: float  # bytes of its places' names


def _result(study: Study, measure: Recorded, selections: Sequence[Selection]) -> _Result:
    trials = Counter(condition for own in selections for _, condition in own.trials)
    counts = [trials[own] for own in measure.recorded_conditions() or trials]
    sizes, level = result_sizes(study, measure, selections), getattr(measure, "level", "")
    values, one_place = measure.n_values(sizes), measure.n_values(replace(sizes, places=1))
    columns = 1 + len({*measure.further_columns(), *measure.references()})
    are_pairs = values > 1.5 * sizes.places * one_place or not one_place
    is_series = bool({"time", "frequency"} & set(measure.labels(list(trials))))
    has_maps = measure.needs.filter == "sources" and level == "parcel" and not is_series
    others = {k: x for k, x in measure.labels(list(trials)).items() if x and k != "condition"}
    figure = _MATRIX if are_pairs else _BRAIN
    if not measure.leaks:
        figure = 2 * _CHART if are_pairs else _CHART
    conditions = len(counts) + len(measure.subtractions())
    return _Result(
        rows=max(values / columns, 1),
        values=values,
        at_sources=one_place * source_count(study) * has_maps,
        conditions=conditions,
        units=sum(counts) if measure.per_trial else conditions,
        maps=math.prod(map(len, others.values())),
        figure=figure + _CHART * is_series,
        labels=_PAIR_NAME * sizes.places**2 / 2 * are_pairs
        + _SOURCE_NAME * source_count(study) * (has_maps or level == "vertex"),
    )


def _lead_field(study: Study, selections: Sequence[Selection]) -> float:
    return 24 * len(selections[0].ch_names) * source_count(study)


def head_identity(study: Study, subject: str, selections: Sequence[Selection]) -> tuple:
    """Subjects with the same share a lead field."""
    info = selections[0].recording.info
    position = info["dev_head_t"] and info["dev_head_t"]["trans"].tobytes()
    sensors = tuple((x["ch_name"], x["loc"].tobytes()) for x in info["chs"])
    is_own = not study.head.is_shared or "{" in (study.head.trans or "")
    return hash(sensors), position, subject * is_own


def head_disk(study: Study, selections: Sequence[Selection]) -> float:
    stored = study.needs_sources and not study.head.forward
    return _MARGIN * (_lead_field(study, selections) + 200 * source_count(study)) * stored


def subject_disk(study: Study, designs: list[Design], selections: Sequence[Selection]) -> float:
    """Its stages in the store, its rows in the results, and its exported files."""
    channels, total = len(selections[0].ch_names), 0.0
    estimators = {x for design in designs for x in design.estimators if not x.is_plain}
    for name, measure in study.computed.items():
        own = _result(study, measure, selections)
        stored = 8 * own.units * (own.values + own.at_sources)
        copies = 2 + sum(name in each.measures for each in estimators)
        copies += name in study.with_fixed_maps
        if study.report.reliability and measure.has_halves:
            total += 16 * own.conditions * own.rows
        table = own.units * (_NUMBER * own.values + _LABELS * own.rows)
        total += copies * stored + table * (1 + any(entry.bids for entry in study.recordings))
    for settings in study.inverses.values():
        total += _lead_field(study, selections) * solver_of(settings.method).iterative
        total += 8 * n_parcels(study) * (n_parcels(study) + channels) + 16 * channels**2
    total += 20 * channels**2 * len(selections) + 3e4 + 4 * _CHART * bool(study.ica)
    return _MARGIN * (total + sum(exported_sizes(study, selections)))


def group_disk(study: Study, designs: list[Design], selections: Sequence[Selection]) -> float:
    """The tests' tables, the figures and the report."""
    results = {name: _result(study, own, selections) for name, own in study.computed.items()}
    total = _OF_ANY_STUDY + _OF_COMPONENTS * len(study.components)
    total += _OF_SOURCES if any(measure.leaks for measure in study.computed.values()) else 0
    for name in study.measures:
        own = results[study.recorded_name(name)]
        total += own.labels + own.conditions * (
            own.maps * own.figure + min(6 * own.rows, _MOST_DRAWN)
        )
    for design in designs:
        own = results[study.recorded_name(design.measures[0])]
        total += (
            own.labels + _OF_A_TEST * _tested_places(design, own) + own.maps * own.figure + _CHART
        )
    return _MARGIN * total


def _tested_places(design: Design, result: _Result) -> float:
    return 1 if design.test.pool else result.rows


def subject_seconds(study: Study, selections: Sequence[Selection], cores: int) -> float:
    values = sum(len(own.ch_names) * n_samples(own) for own in selections)
    first = selections[0]
    has_meg = set(types_of(first.recording.info, first.ch_names)) != {"eeg"}
    per_sample = _A_SAMPLE * (1 + len(study.computed)) + _SSS_SAMPLE * (
        study.preprocess.sss and has_meg
    )
    results = (_result(study, own, selections) for own in study.computed.values())
    seconds = per_sample * values + _A_VALUE * sum(own.values * own.units for own in results)
    return (seconds + _ICA * bool(study.ica) + _HEAD * study.needs_sources) / cores


def seconds_of_test(
    study: Study, design: Design, n_subjects: int, selections: Sequence[Selection], cores: int
) -> float:
    result = _result(study, study.computed[study.recorded_name(design.measures[0])], selections)
    asked = getattr(design.test, "n_permutations", None) or DEFAULT_DRAWS
    most = (
        2.0 ** min(n_subjects, 60) if design.unit == "subject" and not design.between else math.inf
    )
    count = min(most, 2**24 if isinstance(asked, str) else asked)
    each = _A_PERMUTED_PLACE.get(design.test.correction or "", 0) + _A_PERMUTED_VALUE * n_subjects
    return count * _tested_places(design, result) * each / cores
