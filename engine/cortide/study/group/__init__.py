"""Join the subjects' values into stored results, and test them."""
