"""Head geometry and lead fields. Users reach these through ``cortide``."""
