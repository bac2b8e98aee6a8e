"""The settings of a measure that is taken from the average of whole trials."""

from cortide.sections import Differences, Span
from cortide.study.measures.recorded import Recorded


class AverageMeasure(Recorded):
    baseline: Span | None = None
    differences: Differences = {}  # those of [epochs], unless it has its own

    @property
    def whole_trials(self) -> bool:
        return True

    @property
    def broadband(self) -> bool:
        return True

    def subtractions(self) -> dict[str, tuple[str, str]]:
        return {} if self.per_trial else self.differences
