"""Atlases whose parcels are joined. The name "V1+V2" says all that there is to know of one."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from cortide_atlases.atlas import load_atlas, renumbered
from cortide_atlases.parcellation import Atlas, sides_of_parcels
from cortide_atlases.plain_names import district_of, share_of_atlas

JOINT = "+"
_SPELLED = 2  # members in a figure's label
_LARGEST_LOCAL = 1 / 3  # of a hemisphere's parcels; one district's name would misplace more


def members_of(name: str) -> list[str]:
    return name.split(JOINT)


def brief(text: str) -> str:
    """For a figure or a sentence: a name such as V1+V2+V3+V4 becomes "visual near V1". Where the
    anatomy of the parcels is not known, or they are spread widely, it becomes "A+B (+2)"."""

    def shortened(name: re.Match[str]) -> str:
        members = members_of(name[0])
        is_local = share_of_atlas(members) <= _LARGEST_LOCAL
        if is_local and (district := district_of(members)):
            return f"{district} near {members[0]}"
        rest = len(members) - _SPELLED
        return f"{JOINT.join(members[:_SPELLED])} (+{rest})" if rest > 1 else name[0]

    return re.sub(r"[\w-]+(\+[\w-]+)+", shortened, str(text))


def parcels_containing(name: Any, parcels: Iterable[Any]) -> list[Any]:
    """The parcels that have this name, or have it among their members; else the name itself."""
    matching = [
        parcel for parcel in dict.fromkeys(parcels) if name in (parcel, *members_of(str(parcel)))
    ]
    return matching or [name]


def merged(atlas: Atlas, places: Iterable[tuple[str, str]]) -> Atlas:
    """The atlas with these joined parcels, each given as hemisphere and name. Each has its first
    member's district or lobe."""
    table = atlas.parcels
    rows = {place: i for i, place in enumerate(zip(table.hemisphere, table.parcel, strict=True))}
    leaders, names = np.arange(len(table)), table.parcel.tolist()
    for side, name in dict.fromkeys(places):
        members = [rows.get((side, member), -1) for member in members_of(name)]
        if (side, name) not in rows and min(members) >= 0:
            leaders[members], names[members[0]] = members[0], name
    kept, numbers = np.unique(leaders, return_inverse=True)
    if len(kept) == len(table):
        return atlas
    parcels = table.assign(parcel=names).iloc[kept].drop(columns=["n_vertices", "x", "y", "z"])
    return renumbered(atlas, parcels.reset_index(drop=True), numbers)


def atlas_for(values: Any, atlas: Any = None) -> Atlas:
    """The given atlas, or else the one that the values name, joined as their parcels are."""
    named = getattr(values, "attrs", {}).get("atlas", "glasser")
    atlas = load_atlas(named if atlas is None else atlas)
    coords, places = getattr(values, "coords", {}), []
    if "hemisphere" in coords and "parcel" in coords:
        names = np.ravel(coords["parcel"]).tolist()
        places = list(zip(sides_of_parcels(values), names, strict=False))
    elif "seed" in coords and "target" in coords:
        ends = np.union1d(coords["seed"], coords["target"]).tolist()
        places = [str(end).partition(" ")[::2] for end in ends]
    return merged(atlas, places)
