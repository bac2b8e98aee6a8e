"""Measures of the spectrum, computed at the sensors and then projected."""
