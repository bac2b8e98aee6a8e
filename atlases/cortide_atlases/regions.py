"""The large region by which a parcel is ordered and labelled in a figure."""

import pandas as pd
from scipy.spatial import KDTree

from cortide_atlases.atlas import load_atlas
from cortide_atlases.parcellation import Atlas
from cortide_atlases.template import white_points


def regions_of(atlas: Atlas) -> pd.Series:
    """Each parcel's network, if the atlas has those; else the lobe that holds most of it."""
    if "network" in atlas.parcels:
        return atlas.parcels["network"]
    lobes = load_atlas("desikan-killiany")
    points, labelled = white_points(), lobes.labels >= 0
    nearest = lobes.labels[labelled][KDTree(points[labelled]).query(points)[1]]
    counts = pd.crosstab(atlas.labels, lobes.parcels["lobe"].to_numpy()[nearest])
    return counts.idxmax(axis=1).reindex(atlas.parcels.index).fillna("other")
