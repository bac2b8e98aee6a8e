"""The figures, the page and the methods text, from stored results and settings alone."""
