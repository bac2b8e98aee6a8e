"""The findings of a test, and of a measure's group map: which effect is located, and how."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.findings.effects import Effect, Growth, mean_effect
from cortide.findings.sources import MAX_UNTESTED_FINDINGS, above_floor
from cortide.inverse.solvers import Solver, solver_of
from cortide.stats.blocks import Values
from cortide.stats.corrections import adjust
from cortide.stats.terms import Term
from cortide.study.designs.common.design import SOURCE_KEYS, Design
from cortide.study.designs.common.inference import Inference
from cortide.study.designs.common.sample import Sample, values_at
from cortide.study.group.cohort import Cohort
from cortide.study.group.locating import EffectMaps, findings_table, is_in_the_brain
from cortide.study.measures.measure import Measure
from cortide.study.results.findings import FINDINGS, TEST_ROW
from cortide.study.results.layout import HEMISPHERE_KEYS, place_of, source_maps
from cortide.study.results.ranking import families, family_dimension, is_signed
from cortide.study.results.scales import LINEAR, LOG, Scale
from cortide.study.results.streaming import by_subject
from cortide.study.settings.study import Study
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import InputError
from cortide_runtime.messages import collecting

_PLACE_KEYS = SOURCE_KEYS | set(HEMISPHERE_KEYS)


def _growth(measure: Measure, scale: Scale) -> Growth:
    if scale is LOG:
        return "log"
    return "power" if scale is LINEAR and not measure.grows_as_amplitude else "amplitude"


def _solver(study: Study, measure: str, *, fixed: bool) -> Solver:
    name = study.recorded_name(measure)
    return solver_of((study.fixed_inverse_of(name) if fixed else study.inverse_of(name)).method)


def with_findings(inference: Inference, design: Design, cohort: Cohort) -> Inference:
    """Add the table of findings: the sources that explain the significant effects.

    A test of one place or hemisphere against another has none, since it cannot tell in which of
    them the source is. Nor has one of chosen places, unless the effect can be had at the others.
    """
    result, study, atlas = inference.dataset, cohort.study, cohort.places.atlas
    if not (design.has_sources and is_in_the_brain(result)) or design.differing & _PLACE_KEYS:
        return inference
    name, alpha, tables = design.measures[0], design.test.alpha, []
    solver = _solver(study, name, fixed=study.recorded_name(name) in design.estimator.fixed)
    is_significant = result["p_corrected"] <= alpha
    whole = None
    if is_significant.any() and inference.terms:
        whole = _over_all_sources(design, cohort, place_of(result))
    if design.selects_places and is_significant.any() and not (whole or "pair" in result.dims):
        return inference
    growth = _growth(design.measure, design.scale)
    has_polarity = design.measure.has_polarity and design.column is None
    for label, family, first_row in families(result):
        effect = family["effect"] if "effect" in family else family["partial_eta_squared"]
        located, effect_at, levels_at = effect, partial(_effect_from_table, effect, family), None
        if label in inference.terms:
            term, sample = inference.terms[label]
            sample = whole if whole and whole.subjects == sample.subjects else sample
            located, effect_at = sample.places, partial(effect_of_term, term, sample.values, growth)
            is_of_size = design.measure.is_amplitude and solver.is_unbiased
            if (growth != "log" or is_of_size) and not (has_polarity or design.column):
                levels_at = partial(mean_level, sample.values)
        backwards = design.measure.backwards if is_signed(result) else abs(design.measure.backwards)
        maps = EffectMaps(
            effect=effect,
            passed=family["p_corrected"] <= alpha,
            is_signed=is_signed(result),
            located=located,
            effect_at=effect_at,
            levels_at=levels_at,
            backwards=backwards,
            has_polarity=has_polarity,
        )
        before_fdr = family["p"].values if design.test.correction == "fdr" else None
        corrected = family["p_corrected"].values
        table = tested_findings(maps, corrected, before_fdr, alpha, atlas, solver.head_error)
        if dim := family_dimension(result):
            table.insert(0, dim, label)
        tables.append(table.assign(**{TEST_ROW: table[TEST_ROW] + first_row}))
    if not tables:
        return inference
    table = pd.concat([part for part in tables if len(part)] or tables[:1], ignore_index=True)
    return replace(inference, tables=inference.tables | {FINDINGS: table})


def tested_findings(
    maps: EffectMaps,
    corrected: np.ndarray,
    before_fdr: np.ndarray | None,
    alpha: float,
    atlas: Atlas,
    head_error: float,
) -> pd.DataFrame:
    """A test's findings, with their corrected p. After an FDR, ``before_fdr`` has the raw ones."""
    if before_fdr is not None and maps.is_signed:
        supported = _has_a_supported_sign(maps.effect.values, before_fdr, maps.passed.values, alpha)
        maps = replace(maps, passed=maps.passed & supported)
    table = findings_table(maps, atlas, head_error)
    table.insert(list(table).index("effect") + 1, "p_corrected", corrected.ravel()[table[TEST_ROW]])
    return table


def _has_a_supported_sign(
    effect: np.ndarray, p: np.ndarray, passed: np.ndarray, alpha: float
) -> np.ndarray:
    """Whether each place has the commoner sign, or passes the FDR without the places that have.

    The many places that one true source lights up let some false ones through the FDR, and those of
    the other sign would each be a finding.
    """
    signs = np.sign(effect)
    is_commoner = signs == (1 if signs[passed].sum() >= 0 else -1)
    return is_commoner | (adjust(np.where(is_commoner, 1, p), "fdr") <= alpha)


def _over_all_sources(design: Design, cohort: Cohort, place: str | None) -> Sample | None:
    """The test's sample at all places, or at the sources behind them where those are stored.

    Whichever places were tested, the effect may come from elsewhere.
    """
    if design.unit != "subject" or place == "pair":
        return None
    cells = [
        replace(
            cell,
            selector={
                key: wanted for key, wanted in cell.selector.items() if key not in SOURCE_KEYS
            },
        )
        for cell in design.cells
    ]

    def at_sources(datasets: Any) -> Any:
        maps = {name: source_maps(dataset) for name, dataset in (datasets or {}).items()}
        needed = [(maps.get(cell.measure), cell.column) for cell in cells]
        usable = all(dataset is not None and column in dataset for dataset, column in needed)
        return maps if usable else datasets

    with collecting(), suppress(InputError):  # it would only repeat the warnings
        estimates = replace(cohort, with_maps=True).estimates(design)
        maps, mirrored = at_sources(estimates.datasets), at_sources(estimates.mirrored)
        if mirrored is None or (maps is estimates.datasets) == (mirrored is estimates.mirrored):
            estimates = replace(estimates, datasets=maps, mirrored=mirrored)
        return estimates.sample(replace(design, cells=tuple(cells)))
    return None


def effect_of_term(term: Term, cells: Values, growth: Growth, places: np.ndarray) -> Effect:
    size, *errors = term.estimate(values_at(cells, places))
    # A slope's size depends on the covariate's unit, so it is no log of any ratio.
    is_slope = growth == "log" and term.regressors.is_slope
    return Effect(size, np.array(errors), "power" if is_slope else growth)


def _effect_from_table(effect: xr.DataArray, family: xr.Dataset, places: np.ndarray) -> Effect:
    """The effect with its standard errors alone, which do not say how places covary."""
    errors = [abs(effect / family["t"]).values.ravel()[places]] if "t" in family else []
    return Effect(effect.values.ravel()[places], np.reshape(errors, (-1, len(places))))


def mean_level(cells: Values, places: np.ndarray) -> np.ndarray:
    return mean_effect(values_at(cells, places).reshape(-1, len(places))).values


def measure_findings(
    name: str, study: Study, dataset: xr.Dataset, atlas: Atlas, fixed_maps: xr.DataArray | None
) -> pd.DataFrame | None:
    """The distinct peaks of each of the group's maps. No test stands behind them."""
    measure, column = study.measures[name], study.measures[name].tested_column
    if not (measure.peaks_at_sources and is_in_the_brain(dataset[column])):
        return None
    beside = source_maps(dataset)
    values = beside[column] if beside is not None and column in beside else dataset[column]
    values = values if fixed_maps is None else fixed_maps
    mean = measure.scale.mean(values)
    has_usable_map = fixed_maps is not None or not study.has_misleading_map(name)
    effect_at = _group_mean_effect(measure, values, mean)
    passed = (mean > 0 if measure.is_noise_below_zero else mean.notnull()) & has_usable_map
    maps = EffectMaps(
        effect=mean,
        passed=passed,
        is_signed=True,
        located=mean,
        effect_at=effect_at,
        levels_at=None,
        backwards=measure.backwards,
        is_tested=False,
        has_polarity=measure.has_polarity,
    )
    solver = _solver(study, name, fixed=fixed_maps is not None)
    table = findings_table(maps, atlas, solver.head_error, MAX_UNTESTED_FINDINGS).drop(
        columns=TEST_ROW
    )
    table.insert(list(table).index("effect") + 1, "p_corrected", np.nan)
    return table


def _group_mean_effect(
    measure: Measure, values: xr.DataArray, mean: xr.DataArray
) -> Callable[[np.ndarray], Effect]:
    """The group's mean, in units of power unless it has both signs."""
    scale, place = measure.scale, place_of(mean)

    def averaged(part: xr.DataArray) -> xr.DataArray:
        return scale.forward(part).mean({"trial", "component"} & set(part.dims))

    def effect_at(places: np.ndarray) -> Effect:
        index = dict(zip(mean.dims, np.unravel_index(places[0], mean.shape), strict=True))
        one_map = values.isel({dim: at for dim, at in index.items() if dim != place})
        effect = mean_effect(by_subject(one_map, averaged).transpose("subject", place).values)
        if scale is LOG:
            powers = np.exp(effect.values)
            errors = (effect.errors - effect.errors.mean(axis=1, keepdims=True)) * powers
        elif measure.has_polarity or np.nanmin(effect.values) < 0:
            return replace(effect, growth=_growth(measure, scale))
        elif _growth(measure, scale) == "amplitude":
            powers, errors = effect.values**2, 2 * effect.values * effect.errors
        else:
            powers, errors = effect.values, effect.errors
        return Effect(above_floor(powers), errors)

    return effect_at
