"""Checks on each subject: what is recorded during the analysis, and the report's chapter."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.signal import welch

from cortide.recordings.channels import data_channels, sensor_layout, types_of
from cortide.study.figures import Drawn
from cortide.study.output_folder import OutputFolder
from cortide.study.presentation import save_figures
from cortide.study.report import Chapter
from cortide.study.subject_data import SubjectData
from cortide.viz.charts import chart, plain
from cortide_runtime.errors import listing

if TYPE_CHECKING:
    from cortide.study.analysis import Outcome

_SECONDS, _HIGHEST, _NAMED = 30, 100, 8
_PLACING = ("were fitted", "10-05 places", "coregistration")
_UNITS = {"eeg": "V", "mag": "T", "grad": "(T/m)"}


def _spectra(data: SubjectData) -> dict[str, list[list[float]]]:
    """The median channel of each type, over the start of the first run."""
    run = data.prepared.runs[0]
    length = round(_SECONDS * run.sfreq)
    start = run.data[: max(length // run.data.shape[2], 1), :, :length]
    frequencies, power = welch(start, run.sfreq, nperseg=min(start.shape[2], round(2 * run.sfreq)))
    kept, types = (frequencies > 0) & (frequencies <= _HIGHEST), types_of(run.info, run.ch_names)
    power = power.mean(axis=0)[:, kept]
    return {
        kind: [frequencies[kept].tolist(), np.median(power[types == kind], axis=0).tolist()]
        for kind in _UNITS
        if kind in types
    }


def subject_quality(data: SubjectData) -> dict[str, Any]:
    prepared = data.prepared
    info, kinds = prepared.info, set(types_of(prepared.info, prepared.ch_names))
    offered = [*data_channels(info, kinds), *info["bads"]]
    return {
        "channels": len(prepared.ch_names),
        "dropped_channels": [name for name in offered if name not in prepared.ch_names],
        "ica": prepared.cleaning,
        "trials": len(prepared.trials),
        "dropped": max(data.dropped, default=(0, 0)),
        "rank": data.inverse.rank if "inverse" in vars(data) else None,
        "model": data.lead.model if "lead" in vars(data) else None,
        "layout": sensor_layout(info, prepared.ch_names),
        "spectra": _spectra(data),
    }


def _spectrum_figures(outcomes: list["Outcome"]) -> Drawn:
    """Of many subjects, those furthest from the median level are named."""
    for kind, unit in _UNITS.items():
        spectra = {o.subject: s for o in outcomes if (s := o.quality["spectra"].get(kind)) and s[0]}
        if not spectra:
            continue
        levels = pd.Series({name: np.median(s[1]) for name, s in spectra.items()}).clip(1e-40)
        named = np.log(levels / levels.median()).abs().nlargest(_NAMED).index
        figure, axes = chart(
            f"Each subject's median {kind} channel", "frequency (Hz)", f"{unit}²/Hz"
        )
        for name, spectrum in spectra.items():
            style = {"label": plain(name)} if name in named else {"color": "0.8", "zorder": 0}
            axes.semilogy(spectrum[0], np.maximum(spectrum[1], 1e-40), lw=0.8, **style)
        figure.legend(frameon=False, fontsize=8, loc="outside right center")
        yield ["quality", kind], figure


def quality_chapter(outcomes: list["Outcome"], output: OutputFolder) -> Chapter:
    done = [outcome for outcome in outcomes if outcome.key]
    checks = [
        {
            "subject": o.subject,
            "channels": o.quality["channels"],
            "channels dropped": listing(o.quality["dropped_channels"]),
            "trials": o.quality["trials"],
            "trials dropped": o.quality["dropped"][1],
            "windows dropped": o.quality["dropped"][0],
            "rank": listing(f"{k} {v}" for k, v in (o.quality["rank"] or {}).items()),
            "coregistration": " ".join(n for n in o.notes if any(word in n for word in _PLACING)),
            "warnings": len(o.warnings),
        }
        for o in done
    ]
    notes = [{"subject": o.subject, "notes": " ".join(o.notes)} for o in done if o.notes]
    return Chapter(
        "Quality",
        f"Spectra are of the first {_SECONDS} s after cleaning. Where measures cut different "
        "windows, the drops are those of the measure that lost most.",
        [],
        save_figures(output, _spectrum_figures(done)),
        {"Each subject": pd.DataFrame(checks), "What was done": pd.DataFrame(notes)},
    )
