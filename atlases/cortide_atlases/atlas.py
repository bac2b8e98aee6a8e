"""Load and build atlases: built-in ones, and those of label files, images and MNE's labels."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cortide_atlases.groupings import grouping_columns
from cortide_atlases.label_files import bare_name, hemisphere_files, is_parcel, read_labels
from cortide_atlases.label_volumes import IMAGES, LabelVolume, names_file, read_label_volume
from cortide_atlases.mne_objects import hemisphere_labels, is_label, label_vertices, type_name
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import HEMISPHERES, N_VERTICES, icosphere, surface, white_points
from cortide_runtime.errors import InputError, suggestion

_TABLES = Path(__file__).parent / "data"
_ALIASES = {"desikan": "desikan-killiany", "aparc": "desikan-killiany", "schaefer": "schaefer-400"}
_NESTED_SIZES = (N_VERTICES, 40_962, 163_842)  # fsaverage5, fsaverage6, fsaverage
_LEAST_KAPPA = 0.4  # the least agreement of neighbours' labels beyond chance, as Cohen's kappa
_LEAST_DESIKAN = 0.9  # the share of Desikan-Killiany's parcels that makes a segmentation that atlas
_OF_LABELS = "labels"  # the name of an atlas that was made from MNE's


def builtin_atlases() -> list[str]:
    names = [path.stem for path in _TABLES.glob("*.npz")]
    return sorted(names, key=lambda name: (name.startswith("schaefer"), len(name), name))


def atlas_files(name: str | PathLike[str]) -> tuple[Path, ...]:
    """The two label files of a user's atlas, or its image and names; none for a built-in one."""
    path = Path(name)
    if path.name.endswith(IMAGES):
        return path, names_file(path)
    return hemisphere_files(path) if path.name.endswith((".annot", ".gii", ".gii.gz")) else ()


def load_atlas(name: Any = "glasser") -> Atlas:
    """Load a built-in atlas, or one of your own.

    Parameters
    ----------
    name : str, path-like, mne.Label, list of mne.Label, or Atlas
        One of these:

        - A built-in atlas: "glasser", "desikan-killiany", "brodmann", or "schaefer-100" to
          "schaefer-1000" in steps of 100, with "-17" added for 17 networks in place of 7.
        - Either hemisphere's ``.annot`` or ``.label.gii`` file on fsaverage, with the other's
          beside it.
        - A NIfTI image of labels in MNI space. It needs a table beside it, of the same name and
          ending in ``.tsv``, ``.csv`` or ``.txt``: with the columns ``index`` and ``name``, or with
          lines that begin with both.
        - MNE's labels on fsaverage, which must not overlap.
        - An atlas, which is returned as it is.

    Returns
    -------
    Atlas
        The table of ``parcels`` and each template vertex's row in it, with methods to reduce maps
        to parcels and to name positions and peaks.

    Examples
    --------
    >>> atlas = ct.load_atlas("glasser")
    >>> len(atlas.parcels)
    360
    >>> atlas.parcels.query("parcel == 'V1'")["district"].tolist()
    ['Primary visual', 'Primary visual']
    """
    if isinstance(name, Atlas):
        return name
    if is_label(name):
        return _atlas_of_labels(hemisphere_labels(name))
    if not isinstance(name, str | PathLike):
        raise InputError(f"An atlas is a name, a file or MNE's labels, not {type_name(name)}.")
    if name == _OF_LABELS:
        raise InputError("The map's parcels are your own labels. Give them as atlas=.")
    if Path(name).name.endswith(IMAGES):
        return volume_atlas(str(name), *read_label_volume(Path(name)))
    if files := atlas_files(name):
        sides = [read_labels(path) for path in files]
        for path, (labels, _) in zip(files, sides, strict=True):
            if len(labels) not in _NESTED_SIZES:
                raise InputError(
                    f"{path} labels a mesh of {len(labels)} vertices, which is not fsaverage "
                    "(10242, 40962 or 163842 a side). Resample it to fsaverage first."
                )
        sides = [(labels[:N_VERTICES], names) for labels, names in sides]
        for path, (labels, _) in zip(files, sides, strict=True):
            _check_coherent(path, labels, "Resample it to fsaverage first.")
        return build_atlas(str(files[0]), sides)
    key = str(name).lower().replace("_", "-")
    key = _ALIASES.get(key, key)
    if key not in builtin_atlases():
        raise InputError(
            f'There is no atlas "{name}". {suggestion(name, builtin_atlases())} '
            "Or give the path of an .annot, .label.gii or .nii file."
        )
    with np.load(_TABLES / f"{key}.npz") as table:
        sides = [(table[f"{h}_labels"], table[f"{h}_names"].tolist()) for h in HEMISPHERES]
    return build_atlas(key, sides)


def _atlas_of_labels(labels: list[Any]) -> Atlas:
    numbers = np.full(2 * N_VERTICES, -1)
    names = [label.name or f"label {number + 1}" for number, label in enumerate(labels)]
    for number, label in enumerate(labels):
        if not is_parcel(bare_name(names[number])):
            continue
        vertices = label_vertices(label)
        if (other := numbers[vertices].max()) >= 0:
            raise InputError(
                f"The labels {names[other]} and {names[number]} overlap, as parcels cannot. For "
                "regions that may, make a filter with inverse.parcels(labels, data)."
            )
        numbers[vertices] = number
    return build_atlas(_OF_LABELS, [(side, names) for side in numbers.reshape(2, -1)])


def _check_coherent(path: Path, labels: np.ndarray, remedy: str) -> None:
    """Refuse labels whose neighbours seldom share a parcel: the vertices are in another order."""
    triangles = icosphere(N_VERTICES)[1]
    shared = np.mean(labels[triangles] == labels[np.roll(triangles, 1, axis=1)])
    by_chance = np.sum((np.unique(labels, return_counts=True)[1] / len(labels)) ** 2)
    if shared - by_chance < _LEAST_KAPPA * (1 - by_chance):
        raise InputError(
            f"The parcels of {path} are scattered over the cortex, so it is for another mesh with "
            f"as many vertices. {remedy}"
        )


def volume_atlas(name: str, parcels: Sequence[tuple[str, str]], volume: LabelVolume) -> Atlas:
    """Make an atlas of voxels.

    For figures and for cortical sources, the template's vertices take the labels about them. For a
    person's Desikan-Killiany parcels, they keep the template's own.
    """
    rows, cortex = {parcel: row for row, parcel in enumerate(parcels)}, load_atlas("desikan")
    listed = zip(cortex.parcels.hemisphere, cortex.parcels.parcel, strict=True)
    same = np.array([rows.get(parcel, -1) for parcel in listed])
    if (same >= 0).mean() > _LEAST_DESIKAN:
        labels = np.append(same, -1)[cortex.labels]
    else:
        pial = np.vstack([surface("pial", hemisphere)[0] for hemisphere in HEMISPHERES])
        midthickness = 500 * (white_points() + pial)  # their mean, in mm
        labels = np.where(cortex.labels >= 0, volume.at(midthickness), -1)
    table = pd.DataFrame(list(parcels), columns=["hemisphere", "parcel"])
    return Atlas(name, with_centroids(table, labels, volume), labels, volume)


def renumbered(atlas: Atlas, parcels: pd.DataFrame, rows: np.ndarray) -> Atlas:
    """The atlas with another table, in which its parcels have these rows."""
    labels = np.append(rows, -1)[atlas.labels]
    volume = atlas.volume and atlas.volume.renumbered(rows)
    return Atlas(atlas.name, with_centroids(parcels, labels, volume), labels, volume)


def with_parcels(atlas: Atlas, parcels: Sequence[tuple[str, str]]) -> Atlas:
    """The atlas with a table of these parcels, which must include its own."""
    table = pd.DataFrame(list(parcels), columns=["hemisphere", "parcel"])
    table = table.assign(**grouping_columns(atlas.name, table.parcel.tolist()))
    current = zip(atlas.parcels.hemisphere, atlas.parcels.parcel, strict=True)
    return renumbered(atlas, table, np.array([parcels.index(parcel) for parcel in current]))


def atlas_from_subject(name: str, files: Sequence[Path], spheres: Sequence[np.ndarray]) -> Atlas:
    """A subject's own labels, carried to the template over its registered spheres.

    Parcels that the subject lacks keep their rows, so that all subjects have the same table.
    """
    sides = []
    for path, sphere in zip(files, spheres, strict=True):
        labels, names = read_labels(path)
        if len(labels) != len(sphere):
            raise InputError(
                f"{path} has {len(labels)} vertices, and the cortex {len(sphere)}. Give labels "
                "that were made for this reconstruction."
            )
        sides.append((labels[KDTree(sphere).query(icosphere(N_VERTICES)[0])[1]], names))
        _check_coherent(path, sides[-1][0], "It is of another reconstruction: label this one.")
    return build_atlas({"aparc": "desikan-killiany"}.get(name, name), sides, keep_empty=True)


def build_atlas(
    name: str, sides: Sequence[tuple[np.ndarray, list[str]]], *, keep_empty: bool = False
) -> Atlas:
    """Make an atlas from each hemisphere's labels on the template, and the names that they
    index."""
    rows: dict[tuple[str, str], int] = {}
    per_side = []
    for hemisphere, (labels, names) in zip(HEMISPHERES, sides, strict=True):
        row_of = np.full(len(names) + 1, -1)  # the spare entry serves the label -1
        for index, parcel in enumerate(map(bare_name, names)):
            if is_parcel(parcel) and (keep_empty or (labels == index).any()):
                row_of[index] = rows.setdefault((hemisphere, parcel), len(rows))
        per_side.append(row_of[labels])
    if not rows:
        raise InputError(f"{name} labels no vertex. Give a label file with a table of names.")
    labels = np.concatenate(per_side)
    parcels = pd.DataFrame(list(rows), columns=["hemisphere", "parcel"])
    parcels = parcels.assign(**grouping_columns(name, parcels.parcel.tolist()))
    return Atlas(name, with_centroids(parcels, labels), labels)


def with_centroids(
    parcels: pd.DataFrame, labels: np.ndarray, volume: LabelVolume | None = None
) -> pd.DataFrame:
    inside = labels >= 0
    parcels = parcels.assign(n_vertices=np.bincount(labels[inside], minlength=len(parcels)))
    if volume is not None:
        return parcels.join(pd.DataFrame(volume.centroids(len(parcels)), columns=["x", "y", "z"]))
    points = pd.DataFrame(1000 * white_points()[inside], columns=["x", "y", "z"])
    return parcels.join(points.groupby(labels[inside]).mean())
