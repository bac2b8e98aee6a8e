"""The methods of connectivity, with the properties that the rest of Cortide asks about."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Method:
    label: str  # as a sentence of the results names it
    words: str  # for the methods text
    family: Literal["spectral", "envelope", "granger"] = "spectral"
    # From its other end, a pair has the same value, the negative, or a value of its own.
    symmetry: Literal["symmetric", "antisymmetric", "none"] = "symmetric"
    is_directed: bool = False  # it says which end drives the other
    follows_polarity: bool = False  # it changes sign with either signal's
    is_multivariate: bool = False  # it takes several signals a place
    is_correlation: bool = True  # bounded by 1, and so averaged as Fisher's z
    is_skewed: bool = False  # in noise
    is_raised_by_mixing: bool = False
    is_by_window: bool = False  # its observations are windows, however many tapers they have
    caution: str = ""


_SHORT_RECORDING_CAUTION = (
    "In short recordings of noise, envelope correlations lie a few thousandths below 0. A negative "
    "effect of that size against chance is no finding."
)
METHODS = {
    "coh": Method(label="coherence", words="coherence", is_raised_by_mixing=True),
    "imcoh": Method(
        label="imaginary coherency",
        words="the imaginary part of coherency [@Nolte2004]",
        symmetry="antisymmetric",
        follows_polarity=True,
    ),
    "cicoh": Method(
        label="corrected imaginary coherency",
        words="the corrected imaginary part of coherency [@Ewald2012]",
        symmetry="antisymmetric",
        follows_polarity=True,
    ),
    "cicoh_z": Method(
        label="Fisher's z of corrected imaginary coherency",
        words="the absolute Fisher z of the corrected imaginary coherency [@Ewald2012]",
        is_correlation=False,
    ),
    "plv": Method(
        label="PLV",
        words="the phase-locking value [@Lachaux1999]",
        is_raised_by_mixing=True,
        is_by_window=True,
    ),
    "ciplv": Method(
        label="ciPLV",
        words="the corrected imaginary phase-locking value [@Bruna2018]",
        is_by_window=True,
    ),
    "wpli": Method(
        label="wPLI", words="the weighted phase lag index [@Vinck2011]", is_by_window=True
    ),
    "ppc": Method(
        label="PPC",
        words="pairwise phase consistency [@Vinck2010]",
        is_correlation=False,
        is_skewed=True,
        is_raised_by_mixing=True,
        is_by_window=True,
    ),
    "wpli2_debiased": Method(
        label="debiased squared wPLI",
        words="the debiased squared weighted phase lag index [@Vinck2011]",
        is_correlation=False,
        is_skewed=True,
        is_by_window=True,
    ),
    "psi": Method(
        label="the phase slope index",
        words="the phase slope index [@Nolte2008]",
        symmetry="antisymmetric",
        is_directed=True,
        is_correlation=False,
    ),
    "mim": Method(
        label="MIM",
        words="the multivariate interaction measure [@Ewald2012]",
        is_multivariate=True,
        is_correlation=False,
        is_skewed=True,
    ),
    "envelope": Method(
        label="envelope correlation",
        words="the correlation of pairwise orthogonalised envelopes [@Hipp2012]",
        family="envelope",
        caution=_SHORT_RECORDING_CAUTION,
    ),
    "envelope_symmetric": Method(
        label="envelope correlation",
        words="the correlation of envelopes after symmetric orthogonalisation [@Colclough2015]",
        family="envelope",
        caution=_SHORT_RECORDING_CAUTION,
    ),
    "gc": Method(
        label="Granger causality",
        words="spectral Granger causality [@Barnett2015]",
        family="granger",
        symmetry="none",
        is_directed=True,
        is_multivariate=True,
        is_correlation=False,
        is_skewed=True,
        caution="Mixing and unequal noise alone give gc a direction, so sides that differ in SNR "
        "can differ in it. Its chance level keeps both, and trgc is robust to both.",
    ),
    "trgc": Method(
        label="time-reversed Granger causality",
        words="net time-reversed Granger causality [@Barnett2015; @Winkler2016]",
        family="granger",
        symmetry="antisymmetric",
        is_directed=True,
        is_multivariate=True,
        is_correlation=False,
    ),
}
