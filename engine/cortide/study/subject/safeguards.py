"""Which safeguards a test needs, for its effect to come out with the true sign and size."""

from cortide.inverse.solvers import SOLVERS
from cortide.study.settings.inverses import names_adaptive_method
from cortide.study.settings.sides import HEMISPHERE_KEYS, Sides, recorded_name
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Contrast, Model


def is_filtered_amplitude(name: str, study: Study) -> bool:
    measure = study.computed[name]
    return measure.follows_amplitude and measure.leaks


def through_fixed_filter(name: str, study: Study) -> bool:
    """Whether a test between subjects takes this measure through another filter than its own."""
    if not is_filtered_amplitude(name, study) or names_adaptive_method(study.inverse_of(name)):
        return False
    fixed, needs = study.fixed_inverse_of(name), study.computed[name].needs
    by_parcel = needs.filter == "parcels" and needs.sums_components
    return by_parcel or any(
        each.preprocess.interpolate or each.inverse_of(name).model_dump() != fixed.model_dump()
        for each in (study, *map(study.for_subject, study.overrides))
    )


def has_default_beamformer(name: str, study: Study) -> bool:
    """Whether Cortide chose it, and so may choose another filter where it cancels a source."""
    settings = study.inverse_of(name)
    chosen = "method" not in settings.model_fields_set
    return study.computed[name].leaks and chosen and SOLVERS[settings.method].is_beamformer


def can_subtract_noise(sides: Sides, study: Study) -> bool:
    """What is left may be negative, which logs and ratios cannot take. A test against chance or a
    number has one side, and keeps the measure's unit."""
    test = sides.test
    if not all(study.measures[name].without_noise() for name in sides.measures):
        return False
    if isinstance(test, Model):
        outcomes = {formula.partition("~")[0].strip() for formula in test.formulas}
        return outcomes == {"value"}
    if not isinstance(test, Contrast):
        return True
    one_sided = (sides.against_chance or isinstance(test.b, float)) and not sides.between
    return not (one_sided or test.index or test.statistic == "log_f")


def needs_mirror(sides: Sides, study: Study) -> bool:
    """Whether the asymmetry of a head that all subjects share would pass for laterality."""
    at_sources = all(study.computed[recorded_name(name, study)].leaks for name in sides.measures)
    by_side = sides.differing & set(HEMISPHERE_KEYS) and not sides.measure.balances_hemispheres
    return bool(by_side) and at_sources and study.head.is_shared
