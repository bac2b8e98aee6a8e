"""The stage "quality": what the report shows of a subject's clean data."""

from typing import Any

import numpy as np
from scipy.signal import welch

from cortide.jobs.stages import Stage
from cortide.jobs.store import Entry
from cortide.recordings.channels import data_channels, sensor_layout, types_of
from cortide.recordings.runs import Run
from cortide.study.results.places import SPECTRUM_SECONDS
from cortide.study.subject.ica import Ica
from cortide.study.subject.trials import Prepared

_HIGHEST = 100


def describe_quality(stage: Stage[Prepared], ica: Ica | None) -> Entry:
    prepared = stage()
    info, kinds = prepared.info, set(types_of(prepared.info, prepared.ch_names))
    offered = [*data_channels(info, kinds), *info["bads"]]
    quality = {
        "channels": len(prepared.ch_names),
        "dropped_channels": [name for name in offered if name not in prepared.ch_names],
        "ica": ica and _maps(ica),
        "trials": len(prepared.trials),
        "layout": sensor_layout(info, prepared.ch_names),
        "spectra": _spectra(prepared.runs[0]),
    }
    return Entry({"quality": quality})


def _maps(ica: Ica) -> dict[str, Any]:
    return {
        "removed": ica.chosen().facts["removed"],
        "channels": ica.fitted().facts["ch_names"],
        "maps": ica.fitted().arrays["patterns"].T.tolist(),
    }


def _spectra(run: Run) -> dict[str, list[list[float]]]:
    """The median channel of each type, over the start of the run."""
    length = round(SPECTRUM_SECONDS * run.sfreq)
    start = run.data[: max(length // run.data.shape[2], 1), :, :length]
    frequencies, power = welch(start, run.sfreq, nperseg=min(start.shape[2], round(2 * run.sfreq)))
    kept, types = (frequencies > 0) & (frequencies <= _HIGHEST), types_of(run.info, run.ch_names)
    power = power.mean(axis=0)[:, kept]
    return {
        kind: [frequencies[kept].tolist(), np.median(power[types == kind], axis=0).tolist()]
        for kind in ("eeg", "mag", "grad")
        if kind in types
    }
