"""For studies of noise, whose channels are independent, so that each is a repeat.

`make calibrate` does the same for every measure and design, in harder noise.
"""

import numpy as np
from scipy import stats

import cortide as ct
from factories import scalp_names, write_study

START = 'recordings.path = "{subject}-epo.fif"\n'
HEAD = 'head = { model = "sphere", spacing = "ico3", atlas = "desikan" }\n'
CHANNELS = scalp_names(100)
TURNS = 2 * np.pi * np.arange(128) / 64


def run(folder, text):
    return ct.run(write_study(folder, START + text), progress=False)


def assert_valid(p, count):
    """So many p-values are there, and few fire. It fails by chance once in a thousand times."""
    p = np.ravel(p)
    assert np.isfinite(p).sum() == len(p) == count > 0
    assert (p <= 0.05).sum() <= stats.binom.ppf(0.999, count, 0.05)


def said(results, name):
    return " ".join(results.manifest["corrections"][name])
