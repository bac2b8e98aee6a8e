"""Group statistics on arrays of subjects x places."""

from cortide.stats.permutation import permutation_test

__all__ = ["permutation_test"]
