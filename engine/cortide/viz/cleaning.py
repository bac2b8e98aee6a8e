"""Pictures of what cleaning did."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cortide.viz.charts import plain

Curves = Sequence[Sequence[float]]  # frequencies, the median channel, and the largest
_COLUMNS, _PITCH = 4, np.array([1.08, 1.3])  # from one panel to the next, in their size
# Okabe and Ito's colours.
_COLOURS = {"jump": "#D55E00", "muscle": "#009E73", "movement": "#0072B2", "other": "0.35"}
_BLINK = "#E69F00"


def _decibels(power: Sequence[float]) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-40))


def _repeated_ticks(axis: Axis, low: float, high: float, count: int, pitch: float) -> None:
    marks = [
        x for x in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= x <= high
    ]
    places = [number * pitch + (x - low) / (high - low) for number in range(count) for x in marks]
    axis.set_ticks(places, [f"{x:g}".replace("-", "−") for x in marks] * count, size=7)


def plot_before_and_after(
    spectra: Mapping[str, tuple[Curves, Curves]], *, title: str, unit: str
) -> Figure:
    """A panel a subject, all on one scale. They are unit squares in one pair of axes, with fixed
    margins, since a study has many pages and matplotlib is slow to draw each pair."""
    n_columns, n_rows = min(len(spectra), _COLUMNS), -(-len(spectra) // _COLUMNS)
    figure = Figure(figsize=(wide := max(2.3 * n_columns, 6), tall := 1.1 + 1.7 * n_rows))
    figure.subplots_adjust(0.75 / wide, 0.55 / tall, 1 - 0.1 / wide, 1 - 0.7 / tall)
    axes, both = figure.subplots(), [stage for own in spectra.values() for stage in own]
    top = max(own[0][-1] for own in both)
    low = _decibels([min(np.quantile(before[1], 0.05) for before, _ in spectra.values())])[0] - 15
    high = max(_decibels(own[2]).max() for own in both) + 3
    lines: dict[tuple[int, int], list[np.ndarray]] = {own: [] for own in product((0, 1), (0, 1))}
    frames = []
    for number, (name, stages) in enumerate(spectra.items()):
        corner = _PITCH * (number % _COLUMNS, n_rows - 1 - number // _COLUMNS)
        frames.append(corner + np.array([(0, 1), (0, 0), (1, 0)]))
        axes.text(*corner + np.array([0.5, 1.03]), name, size=8, ha="center", parse_math=False)
        for (stage, which), own in lines.items():
            y = (_decibels(stages[stage][1 + which]) - low) / (high - low)
            y[y < 0] = np.nan
            own.append(corner + np.column_stack([np.divide(stages[stage][0], top), y]))
    for (stage, which), own in lines.items():
        label = f"{('before', 'after')[stage]}, {('median', 'largest')[which]} channel"
        style = {"colors": ("0.6", "#0072B2")[stage], "linestyles": "-:"[which], "label": label}
        axes.add_collection(LineCollection(own, linewidths=1, **style), autolim=False)
    axes.add_collection(LineCollection(frames, colors="k", linewidths=0.8, clip_on=False))
    _repeated_ticks(axes.xaxis, 0, top, n_columns, _PITCH[0])
    _repeated_ticks(axes.yaxis, low, high, n_rows, _PITCH[1])
    axes.set(xlim=(0, (n_columns - 1) * _PITCH[0] + 1), ylim=(0, (n_rows - 1) * _PITCH[1] + 1))
    axes.spines[:].set_visible(False)
    figure.supxlabel("frequency (Hz)", size=9, y=0.08 / tall)
    figure.supylabel(f"{title} (dB re 1 {unit}²/Hz)", size=9, x=0.08 / wide)
    figure.legend(ncols=2, frameon=False, fontsize=8, loc="upper center")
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
