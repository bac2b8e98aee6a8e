"""Inverse solvers."""
