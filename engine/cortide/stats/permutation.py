"""Permutation tests (Nichols and Holmes 2002), place by place or over clusters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats import corrections
from cortide.stats.adjacency import adjacency_of, ends_for, graph_for
from cortide.stats.designs import Design, Statistic
from cortide.stats.inputs import make_design
from cortide.stats.joint import Shared, shared_by
from cortide.stats.labelled import Labelled, labelled_sides, labels_of, with_peak_labels
from cortide.stats.null import DEFAULT_DRAWS, Null, Spread, build_null
from cortide.stats.summaries import ClusterMass, Enhancement, Maximum, NetworkMass, Summary, folded
from cortide_runtime.errors import InputError, check_choice, warn

CORRECTIONS = ("max", "bonferroni", "fdr", "none")
CLUSTER_METHODS = ("cluster", "tfce")
TAILS = {"two-sided": 0, "greater": 1, "less": -1}
_ENUMERATED = 2**17


def scattered(values: np.ndarray, tested: np.ndarray, fill: float = np.nan) -> np.ndarray:
    """The tested places' values, back in the shape of all places."""
    full = np.full(tested.shape, fill, values.dtype)
    full[tested] = values
    return full


@dataclass(frozen=True, eq=False)
class PermutationResult:
    t: np.ndarray  # or whichever statistic was chosen
    p: np.ndarray
    p_corrected: np.ndarray
    null: np.ndarray = field(repr=False)  # each arrangement's largest value, sorted
    n_permutations: int
    exact: bool
    smallest_p: float  # that the design and the correction allow
    _design: Design = field(repr=False)
    _tested: np.ndarray = field(repr=False)
    _summary: Summary = field(repr=False, kw_only=True)
    given: Labelled | None = field(default=None, repr=False, kw_only=True)

    @property
    def maps(self) -> xr.Dataset:
        """The results at each place, with the labels that the values had."""
        return labels_of(self.given).maps(self._columns())

    def _columns(self) -> dict[str, np.ndarray]:
        return {"t": self.t, "p": self.p, "p_corrected": self.p_corrected} | self.effects

    @property
    def flipped(self) -> bool:
        """Whether p is the largest of those from permutations and from sign flips."""
        return self._design.counterpart is not None

    @cached_property
    def effects(self) -> dict[str, np.ndarray]:
        return {k: scattered(v, self._tested) for k, v in self._design.effects().items()}

    @property
    def effect(self) -> np.ndarray:
        return self.effects["effect"]


@dataclass(frozen=True, eq=False)
class ClusterResult(PermutationResult):
    clusters: pd.DataFrame = field(repr=False)
    labels: np.ndarray = field(repr=False)  # each place's row in clusters, or -1
    mass: np.ndarray = field(repr=False)  # of each place's cluster; or its TFCE score
    threshold: float | None

    def _columns(self) -> dict[str, np.ndarray]:
        return super()._columns() | {"cluster": self.labels, "mass": self.mass}


def under_shared_draws(
    result: PermutationResult, subjects: list[str], seed: int, count: int
) -> Shared:
    """For ``joint_test``."""
    return shared_by(result._design, result._summary, subjects, seed, count)


def _spread(client: Any) -> Spread | None:
    if client is None or callable(client):
        return client
    return lambda calls: client.gather([client.submit(f, *given, pure=False) for f, given in calls])


def _observe(design: Design, tail: str) -> tuple[np.ndarray, int]:
    check_choice("tail", tail, TAILS)
    if design.statistic == "F" and tail == "less":
        raise InputError('F has no lower tail. Use the statistic "t", or another tail.')
    scores = design.scores(design.observed)[0]
    return scores, 1 if design.statistic == "F" else TAILS[tail]


def _common(
    design: Design,
    tested: np.ndarray,
    scores: np.ndarray,
    null: Null,
    summary: Summary,
    corrected: np.ndarray,
    factor: int = 1,
) -> dict:
    return {
        "t": scattered(design.reported(scores), tested),
        "p": scattered(null.p, tested),
        "p_corrected": scattered(corrected, tested),
        "null": null.maxima,
        "n_permutations": null.n_permutations,
        "exact": null.exact,
        "smallest_p": min(factor * null.smallest_p, 1),
        "_design": design,
        "_tested": tested,
        "_summary": summary,
    }


def permutation_test(
    a: Any,
    b: Any = None,
    *,
    groups: Any = None,
    covariate: Any = None,
    adjust: Any = None,
    blocks: Any = None,
    repeated: bool = False,
    equal_var: bool = True,
    statistic: Statistic | None = None,
    correction: str = "max",
    tail: str = "two-sided",
    n_permutations: int | str | None = None,
    seed: int = 0,
    client: Any = None,
) -> PermutationResult:
    """Test each place across subjects, by permutation.

    Parameters
    ----------
    a, b : array, or a list of maps, source estimates or Evoked
        Subjects x places. ``a`` is tested against 0, or against the paired ``b``. A place is tested
        in the subjects who have it, if they are more than half.
    groups : array, optional
        Each subject's group. With two, the effect is the first to appear minus the second.
    covariate : array, optional
        A number for each subject. With ``groups`` too, their slopes are compared.
    adjust : DataFrame, dict or array, optional
        Nuisance columns, with a row a subject. Text and categories count as categorical.
    blocks : array, optional
        A label for each subject. Subjects are exchanged only with those of their own block.
    repeated : bool
        Compare the conditions on the second axis of ``a``.
    equal_var : bool
        If false, the statistic allows unequal variances, as Welch's does.
    statistic : {"t", "F", "log_f"} or callable, optional
        By default t, or F for more than two groups or conditions.
    correction : {"max", "bonferroni", "fdr", "none"}
    tail : {"two-sided", "greater", "less"}
    n_permutations : int or "all", optional
        By default all of up to 131,072, and else 10,000 at random.
    seed : int
    client : dask.distributed.Client, optional

    Returns
    -------
    PermutationResult
    """
    check_choice("correction", correction, CORRECTIONS)
    between = {"groups": groups, "covariate": covariate, "adjust": adjust, "blocks": blocks}
    a, b, given = labelled_sides(a, b, n_leading=1 + repeated, **between)
    design, tested = make_design(
        a, b, repeated=repeated, statistic=statistic, equal_var=equal_var, **between
    )
    draws: dict[str, Any] = {"n_permutations": n_permutations, "seed": seed, "client": client}
    result = by_place(design, tested, correction=correction, tail=tail, **draws)
    return replace(result, given=given and replace(given, correction=correction))


def by_place(
    design: Design,
    tested: np.ndarray,
    *,
    correction: str,
    tail: str = "two-sided",
    n_permutations: int | str | None = None,
    seed: int = 0,
    client: Any = None,
) -> PermutationResult:
    scores, side = _observe(design, tail)
    summary = Maximum(design.link, side)
    null = build_null(design, summary, scores, n_permutations, _ENUMERATED, seed, _spread(client))
    if correction == "max":
        corrected = null.p_of(summary.of_places(scores))
    else:
        corrected = corrections.adjust(null.p, correction)
    factor = len(scores) if correction == "bonferroni" else 1
    return PermutationResult(**_common(design, tested, scores, null, summary, corrected, factor))


def cluster_test(
    a: Any,
    adjacency: Any = None,
    *,
    b: Any = None,
    groups: Any = None,
    covariate: Any = None,
    adjust: Any = None,
    blocks: Any = None,
    repeated: bool = False,
    equal_var: bool = True,
    statistic: Statistic | None = None,
    method: str = "cluster",
    threshold: float | None = None,
    cluster_alpha: float = 0.05,
    extent_power: float = 0.5,
    height_power: float = 2.0,
    alpha: float = 0.05,
    tail: str = "two-sided",
    n_permutations: int | str | None = None,
    seed: int = 0,
    client: Any = None,
) -> ClusterResult:
    """The designs of ``permutation_test``, corrected by cluster mass or by TFCE.

    ``adjacency`` joins the places on the last axis, or all of them; other axes form a lattice.
    For the method "network" it is instead the two nodes of each connection on the last axis.
    TFCE has no clusters of its own, so its table lists the connected regions with p <= ``alpha``.
    """
    check_choice("method", method, (*CLUSTER_METHODS, "network"))
    between = {"groups": groups, "covariate": covariate, "adjust": adjust, "blocks": blocks}
    a, b, given = labelled_sides(a, b, n_leading=1 + repeated, **between)
    design, tested = make_design(
        a, b, repeated=repeated, statistic=statistic, equal_var=equal_var, **between
    )
    options: dict[str, Any] = {"method": method, "threshold": threshold, "alpha": alpha}
    options |= {"cluster_alpha": cluster_alpha, "powers": (extent_power, height_power)}
    options |= {"tail": tail, "n_permutations": n_permutations, "seed": seed, "client": client}
    adjacency = adjacency_of(given and given.places, adjacency, of_pairs=method == "network")
    result = by_cluster(design, tested, adjacency=adjacency, **options)
    if given is None or not given.places.dims:
        return result
    clusters = with_peak_labels(result.clusters, result.labels, given.places)
    return replace(result, clusters=clusters, given=given)


def by_cluster(
    design: Design,
    tested: np.ndarray,
    *,
    adjacency: Any,
    method: str,
    threshold: float | None = None,
    cluster_alpha: float = 0.05,
    powers: tuple[float, float] = (0.5, 2.0),
    alpha: float = 0.05,
    tail: str = "two-sided",
    n_permutations: int | str | None = None,
    seed: int = 0,
    client: Any = None,
) -> ClusterResult:
    """``powers`` are TFCE's, of the extent and of the height."""
    scores, side = _observe(design, tail)
    graph = ends_for(adjacency, tested) if method == "network" else graph_for(adjacency, tested)
    summary: Summary = Enhancement(design.link, side, graph, *powers)
    if method != "tfce":
        threshold = (
            design.critical(cluster_alpha, side == 0) if threshold is None else abs(threshold)
        )
        if threshold is None or not np.isfinite(threshold):
            raise InputError("Give the threshold that forms clusters, or cluster_alpha for t or F.")
        mass_of = NetworkMass if method == "network" else ClusterMass
        summary = mass_of(design.link, side, graph, threshold)
    elif threshold is not None:
        raise InputError("TFCE takes no threshold. Remove it.")
    if not graph.size:
        warn("No tested place has a neighbour, so every cluster is a single place.")
    null = build_null(design, summary, scores, n_permutations, DEFAULT_DRAWS, seed, _spread(client))
    mass = summary.of_places(scores)
    corrected = null.p_of(mass)
    common = _common(design, tested, scores, null, summary, corrected)
    if not isinstance(summary, ClusterMass):
        scores_shown, summary = (
            scores * (corrected <= alpha),
            ClusterMass(design.link, side, graph, 0),
        )
    else:
        scores_shown = scores
    labels, table = _cluster_table(
        *summary.clusters(scores_shown), design.reported(scores), corrected, tested, side
    )
    return ClusterResult(
        **common,
        clusters=table,
        labels=scattered(labels, tested, -1),
        mass=scattered(mass * np.sign(scores), tested),
        threshold=threshold,
    )


def _cluster_table(
    labels: np.ndarray,
    masses: np.ndarray,
    t: np.ndarray,
    p: np.ndarray,
    tested: np.ndarray,
    side: int,
) -> tuple[np.ndarray, pd.DataFrame]:
    """Clusters renumbered from the heaviest down. A peak is an index into the flattened places."""
    order = np.argsort(-np.abs(masses), kind="stable")
    labels = np.append(np.argsort(order), -1)[labels]
    members = pd.DataFrame({"label": labels, "height": folded(t, side), "p": p})[labels >= 0]
    grouped = members.groupby("label")
    peaks = grouped["height"].idxmax().to_numpy(int)
    columns = {"size": grouped.size().to_numpy(int), "mass": masses[order]}
    columns |= {"peak": np.flatnonzero(tested)[peaks], "peak_t": t[peaks]}
    return labels, pd.DataFrame(columns | {"p": grouped["p"].min().to_numpy(float)})
