"""Where the sources of a forward model are, and how they relate to the template."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from cortide_atlases.atlas import load_atlas
from cortide_atlases.mne_objects import (
    hemisphere_labels,
    is_template,
    label_vertices,
    surface_coords,
    volume_coords,
)
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois, roi_of_vertices
from cortide_atlases.template import HEMISPHERES, ICO_VERTICES, N_VERTICES, icosphere
from cortide_forward.anatomy import FreeSurferSubject
from cortide_forward.forward import extras_of
from cortide_forward.mesh import transform, unit
from cortide_forward.volumes import mni_grid
from cortide_runtime.errors import InputError

# How far from a source its value is still taken when morphing, in spacings between sources.
_SURFACE_REACH = 1.5
_GRID_REACH = 0.95


@dataclass(frozen=True, eq=False)
class Sources:
    kind: str  # "surface" or "volume"
    subject: str
    vertices: list[np.ndarray]  # per hemisphere, or one array for a volume
    on_template: bool  # whether they are fsaverage5's own vertices
    anatomy: str  # the FreeSurfer subject's folder, if known
    positions: np.ndarray  # head frame, metres
    normals: np.ndarray  # head frame
    mni: np.ndarray  # metres; NaN if unknown
    numbers: np.ndarray  # a volume's points: in the MNI grid, or else in its source space
    nearest: np.ndarray  # on fsaverage's full mesh, each source's nearest vertex of fsaverage5

    @property
    def dim(self) -> str:
        return "vertex" if self.kind == "surface" else "point"

    @property
    def coords(self) -> dict[str, np.ndarray]:
        if self.kind == "surface":
            return surface_coords(self.vertices)
        return volume_coords(self.numbers, self.mni)

    @property
    def attrs(self) -> dict[str, str]:
        is_individual = self.kind == "surface" and not self.on_template
        return {"cortex": self.subject or "a subject"} if is_individual else {}


def sources_of(forward: mne.Forward) -> Sources:
    spaces, extras = forward["src"], extras_of(forward)
    if spaces.kind == "mixed" or len(spaces) != (2 if spaces.kind == "surface" else 1):
        raise InputError("The sources must be both cortical hemispheres or one volume, not a mix.")
    subject, vertices = spaces[0].get("subject_his_id") or "", [s["vertno"] for s in spaces]
    is_fsaverage = subject in ("fsaverage", "fsaverage5", "fsaverage6") and not extras.get(
        "anatomy"
    )
    to_mni = extras.get("head_to_mni")
    if to_mni is None:
        to_mni = np.linalg.inv(forward["mri_head_t"]["trans"]) * (1 if is_fsaverage else np.nan)
    mni, grid = transform(np.asarray(to_mni), forward["source_rr"]), extras.get("grid")
    on_cortex = is_fsaverage and spaces.kind == "surface"
    is_finer = on_cortex and max(map(int, map(np.max, vertices))) >= N_VERTICES
    return Sources(
        kind="surface" if spaces.kind == "surface" else "volume",
        subject=subject,
        vertices=vertices,
        on_template=on_cortex and not is_finer,
        anatomy=extras.get("anatomy", ""),
        positions=np.asarray(forward["source_rr"], float),
        normals=np.vstack([_normals(space) for space in spaces]),
        mni=mni,
        numbers=KDTree(mni_grid(*grid)).query(mni)[1] if grid else np.concatenate(vertices),
        nearest=np.concatenate(list(map(_nested_vertices, spaces)))
        if is_finer
        else np.empty(0, int),
    )


def _nested_vertices(space: dict) -> np.ndarray:
    """Each source's nearest vertex of fsaverage5 along the surface. Those are fsaverage's first."""
    first, second = space["tris"][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).T
    lengths = np.linalg.norm(space["rr"][first] - space["rr"][second], axis=1) + 1e-9
    graph = sparse.csr_matrix((lengths, (first, second)), (space["np"],) * 2)
    options = {"indices": np.arange(N_VERTICES), "min_only": True, "return_predecessors": True}
    return dijkstra(graph, directed=False, **options)[2][space["vertno"]]


def _normals(space: dict) -> np.ndarray:
    """The sources' normals. As in MNE, they are averaged over their patches, if those are known."""
    if space.get("patch_inds") is None:
        return np.asarray(space["nn"][space["vertno"]], float)
    return unit(
        np.array([space["nn"][space["pinfo"][i]].sum(axis=0) for i in space["patch_inds"]], float)
    )


def _directions(sources: Sources, subjects_dir: str | Path | None) -> list[np.ndarray]:
    """Each hemisphere's sources on the template's sphere."""
    if sources.on_template:
        return [icosphere(N_VERTICES)[0][vertices] for vertices in sources.vertices]
    if subjects_dir is None and len(sources.nearest):
        return np.split(icosphere(N_VERTICES)[0][sources.nearest], [len(sources.vertices[0])])
    if subjects_dir is None and not sources.anatomy:
        raise InputError(
            f"The sources are on the cortex of {sources.subject or 'a subject'}. Give "
            "subjects_dir, here or to make_forward, so that its registration to the template can "
            "be read."
        )
    subject = FreeSurferSubject(
        Path(subjects_dir, sources.subject) if subjects_dir else Path(sources.anatomy)
    )
    spheres = [subject.registered(hemisphere) for hemisphere in HEMISPHERES]
    if any(
        vertices.max() >= len(sphere)
        for vertices, sphere in zip(sources.vertices, spheres, strict=True)
    ):
        raise InputError(
            f"The sources are not on the cortex in {subject.folder}. Check the subject."
        )
    return [sphere[vertices] for sphere, vertices in zip(spheres, sources.vertices, strict=True)]


def source_labels(
    sources: Sources, atlas: Atlas, subjects_dir: str | Path | None = None
) -> np.ndarray:
    """Each source's row in the atlas's table, or -1."""
    if sources.kind == "volume":
        return atlas.labels_at(1000 * _known_mni(sources))
    return atlas.labels[template_vertices(sources, subjects_dir)]


def roi_members(sources: Sources, rois: Rois) -> list[np.ndarray]:
    """For each region, whether each source is in it."""
    if sources.kind == "volume":
        return [roi.holds(1000 * _known_mni(sources)) for roi in rois.values()]
    vertices = template_vertices(sources)
    return [roi.vertices[vertices] for roi in rois.values()]


def label_members(sources: Sources, label: Any, subjects_dir: str | Path | None) -> np.ndarray:
    """Whether each source is in MNE's label, which is on their own cortex or on fsaverage."""
    halves = hemisphere_labels(label)
    if (
        sources.kind == "surface"
        and label.subject == sources.subject
        and not is_template(label.subject)
    ):
        labelled = {half.hemi: half.vertices for half in halves}
        sides = zip(HEMISPHERES, sources.vertices, strict=True)
        return np.concatenate(
            [np.isin(vertices, labelled.get(side, [])) for side, vertices in sides]
        )
    inside = np.zeros(2 * N_VERTICES, bool)
    for half in halves:
        inside[label_vertices(half)] = True
    if sources.kind == "volume":
        return roi_of_vertices(load_atlas(), inside).holds(1000 * _known_mni(sources))
    return inside[template_vertices(sources, subjects_dir)]


def template_vertices(sources: Sources, subjects_dir: str | Path | None = None) -> np.ndarray:
    """For each cortical source, the nearest of the template's 20,484 on the registered sphere."""
    left, right = sources.vertices
    if not sources.on_template:
        tree = KDTree(icosphere(N_VERTICES)[0])
        left, right = (tree.query(side)[1] for side in _directions(sources, subjects_dir))
    return np.r_[left, right + N_VERTICES]


def _known_mni(sources: Sources) -> np.ndarray:
    if np.isnan(sources.mni).any():
        raise InputError(
            "The sources' MNI positions are unknown. Make the forward model with subject and "
            "subjects_dir, whose talairach.xfm gives them."
        )
    return sources.mni


def _nearest(points: np.ndarray, targets: np.ndarray, reach: float) -> np.ndarray:
    """For each target the nearest point; past the reach (in spacings), the index len(points)."""
    tree = KDTree(points)
    distinct = np.unique(points, axis=0)
    gaps = KDTree(distinct).query(distinct, 2)[0][:, 1]
    spacing = np.median(gaps) if len(distinct) > 1 else np.inf
    return tree.query(targets, distance_upper_bound=reach * spacing)[1]


def _resampled(values: xr.DataArray, dim: str, index: np.ndarray, coords: dict) -> xr.DataArray:
    """The values at ``index`` along ``dim``, with new labels. One past the last gives NaN."""
    values = values.transpose(..., dim)
    padded = np.concatenate([values.values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)
    kept = {name: coord for name, coord in values.coords.items() if dim not in coord.dims}
    attrs = {key: value for key, value in values.attrs.items() if key != "cortex"}
    placed = {name: (dim, labels) for name, labels in coords.items()}
    return xr.DataArray(padded[..., index], kept | placed, values.dims, values.name, attrs)


@lru_cache(maxsize=2)  # every map of a subject is morphed alike
def template_sources(
    sources: Sources, spacing: str, subjects_dir: str | Path | None = None
) -> np.ndarray:
    """For each template vertex, the nearest source on the registered sphere.

    Where none is near, it is the number of sources.
    """
    targets, index, start = icosphere(ICO_VERTICES[spacing])[0], [], 0
    for side, vertices in zip(_directions(sources, subjects_dir), sources.vertices, strict=True):
        nearest = np.full(len(targets), -1)
        if sources.on_template:  # most are their own nearest
            nearest[vertices[vertices < len(targets)]] = np.flatnonzero(vertices < len(targets))
        if (others := nearest < 0).any():
            nearest[others] = _nearest(side, targets[others], _SURFACE_REACH)
        index.append(np.where(nearest < len(side), start + nearest, len(sources.positions)))
        start += len(side)
    return np.concatenate(index)


def morph_to_template(
    values: xr.DataArray, sources: Sources, spacing: str, subjects_dir: str | Path | None = None
) -> xr.DataArray:
    coords = surface_coords([np.arange(ICO_VERTICES[spacing])] * 2)
    return _resampled(values, "vertex", template_sources(sources, spacing, subjects_dir), coords)


def morph_to_grid(values: xr.DataArray, sources: Sources, grid: np.ndarray) -> xr.DataArray:
    """Each point of the MNI grid takes the value of the source in whose cell it lies."""
    index = _nearest(_known_mni(sources), grid, _GRID_REACH)
    return _resampled(values, "point", index, volume_coords(np.arange(len(grid)), grid))
