"""The least design: a sign test. With its line in ``DESIGNS``, a contrast can name it as test."""

from functools import partial

import numpy as np
from scipy import stats

from cortide.stats.corrections import adjust
from cortide.study.designs.common import contrasts
from cortide.study.designs.common.inference import Inference, Kind


def fit(design, estimates):
    sample = contrasts.contrast_sample(design, estimates)
    count, above = len(sample.subjects), (sample.tested > 0).sum(axis=0)
    p = np.minimum(2 * stats.binom.cdf(np.minimum(above, count - above), count, 0.5), 1)
    columns = {"effect": np.median(sample.tested, axis=0), "S": 2 * above - count, "p": p}
    dataset = sample.labelled(columns | {"p_corrected": adjust(p, design.test.correction)})
    return Inference(
        dataset.assign_attrs(contrasts.contrast_attrs(design, sample), statistic="S"),
        contrasts.contrast_wording(design, sample, estimates.quantity(design), "a sign test"),
        observations=sample.rows_at,
    )


SIGN = Kind("contrasts", partial(contrasts.contrast_design, by_rank=True), fit)
