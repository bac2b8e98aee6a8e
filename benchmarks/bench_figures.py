"""A four-view figure of 20,484 vertices, saved at 300 dpi."""

import tempfile
from functools import partial
from pathlib import Path

import cortide as ct
from cortide_atlases.template import white_points
from harness import timed, verdict


def main():
    for renderer in ("pyvista", "builtin"):
        with tempfile.TemporaryDirectory() as folder:
            options = {"path": Path(folder, "a.png"), "renderer": renderer}
            seconds, _ = timed(partial(ct.plot_brain, white_points()[:, 1], **options))
        print(f"Four views by {renderer}, once warm: {seconds:.2f} s, 2 s {verdict(seconds < 2)}")
