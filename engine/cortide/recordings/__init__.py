"""Read, clean and cut recordings."""
