"""The public names of cortide_forward, since a lazy stub can import only from its own package."""

from cortide_forward.forward import make_forward

__all__ = ["make_forward"]
