"""Simulated data with a known truth."""

from cortide.simulate.waves import fm_stimulus, lagged_pair, scalp_wave

__all__ = ["fm_stimulus", "lagged_pair", "scalp_wave"]
