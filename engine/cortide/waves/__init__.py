"""Travelling waves, on the scalp and on the cortex."""
