"""A study's contrasts: choose the values on each side, and test their differences."""

import numpy as np
import xarray as xr

from cortide.stats.permutation import permutation_test
from cortide.study.measures.base import Measure
from cortide.study.settings import Contrast
from cortide_atlases.errors import InputError, check_choice, listing, warn


def _selector(
    side: str | dict[str, str], measure: Measure, conditions: list[str]
) -> dict[str, str]:
    options = {"condition": conditions, "stimulus": measure.stimulus_names()}
    if isinstance(side, str):
        check_choice("A side", side, [*conditions, *options["stimulus"]])
        return {"condition" if side in conditions else "stimulus": side}
    for dim, label in side.items():
        check_choice("A key of a or b", dim, [name for name in options if options[name]])
        check_choice(dim, label, options[dim])
    return side


def check_contrast(
    contrast: Contrast, measure: Measure, conditions: list[str], n_subjects: int
) -> None:
    conditions = measure.conditions or conditions
    a = _selector(contrast.a, measure, conditions)
    if contrast.b == "surrogate" and "surrogate" not in (*measure.references(), *conditions):
        raise InputError(f"Set surrogate under [measures.{contrast.measure}] to test against it.")
    if not isinstance(contrast.b, float) and contrast.b not in measure.references():
        b = _selector(contrast.b, measure, conditions)
        if a == b or set(a) != set(b):
            raise InputError("a and b must be two conditions, two stimuli, or two pairs of them.")
    if n_subjects < 2:
        raise InputError("A contrast is a test across subjects, and there is only one. Remove it.")


def run_contrast(
    name: str, contrast: Contrast, measure: Measure, dataset: xr.Dataset, seed: int
) -> xr.Dataset:
    conditions = dataset["condition"].values.tolist()
    first = _selector(contrast.a, measure, conditions)
    a = dataset.sel(first, drop=True)
    if isinstance(contrast.b, float):
        b = a.assign(value=xr.full_like(a["value"], contrast.b))
    elif contrast.b in measure.references():
        b = a.assign(value=a[contrast.b])
    else:
        b = dataset.sel(_selector(contrast.b, measure, conditions), drop=True)
    ratio = a["n_windows"] / b["n_windows"]
    if measure.biased_by_count and abs(np.log(ratio)).mean() > 0.1:
        warn(
            f"{name}: the two sides differ in their number of windows, and coherence is higher "
            "with fewer. Set epochs.equalize = true."
        )
    differences = measure.scale.forward(a["value"]) - measure.scale.forward(b["value"])
    if "condition" in differences.dims:
        differences = differences.mean("condition", skipna=False)
    differences = differences.dropna("subject", how="all")
    subjects = differences["subject"].values.tolist()
    if missing := [s for s in dataset["subject"].values if s not in subjects]:
        warn(f"{name}: left out for lacking a condition: {listing(missing, 200)}.")
    result = permutation_test(
        differences.values,
        correction=contrast.correction,
        tail=contrast.tail,
        n_permutations=contrast.n_permutations,
        seed=seed,
    )
    smallest = (2 if result.exact and contrast.tail == "two-sided" else 1) / result.n_permutations
    if contrast.correction == "bonferroni":
        smallest = min(smallest * np.isfinite(result.p).sum(), 1)
    if smallest > contrast.alpha:
        warn(
            f"{name}: with {len(subjects)} subjects the smallest possible corrected p is "
            f"{smallest:.3g}, so nothing can reach {contrast.alpha:g}."
        )
    places = differences.isel(subject=0, drop=True)
    columns = {k: places.copy(data=getattr(result, k)) for k in ("effect", "t", "p", "p_corrected")}
    facts = {"n_subjects": len(subjects), "n_permutations": result.n_permutations}
    return xr.Dataset(
        columns, attrs=facts | {"exact": int(result.exact), "scale": measure.scale.name}
    )
