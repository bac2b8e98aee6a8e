"""cortide view: a study's results, for the viewer."""

from os import PathLike

from cortide.study.report.scene import scene_of
from cortide.study.results.atlas import atlas_of
from cortide.study.results.reading import Results, read_results
from cortide.viz.viewer import Viewer
from cortide_runtime.errors import InputError


def view(results: Results | str | PathLike[str]) -> Viewer:
    """Every measure and test. The viewer shows in Jupyter, and has show and save."""
    results = results if isinstance(results, Results) else read_results(results)
    if not (scene := scene_of(results, atlas_of(results))).layers:
        raise InputError(f"{results.folder} holds nothing to view. See its report.html.")
    return Viewer(scene)
