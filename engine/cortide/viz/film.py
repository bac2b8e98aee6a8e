"""One cycle of a travelling phase, as a GIF."""

from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from cortide.inverse.from_mne import as_map, is_of_mne
from cortide.viz.brain import plot_brain
from cortide.viz.page import save
from cortide_runtime.errors import InputError

_CYCLE_MILLISECONDS = 2000


@dataclass(frozen=True)
class Film:
    frames: list[Image.Image]

    def savefig(self, path: Any, **_: Any) -> None:
        duration = _CYCLE_MILLISECONDS // len(self.frames)
        self.frames[0].save(
            path, "GIF", save_all=True, append_images=self.frames[1:], duration=duration, loop=0
        )


def film_of(
    phase: Any, draw: Callable[[Any], Figure], period: float, frames: int, dpi: int = 80
) -> Film:
    """The signal is cos(wt + phase), so every place's phase grows from frame to frame."""
    images = []
    for step in np.arange(frames) * period / frames:
        draw((phase + step + period / 2) % period - period / 2).savefig(
            buffer := BytesIO(), format="png", dpi=dpi
        )
        images.append(Image.open(buffer).convert("RGB"))
    return Film(images)


def film_phase(
    phase: Any,
    path: Any,
    *,
    period: float = 2 * np.pi,
    frames: int = 16,
    dpi: int = 100,
    **options: Any,
) -> None:
    """Write a GIF of a phase map through one period. Further keywords are for ``plot_brain``."""
    if Path(path).suffix.lower() != ".gif" or frames < 2 or not period > 0:
        raise InputError("A film needs a path that ends in .gif, 2 frames, and a period above 0.")
    if is_of_mne(phase):
        phase = as_map(phase, src=options.pop("src", None))
    if not hasattr(phase, "shape") or {"time", "subject"} & set(getattr(phase, "dims", ())):
        raise InputError("A film is of one map of phases: an array, or an estimate at one time.")
    style: dict = {"cmap": "twilight", "limits": (-period / 2, period / 2), "label": "phase, rad"}
    film = film_of(phase, lambda x: plot_brain(x, dpi=dpi, **style | options), period, frames, dpi)
    save(film, path, dpi, endings=(".gif",))
