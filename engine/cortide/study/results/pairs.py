"""How a stored measure's pairs are read."""

from typing import Any

from cortide.connectivity.methods import METHODS, Method


def backwards_of(method: Method, *, at_sensors: bool) -> int:
    """On the scale of group means, where a parcel's imaginary coherence is a magnitude."""
    if method.follows_polarity and not at_sensors:
        return 1
    return {"symmetric": 1, "antisymmetric": -1, "none": 0}[method.symmetry]


def stored_backwards(manifest: dict[str, Any], measure: str | None) -> int:
    """A pair's value from its other end, as a multiple, or 0 if it has none."""
    settings = manifest["settings"]["measures"]
    stored = settings.get(measure, {})
    stored = settings.get(stored.get("measure"), stored)
    if (method := METHODS.get(stored.get("method"))) is None:
        return 1
    of_channels = any(region["channels"] for region in stored.get("regions", {}).values())
    at_sensors = stored["level"] == "sensor" or of_channels
    return backwards_of(method, at_sensors=at_sensors)
