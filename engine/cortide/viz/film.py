"""Films, as GIF or MP4."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from cortide.inverse.from_mne import as_map, is_of_mne
from cortide.viz.brain import plot_brain
from cortide.viz.page import image_of, writing_to
from cortide_runtime.errors import InputError, check_choice

FILM_ENDINGS = (".gif", ".mp4")
_CYCLE_SECONDS = 2


@dataclass(frozen=True)
class Film:
    """Its frames are drawn one at a time, as they are written."""

    draw: Callable[[Any], Figure]
    moments: Sequence[Any]  # what each frame is drawn from
    fps: float
    dpi: float

    def figures(self) -> Iterator[Figure]:
        return map(self.draw, self.moments)

    def save(self, path: Any) -> None:
        check_choice("A film's ending", Path(path).suffix.lower(), FILM_ENDINGS)
        images = (image_of(figure, self.dpi) for figure in self.figures())
        first = next(images)  # bad keywords are refused before a file is touched
        write = write_gif if Path(path).suffix.lower() == ".gif" else _write_mp4
        with writing_to(path):
            write(chain([first], images), Path(path), self.fps)


def write_gif(images: Iterable[Image.Image], path: Path, fps: float, comment: str = "") -> None:
    """The usual palette would lose the colour bar's colours, which few pixels have."""
    first, *others = (image.quantize(method=Image.Quantize.MAXCOVERAGE) for image in images)
    options = {"duration": round(1000 / fps), "loop": 0, "comment": comment}
    first.save(path, "GIF", save_all=True, append_images=others, **options)


def _write_mp4(images: Iterator[Image.Image], path: Path, fps: float) -> None:
    from imageio_ffmpeg import write_frames

    first = next(images)
    size = first.width + first.width % 2, first.height + first.height % 2  # as H.264 needs
    path.write_bytes(b"")  # ffmpeg would not say why it cannot
    options = {"fps": fps, "quality": 8, "macro_block_size": 2, "ffmpeg_log_level": "error"}
    with closing(write_frames(str(path.absolute()), size, **options)) as writer:
        writer.send(None)
        for image in chain([first], images):
            (frame := Image.new("RGB", size, "white")).paste(image)
            writer.send(frame.tobytes())


def film_of(
    phase: Any, draw: Callable[[Any], Figure], period: float, frames: int, dpi: int = 80
) -> Film:
    """The signal is cos(wt + phase), so every place's phase grows from frame to frame."""
    steps = np.arange(frames) * period / frames
    phases = [(phase + step + period / 2) % period - period / 2 for step in steps]
    return Film(draw, phases, frames / _CYCLE_SECONDS, dpi)


def film_phase(
    phase: Any,
    path: Any,
    *,
    period: float = 2 * np.pi,
    frames: int = 16,
    dpi: int = 100,
    **options: Any,
) -> None:
    """Write a GIF or an MP4 of a phase map through one period. Further keywords are for
    ``plot_brain``."""
    if Path(path).suffix.lower() not in FILM_ENDINGS or frames < 2 or not period > 0:
        raise InputError(
            "A film needs a path that ends in .gif or .mp4, 2 frames, and a period above 0."
        )
    if is_of_mne(phase):
        phase = as_map(phase, src=options.pop("src", None))
    if not hasattr(phase, "shape") or {"time", "subject"} & set(getattr(phase, "dims", ())):
        raise InputError("A film is of one map of phases: an array, or an estimate at one time.")
    style: dict = {"cmap": "twilight", "limits": (-period / 2, period / 2), "label": "phase, rad"}
    film = film_of(phase, lambda x: plot_brain(x, dpi=dpi, **style | options), period, frames, dpi)
    film.save(path)
