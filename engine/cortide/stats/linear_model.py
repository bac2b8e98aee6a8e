"""Permutation of a general linear model (Freedman and Lane 1983; Winkler et al. 2014).

What the nuisance columns leave of the values is rearranged, and the whole model is fitted again.
Each place is fitted in the subjects who have it.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from cortide.stats import effects
from cortide.stats.arrangements import drawn_signs, n_orders, numbered_orders, numbered_signs
from cortide.stats.blocks import Values, by_block, parts_of, per_place
from cortide.stats.designs import Design, Link, varies
from cortide.stats.least_squares import Projection, comparable_f, f_statistic, projection_of
from cortide.stats.model_kernels import orders_among, signed_roots
from cortide.stats.regressors import Regressors
from cortide_runtime.threads import blocks

_TILE_VALUES = 1 << 17  # sums at once, so that they stay in a core's cache
_MAX_VARIANCE_RATIO = 100  # so that a place where one group is silent cannot dominate the mean


@dataclass(frozen=True, eq=False)
class MissingDataPattern:
    """The places that the same subjects have."""

    subjects: np.ndarray  # a mask
    places: np.ndarray  # their indices in their part of the values
    projection: Projection | None


@dataclass(frozen=True, eq=False)
class LinearModel(Design):
    """Its values are subjects x responses x places. An ANOVA's term has a response for each of its
    contrasts within subjects; other tests have one."""

    regressors: Regressors
    equal_var: bool = True
    # By the mask of the subjects. A copy with other values shares them.
    _projections: dict[bytes, Projection | None] = field(default_factory=dict, repr=False)

    keeps_mean: ClassVar[bool]  # whether rearranged residuals still sum to 0
    works_in_tiles = True

    @abstractmethod
    def _rearranged(self, rows: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        """From rows x subjects that weight the values: rows x arrangements x subjects."""

    @abstractmethod
    def _factors(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray | None:
        """What each arrangement multiplies each of these subjects' values by, if anything."""

    @abstractmethod
    def _among(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """The arrangements, restricted to the subjects in this mask."""

    def _projection(self, subjects: np.ndarray) -> Projection | None:
        if (key := subjects.tobytes()) not in self._projections:
            among, options = self.regressors.of(subjects), {"permuted": self.keeps_mean}
            enough = 2 * subjects.sum() > len(subjects)
            projection = (
                projection_of(among, equal_var=self.equal_var, **options) if enough else None
            )
            self._projections[key] = projection
        return self._projections[key]

    def _patterns_in(self, part: np.ndarray) -> list[MissingDataPattern]:
        known = np.isfinite(part).all(axis=1)
        masks, which = known[:, :1].T, np.zeros(known.shape[1], int)
        if not known.all():
            masks, which = np.unique(known.T, axis=0, return_inverse=True)
        order = np.argsort(which.ravel(), kind="stable")
        places = np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])
        return [
            MissingDataPattern(mask, at, self._projection(mask))
            for mask, at in zip(masks, places, strict=True)
        ]

    def estimable(self, part: np.ndarray) -> np.ndarray:
        """The mask of the places that over half of the subjects have, and enough for the model."""
        is_estimable = np.zeros(part.shape[-1], bool)
        for pattern in self._patterns_in(part):
            is_estimable[pattern.places] = pattern.projection is not None
        return is_estimable

    def can_test(self, values: np.ndarray) -> np.ndarray:
        return varies(values[:, 0]) & self.estimable(values)

    @cached_property
    def _patterns(self) -> list[list[MissingDataPattern]]:
        return list(map(self._patterns_in, parts_of(self.values)))

    @cached_property
    def is_complete(self) -> bool:
        return all(pattern.subjects.all() for patterns in self._patterns for pattern in patterns)

    @cached_property
    def n_patterns(self) -> int:
        return len(
            {pattern.subjects.tobytes() for patterns in self._patterns for pattern in patterns}
        )

    def _without_nuisance(
        self, values: np.ndarray, projection: Projection, subjects: np.ndarray
    ) -> np.ndarray:
        return projection.without_nuisance(values)

    def _unit_residuals(self, part: np.ndarray) -> np.ndarray:
        """Residuals of the nuisance at unit length, sorted by pattern so that slices are views."""
        residuals, start = np.zeros(part.shape), 0
        for pattern in self._patterns_in(part):
            span = slice(start, start := start + len(pattern.places))
            if pattern.projection is not None:
                values = part[..., pattern.places][pattern.subjects]
                remainder = self._without_nuisance(values, pattern.projection, pattern.subjects)
                length = np.sqrt((remainder**2).sum(axis=(0, 1)))
                residuals[: len(remainder), :, span] = remainder / np.maximum(length, 1e-300)
        return residuals

    @cached_property
    def _residuals(self) -> Values:
        return by_block(self._unit_residuals, self.values)

    @cached_property
    def _squares(self) -> Values:
        return by_block(lambda part: (part**2).sum(axis=1), self._residuals)

    @cached_property
    def dfs(self) -> tuple[int, int]:
        everyone = self._projection(np.ones(len(self.values), bool))
        n_responses, n_tested = self.values.shape[1], self.regressors.tested.shape[1]
        return n_tested * n_responses, (everyone.df if everyone else 1) * n_responses

    @property
    def link(self) -> Link:
        return Link()

    def _fits(self, arrangements: np.ndarray) -> Iterator[tuple]:
        """For a few places at a time: their indices, F, its second degrees of freedom for one
        response, and the first tested column's sum."""
        first, robust = 0, not self.equal_var
        squares = parts_of(self._squares) if robust else None
        for part, patterns in zip(parts_of(self._residuals), self._patterns, strict=True):
            start, part_squares = 0, next(squares) if squares else None
            for pattern in patterns:
                places = first + pattern.places
                span = slice(start, start := start + len(places))
                projection = cast(Projection, pattern.projection)  # such places are not tested
                count, among = pattern.subjects.sum(), self._among(arrangements, pattern.subjects)
                weights = self._rearranged(projection.weights, among)
                of_squares = self._rearranged(projection.square_weights, among)
                if (factors := self._factors(among, pattern.subjects)) is not None:
                    weights, of_squares = weights * factors, of_squares * factors**2
                shape = len(weights), len(among), part.shape[1], -1
                for tile in blocks(len(places), max(_TILE_VALUES // math.prod(shape[:3]), 64)):
                    values = part[:count, :, span][..., tile].reshape(count, -1)
                    sums = (weights.reshape(-1, count) @ values).reshape(shape)
                    sums_of_squares = None
                    if part_squares is not None:
                        products = (
                            of_squares.reshape(-1, count) @ part_squares[:count, span][:, tile]
                        )
                        sums_of_squares = products.reshape(len(of_squares), len(among), -1)
                    f, df = f_statistic(projection, sums, sums_of_squares)
                    yield places[tile], f, df, sums[0, :, 0]
            first += part.shape[-1]

    def _statistics(self, arrangements: np.ndarray, *, comparable: bool) -> np.ndarray:
        statistics = np.empty((len(arrangements), self.values.shape[-1]))
        n_responses, (df1, df2) = self.values.shape[1], self.dfs
        for places, f, df, first_sum in self._fits(arrangements):
            if comparable:
                f = comparable_f(f, df1, df * n_responses, df2)
            at = slice(places[0], places[-1] + 1) if self.is_complete else places
            statistics[:, at] = signed_roots(f, first_sum) if self.statistic == "t" else f
        return statistics

    def _scores(self, arrangements: np.ndarray) -> np.ndarray:
        by_group = not self.equal_var and bool(self.regressors.variance_groups.any())
        return self._statistics(arrangements, comparable=by_group or not self.is_complete)

    def reported(self, scores: np.ndarray) -> np.ndarray:
        return self._statistics(self.observed, comparable=False)[0]

    def _arguments(self, arrangement: np.ndarray) -> tuple[np.ndarray, ...]:
        raise TypeError("A linear model has only t and F.")

    @cached_property
    def fitted(self) -> effects.Fitted:
        f, df = np.full((2, self.values.shape[-1]), np.nan)
        for places, observed, observed_df, _ in self._fits(self.observed):
            f[places], df[places] = observed[0], np.ravel(observed_df)
        return effects.Fitted(f, df, *per_place(self._sums, self.values))

    def _sums(self, part: np.ndarray) -> np.ndarray:
        """The fields of ``Fitted`` from ``residual_df`` on, as rows."""
        columns = np.full((6, part.shape[-1]), np.nan)
        for pattern in self._patterns_in(part):
            if (projection := pattern.projection) is None:
                continue
            remainder = projection.without_nuisance(part[..., pattern.places][pattern.subjects])
            b = np.tensordot(projection.tested, remainder, 1)
            residuals = projection.residuals(remainder)
            coefficients = projection.coefficients @ b[:, 0]
            spread = np.ptp(np.vstack([coefficients, 0 * coefficients[0]]), axis=0)
            weights = (
                np.ones(len(remainder)) if self.equal_var else projection.square_weights.sum(0)
            )
            covariance = np.einsum("s,sip,sjp->pij", weights, residuals, residuals)
            covariance /= np.maximum(np.einsum("pii->p", covariance), 1e-300)[:, None, None]
            columns[:, pattern.places] = np.broadcast_arrays(
                projection.df,
                coefficients[0] if len(b) == 1 else spread,
                projection.coefficients[0, 0],
                (b**2).sum(axis=(0, 1)),
                (residuals**2).sum(axis=(0, 1)),
                1 / np.maximum(remainder.shape[1] * (covariance**2).sum(axis=(1, 2)), 1),
            )
        return columns

    def effects(self) -> dict[str, np.ndarray]:
        regressors = self.regressors
        return effects.of_model(self.fitted, regressors.tested.shape[1], slope=regressors.is_slope)


@dataclass(frozen=True, eq=False)
class PermutedModel(LinearModel):
    """An arrangement gives each subject's values another subject's row of the model."""

    keeps_mean = True

    @cached_property
    def counterpart(self) -> Design | None:
        """With unequal variances, the next scheme whose p-values bound these.

        Permutation evens out unequal variances, so the far tails that a correction reaches come out
        too light. Sign flips keep those, but lose any skew. Rescaling keeps both, if the groups
        differ in spread alike at all places. The largest p withstands each of these.
        """
        if self.equal_var:
            return None
        model = RescaledModel if self.regressors.variance_groups.any() else FlippedModel
        return model(self.values, self.statistic, self.regressors, equal_var=False)

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each exchangeability block: its subjects, the number of each one's distinct row of
        the model, and a subject with each such row.

        Where places are missing, it matters who stands where, so all rows count as distinct.
        """
        regressors, by_block_label = self.regressors, []
        rows = np.c_[regressors.tested, regressors.nuisance]
        rows = rows if self.is_complete else np.arange(len(rows))[:, None]
        for block in np.unique(regressors.blocks):
            members = np.flatnonzero(regressors.blocks == block)
            _, first, labels = np.unique(
                rows[members], return_index=True, return_inverse=True, axis=0
            )
            by_block_label.append((members, labels.ravel(), members[first]))
        return by_block_label

    @property
    def count(self) -> int:
        return math.prod(n_orders(labels) for _, labels, _ in self._blocks)

    @property
    def observed(self) -> np.ndarray:
        return np.arange(len(self.values))[None]

    def numbered(self, numbers: np.ndarray) -> np.ndarray:
        orders = np.empty((len(numbers), len(self.values)), np.int64)
        for members, labels, subjects in self._blocks:
            numbers, ranks = np.divmod(numbers, n_orders(labels))
            orders[:, members] = subjects[numbered_orders(ranks, labels)]
        return orders

    def drawn(self, generator: np.random.Generator, size: int) -> np.ndarray:
        orders = np.empty((size, len(self.values)), np.int64)
        for members, _, _ in self._blocks:
            orders[:, members] = generator.permuted(np.tile(members, (size, 1)), axis=1)
        return orders

    def _among(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        return arrangements if subjects.all() else orders_among(arrangements, subjects)

    def _rearranged(self, rows: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        return rows.take(arrangements, axis=1)

    def _factors(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray | None:
        return None


@dataclass(frozen=True, eq=False)
class RescaledModel(PermutedModel):
    """A residual that moves to another group takes that group's spread. So the rearranged data keep
    both the unequal variances and the skew, which together bias Welch's statistic."""

    keeps_mean = False

    @cached_property
    def counterpart(self) -> Design | None:
        return FlippedModel(self.values, self.statistic, self.regressors, equal_var=False)

    @cached_property
    def _spreads(self) -> np.ndarray:
        """For each subject, its group's standard deviation relative to the largest group's.

        Few subjects say little of it, so it is averaged over the places.
        """
        groups = self.regressors.variance_groups
        members = groups == np.arange(groups.max() + 1)[:, None]
        largest, ratios = members.sum(axis=1).argmax(), []
        for part, patterns in zip(parts_of(self.values), self._patterns, strict=True):
            for pattern in patterns:
                projection, present = cast(Projection, pattern.projection), pattern.subjects
                errors = projection.residuals(part[..., pattern.places][present])
                dfs = members[:, present] @ (1 - projection.leverages)
                variances = members[:, present] @ (errors**2).sum(axis=1) / dfs[:, None] + 1e-300
                ratios.append(
                    (variances / variances[largest]).clip(
                        1 / _MAX_VARIANCE_RATIO, _MAX_VARIANCE_RATIO
                    )
                )
        return np.sqrt(np.hstack(ratios).mean(axis=1))[groups]

    def _without_nuisance(
        self, values: np.ndarray, projection: Projection, subjects: np.ndarray
    ) -> np.ndarray:
        """The residuals of a fit that is weighted by the spreads.

        An unweighted fit would leave a part of any true effect in the steadier group. Rescaling
        would magnify that part, until even a large effect was lost among its own permutations.
        """
        spreads, nuisance = self._spreads[subjects], projection.nuisance.T
        fitting = np.linalg.pinv(nuisance / spreads[:, None]) / spreads
        return values - np.tensordot(nuisance, np.tensordot(fitting, values, 1), 1)

    def _factors(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        spreads = self._spreads[subjects]
        return spreads[arrangements] / spreads


@dataclass(frozen=True, eq=False)
class FlippedModel(LinearModel):
    """For a mean, which no permutation changes: an arrangement gives each subject a sign."""

    keeps_mean = False

    @property
    def count(self) -> int:
        return 2 ** len(self.values)

    @property
    def mirrored(self) -> bool:
        return True

    def numbered(self, numbers: np.ndarray) -> np.ndarray:
        return numbered_signs(numbers, len(self.values))

    def drawn(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return drawn_signs(generator, size, len(self.values))

    def _among(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        return arrangements[:, subjects]

    def _rearranged(self, rows: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        return rows[:, None]

    def _factors(self, arrangements: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        return arrangements
