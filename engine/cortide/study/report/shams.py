"""What the shams of a study's tests showed, in words and as a figure."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from cortide.viz.charts import chart, plain

LIMITS = (
    "A sham shows whether the design, the counts and the noise make a test fire by themselves. It "
    "cannot detect a real difference that has another cause than the one intended: eye or muscle "
    "activity, drift over time, head position, or a change in power or mixing that passes for "
    "coupling."
)


@dataclass(frozen=True, eq=False)
class Rate:
    """Of one test's false positives."""

    p: np.ndarray  # each sham's smallest corrected p; NaN if it could not be run
    alpha: float
    how: str

    @property
    def count(self) -> int:
        return int(np.isfinite(self.p).sum())

    @property
    def fired(self) -> int:
        return int((self.p <= self.alpha).sum())

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, at 95%."""
        return stats.binomtest(self.fired, self.count).proportion_ci()

    def __str__(self) -> str:
        (low, high), count = self.interval, self.count
        verdict = "TOO OFTEN for" if low > self.alpha else "consistent with"
        return (
            f"fired in {self.fired} of {count} shams: {self.fired / count:.0%} (95% interval "
            f"{low:.0%} to {high:.0%}), {verdict} alpha = {self.alpha:g}. "
            f"How: {self.how.rstrip('.')}."
        )


def rates_figure(rates: dict[str, Rate]) -> Figure:
    figure, axes = chart(
        "False positives in shams", "share of shams that fired (%), 95% interval", ""
    )
    figure.set_figheight(1.5 + 0.3 * len(rates))
    for row, rate in enumerate(rates.values()):
        colour = "#d55e00" if rate.interval[0] > rate.alpha else "#0072b2"
        axes.plot(100 * np.array(rate.interval), [row, row], color=colour)
        axes.plot(100 * rate.fired / rate.count, row, "o", color=colour, clip_on=False)
        axes.vlines(100 * rate.alpha, row - 0.5, row + 0.5, "0.4", ":", label="alpha" * (not row))
    axes.set_yticks(range(len(rates)), map(plain, rates))
    axes.set(xlim=(0, max(axes.get_xlim()[1], 20)), ylim=(len(rates) - 0.5, -0.5))
    figure.legend(frameon=False, fontsize=8, loc="outside right center")
    return figure
