"""The store, its keys, and where tasks run. Nothing here knows about brains."""
