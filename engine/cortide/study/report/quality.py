"""The report's chapter of checks on each subject."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cortide.outputs.document import QUALITY_CHECKS, Chapter
from cortide.outputs.folder import OutputFolder
from cortide.outputs.pictures import Drawn, save_figures
from cortide.study.results.places import CHANNELS, FIT, read_quality
from cortide.study.results.reading import Results
from cortide.viz.charts import chart, plain
from cortide.viz.cleaning import plot_before_and_after, plot_removals
from cortide.viz.placements import plot_placements
from cortide_runtime.errors import listing

_NAMED, _PANELS, _ROWS, _HEADS = 8, 24, 48, 12
_FEWEST, _APART = 5, 3.5  # subjects; robust SDs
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
            f"Each subject's median {kind} channel", "frequency (Hz)", f"dB re 1 {unit}²/Hz"
        )
        for name, spectrum in spectra.items():
            style = {"label": plain(name)} if name in named else {"color": "0.8", "zorder": 0}
            axes.plot(spectrum[0], 10 * np.log10(np.maximum(spectrum[1], 1e-40)), lw=0.8, **style)
        figure.legend(frameon=False, fontsize=8, loc="outside right center")
        yield ["quality", kind], figure


def _pages(items: Iterator[tuple[str, Any]], size: int) -> Iterator[dict[str, Any]]:
    while page := dict(islice(items, size)):
        yield page


def _cleaning_figures(folder: Path) -> Drawn:
    for kind, unit in _UNITS.items():
        both = (
            (own["subject"], (own["recorded_spectra"].get(kind), own["spectra"].get(kind)))
            for own in read_quality(folder)
        )
        changed = (
            (name, own) for name, own in both if all(x and x[0] for x in own) and own[0] != own[1]
        )
        for number, page in enumerate(_pages(changed, _PANELS), 1):
            yield (
                ["cleaning", kind, str(number)],
                plot_before_and_after(page, title=kind, unit=unit),
            )
    files = (
        (f"{own['subject']}: {file['file']}", file)
        for own in read_quality(folder)
        for file in own["files"]
        if file["spans"] or file["blinks"]
    )
    for number, page in enumerate(_pages(files, _ROWS), 1):
        yield ["removed", str(number)], plot_removals(page)


def _placement_figures(folder: Path) -> Drawn:
    """Subjects with one cap on one head share a picture."""
    alike: dict[str, list[str]] = {}
    for record in read_quality(folder):
        if record["placement"]:
            alike.setdefault(json.dumps(record["placement"]), []).append(record["subject"])
    heads = ((listing(subjects, 4), json.loads(head)) for head, subjects in alike.items())
    for number, page in enumerate(_pages(heads, _HEADS), 1):
        yield ["sensors", str(number)], plot_placements(page)


def _failed_checks(folder: Path) -> pd.DataFrame:
    checks = pd.read_csv(folder / FIT, sep="\t", dtype=str, keep_default_na=False)
    return checks[checks.verdict == "fail"].drop(columns="verdict")


def _traits(record: dict[str, Any]) -> dict[tuple[str, str, float], float]:
    """By their name, their unit, and the least difference that is worth naming."""
    lost, offered = np.sum([(0, 0), *record["lost"].values()], axis=0)
    traits = {
        ("windows lost", "%", 15.0): 100 * lost / max(offered, 1),
        ("channels lost", "%", 8.0): 100 * record["channels_lost"],
    }
    for kind, (frequencies, power, _) in record["spectra"].items():
        for low, high in ((1, 4), (20, 40)):
            own = [y for x, y in zip(frequencies, power, strict=True) if low <= x <= high]
            level = 10 * np.log10(max(np.median(own), 1e-40)) if own else np.nan
            traits[f"{kind} power at {low} to {high} Hz", " dB", 6.0] = level
    return traits


def standing_out(folder: Path) -> list[str]:
    """A sentence for each subject and trait that is far from the group's."""
    traits, found = {own["subject"]: _traits(own) for own in read_quality(folder)}, []
    for key in dict.fromkeys(key for own in traits.values() for key in own):
        values = pd.Series({name: own.get(key, np.nan) for name, own in traits.items()}).dropna()
        (what, unit, least), apart = key, values - values.median()
        apart = apart if unit == "%" else apart.abs()
        limit = max(_APART * 1.4826 * apart.abs().median(), least)
        found += [
            f"{name} stands out in {what}: {value:.0f}{unit}, against a median of "
            f"{values.median():.0f}{unit}."
            for name, value in values[(apart > limit) & (len(values) >= _FEWEST)].items()
        ]
    return found


def quality_chapter(results: Results, output: OutputFolder) -> Chapter:
    said = results.manifest["subjects"]
    checks = [
        {
            "subject": (name := own["subject"]),
            "channels": own["channels"],
            "channels dropped": listing(own["dropped_channels"]),
            "blinks": sum(len(file["blinks"]) for file in own["files"]),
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
    channels = [
        {
            "subject": own["subject"],
            "file": file["file"],
            "channel": name,
            "reason": why,
            "action": fate,
        }
        for own in read_quality(results.folder)
        for file in own["files"]
        for name, why, fate in file["channels"]
    ]
    at_sources = any(record["checked"] for record in read_quality(results.folder))
    failed = _failed_checks(results.folder).to_dict("records") if at_sources else []
    tables = {
        "Checks of samples against geometry that failed": failed,
        "Each subject": checks,
        "Channels left out or rebuilt": channels,
        "What was done": notes,
    }
    figures = chain(
        *(
            draw(results.folder)
            for draw in (_spectrum_figures, _placement_figures, _cleaning_figures)
        )
    )
    return Chapter(
        "Quality",
        "Spectra are of up to a minute, spread over each subject's first file. Where measures cut "
        "different windows, the drops are those of the measure that lost most."
        + (f" {FIT} has every check of the samples against the geometry." if at_sources else ""),
        standing_out(results.folder),
        save_figures(output, figures, vector=False),
        {caption: pd.DataFrame(rows) for caption, rows in tables.items() if rows},
        section=QUALITY_CHECKS,
        links={
            "Channels left out or rebuilt": CHANNELS,
            "Checks of samples against geometry that failed": FIT,
        },
    )


def _is_about_placing(text: str) -> bool:
    return any(word in text for word in _PLACING)
