"""What a neuroscientist would call a place, whatever the atlas."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from cortide_atlases.atlas import load_atlas
from cortide_atlases.groupings import DESIKAN_LOBES, GLASSER_DISTRICTS
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import white_points

_OF_DISTRICTS = {
    "Primary visual": "visual",
    "Early visual": "visual",
    "Dorsal stream visual": "dorsal visual",
    "Ventral stream visual": "ventral visual",
    "MT+ complex and neighbouring visual": "lateral visual",
    "Somatosensory and motor": "sensorimotor",
    "Paracentral lobular and mid cingulate": "medial sensorimotor",
    "Posterior opercular": "opercular",
    "Early auditory": "auditory",
    "Auditory association": "superior temporal",
    "Insular and frontal opercular": "insular",
    "Temporo-parieto-occipital junction": "temporoparietal",
    "Posterior cingulate": "medial parietal",
    "Anterior cingulate and medial prefrontal": "medial prefrontal",
    "Orbital and polar frontal": "orbital and polar frontal",
}
_OF_PARCELS = {
    parcel: _OF_DISTRICTS.get(group, group.lower())
    for groups in (GLASSER_DISTRICTS, DESIKAN_LOBES)
    for group, parcels in groups.items()
    for parcel in parcels.split()
}
_DESIKAN = " ".join(DESIKAN_LOBES.values()).split()
_QUALIFIERS = "(caudal|rostral|lateral|medial|middle|[a-z]+?erior|pars|isthmus|transverse)"
_SPELLED_OUT = {
    "bankssts": "banks of the superior temporal sulcus",
    "frontalpole": "frontal pole",
    "temporalpole": "temporal pole",
}
_DEEP = 12  # mm from the cortex
_SIDES = {"lh": "left", "rh": "right", "contra": "contralateral", "ipsi": "ipsilateral"}


def district_of(parcels: Iterable[str]) -> str:
    """The district of most of these Glasser or Desikan-Killiany parcels; empty for any others."""
    districts = [_OF_PARCELS.get(parcel, "") for parcel in parcels]
    return Counter(districts).most_common(1)[0][0] if all(districts) else ""


def share_of_atlas(parcels: Collection[str]) -> float:
    """The share of a hemisphere's Glasser or Desikan-Killiany parcels that these are."""
    in_desikan = sum(parcel in _DESIKAN for parcel in parcels)
    in_glasser = sum(parcel in _OF_PARCELS for parcel in parcels) - in_desikan
    return in_desikan / len(_DESIKAN) + in_glasser / (len(_OF_PARCELS) - len(_DESIKAN))


def parcel_in_words(name: str) -> str:
    """A parcel's name for a sentence: "area 4" for "4", "lateral occipital cortex" for
    "lateraloccipital"."""
    if name in _DESIKAN:
        words = _SPELLED_OUT.get(name) or re.sub(_QUALIFIERS, r"\1 ", name)
        return f"{words} cortex" if words.endswith(("al", "ate", "form", "ine")) else words
    return f"area {name}" if name[:1].isdigit() else name


def side_in_words(hemisphere: str) -> str:
    return _SIDES.get(hemisphere, "")


@cache
def _cortex() -> tuple[KDTree, np.ndarray]:
    glasser = load_atlas("glasser")
    labelled = glasser.labels >= 0
    names = glasser.parcels["parcel"].to_numpy()[glasser.labels[labelled]]
    return KDTree(1000 * white_points()[labelled]), names


def area_at(mni: np.ndarray, atlas: Atlas) -> str:
    """A position's area in words, such as "visual cortex", without the side. An atlas of voxels
    names deep structures too."""
    tree, names = _cortex()
    distance, nearest = tree.query(mni)
    if atlas.volume is not None and (row := atlas.labels_at(mni[None])[0]) >= 0:
        name, n_vertices = atlas.parcels.loc[row, ["parcel", "n_vertices"]]
        if n_vertices == 0 and not district_of([name]):
            return name.lower().replace("-", " ").replace("_", " ")
    if distance <= _DEEP:
        return f"{_OF_PARCELS[names[nearest]]} cortex"
    return "cerebellum" if mni[1] < -40 and mni[2] < -20 else "deep brain"
