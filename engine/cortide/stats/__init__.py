"""Group statistics on arrays of subjects x places."""

from cortide.stats.adjacency import make_adjacency
from cortide.stats.anova import rm_anova
from cortide.stats.mixed import compare_models, mixed_model
from cortide.stats.permutation import cluster_test, permutation_test
from cortide.stats.ranks import friedman, wilcoxon
from cortide.stats.resonance import resonance_test

__all__ = [
    "cluster_test",
    "compare_models",
    "friedman",
    "make_adjacency",
    "mixed_model",
    "permutation_test",
    "resonance_test",
    "rm_anova",
    "wilcoxon",
]
