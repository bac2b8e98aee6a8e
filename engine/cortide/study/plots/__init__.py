"""The plots that users compose, from a result or from MNE's objects."""
