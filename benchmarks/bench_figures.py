"""A four-view figure of 20,484 vertices, saved at 300 dpi."""

import tempfile
from pathlib import Path

import cortide as ct
from cortide_atlases.template import white_points
from harness import timed, verdict


def main():
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = timed(lambda: ct.plot_brain(white_points()[:, 1], path=Path(folder, "a.png")))
    print(f"Four views, once warm: {seconds:.2f} s, 2 s {verdict(seconds < 2)}")
