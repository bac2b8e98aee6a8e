"""A study's tests across subjects."""
