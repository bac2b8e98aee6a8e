"""A study's steps for programs: its subjects as MNE's objects, and its safeguards as functions."""
