"""A solver of your own: cortide compare --solver all docs/examples/mixed_norm.py:mixed_norm."""

import mne


def mixed_norm(forward, evoked, noise_cov):
    """MNE's MxNE (Gramfort et al. 2012), at 40% of the penalty that would silence all sources."""
    return mne.inverse_sparse.mixed_norm(
        evoked, forward, noise_cov, alpha=40, loose=1, depth=0.9, pick_ori="vector", tol=1e-3
    )
