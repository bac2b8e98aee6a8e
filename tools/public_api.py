"""The public names, for the check of their docstrings, their examples and the API reference."""

import pkgutil
from functools import reduce

import cortide as ct

# Users get these from the public functions, and never import them. Only these methods are public.
RETURNED_CLASSES = {
    "cortide.study.results.reading.Results": ["table"],
    "cortide.viz.viewer.Viewer": ["show", "save"],
    "cortide.comparison.result.Comparison": [],
    "cortide.study.library.opening.OpenStudy": ["subject"],
    "cortide.study.library.person.Person": [
        "raw",
        "epochs",
        "ica",
        "forward",
        "noise_covariance",
        "data_covariance",
        "inverse",
        "spatial_filter",
        "source_estimate",
        "parcel_time_courses",
        "region_time_courses",
    ],
    "cortide.study.library.cleaning.CleanedRecording": [],
    "cortide_atlases.parcellation.Atlas": ["reduce", "locate", "peaks"],
    "cortide.inverse.operator.Inverse": ["apply", "to_template", "parcels", "time_courses"],
    "cortide.spectral.filters.SpatialFilter": ["time_courses"],
    "cortide.components.decomposition.Components": ["as_evoked"],
    "cortide.components.eigenvectors.Eigenvector": [],
    "cortide.stats.permutation.PermutationResult": [],
    "cortide.stats.permutation.ClusterResult": [],
    "cortide.stats.ranks.RankResult": [],
    "cortide.stats.mixed.MixedResult": [],
    "cortide.stats.resonance.ResonanceResult": [],
}


def exported_names():
    """The full name of each function and class that ``import cortide`` offers."""
    return [
        f"{module.__name__}.{name}"
        for module in (ct, ct.stats, ct.simulate)
        for name in module.__all__
        if callable(getattr(module, name))
    ]


def public_objects():
    """Every public function, class and method, by its full name."""
    objects = {name: reduce(getattr, name.split(".")[1:], ct) for name in exported_names()}
    for name, methods in RETURNED_CLASSES.items():
        objects[name] = pkgutil.resolve_name(name)
        objects |= {f"{name}.{method}": getattr(objects[name], method) for method in methods}
    return objects
