"""Compare inverse solvers on simulated sources."""
