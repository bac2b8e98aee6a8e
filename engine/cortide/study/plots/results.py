"""Any plot of a study's stored result, by its name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from matplotlib.figure import Figure

from cortide.study.plots.curves import checked_maps, plot_butterfly, plot_waveforms
from cortide.study.plots.data import SIGNIFICANT, Plotted, of_test, plotted_of
from cortide.study.plots.maps import film_of_maps, plot_maps, plot_scalp, plot_strip
from cortide.study.plots.painters import IN_THE_BRAIN, caption, scale_of, shown_values
from cortide.study.plots.selection import selected
from cortide.study.report.answers import colour_meaning
from cortide.study.report.canvas import Canvas
from cortide.study.results.atlas import atlas_of
from cortide.study.results.layout import series_of
from cortide.study.results.pairs import stored_backwards
from cortide.study.results.ranking import is_signed
from cortide.study.results.reading import Results, read_results, settings_of_test, tests_in
from cortide.study.settings.figures import KEYWORDS
from cortide.viz.film import Film
from cortide.viz.networks import plot_connectivity
from cortide.viz.render import RENDERERS
from cortide.viz.scenes import plot_dipoles
from cortide_runtime.errors import InputError, check_choice


def stored_result(results: Results, name: str) -> Plotted:
    """With what the manifest knows of it."""
    if name in results.manifest.get("untested", {}):
        raise InputError(f"{name} was not tested. {results.manifest['untested'][name]}")
    check_choice("The name", name, [*results.measures, *tests_in(results)])
    if name in results.measures:
        plotted, measure, signed = plotted_of(results.measures[name]), name, True
    else:
        result, test = tests_in(results)[name], settings_of_test(results, name)
        plotted, measure, signed = (
            of_test(result, test["alpha"]),
            test["measure"],
            is_signed(result),
        )
        plotted = replace(plotted, colour_meaning=colour_meaning(results, name))
    backwards = stored_backwards(results.manifest, measure)
    is_simulated = results.manifest["settings"].get("report", {}).get("simulated")
    return replace(
        plotted,
        sensors=results.manifest.get("sensors", {}),
        atlas=atlas_of(results),
        chosen=(f"{name} (simulated data)" if is_simulated else name,),
        backwards=backwards if signed else abs(backwards),
    )


def _matrix(
    plotted: Plotted,
    *,
    where: Any = None,
    limits: Any = None,
    cmap: str | None = None,
    label: str | None = None,
    title: str | None = None,
    **options: Any,
) -> Figure:
    if plotted.place != "pair":
        raise InputError("A matrix is of pairs. Choose another plot, or a connectivity measure.")
    plotted, label = shown_values(selected(plotted, where).still(), label)
    ((name, arrays),) = checked_maps(plotted, 1).items()
    scale = scale_of(plotted, arrays["value"].values, limits, cmap)
    canvas = Canvas(plotted.atlas, dict(plotted.sensors))
    canvas = replace(canvas, backwards=plotted.backwards)
    passed = arrays[SIGNIFICANT].values if SIGNIFICANT in arrays else None
    return plot_connectivity(
        **canvas.as_network(arrays["value"], passed),
        limits=scale.get_clim(),
        cmap=scale.cmap.name,
        label=caption(plotted, label, scale, "marked: {}; the rest is faded"),
        title=plotted.having(arrays, name).heading(title),
        **options,
    )


def _brain(plotted: Plotted, **options: Any) -> Figure:
    if plotted.place == "channel":
        raise InputError('These values are at the sensors. Choose the plot "scalp".')
    if not plotted.has_dipoles:
        return plot_maps(plotted, **options)
    plotted = selected(plotted, options.pop("where", None))
    for name in options:
        check_choice(
            "A keyword for dipoles", name, ("views", "title", "dpi", *_EVERYWHERE[:3], "renderer")
        )
    options["title"] = plotted.heading(options.get("title"))
    return plot_dipoles(plotted.dipoles(), **options)


_PLOTS: dict[str, Callable[..., Any]] = {
    "waveforms": plot_waveforms,
    "butterfly": plot_butterfly,
    "scalp": plot_scalp,
    "brain": _brain,
    "strip": plot_strip,
    "film": film_of_maps,
    "matrix": _matrix,
}
_WITH_BRAINS = ("brain", "strip", "film")
_EVERYWHERE = ("where", "ax", "path", "colorbar", "renderer", "new_axes")


def usual_plot(plotted: Plotted) -> str:
    if plotted.place in IN_THE_BRAIN:
        return "brain"
    if plotted.place == "pair":
        return "matrix"
    if plotted.place == "channel" and plotted.values.sizes["channel"] > 3:
        return "scalp"
    return "waveforms" if series_of(plotted.values) else "brain"


def draw_result(plotted: Plotted, plot: str | None, **options: Any) -> Figure | Film:
    check_choice("plot", plot := plot or usual_plot(plotted), _PLOTS)
    for name in options:
        if name not in _EVERYWHERE:
            check_choice(f'A keyword of the plot "{plot}"', name, KEYWORDS[plot])
    check_choice("renderer", options.get("renderer", "auto"), RENDERERS)
    if plot not in _WITH_BRAINS:
        options.pop("renderer", None)
    if plot not in (*_WITH_BRAINS, "scalp") and "colorbar" in options:
        raise InputError(f'The plot "{plot}" takes no colorbar. Leave it out.')
    return _PLOTS[plot](plotted, **options)


def plot_result(
    results: Results | str | PathLike[str],
    name: str,
    plot: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    **options: Any,
) -> Figure | None:
    """Draw a study's measure or test, with its units, intervals and significance.

    Parameters
    ----------
    results : Results or path
    name : str
        Of a measure or a test.
    plot : {"waveforms", "butterfly", "scalp", "brain", "strip", "film", "matrix"}, optional
        By default, the map that suits its places.
    where : dict, optional
        Such as ``{"condition": "N400", "time": [0.4, 0.6]}``.
    **options
        The keywords of that plot's function, such as ``ax``, ``path``, ``views`` or ``limits``.

    Returns
    -------
    matplotlib.figure.Figure or None
        A film is only written, to ``path``.
    """
    results = results if isinstance(results, Results) else read_results(results)
    plotted = stored_result(results, name)
    if plot != "film":
        return draw_result(plotted, plot, where=where, **options)
    if (path := options.pop("path", None)) is None or "ax" in options:
        raise InputError("A film needs a path that ends in .mp4 or .gif, and takes no ax.")
    draw_result(plotted, plot, where=where, **options).save(path)
    return None
