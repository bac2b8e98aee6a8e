"""The study file as checked data. Nothing here opens a recording."""
