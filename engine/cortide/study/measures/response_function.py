"""kind = "response_function": the temporal response function to a continuous stimulus."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from cortide.connectivity.response_functions import (
    FOLDS,
    fold_products,
    held_out_correlations,
    lag_samples,
    response_functions,
)
from cortide.recordings.trials import Windows
from cortide.sections import Overlap, Positive, Span
from cortide.study.measures.chance import ZERO, Chance
from cortide.study.measures.measure import Column
from cortide.study.measures.needs import MeasureContext, Sizes
from cortide.study.measures.signed import check_signed, signed_filter, signed_words
from cortide.study.measures.stimuli import StimulusMeasure
from cortide.study.results.scales import FISHER_Z
from cortide.wording import Reference, between, number
from cortide_runtime.errors import InputError

_COMMON_COLUMN = "at_common_penalty"  # the column that subjects are compared in
_COMMON_PENALTY = 0.03  # the ridge penalty there, as a multiple of the stimulus's sum of squares
_LONGEST_LAG = 10  # s; longer lags are taken for milliseconds given by mistake


class ResponseFunction(StimulusMeasure):
    lags: Span = (-0.1, 0.5)
    penalty: Positive | None = None
    overlap: Overlap | None = 0

    file_window: ClassVar[float] = 10.0
    default_inverse = "sloreta"  # a beamformer cancels the sources that follow one stimulus
    works: ClassVar = {
        "Crosse2016": Reference(
            "Crosse, M. J.; Di Liberto, G. M.; Bednar, A.; Lalor, E. C.",
            "The multivariate temporal response function (mTRF) toolbox: a MATLAB toolbox for "
            "relating neural signals to continuous stimuli",
            (2016, "Frontiers in Human Neuroscience", "10", "604"),
            "10.3389/fnhum.2016.00604",
        )
    }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.stimulus:
            raise InputError("Give a stimulus: a channel, files, or a table of features.")
        if max(map(abs, self.lags)) > _LONGEST_LAG:
            raise InputError("lags are in seconds, such as [-0.1, 0.5].")
        if self.overlap:
            raise InputError("Data that are held out must share no samples. Remove overlap.")
        check_signed(self)
        return self

    @property
    def chance(self) -> Chance:
        return replace(ZERO, sham="inverted")

    @property
    def tested_column(self) -> str:
        return "value" if self.penalty else _COMMON_COLUMN

    @property
    def has_polarity(self) -> bool:
        return True

    @property
    def follows_amplitude(self) -> bool:
        return True

    @property
    def suffers_cancellation(self) -> bool:
        return False  # it does, but trials of different stimuli have no average to show that

    @property
    def broadband(self) -> bool:
        return True

    @property
    def needs_several_trials(self) -> bool:
        return True

    def group_steps(self) -> list[str]:
        text = (
            "Because a penalty that is chosen from the data shrinks noisier responses more, group "
            f"means and tests of the response function itself used one penalty of "
            f"{_COMMON_PENALTY:g} for every subject and condition (the column {_COMMON_COLUMN})."
        )
        return [] if self.penalty else [text]

    def further_columns(self) -> dict[str, Column]:
        return {
            "r": Column("cross-validated r", FISHER_Z, chance=ZERO),
            "r_excess": Column("excess r over a mismatched stimulus", chance=ZERO),
        }

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        return super().labels(conditions) | {"time": []}

    def time_span(self, tmin: float, tmax: float) -> tuple[float, float]:
        return self.lags

    def check(self, length: int, sfreq: float) -> None:
        if 2 * len(lag_samples(self.lags, sfreq)) > length:
            raise InputError(
                f"Windows of {length / sfreq:g} s are too short for lags over "
                f"{np.ptp(self.lags):g} s. Make them twice that or more, or shorten lags."
            )

    def n_values(self, sizes: Sizes) -> float:
        return 2 * sizes.places * len(self.sources()) * np.ptp(self.lags) * sizes.sfreq

    def memory(self, sizes: Sizes) -> float:
        columns = len(self.sources()) * np.ptp(self.lags) * sizes.sfreq
        return 8 * columns * ((4 * FOLDS + 3) * columns + 8192 + 64 * sizes.channels)

    def compute(self, windows: Windows, context: MeasureContext) -> xr.Dataset:
        spatial, lags = signed_filter(context), lag_samples(self.lags, windows.sfreq)
        features = [self.stimulus_of(source, windows.sfreq) for source in self.sources()]
        products = fold_products(windows.pick(spatial.ch_names), features, lags)
        penalty = self.penalty or products.best_penalty(np.arange(len(products.xx)))
        labels = {
            "stimulus": self.stimulus_names() or [""],
            "time": (lags / windows.sfreq).round(9),
        }
        penalties = {self.tested_column: _COMMON_PENALTY} | {"value": penalty}
        columns = {
            name: spatial.label(response_functions(products, spatial, ridge), name, **labels)
            for name, ridge in penalties.items()
        }
        dataset = xr.Dataset({"value": columns.pop("value"), **columns, "penalty": penalty})
        if context.wants("r") or context.wants("r_excess"):
            matched, mismatched = held_out_correlations(products, spatial, self.penalty)
            scores = {"r": matched, "r_mismatched": mismatched, "r_excess": matched - mismatched}
            dataset = dataset.assign({name: spatial.label(r, name) for name, r in scores.items()})
        dataset = dataset if self.stimulus_names() else dataset.isel(stimulus=0, drop=True)
        return dataset.assign_attrs(quantity=f"response to a unit of the stimulus, {spatial.unit}")

    def describe(self) -> str:
        penalty = (
            "The penalty was that with the least squared error at the sensors, in a "
            "cross-validation of its own within each training set."
        )
        if self.penalty:
            penalty = f"The penalty was {number(self.penalty)} times the stimulus's sum of squares."
        return (
            f"the response function to {self.stimulus_words} was estimated by ridge regression "
            f"[@Crosse2016], at lags of {between(self.lags, ' s')}, "
            f"{signed_words(self) if self.needs_sources else self.place_words}. Its predictions "
            f"were correlated with held-out data, in up to {FOLDS} folds of whole trials or, "
            "without those, of successive windows. As a control, they were also made from another "
            f"trial's stimulus. {penalty}"
        )
