"""kind = "dipole"."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from cortide.inverse.dipoles import MIN_DISTANCE, dipole_table, nearest_samples
from cortide.recordings.trials import Windows, average
from cortide.study.layout import measure_table
from cortide.study.measures.base import Recorded
from cortide.study.sections import Number, Span, as_list
from cortide.viz.scenes import plot_dipoles

if TYPE_CHECKING:
    from cortide.study.figures import Canvas, Drawn
    from cortide.study.subject_data import SubjectData


class Dipole(Recorded):
    baseline: Span | None = None
    times: Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1)] | None = None
    symmetric: bool = False
    min_distance: Annotated[float, Field(ge=0, le=0.03)] = MIN_DISTANCE

    whole_trials: ClassVar[bool] = True

    @property
    def needs_sources(self) -> bool:
        return True

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        return super().labels(conditions) | {"dipole": []}

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        space = data.dipole_space
        mean, times, n_averaged = average(windows.pick(space.ch_names), self.baseline)
        strongest = [np.linalg.norm(space.whitener @ mean, axis=0).argmax()]
        columns = strongest if self.times is None else nearest_samples(times, self.times)
        rows = dipole_table(
            data.head_model,
            space,
            mean[:, columns],
            n_averaged=None if data.noise is None else n_averaged,
            symmetric=self.symmetric,
            min_distance=self.min_distance,
            atlas=data.atlas,
        )
        rows.insert(1, "time", times[columns].repeat(1 + self.symmetric))
        rows.index = (rows.index + 1).rename("dipole")
        dataset = rows.rename(columns={"amplitude": "value"}).to_xarray()
        return dataset.assign_attrs(quantity="dipole amplitude, A m")

    def further_figures(self, name: str, dataset: xr.Dataset, canvas: "Canvas") -> "Drawn":
        for condition, rows in measure_table(dataset).dropna(subset="x").groupby("condition"):
            yield [name, str(condition)], plot_dipoles(rows, title=f"{name}, condition {condition}")
