"""The head with its sensors, and the field on them."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from cortide.recordings.channels import types_of
from cortide.viz.colours import colour_scale
from cortide.viz.glass import Scenery
from cortide.viz.maps import single_map
from cortide.viz.picture import Framing, compose
from cortide.viz.render import Part
from cortide.viz.sensors import by_site, chosen_type
from cortide.viz.shapes import balls
from cortide.viz.views import lay_out_scene
from cortide.wording import SENSOR_UNITS, in_usual_unit
from cortide_atlases.template import N_VERTICES, icosphere
from cortide_forward.head_model import HeadModel, make_head_model
from cortide_forward.mesh import Mesh, fit_sphere, nearest_on_mesh, transform, unit
from cortide_forward.sensors import meg_coils
from cortide_runtime.errors import InputError, listing

_ELECTRODE, _COIL, _SKIN = (0.8, 0.1, 0.1), (0.1, 0.3, 0.8), (0.7, 0.7, 0.7)
_LAYERS = (((0.85, 0.55, 0.55), 1.0), ((0.95, 0.92, 0.8), 0.25))  # the colours and opacities
_FEWEST_SITES = 8


def _sensor_places(info: mne.Info, model: HeadModel, scalp: Mesh | None) -> np.ndarray:
    """Of the model's channels. Electrodes lie on the scalp."""
    electrodes = transform(model.head_to_mri, model.electrodes[:, :3])
    if len(electrodes) and scalp is not None:
        electrodes = nearest_on_mesh(scalp, electrodes)[0]
    if len(model.ch_names) == len(electrodes):
        return electrodes
    return np.vstack([transform(model.head_to_mri, meg_coils(info).centres), electrodes])


def _cover(sites: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """1 among the sites, which are directions too, falling to 0 beyond them."""
    tree = KDTree(sites)
    spacing = np.median(tree.query(sites, 2)[0][:, 1])
    return np.interp(tree.query(directions)[0] / spacing, (1.1, 1.5), (1, 0))


def _field_part(sites: np.ndarray, values: np.ndarray, scale: Any, scalp: Mesh | None) -> Part:
    """On the scalp, or without one on a helmet through the sites."""
    centre = fit_sphere(sites)[0]
    both = np.column_stack([values, np.linalg.norm(sites - centre, axis=1)])
    spread = RBFInterpolator(towards := unit(sites - centre), both, degree=1)
    if scalp is not None:
        rays = unit(scalp.points - centre)
        cover, field = _cover(towards, rays)[:, None], scale.to_rgba(spread(rays)[:, 0])[:, :3]
        return Part(scalp, cover * field + (1 - cover) * _SKIN, closed=True)
    rays, triangles = icosphere(N_VERTICES)
    covered = triangles[(_cover(towards, rays)[triangles] == 1).all(axis=1)]
    used, corners = np.unique(covered, return_inverse=True)
    field, radii = spread(rays[used]).T
    helmet = Mesh(centre + radii[:, None] * rays[used], corners.reshape(-1, 3))
    return Part(helmet, scale.to_rgba(field)[:, :3])


def head_scenery(
    info: Any,
    *,
    field: Any = None,
    time: Any = None,
    sensors: str | None = None,
    limits: Any = None,
    cmap: str | None = None,
    label: str | None = None,
    **head: Any,
) -> tuple[Scenery, str]:
    """And the moment that it shows, in words."""
    if isinstance(info, mne.Evoked):
        info, field = info.info, info if field is None else field
    model = make_head_model(info, **head)
    layers = [layer.moved(model.head_to_mri) for layer in model.layers]
    scalp = layers[2] if len(layers) == 3 else model.anatomy.scalp()
    places, types = _sensor_places(info, model, scalp), types_of(info, model.ch_names)
    if field is None:
        parts = [Part.plain(layer, *shade) for layer, shade in zip(layers, _LAYERS, strict=False)]
        parts += [] if scalp is None else [Part.plain(scalp, _SKIN, 0.2)]
        colours = np.where((types == "eeg")[:, None], _ELECTRODE, _COIL)
        return Scenery([balls(places, 0.003, colours), *parts]), ""
    kind, factor = chosen_type(types, sensors), 1.0
    if isinstance(field, mne.Evoked):  # its peak is that of one type of sensor
        field = field.copy().pick(kind)
        factor, usual = in_usual_unit(f"amplitude, {SENSOR_UNITS[kind]}")
        label = usual if label is None else label
    field, _, moment = single_map(field, time, None)
    if getattr(field, "dims", ()) != ("channel",):
        raise InputError("field is an Evoked, or one labelled value for each channel.")
    if unknown := set(field["channel"].values) - set(info["ch_names"]):
        raise InputError(f"The info lacks {listing(sorted(unknown))}. Give the field's own.")
    values = factor * field.reindex(channel=model.ch_names).values
    known = (types == kind) & np.isfinite(values)
    sites, values, how = by_site(places[known], values[known], is_vector=factor != 1)
    if len(sites) < _FEWEST_SITES:
        raise InputError(f"A field needs values at {_FEWEST_SITES} places, and has {len(sites)}.")
    scale = colour_scale(values, limits, cmap)
    parts = [_field_part(sites, values, scale, scalp if kind == "eeg" else None)]
    parts += [] if kind == "eeg" or scalp is None else [Part.plain(scalp, _SKIN)]
    parts.append(balls(sites, 0.0015, np.full(sites.shape, 0.1)))
    return Scenery(parts, scale, f"{(field.name or '') if label is None else label}{how}"), moment


def plot_head(
    info: mne.Info | mne.Evoked,
    *,
    field: Any = None,
    time: Any = None,
    sensors: str | None = None,
    views: Any = None,
    limits: Any = None,
    cmap: str | None = None,
    label: str | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Any = None,
    renderer: str = "auto",
    path: Any = None,
    dpi: int = 200,
    **head: Any,
) -> Figure:
    """Draw the sensors on the head: with the BEM surfaces, or with a field.

    Parameters
    ----------
    info : Info or Evoked
        An average is its own ``field``.
    field : Evoked or DataArray, optional
        A value for each channel. It is drawn on the scalp, or for MEG on a helmet.
    sensors : {"eeg", "mag", "grad"}, optional
        Whose field, if there are several types.
    time, views, limits, cmap, label, title, colorbar, ax, renderer, path, dpi
        As for ``plot_brain``.
    **head
        As for ``make_forward``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    style = {"limits": limits, "cmap": cmap, "label": label}
    scenery, moment = head_scenery(info, field=field, time=time, sensors=sensors, **style, **head)
    title = ", ".join(filter(None, [title, moment])) or None
    framing = Framing(ax, scenery.label, title, colorbar, renderer, path, dpi)
    return compose(*lay_out_scene(scenery.parts, views), scenery.scale, framing)
