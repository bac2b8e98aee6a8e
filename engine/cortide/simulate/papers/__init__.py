"""Simulated data sets, with known truths, for the study files that follow published methods."""

from collections.abc import Callable

from cortide.simulate.papers import gulbinaite, lingelbach, nuttall, tabarelli, tsoneva

PAPERS: dict[str, Callable[..., None]] = {
    "tabarelli": tabarelli.write,
    "tsoneva": tsoneva.write,
    "lingelbach": lingelbach.write,
    "gulbinaite": gulbinaite.write,
    "nuttall": nuttall.write,
}
