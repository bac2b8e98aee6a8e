"""Connectivity between sensors or parcels."""
