"""Pictures of what cleaning did."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cortide.viz.charts import plain

Curves = Sequence[Sequence[float]]  # frequencies, the median channel, and the largest
_COLUMNS = 4
# Okabe and Ito's colours.
_COLOURS = {"jump": "#D55E00", "muscle": "#009E73", "movement": "#0072B2", "other": "0.35"}
_BLINK = "#E69F00"


def plot_before_and_after(
    spectra: Mapping[str, tuple[Curves, Curves]], *, title: str, unit: str
) -> Figure:
    """A panel a subject, all on one scale."""
    n_columns, n_rows = min(len(spectra), _COLUMNS), -(-len(spectra) // _COLUMNS)
    figure = Figure(figsize=(wide := max(2.3 * n_columns, 6), tall := 1.1 + 1.7 * n_rows))
    # Margins in inches: a layout engine takes longer than the drawing, and there are many pages.
    figure.subplots_adjust(0.75 / wide, 0.55 / tall, 1 - 0.1 / wide, 1 - 0.7 / tall, 0.08, 0.3)
    panels = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (name, stages) in zip(panels, spectra.items(), strict=False):
        for (x, *curves), when, colour in zip(
            stages, ("before", "after"), ("0.6", "#0072B2"), strict=True
        ):
            for y, which, style in zip(curves, ("median", "largest"), "-:", strict=True):
                label = f"{when}, {which} channel"
                axes.plot(
                    x, 10 * np.log10(np.maximum(y, 1e-40)), style, c=colour, lw=1, label=label
                )
        axes.set_title(plain(name), size=8, y=1)
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    for index in range(len(spectra), len(panels)):
        panels[index].set_visible(False)
        panels[index - n_columns].tick_params(labelbottom=True)
    lowest = min(np.quantile(before[1], 0.05) for before, _ in spectra.values())
    panels[0].set_ylim(bottom=10 * np.log10(max(lowest, 1e-40)) - 15)
    figure.supxlabel("frequency (Hz)", size=9, y=0.08 / tall)
    figure.supylabel(f"{title} (dB re 1 {unit}²/Hz)", size=9, x=0.08 / wide)
    handles = panels[0].get_lines()
    figure.legend(handles=handles, ncols=2, frameon=False, fontsize=8, loc="upper center")
    return figure


def plot_removals(rows: Mapping[str, Mapping]) -> Figure:
    """Each row has its ``seconds``, its ``spans`` as start, stop and reason, and its ``blinks``."""
    figure = Figure(figsize=(9, 1.2 + 0.22 * len(rows)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(rows)), [own["seconds"] for own in rows.values()], 0.8, color="0.92")
    for y, own in enumerate(rows.values()):
        bars = [(start, stop - start) for start, stop, _ in own["spans"]]
        colours = [_COLOURS.get(why, _COLOURS["other"]) for *_, why in own["spans"]]
        axes.broken_barh(bars, (y - 0.4, 0.8), facecolors=colours, edgecolors=colours, lw=0.3)
        axes.vlines(own["blinks"], y + 0.1, y + 0.4, color=_BLINK, lw=0.8)
    axes.set_yticks(range(len(rows)), map(plain, rows), size=7)
    axes.set(xlabel="time in the file (s)", ylim=(len(rows) - 0.5, -0.5))
    axes.spines[["top", "right"]].set_visible(False)
    named = {**_COLOURS, "blink (filtered out)": _BLINK}
    handles = [Patch(color=colour, label=name) for name, colour in named.items()]
    figure.legend(handles=handles, ncols=5, frameon=False, fontsize=8, loc="outside upper center")
    return figure
