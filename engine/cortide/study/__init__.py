"""Study files, tasks, the store and the outputs."""
