"""Whole studies: how time and memory grow."""

import tempfile

from harness import peak_memory
from studies import STUDY, seconds_for, study_of


def growth(root):
    for n_subjects, minutes in ((20, 1), (200, 1), (4, 5), (4, 50)):
        memory, seconds = peak_memory(
            seconds_for, study_of(root, "eeg64", 200.0, minutes, n_subjects, STUDY)
        )
        print(
            f"{n_subjects} subjects of {minutes} min: {seconds:.1f} s, "
            f"{memory:.2f} GB with the group step"
        )


def main():
    with tempfile.TemporaryDirectory() as root:
        growth(root)
