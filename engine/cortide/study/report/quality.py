"""The report's chapter of checks on each subject."""

from pathlib import Path

import numpy as np
import pandas as pd

from cortide.outputs.document import Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import Drawn, save_figures
from cortide.study.results.places import SPECTRUM_SECONDS, read_quality
from cortide.study.results.reading import Results
from cortide.viz.charts import chart, plain
from cortide_runtime.errors import listing

_NAMED = 8
_PLACING = ("were fitted", "10-05 places", "coregistration")
_UNITS = {"eeg": "V", "mag": "T", "grad": "(T/m)"}


def _spectrum_figures(folder: Path) -> Drawn:
    """Of many subjects, those furthest from the median level are named."""
    for kind, unit in _UNITS.items():
        held = ((own["subject"], own["spectra"].get(kind)) for own in read_quality(folder))
        spectra = {name: np.array(own) for name, own in held if own and own[0]}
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


def quality_chapter(results: Results, output: OutputFolder) -> Chapter:
    said = results.manifest["subjects"]
    checks = [
        {
            "subject": (name := own["subject"]),
            "channels": own["channels"],
            "channels dropped": listing(own["dropped_channels"]),
            "trials": own["trials"],
            "trials dropped": own["dropped"][1],
            "windows dropped": own["dropped"][0],
            "rank": listing(f"{k} {v}" for k, v in (own["rank"] or {}).items()),
            "coregistration": " ".join(filter(_is_about_placing, said[name]["notes"])),
            "warnings": len(said[name]["warnings"]),
        }
        for own in read_quality(results.folder)
    ]
    notes = [{"subject": k, "notes": " ".join(v["notes"])} for k, v in said.items() if v["notes"]]
    return Chapter(
        "Quality",
        f"Spectra are of the first {SPECTRUM_SECONDS} s after cleaning. Where measures cut "
        "different windows, the drops are those of the measure that lost most.",
        [],
        save_figures(output, _spectrum_figures(results.folder)),
        {"Each subject": pd.DataFrame(checks), "What was done": pd.DataFrame(notes)},
    )


def _is_about_placing(text: str) -> bool:
    return any(word in text for word in _PLACING)
