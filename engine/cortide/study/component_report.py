"""The tables, figures and chapters of a study's components."""

import numpy as np
import pandas as pd
import xarray as xr

from cortide.study.analysis import Outcome
from cortide.study.figures import Canvas, Drawn
from cortide.study.presentation import save_figures
from cortide.study.report import Chapter
from cortide.study.results import ResultWriter, rows_of
from cortide.viz.components import plot_components
from cortide.viz.scenes import plot_dipoles

_MOST_MAPS, _MOST_SUBJECTS = 24, 40


def component_chapter(
    name: str, dataset: xr.Dataset, canvas: Canvas, writer: ResultWriter
) -> Chapter:
    table = rows_of(dataset)
    writer.dataset("components", name, dataset)
    chosen = table[table["selected"]]
    chapter = Chapter(name, "Components. Their numbers are each subject's own, and count from 0.")
    chapter.findings.append(
        f"{len(chosen)} components selected, in {chosen['subject'].nunique()} "
        f"of {dataset.sizes['subject']} subjects."
    )
    if "snr" in table:
        chapter.findings.append(
            f"median cross-validated SNR {table['snr'].median():.3g}; noise gives about 1."
        )
    chapter.tables["Selected components"] = chosen
    chapter.figures = (
        save_figures(writer.output, _figures(name, dataset, chosen, canvas)) if len(chosen) else []
    )
    return chapter


def _figures(name: str, dataset: xr.Dataset, chosen: pd.DataFrame, canvas: Canvas) -> Drawn:
    shown = chosen.head(_MOST_MAPS)
    own = dataset.sel(
        {key: xr.DataArray(shown[key].to_numpy(), dims="shown") for key in ("subject", "component")}
    )
    titles = [
        f"{subject}: {number}"
        for subject, number in zip(shown["subject"], shown["component"], strict=True)
    ]
    yield (
        [name, "maps"],
        plot_components(
            own["map"].values,
            *canvas.layout(own["channel"].values),
            titles,
            own["spectrum"],
            title=name,
        ),
    )
    if "x" in chosen and chosen["x"].notna().any():
        yield [name, "dipoles"], plot_dipoles(chosen, title=name)
    if "source" in dataset:
        mean = dataset["source"].mean("subject")
        mean = mean.rename(
            {key: key.removeprefix("source_") for key in mean.coords if key not in mean.dims}
        )
        yield [name, "cortex"], canvas.draw(mean, label="share of each map's peak", title=name)


def cleaning_chapter(outcomes: list[Outcome], canvas: Canvas, writer: ResultWriter) -> Chapter:
    chapter = Chapter(
        "ICA cleaning",
        "Removed components are marked. To override a subject's, list them under [ica.remove].",
    )
    cleaned = [(o.subject, o.quality["ica"]) for o in outcomes if o.key]
    chapter.findings.append(
        f"{np.mean([len(ica['removed']) for _, ica in cleaned]):.1f} components removed a subject."
    )
    drawn = (
        (
            ["ica", subject],
            plot_components(
                np.array(ica["maps"]),
                *canvas.layout(ica["channels"]),
                [f"{i}{' removed' * (i in ica['removed'])}" for i in range(len(ica["maps"]))],
                title=f"Subject {subject}",
            ),
        )
        for subject, ica in cleaned
    )
    chapter.figures = save_figures(writer.output, drawn)[
        :_MOST_SUBJECTS
    ]  # the rest are in figures/
    return chapter
