"""Join the parcels that an inverse cannot tell apart."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import KDTree
from scipy.spatial.distance import squareform

from cortide.inverse.leakage import UNRESOLVED, parcel_overlap
from cortide_atlases.merging import JOINT
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import HEMISPHERES


def joined_parcels(atlas: Atlas, power: np.ndarray) -> list[tuple[str, str]]:
    """The hemisphere and name of each joined parcel, whose largest member is named first.

    ``power`` is from ``leaked_power``. Hemispheres with the same parcels are joined alike, so that
    they can still be compared.
    """
    sides = [atlas.parcels[atlas.parcels.hemisphere == side] for side in HEMISPHERES]
    if sorted(sides[0].parcel) == sorted(sides[1].parcel):
        mirror_sets = [[side.sort_values("parcel") for side in sides]]
    else:
        mirror_sets = [[side] for side in sides if len(side)]
    joined, overlap = [], parcel_overlap(power)
    for tables in mirror_sets:
        within = np.mean([overlap[np.ix_(table.index, table.index)] for table in tables], axis=0)
        sizes = np.sum([table.n_vertices for table in tables], axis=0)
        groups, centres = _groups(within), tables[0][["x", "y", "z"]].fillna(0).to_numpy()
        has_sources = np.all([overlap.diagonal()[table.index] > 0 for table in tables], axis=0)
        if has_sources.any():  # a parcel that a coarse grid leaves empty joins its nearest
            groups = groups[has_sources][KDTree(centres[has_sources]).query(centres)[1]]
        members = tables[0].assign(group=groups, n_vertices=sizes)
        members = members.sort_values("n_vertices", ascending=False, kind="stable")
        for name in members.groupby("group").parcel.agg(JOINT.join):
            joined += [(table.hemisphere.iloc[0], name) for table in tables]
    return joined


def _groups(overlap: np.ndarray) -> np.ndarray:
    """Each parcel's group by average linkage: two are joined while their mean overlap is high."""
    if len(overlap) == 1:
        return np.ones(1, int)
    tree = linkage(squareform(1 - overlap.clip(0, 1), checks=False), "average")
    return fcluster(tree, 1 - UNRESOLVED, "distance")
