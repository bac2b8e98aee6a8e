"""Paths among a study's settings."""

LONGEST_STUDY = 2e7  # bytes; a longer file is something else, and is not read


class Located(str):
    """A path, or a pattern of paths. Keys hold only its end, so that a study can be moved."""
