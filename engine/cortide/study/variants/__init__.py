"""A study's tests under other settings."""
