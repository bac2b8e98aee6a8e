"""The measures and designs, as tables of a study file.

A cell is one measure tested by one design. Seeds are hashed from their names, so renaming one
changes its draws.
"""

from cortide.connectivity.methods import METHODS
from cortide.study.measures import MEASURES

_ONE_MOMENT = {"band": [10, 20], "n_frequencies": 2, "step": 0.25}
_SPECTRA = ("evoked", "total")
_BROAD = ("envelope", "psi")  # they need a band: to vary in, or for the phase to slope over
_WAVE = {"level": "sensor", "frequency": 20, "origin": "Oz", "laplacian": False, "n_resamples": 40}
_AVERAGE = {"baseline": [-0.5, 0]}  # or a real amplifier's offset is found
_WAVEFORM = _AVERAGE | {"time_course": True, "tmin": 0.75, "tmax": 1.25}
_WPLI = {"method": "wpli", "band": [9, 11]}
_GRAPHS = ("strength", "clustering", "efficiency", "modularity")
_SLIDING = {
    "band": [8, 12],
    "fft_window": 0.5,
    "step": 0.5,
    "tmin": -0.75,
    "tmax": 1.25,
    "baseline": [-0.75, 0.25],
}
STIMULUS = "stimulus.npy"
LAG = 2 / 64  # s, of the response to the stimulus
# Beside a measure's own keys: the settings "of" the measure that it comes from, "where" it is
# tested, "at" which levels, and by which designs "only". Unlisted kinds have their defaults.
_NOT_SETTINGS = ("of", "where", "at", "only")
VARIANTS = {
    "stimulus_coherence": {"": {"frequency": 10}},
    "power": {"": {"frequency": 10}, "relative": {"band": [9, 11], "relative": [2, 24]}},
    "evoked": {
        "": _AVERAGE,
        "signed": _WAVEFORM | {"signed": True, "where": {"time": 1}, "at": ["parcel"]},
        "difference": _AVERAGE | {"differences": {"less": ["few", "many"]}, "only": ["difference"]},
    },
    "response": {spectrum: {"frequency": 10, "spectrum": spectrum} for spectrum in _SPECTRA}
    | {"summed": {"frequency": 10, "harmonics": [1, 2], "sum_harmonics": True}},
    "aperiodic": {"": {"band": [2, 24]}},
    "peak": {"": {"of": {"kind": "evoked"} | _WAVEFORM, "time": [0.75, 1.25]}},
    "response_function": {
        "": {"stimulus": STIMULUS, "stimulus_rate": 64, "lags": [0, 0.1], "where": {"time": LAG}}
    },
    "graph": {
        metric: {"of": {"kind": "connectivity"} | _WPLI, "metric": metric} for metric in _GRAPHS
    },
    "spectrum": {spectrum: {"band": [10, 11], "spectrum": spectrum} for spectrum in _SPECTRA},
    "time_frequency": {
        "power": _ONE_MOMENT,
        "dB": _ONE_MOMENT | {"tmin": -0.75, "baseline": [-0.75, -0.25]},
        "itc": _ONE_MOMENT | {"output": "itc"},
    },
    "phase_locking": {"": {"frequency": 10, "step": 1.0}},
    "cycle": {"": {"frequency": 10}},
    "connectivity": {
        method: {"method": method, "band": [6, 16] if method.startswith(_BROAD) else [9, 11]}
        for method in METHODS
    }
    | {
        "wpli in networks": _WPLI | {"level": "network", "at": ["parcel"]},
        "wpli over time": _WPLI | _SLIDING | {"where": {"time": 1}},
    },
    "alpha_frequency": {"": {"level": "sensor", "window": 2.0}},
    "dipole": {"": {"times": [1.0]}},
    "phase_velocity": {"": _WAVE},
    "cortical_wave": {"": {"frequency": 20}},
}
# These are made of several conditions at once, so their nulls are those of a paper's study.
BY_PAPER = {"fold": "tabarelli", "resonance": "nuttall"}
WITHOUT_PLACES = ("alpha_frequency", "dipole", "phase_velocity", "cortical_wave")
WHERE = {
    "spectrum": {"frequency": 10},
    "time_frequency": {"frequency": 10, "time": 1},
    "phase_locking": {"time": 1},
}
TRIALS = {  # the two conditions compared within subjects, and the one compared between them
    "null": (["few", "many"], "own"),
    "planted": (["few", "many"], "own"),
    "equal": (["few", "many_cut"], "own_cut"),
}
# Their counts are matched as in the plain designs, so a few unlike measures will do.
_FOR_LINEAR_MODELS = (
    {"kind": "power"},
    {"kind": "evoked"},
    {"kind": "stimulus_coherence"},
    {"method": "wpli"},
)
CONTROL = "unmatched"  # a design that must fire, or the calibration could not see a fault


def variants():
    """Each measure's settings, by the name that it has in the tables."""
    return {
        name if kind == "connectivity" else f"{kind} {name}".strip(): {"kind": kind} | settings
        for kind in MEASURES
        if kind not in BY_PAPER
        for name, settings in VARIANTS.get(kind, {"": {}}).items()
    }


def recorded(variant):
    """The settings of the measure that is computed from the recordings."""
    return variant.get("of", variant)


def family(variant):
    """The kind of measure whose data sets suit it. Coupling over time needs trials."""
    return "time_frequency" if "fft_window" in variant else recorded(variant)["kind"]


def can_be_planted(variant):
    """Whether the planted rhythms and links give this measure an effect of graded size."""
    is_new_form = {"fft_window", "differences", "at"} & set(variant) and "signed" not in variant
    return not (is_new_form or variant["kind"] in ("aperiodic", "graph", "response_function"))


def where_of(variant):
    return variant.get("where", WHERE.get(variant["kind"], {}))


def tables_of(name, variant, change=lambda settings: settings):
    """The study file's tables for a measure and any parent. ``change`` edits the recorded one."""
    settings = {key: value for key, value in variant.items() if key not in _NOT_SETTINGS}
    if "of" not in variant:
        return {name: change(settings)}
    parent = f"before {variant['kind']}"
    return {parent: change(variant["of"]), name: settings | {"measure": parent}}


def measure_of(variant):
    *parents, measure = (
        MEASURES[table["kind"]](**table) for table in tables_of("", variant).values()
    )
    for parent in parents:
        measure.attach(parent)
    return measure


def designs(sides, between):
    """Each design's section and table in a study file, by name.

    ``sides`` are the conditions compared within subjects, and ``between`` is the one compared
    between them. A name with a correction after a comma is scored by its family-wise error.
    """
    paired, factors = {"a": sides[0], "b": sides[1]}, {"factors": {"condition": sides}}
    plain = {
        "paired": ("contrasts", paired),
        "Wilcoxon": ("contrasts", paired | {"test": "wilcoxon"}),
        "ANOVA": ("anovas", factors),
        "Friedman": ("anovas", factors | {"test": "friedman"}),
        "groups": ("contrasts", {"a": between, "groups": "group"}),
        "covariate": ("contrasts", {"a": between, "covariate": "age"}),
        "chance": ("contrasts", {"a": sides[0], "b": "chance"}),
        "model": ("models", _model("condition", sides)),
        "model of age": ("models", _model("age", [between, sides[1]])),
        CONTROL: ("contrasts", paired | {"match": False}),
    }
    corrected = {
        "paired": ["max"],
        "ANOVA": ["fdr"],
        "groups": ["max", "cluster"],
        "covariate": ["max"],
        "chance": ["max"],
    }
    by_name = {}
    for name, (section, table) in plain.items():
        by_name[name] = section, table | {"correction": "none"}
        for correction in corrected.get(name, ()):
            by_name[f"{name}, {correction}"] = section, table | {"correction": correction}
    return by_name | linear_models(sides, between) | special_designs(sides, between)


def special_designs(sides, between):
    """The designs that only one kind of measure has."""
    paired = {"a": sides[0], "b": sides[1]}
    tables = {
        "difference": {"a": "less", "b": "chance"},
        "baseline": {"a": sides[1], "b": "baseline"},
        "score": {"a": sides[0], "b": "chance", "column": "r", "where": None},
        "latency": paired | {"column": "latency"},
        "half-area": paired | {"column": "half_area_latency"},
        "jackknife": paired | {"column": "latency", "test": "jackknife"},
        "jackknife half-area": paired | {"column": "half_area_latency", "test": "jackknife"},
    }
    return {
        name + ending: ("contrasts", table | {"correction": correction})
        for name, table in tables.items()
        for ending, correction in (("", "none"), (", max", "max"))
    }


def linear_models(sides, between):
    """The designs with covariates, blocks or several factors.

    ``with_confounds`` gives each study a new score and dose, lets those drive the values, and
    makes the variances unequal and places missing.
    """
    groups, score = {"a": between, "groups": "group"}, {"adjust": "score"}
    mixed = {"factors": {"condition": sides}, "groups": "group"} | score
    regression = {"formulas": "value ~ group + score", "where": {"condition": between}}
    tables = {
        "adjusted": ("contrasts", groups | score),
        "adjusted, max": ("contrasts", groups | score),
        "adjusted, cluster": ("contrasts", groups | score),
        "outlier, max": ("contrasts", groups | {"adjust": "dose"}),
        "variances, max": ("contrasts", groups | score),
        "variances in equal groups, max": ("contrasts", groups),
        "variances in equal groups, cluster": ("contrasts", groups),
        "missing, max": ("contrasts", groups | score),
        "blocks, max": ("contrasts", groups | {"blocks": "site"}),
        "slope, max": ("contrasts", {"a": between, "covariate": "dose"} | score),
        "three groups, max": ("contrasts", groups | score | {"groups": "three"}),
        "by condition, max": ("contrasts", groups | score | {"b": sides[1]}),
        "by covariate, max": ("contrasts", groups | {"covariate": "score"}),
        "mixed ANOVA": ("anovas", mixed),
        "mixed ANOVA, max": ("anovas", mixed),
        "variances in a mixed ANOVA, fdr": ("anovas", mixed),
        "ANOVA, cluster": ("anovas", {"factors": {"condition": sides}}),
        "regression": ("models", regression),
    }
    return {
        name: (section, table | {"correction": name.partition(", ")[2] or "none"})
        for name, (section, table) in tables.items()
    }


LINEAR_MODELS = list(linear_models(*TRIALS["null"]))
SPECIAL_DESIGNS = list(special_designs(*TRIALS["null"]))
_KEY_OF_DESIGN = {"difference": "differences", "baseline": "fft_window", "score": "lags"}


def _model(predictor, conditions):
    return {"formulas": f"value ~ {predictor} + (1 | subject)", "where": {"condition": conditions}}


def is_valid(variant, design, *, real):
    """Whether the design applies to the measure, and its null hypothesis is true in the data.

    Real recordings hold real coupling, and mixing alone raises some measures above chance.
    """
    is_plain = not {"relative", "signed", *_NOT_SETTINGS} & set(variant)
    if design == CONTROL:
        return is_plain and variant.get("method") == "wpli"
    if design in SPECIAL_DESIGNS:
        key = _KEY_OF_DESIGN.get(design.partition(",")[0])
        return key in variant if key else variant["kind"] == "peak"
    if design in LINEAR_MODELS:
        return is_plain and any(
            settings.items() <= variant.items() for settings in _FOR_LINEAR_MODELS
        )
    is_one_value = variant["kind"] in WITHOUT_PLACES or variant.get("metric") in _GRAPHS[2:]
    if "only" in variant or ("," in design and is_one_value):
        return False
    chance = measure_of(variant).chance
    coupled = chance.surrogate == "shifted" or (
        real and recorded(variant)["kind"] == "connectivity"
    )
    return not design.startswith("chance") or (chance.exists and not coupled)
