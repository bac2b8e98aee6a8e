"""Files for people: the output folder, tables, figures and pages. Studies and comparisons
both write them."""
