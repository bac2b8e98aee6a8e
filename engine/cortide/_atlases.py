"""The public names of cortide_atlases, since a lazy stub can import only from its own package."""

from cortide_atlases.atlas import load_atlas

__all__ = ["load_atlas"]
