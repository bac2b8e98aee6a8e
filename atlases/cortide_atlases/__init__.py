"""The template cortex and its parcellations. Users reach these through ``cortide``."""
