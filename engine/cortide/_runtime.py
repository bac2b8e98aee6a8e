"""The public names of cortide_runtime, since a lazy stub can import only from its own package."""

from cortide_runtime.errors import CortideWarning, InputError

__all__ = ["CortideWarning", "InputError"]
