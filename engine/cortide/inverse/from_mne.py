"""MNE's estimates, averages and inverses as Cortide's maps and filters."""

from dataclasses import replace
from os import PathLike
from typing import Any

import mne
import numpy as np
import xarray as xr
from mne.io.constants import FIFF

from cortide.inverse.lead_fields import LeadField, Placement, lead_field_of
from cortide.inverse.operator import Inverse
from cortide.inverse.sources import Sources, morph_to_grid, morph_to_template, sources_of
from cortide.recordings.channels import data_channels, sensor_layout
from cortide.spectral.mne_weights import is_mne_filter, weights_of
from cortide_atlases.mne_objects import (
    first_of,
    is_estimate,
    is_label,
    map_of_estimate,
    map_of_labels,
    over_time,
    source_labelling,
    stacked,
    type_name,
)
from cortide_forward.anatomy import find_subject
from cortide_forward.forward import EXTRAS, extras_of
from cortide_forward.volumes import mni_grid
from cortide_runtime.errors import InputError, listing

_GRID = 5  # mm


def is_of_mne(given: Any) -> bool:
    """Whether it is a source estimate or an average, or a list of those."""
    return is_estimate(first := first_of(given)) or isinstance(first, mne.Evoked)


def as_map(
    values: Any, *, src: Any = None, subjects_dir: str | PathLike[str] | None = None
) -> xr.DataArray:
    """Label one of MNE's objects, or stack a list of them.

    Parameters
    ----------
    values : SourceEstimate, Evoked, Label, DataArray, or a list of one kind
        An estimate may be of a surface or a volume. A vector gives its length.
    src : Forward, InverseOperator or SourceSpaces, optional
        Where the sources are. A volume estimate from MNE does not know that itself.
    subjects_dir : path, optional
        FreeSurfer's folder, to bring a person's own cortex or volume to the template.

    Returns
    -------
    xarray.DataArray
        Times x places; for a list, subjects x times x places. A single time is no dimension.
    """
    if is_label(values):
        return map_of_labels(values)
    if isinstance(values, list | tuple) and values:
        return stacked([as_map(each, src=src, subjects_dir=subjects_dir) for each in values])
    if isinstance(values, mne.Evoked):
        names = data_channels(values.info)
        labelled = over_time(values.get_data(names), values.times, "channel", {"channel": names})
        every = [x for x in values.ch_names if x in names or x in values.info["bads"]]
        return labelled.assign_attrs(sensors=sensor_layout(values.info, every))
    labelled = map_of_estimate(values) if is_estimate(values) else values
    if not isinstance(labelled, xr.DataArray):
        raise InputError(
            "Give MNE's source estimate, Evoked or Label, a labelled map, or a list of one of "
            f"those, not {type_name(values)}."
        )
    is_placed = not ({"point", "vertex"} & set(labelled.dims)) or (
        "vertex" in labelled.dims and "cortex" not in labelled.attrs
    )
    if is_placed or (src is None and (subjects_dir is None or "point" in labelled.dims)):
        return labelled
    return _on_the_template(labelled, src, subjects_dir)


def _on_the_template(values: xr.DataArray, src: Any, subjects_dir: Any) -> xr.DataArray:
    if "vertex" in values.dims:
        vertices = [values["vertex"].values[values["hemisphere"] == side] for side in ("lh", "rh")]
        sources = _bare_sources(vertices, values.attrs["cortex"], on_surface=True)
        if src is not None:
            whole = _sources_in(src, subjects_dir)
            rows = _rows_of(vertices, whole)
            nearest = whole.nearest[rows] if len(whole.nearest) else whole.nearest
            sources = replace(
                sources, subject=whole.subject, anatomy=whole.anatomy, nearest=nearest
            )
        if sources.subject == "a subject":
            raise InputError("The estimate does not say whose it is. Set its subject, or give src.")
        return morph_to_template(values, sources, "ico5", subjects_dir)
    whole = _sources_in(src, subjects_dir)
    if len(whole.mni) != values.sizes["point"]:
        whole = replace(whole, mni=whole.mni[_rows_of([values["point"].values], whole)])
    elif not any(np.array_equal(values["point"], x) for x in (whole.vertices[0], whole.numbers)):
        raise InputError("The map has other sources than src. Give the one that it was made with.")
    if not _is_along_the_axes(whole.mni):
        return morph_to_grid(values, whole, mni_grid(_GRID, False))
    positions = (1000 * whole.mni.T).round(3) + 0.0
    return values.assign_coords({k: ("point", x) for k, x in zip("xyz", positions, strict=True)})


def _is_along_the_axes(mni: np.ndarray) -> bool:
    """A person's own grid lies askew in MNI space, so its points do not share planes."""
    steps = [np.diff(np.unique(own.round(5))) for own in mni.T]
    return bool(np.isfinite(mni).all() and np.concatenate(steps).min(initial=1) > 1e-3)


def _rows_of(vertices: list[np.ndarray], sources: Sources) -> np.ndarray:
    pairs = list(zip(sources.vertices, vertices, strict=False))
    if len(vertices) != len(sources.vertices) or not all(np.isin(x, own).all() for own, x in pairs):
        raise InputError("There are sources that src or forward lacks. Give the one that was used.")
    return np.flatnonzero(np.concatenate([np.isin(own, wanted) for own, wanted in pairs]))


def _sources_in(src: Any, subjects_dir: Any) -> Sources:
    if isinstance(src, Inverse):
        return src.sources
    if isinstance(src, mne.SourceSpaces):
        if src[0]["coord_frame"] != FIFF.FIFFV_COORD_MRI and src.kind != "surface":
            raise InputError("These sources are in the head's frame. Give the whole forward model.")
        src = {"src": src, "mri_head_t": mne.Transform("mri", "head"), "info": {}}
    elif not isinstance(src, mne.Forward | mne.minimum_norm.InverseOperator):
        raise InputError(
            f"src is a forward model, an inverse operator or source spaces, not {type_name(src)}."
        )
    positions = np.vstack([space["rr"][space["vertno"]] for space in src["src"]])
    extras, subject = dict(extras_of(src)), src["src"][0].get("subject_his_id")
    if subjects_dir is not None and src["src"].kind != "surface" and "head_to_mni" not in extras:
        anatomy = find_subject(subjects_dir, subject)
        if (to_mni := anatomy.mri_to_mni()) is not None:
            extras["head_to_mni"] = to_mni @ np.linalg.inv(src["mri_head_t"]["trans"])
    return sources_of(dict(src) | {"source_rr": positions, EXTRAS: extras})


def _bare_sources(vertices: list[np.ndarray], subject: str | None, *, on_surface: bool) -> Sources:
    """Of which only the numbers are known."""
    attrs = source_labelling(vertices, subject, on_surface=on_surface)[2]
    numbers = np.concatenate(vertices)
    unknown = np.full((len(numbers), 3), np.nan)
    return Sources(
        kind="surface" if on_surface else "volume",
        subject=subject or "",
        vertices=vertices,
        on_template=on_surface and not attrs,
        anatomy="",
        positions=unknown,
        normals=np.tile([0.0, 0, 1], (len(numbers), 1)),
        mni=unknown,
        numbers=numbers,
        nearest=np.empty(0, int),
    )


def as_inverse(inverse: Any, *, forward: mne.Forward | None = None) -> Inverse:
    """Cortide's inverse with the weights of MNE's.

    Parameters
    ----------
    inverse : InverseOperator or Beamformer
        An operator is taken as ``prepare_inverse_operator`` left it, or else at MNE's defaults.
    forward : mne.Forward, optional
        That it was made from. Leakage and waves need it, and so do a beamformer's volume and the
        signs of its parcels.

    Returns
    -------
    Inverse
    """
    if isinstance(inverse, Inverse):
        return inverse
    if not is_mne_filter(inverse):
        raise InputError(
            "Give an inverse from make_inverse, or MNE's InverseOperator or Beamformer, not "
            f"{type_name(inverse)}."
        )
    own = weights_of(inverse)
    if forward is not None:
        lead = lead_field_of(forward)
        if len(_rows_of(own.vertices, lead.sources)) < len(lead.sources.positions):
            raise InputError("The forward model has further sources. Give the one that was used.")
        if lacking := [name for name in own.ch_names if name not in lead.ch_names]:
            raise InputError(f"The forward model lacks {listing(lacking)}. Give the one used.")
    elif "src" in inverse:
        lead = _without_gain(own.ch_names, _sources_in(inverse, None))
    else:
        bare = _bare_sources(own.vertices, own.subject, on_surface=own.on_surface)
        lead = _without_gain(own.ch_names, bare)
    sources, identity = lead.sources, np.eye(len(own.ch_names))
    labels = sources.dim, sources.coords, sources.attrs, own.unit
    return Inverse(own.ch_names, identity, own.weights, *labels, own.method, {}, lead)


def _without_gain(names: list[str], sources: Sources) -> LeadField:
    placement = Placement(np.full((len(names), 3), np.nan), np.eye(4), 1)
    return LeadField(names, np.empty((len(names), 0, 3)), sources, "", placement, _refuse)


def _refuse() -> mne.Forward:
    raise InputError("This needs the lead fields too. Give ct.as_inverse(inverse, forward=...).")


def with_lead_field(inverse: Any, forward: mne.Forward | None = None) -> Inverse:
    converted = as_inverse(inverse, forward=forward)
    if not converted.lead.gain.size:
        _refuse()
    return converted
