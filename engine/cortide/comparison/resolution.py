"""What the resolution matrix of a linear solver shows (Hauk et al. 2022)."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from cortide.inverse.lead_fields import LeadField, normal_gain
from cortide.inverse.leakage import leaked_power, power_shares
from cortide.inverse.operator import Inverse
from cortide.inverse.sources import source_labels
from cortide_atlases.parcellation import Atlas
from cortide_runtime.threads import blocks

MAPS = ("point_spread_error", "point_spread_width", "cross_talk_error", "cross_talk_width")
_BLOCK_SOURCES = 512  # rows of the resolution matrix that are held at once


def resolution(inverse: Inverse, lead: LeadField, atlas: Atlas) -> xr.Dataset:
    """For fixed orientations: peak errors and widths in mm, and the leakage between parcels.

    Leakage is the share of the power seen in a parcel that comes from each parcel, if all sources
    are independent and equally strong.
    """
    weights, fields = inverse.weights[:, 0], normal_gain(lead).T
    points, labels = 1000 * lead.sources.positions, source_labels(lead.sources, atlas)
    point_spread, cross_talk = (fields, weights), (weights, fields)
    maps = np.empty((len(MAPS), len(points)))
    for block in blocks(len(points), _BLOCK_SOURCES):
        distances = cdist(points[block], points)
        for first_map, (rows, columns) in ((0, point_spread), (2, cross_talk)):
            power = (rows[block] @ columns.T) ** 2
            peak_errors = distances[np.arange(len(power)), power.argmax(axis=1)]
            widths = np.sqrt((distances**2 * power).sum(axis=1) / power.sum(axis=1))
            maps[first_map, block], maps[first_map + 1, block] = peak_errors, widths
    leakage = power_shares(leaked_power(inverse, labels, len(atlas.parcels))[:, :-1])
    names = (atlas.parcels.hemisphere + " " + atlas.parcels.parcel).to_numpy(str)
    return xr.Dataset(
        {name: ("vertex", values) for name, values in zip(MAPS, maps, strict=True)}
        | {"leakage": (("seen_in", "from"), leakage)},
        {name: ("vertex", values) for name, values in lead.sources.coords.items()}
        | {"seen_in": names, "from": names},
    )
