"""A study's findings and leakage, for tests and inverses in memory."""

from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from cortide.connectivity.methods import METHODS
from cortide.inverse.from_mne import with_lead_field
from cortide.inverse.solvers import LARGEST_HEAD_ERROR, solver_of
from cortide.stats.labelled import Labelled, labels_of
from cortide.stats.permutation import PermutationResult
from cortide.stats.regressors import make_regressors
from cortide.stats.terms import Term, contrasts_between
from cortide.study.group.findings import effect_of_term, mean_level, tested_findings
from cortide.study.group.locating import Maps, is_in_the_brain
from cortide.study.measures.connectivity import backwards_of
from cortide.study.results.findings import TEST_ROW
from cortide.study.results.layout import as_pairs, pair_columns, pair_ends
from cortide.study.results.leakage import Leakage
from cortide.study.subject.leakage import leakage_shares
from cortide_atlases.atlas import load_atlas
from cortide_atlases.merging import atlas_for
from cortide_atlases.mne_objects import type_name
from cortide_runtime.errors import InputError, check_choice

_SCALES = ("log", "power", "amplitude", "signed")


def parcel_leakage(
    inverse: Any, *, atlas: Any = "glasser", forward: mne.Forward | None = None
) -> xr.Dataset:
    """In what shares each parcel shows all parcels' activity.

    Parameters
    ----------
    inverse : Inverse, InverseOperator or Beamformer
    atlas : Atlas, str or list of Label
    forward : mne.Forward, optional
        MNE's inverses need the one that they were made from.

    Returns
    -------
    xarray.Dataset
        ``share``, over ``seen_in`` and ``from``; and each parcel's ``own_share``.
    """
    atlas = load_atlas(atlas)
    shares = leakage_shares(with_lead_field(inverse, forward), atlas)
    return Leakage(atlas, shares).dataset().assign(own_share=("seen_in", shares.diagonal()))


def locate_findings(
    result: PermutationResult,
    *,
    scale: str,
    method: str | None = None,
    atlas: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The distinct sources or links behind a test's significant places, and where each may lie.

    Parameters
    ----------
    result : PermutationResult
        Of labelled maps or source estimates, over sources, parcels or pairs of parcels.
    scale : {"log", "power", "amplitude", "signed"}
        What was tested: the log of power; power; an amplitude or a coherence; or signed waveforms.
    method : str, optional
        The solver, whose error widens the regions. By default, the largest of any.
    atlas : Atlas, str or list of Label, optional
        By default the maps' own, or Glasser's.
    alpha : float

    Returns
    -------
    pandas.DataFrame
        As a study's table of findings.
    """
    if not isinstance(result, PermutationResult):
        raise InputError(
            f"Give a result of permutation_test or cluster_test, not {type_name(result)}."
        )
    check_choice("scale", scale, _SCALES)
    given, solver = labels_of(result.given), None if method is None else solver_of(method)
    own = METHODS.get(str(given.a.attrs.get("method", given.a.name)))
    backwards = backwards_of(own, at_sensors=True) if own else 1  # the values keep their signs
    numbers = _numbered_places(given, backwards)
    if not is_in_the_brain(numbers):
        raise InputError(
            "Findings are of sources, parcels or pairs of parcels, and these are none."
        )
    term, cells = _term(given)
    cells = cells[..., numbers.values.ravel()]
    estimated = numbers.copy(data=term.estimate(cells)[0].reshape(numbers.shape))
    p = result.p_corrected.ravel()[numbers.values]
    is_signed = len(term.contrasts) == term.regressors.tested.shape[1] == 1
    growth: Any = "amplitude" if scale == "signed" else scale
    has_levels = scale in ("power", "amplitude") or (
        scale == "log" and solver and solver.is_unbiased
    )
    maps = Maps(
        estimated,
        numbers.copy(data=p <= alpha),
        is_signed,
        numbers,
        partial(effect_of_term, term, cells, growth),
        partial(mean_level, cells) if has_levels else None,
        backwards if is_signed else abs(backwards),
        has_polarity=scale == "signed",
    )
    uncorrected = result.p.ravel()[numbers.values] if given.correction == "fdr" else None
    error = solver.head_error if solver else LARGEST_HEAD_ERROR
    table = tested_findings(maps, p, uncorrected, alpha, atlas_for(given.places, atlas), error)
    return table.drop(columns=TEST_ROW)


def _numbered_places(given: Labelled, backwards: int) -> xr.DataArray:
    """Each place's index among the tested ones. A matrix gives each of its pairs once."""
    places = given.places
    numbers = places.copy(data=np.arange(places.size).reshape(places.shape))
    if {"seed", "target"} <= set(numbers.dims):
        others = {dim: numbers[dim] for dim in numbers.dims if dim not in ("seed", "target")}
        matrix = numbers.transpose(..., "seed", "target")
        numbers = as_pairs(matrix, both_ways=not backwards).assign_coords(others)
    ends: Any = pair_ends(numbers).ravel() if "pair" in numbers.dims else []
    if len(ends) and all(end.startswith(("lh ", "rh ")) for end in ends):
        return numbers.assign_coords(pair_columns(numbers, of_parcels=True))
    return numbers


def _term(given: Labelled) -> tuple[Term, np.ndarray]:
    """And the values, as subjects x cells x places."""
    sides = [side.values for side in (given.a, given.b) if side is not None]
    cells = np.stack(sides, axis=1).astype(float)
    cells = cells.reshape(len(cells), -1, given.places.size)
    regressors = make_regressors(len(cells), **given.between)
    return Term(contrasts_between(cells.shape[1]), regressors), cells
