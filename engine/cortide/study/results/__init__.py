"""The stored format: datasets, tables, maps and the manifest."""
