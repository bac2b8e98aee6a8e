"""Whether effects come back at their size, and nuisances stay out. See benchmarks/recover.py."""
