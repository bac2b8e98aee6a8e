"""The comparison of connectivity pipelines."""
