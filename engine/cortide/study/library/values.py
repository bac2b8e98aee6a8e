"""A study's measures on data in memory: at matched counts, and at chance."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import xarray as xr

from cortide.inverse.from_mne import as_inverse
from cortide.inverse.operator import Inverse
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Known, Stage, Stored
from cortide.jobs.store import Entry, MemoryStore
from cortide.recordings.breaks import break_samples
from cortide.recordings.trials import Trial, Windows, trials_of, within_stretches
from cortide.sections import parse
from cortide.spectral.mne_weights import is_mne_filter
from cortide.study.designs.common.estimator import Estimator, WindowSet
from cortide.study.designs.common.matching import size_for
from cortide.study.measures import MEASURES
from cortide.study.measures.base import Recorded
from cortide.study.measures.needs import Unavailable
from cortide.study.measures.own import Own, own_table
from cortide.study.results.joining import join
from cortide.study.settings.reading import as_tables, read_measure
from cortide.study.subject.counts import counts_for
from cortide.study.subject.inverse import parcels_stage
from cortide.study.subject.measure import MeasureInputs, compute_map
from cortide.study.subject.placing import Morph
from cortide.study.subject.tested import compute_tested
from cortide.study.subject.trials import Cut, Prepared, decision_of, windows_stage
from cortide.study.subject.values import values_of
from cortide_atlases.atlas import load_atlas
from cortide_atlases.mne_objects import type_name
from cortide_atlases.template import ICO_VERTICES
from cortide_runtime.errors import InputError, listing
from cortide_runtime.messages import saying_once
from cortide_runtime.plugins import plugin_of

_NAME = "values"
_NOT_ALONE = "This measure rests on other parts of a study. Run it in one."


def matched_values(
    data: Any,
    kind: str | Callable[..., Any],
    *,
    inverse: Any = None,
    atlas: Any = "glasser",
    one_block: bool = True,
    **keys: Any,
) -> xr.Dataset:
    """A measure from equally many windows of each condition or subject, as a study's tests take it.

    Parameters
    ----------
    data : Epochs, or a dict of Epochs or Raw
        The conditions are the dict's keys, or else the epochs' ``event_id``.
    kind : str or callable
        A kind of measure, as in a study file; or your own function.
    inverse : Inverse, InverseOperator or Beamformer, or a dict of them, optional
        A dict has the keys of ``data``, which are then subjects.
    atlas : Atlas, str or list of Label
    one_block : bool
        One block of each, as a test that is corrected over places needs. Otherwise the mean over as
        many blocks as each has.
    **keys
        Those of the measure. ``level`` is "parcel" with an inverse, and "sensor" without.

    Returns
    -------
    xarray.Dataset
        ``value``, conditions first, with the coordinate ``n_windows``.
    """
    estimator = Estimator(match=True, single=one_block)
    return _estimated(_measure(kind, keys, inverse), data, inverse, atlas, estimator)


def chance_level(
    data: Any,
    kind: str | Callable[..., Any],
    *,
    inverse: Any = None,
    atlas: Any = "glasser",
    **keys: Any,
) -> xr.Dataset:
    """A measure, and what the same windows give once the effect is taken out of them.

    It takes the arguments of ``matched_values``, and also one Raw.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``chance``, conditions first.
    """
    measure = _measure(kind, keys, inverse)
    if not measure.chance.exists:
        raise InputError(f"For this measure, {measure.chance.words}.")
    level = measure.chance.value
    found = _estimated(measure, data, inverse, atlas, Estimator(chance=level is None))
    return found if level is None else found.assign(chance=xr.full_like(found["value"], level))


def _measure(kind: Any, keys: dict[str, Any], inverse: Any) -> Recorded:
    table = as_tables({"level": "sensor" if inverse is None else "parcel"} | keys)
    if isinstance(kind, str) and kind in MEASURES and "level" not in MEASURES[kind].model_fields:
        raise InputError(_NOT_ALONE)
    if callable(kind):
        own = parse(Own, own_table(table | {"kind": _NAME}, plugin_of(kind)), "", Path.cwd())
        own.attach(kind)
        measure: Any = own
    else:
        measure = read_measure(str(kind), table | {"kind": kind}, {}, Path.cwd())
    needs = measure.needs if isinstance(measure, Recorded) else None
    if needs is None or needs.filter in (None, "components") or needs.cortex or measure.inputs():
        raise InputError(_NOT_ALONE)
    if measure.per_trial:
        raise InputError("per_trial is for studies. Leave it out.")
    if measure.needs_sources == (inverse is None):
        raise InputError('An inverse and a level other than "sensor" go together.')
    return measure


def _conditions(data: Any) -> dict[str, Any]:
    if isinstance(data, Mapping) and data:
        return {str(name): each for name, each in data.items()}
    if isinstance(data, mne.BaseEpochs):
        data = data.copy().drop_bad(verbose="error") if not data.preload else data
        codes = data.events[:, 2]
        return {name: data[codes == code] for name, code in data.event_id.items() if code in codes}
    if isinstance(data, mne.io.BaseRaw | mne.Evoked):
        return {"all": data}
    raise InputError(f"Give MNE's Epochs, or a dict of Epochs or Raw, not {type_name(data)}.")


def _estimated(
    measure: Recorded, data: Any, inverse: Any, atlas: Any, estimator: Estimator
) -> xr.Dataset:
    conditions = _conditions(data)
    measure.labels(list(conditions))
    groups = [(conditions, inverse)]
    if isinstance(inverse, Mapping) and not is_mne_filter(inverse):
        inverses = {str(name): each for name, each in inverse.items()}
        if set(inverses) != set(conditions):
            raise InputError(f"Give one inverse, or one for each of {listing(conditions)}.")
        groups = [({name: each}, inverses[name]) for name, each in conditions.items()]
    with saying_once(set()):
        supplies = [_supply(measure, own, spatial, atlas) for own, spatial in groups]
        spans = supplies[0].spans()
        sets = tuple(WindowSet(_NAME, name, span) for name in conditions for span in spans)
        estimator = replace(estimator, windows=sets)
        counted = [{k: decision_of(x) for k, x in each.spans().items()} for each in supplies]
        if estimator.match:
            counts = [count for own in counted for count in _counts(estimator, own)]
            size = size_for(counts, per_trial=False, single=estimator.single)
            estimator = replace(estimator, size=size)
        parts = [_values(measure, *own, estimator) for own in zip(supplies, counted, strict=True)]
    by_name = {
        name: part.sel(condition=name, drop=True)
        for part in parts
        for name in part["condition"].values.tolist()
    }
    if lacking := [name for name in measure.conditions or conditions if name not in by_name]:
        raise InputError(f"No value could be computed for {listing(lacking)}. Check its windows.")
    joined = join(by_name, "condition")
    attrs = {"quantity": parts[0].attrs["quantity"], "scale": measure.scale.name}
    attrs |= {"biased_by_count": int(measure.biased_by_count)}
    attrs |= {"atlas": load_atlas(atlas).name} if measure.needs.atlas else {}
    attrs |= measure.model_dump(include={"method"})
    columns = [name for name in measure.compared_columns() if name in joined]
    joined = joined.set_coords("n_windows")
    return xr.Dataset({name: joined[name].assign_attrs(attrs) for name in columns}, attrs=attrs)


def _counts(estimator: Estimator, counted: dict[str, Stored]) -> list[Any]:
    return list(counts_for(estimator, lambda _, span: counted[span]()).values())


def _values(
    measure: Recorded, supply: MeasureInputs, counted: dict[str, Stored], estimator: Estimator
) -> xr.Dataset:
    measure.check(supply.windows().length, supply.windows().sfreq)
    entry: Entry = compute_tested(_NAME, measure, supply, None, estimator, {_NAME: counted})
    try:
        return values_of(entry if entry.facts else compute_map(measure, supply))
    except Unavailable as reason:
        raise InputError(f"{reason}.") from reason


def _prepared(conditions: dict[str, Any], stimuli: list[str]) -> Prepared:
    trials: list[Trial] = []
    good = []
    for name, data in conditions.items():
        own, names = trials_of(data, stimuli)
        if "nave" in own[0].metadata:
            raise InputError("An average has no trials left to match or to invert. Give Epochs.")
        if isinstance(data, mne.io.BaseRaw):
            own = within_stretches(own[0], break_samples(data))
        trials += [replace(trial, condition=name) for trial in own]
        good.append(names)
    first, *others = (data.info for data in conditions.values())
    if any(info["sfreq"] != first["sfreq"] for info in others):
        raise InputError("The data differ in their sampling rates. Resample them to one.")
    if not (shared := [name for name in good[0] if all(name in names for names in good)]):
        raise InputError("The data share no good channel. Check their names.")
    trials = [replace(trial, serial=serial) for serial, trial in enumerate(trials, 1)]
    return Prepared(first, shared, first["sfreq"], [], trials, [])


def _supply(
    measure: Recorded, conditions: dict[str, Any], inverse: Any, atlas: Any
) -> MeasureInputs:
    inputs, needs = Inputs(MemoryStore()), measure.needs
    prepared = Known(_prepared(conditions, measure.auxiliary_channels()), "data")
    cut = Cut(
        conditions=measure.recorded_conditions(),
        span=(measure.tmin, measure.tmax),
        window=None if measure.whole_trials else measure.window,
        file_window=measure.file_window,
        overlap=0.5 if measure.overlap is None else measure.overlap,
        reject={},
        passed=None,
    )

    def windows(like: Stage[Windows] | None = None, **changes: Any) -> Stage[Windows]:
        return windows_stage(prepared, replace(cut, **changes), inputs, like)

    own, parcels = windows(), Known(load_atlas(atlas), "atlas") if needs.atlas else None
    spatial: Any = None if inverse is None else Known(as_inverse(inverse), "inverse")
    morph = _morph(spatial) if needs.filter == "sources" else None
    if needs.filter == "parcels" and parcels is not None:
        spatial = parcels_stage(spatial, parcels, own, needs.n_components, inputs)
    others = {name: other for name in conditions if (other := measure.surrogate_for(name))}
    earlier = measure.reference_span()
    return MeasureInputs(
        prepared=prepared,
        windows=own,
        baseline=earlier and windows(own, span=earlier),
        surrogates={name: windows(conditions=[other]) for name, other in others.items()},
        spatial=spatial,
        morph=morph,
        atlas=parcels,
    )


def _morph(inverse: Stage[Inverse]) -> Morph:
    """To the template's coarsest mesh that has as many sources."""
    count = np.max([len(side) for side in inverse().sources.vertices])
    spacing = next((name for name, size in ICO_VERTICES.items() if size >= count), "ico5")
    return Morph(inverse, spacing, None, True)
