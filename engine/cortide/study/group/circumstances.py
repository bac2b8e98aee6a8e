"""Set out, from the subjects' stored facts, what else could differ between a test's sides."""

import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.solvers import SOLVERS
from cortide.study.group.confounds import Confounds, median_band
from cortide.study.group.joining import Facts
from cortide.study.measures.base import Recorded
from cortide.study.results.layout import place_names, place_of
from cortide.study.settings.participants import participant_column
from cortide.study.settings.sides import Sides, compares_subjects, participant_columns
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Contrast, Model
from cortide.study.subject.circumstances import BANDS
from cortide.study.subject.demands import Demand
from cortide.study.subject.refit import adapts
from cortide_runtime.messages import collecting

_FEW_CYCLES = 8  # a window, below which drift leaks through a taper
_HIGH_PASS = 0.5  # Hz, from which no drift is left
_ALPHA_BAND = (7.0, 13.0)  # where a subject's own peak may lie


def _predictors(sides: Sides, study: Study, subjects: list[str]) -> dict[str, pd.DataFrame]:
    found, test = {}, sides.test
    numeric = not test.groups if isinstance(test, Contrast) else None
    for name in participant_columns(sides, study):
        with collecting():  # the test itself names those who have no value
            column = participant_column(study.participants, name, subjects, numeric=numeric)
        if pd.api.types.is_numeric_dtype(column):
            found[f"with {name}"] = column.dropna().to_frame()
        else:
            found[f"between the groups of {name}"] = pd.get_dummies(column.dropna(), dtype=float)
    return found


def _in_band(measure: Recorded) -> np.ndarray:
    """Which of BANDS it names."""
    named = measure.frequencies() or (() if measure.broadband else _ALPHA_BAND)
    if not named:
        return np.zeros(len(BANDS), bool)
    return np.array([low <= max(named) and high >= min(named) for low, high in BANDS])


def confounds_of(
    sides: Sides,
    study: Study,
    demand: Demand,
    facts: Facts,
    subjects: list[str],
    power: xr.Dataset | None,
) -> Confounds | None:
    """None if its sides rest on the same windows. ``sides.measure`` is the form that is tested."""
    name, between = sides.cells[0][0].measure, compares_subjects(sides, study)
    of_sides = (tuple(c.condition for c in cells if c.measure == name) for cells in sides.cells)
    conditions = [each for each in dict.fromkeys(of_sides) if each]
    within = len(conditions) > 1 and (isinstance(sides.test, Model) or not between)
    known = {who: facts[who]["circumstances"] for who in subjects if who in facts}
    subjects = [who for who in known if all(set(each) <= set(known[who]) for each in conditions)]
    predictors = _predictors(sides, study, subjects) if subjects else {}
    subjects = [who for who in subjects if all(who in x.index for x in predictors.values())]
    if not subjects or not (within or predictors):
        return None

    def table(key: str) -> np.ndarray:
        rows = [
            [np.mean([known[who][each][key] for each in side], axis=0) for side in conditions]
            for who in subjects
        ]
        return np.reshape(rows, (len(subjects), len(conditions), -1))

    measure, background = study.computed[name], table("background")
    in_band = _in_band(measure)
    adaptive = between and adapts(measure, study.inverse_of(name), fixed=name in demand.fixed)
    # An average's noise is either subtracted, or has a caution of its own.
    fits_all = adaptive or (measure.broadband and not (measure.is_amplitude or measure.holds_noise))
    others = np.where(in_band, np.nan, background)
    cycles = min(measure.frequencies(), default=_ALPHA_BAND[0]) * table("duration").min()
    high_pass = table("high_pass").min()
    drift = None
    if measure.whole_trials and measure.broadband:
        # An average keeps what drift the trials share. After a high-pass, that is a slow response.
        drift = None if high_pass else table("shared_drift")
    elif adaptive or measure.broadband or measure.untapered or cycles < _FEW_CYCLES:
        drift = None if high_pass >= _HIGH_PASS else table("drift")
    # A filter that was fitted to the trials treats their average and its surrogate a little apart.
    fitted = (
        measure.leaks
        and name not in demand.fixed
        and SOLVERS[study.inverse_of(name).method].adaptive
    )
    noise_left = sides.measure.holds_noise or (measure.holds_noise and fitted)
    noisy = np.where(in_band | measure.broadband, background, np.nan)
    return Confounds(
        subjects,
        within,
        {words: columns.loc[subjects].to_numpy(float) for words, columns in predictors.items()},
        channels=table("channels"),
        rank=table("rank"),
        drift=None if drift is None else np.dstack([drift, drift - median_band(background)]),
        other_bands=others if fits_all else None,
        background=noisy if noise_left else None,
        bands=[f"{low} to {high} Hz" for low, high in BANDS],
        power=None if power is None else _log_power(power["value"], subjects, conditions),
        places=[] if power is None else place_names(power["value"]),
    )


def _log_power(
    power: xr.DataArray, subjects: list[str], conditions: list[tuple[str, ...]]
) -> np.ndarray:
    logs = np.log(power.where(power > 0)).reindex(subject=subjects)
    apart = [dim for dim in logs.dims if dim not in ("subject", place_of(logs))]
    sides = [logs.reindex(condition=list(side)).mean(apart).values for side in conditions]
    return np.stack(sides, axis=1)


def power_between_places(
    power: xr.Dataset, mirrored: xr.Dataset | None, ends: list[set[str]], subjects: list[str]
) -> Confounds:
    """For sides that are different pairs, with these ``ends``, in the same windows.

    Left and right are read through the mirrored head too, as the test's own values are.
    """
    conditions = [tuple(power["condition"].values)]

    def mean_at(dataset: xr.Dataset, places: set[str]) -> np.ndarray:
        chosen = np.isin(place_names(dataset["value"]), list(places))
        return np.nanmean(_log_power(dataset["value"], subjects, conditions)[:, 0, chosen], axis=1)

    sides = np.column_stack([mean_at(power, places) for places in ends])
    if mirrored is not None and len(ends) == 2:
        sides = (sides + np.column_stack([mean_at(mirrored, x) for x in reversed(ends)])) / 2
    places = [min(ends[0])]  # the pooled column goes by any of the first side's
    return Confounds(
        subjects,
        True,
        {},
        power=sides[..., None],
        places=places,
        sides_in_words="between the sides",
    )
