"""Remove a subject's ocular and cardiac components."""

from collections.abc import Sequence

import mne
import numpy as np

from cortide.components.artefacts import find_artefacts
from cortide.components.ica import fit_ica, read_ica
from cortide.recordings.clean import apply_matrix
from cortide.recordings.runs import Run
from cortide.recordings.trials import Trial, Windows, cut_windows, reject_windows
from cortide.study.settings import Study
from cortide.study.subjects import Subject
from cortide_runtime.errors import InputError, listing, note


def artefact_channels(info: mne.Info) -> dict[str, str]:
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return {
        name: kind for name, kind in kinds if kind in ("eog", "ecg") and name not in info["bads"]
    }


def all_windows(runs: Sequence[Run]) -> Windows:
    """Every stretch of up to 2 s, whatever the trials."""
    first = runs[0]
    trials = [
        Trial(segment, run.ch_names, 0, (0, segment.shape[1] / run.sfreq), usable=run.usable[i])
        for run in runs
        for i, segment in enumerate(run.data)
    ]
    window = min(2, *(trial.span[1] for trial in trials))
    return cut_windows(trials, first.info, first.data_names, first.sfreq, window=window, overlap=0)


def remove_artefacts(runs: Sequence[Run], study: Study, subject: Subject) -> dict:
    """Cleans the runs in place, and returns what the report shows of it."""
    settings = study.ica
    assert settings is not None
    windows = reject_windows(all_windows(runs), {})[0]
    if settings.file is not None:
        components = read_ica(subject.file(settings.file), windows)
    else:
        components = fit_ica(
            windows, n_components=settings.n_components, band=settings.band, seed=study.seed
        )
    if subject.name in settings.remove:
        removed = dict.fromkeys(settings.remove[subject.name], "listed in the study file")
        if max(removed, default=0) >= len(components.kernel):
            raise InputError(
                f"ica.remove: the components are numbered from 0 to {len(components.kernel) - 1}."
            )
    else:
        channels = {
            k: v for k, v in artefact_channels(runs[0].info).items() if k in runs[0].ch_names
        }
        removed = find_artefacts(components, windows, channels, settings.iclabel)
    gone = components.at(np.array(list(removed), int))
    for run in runs if removed else ():
        rows, matrix = (
            [run.ch_names.index(name) for name in gone.ch_names],
            np.eye(len(run.ch_names)),
        )
        matrix[np.ix_(rows, rows)] -= gone.patterns @ gone.weights[:, 0]
        apply_matrix(run, matrix)
    note(
        f"ICA removed {len(removed)} of {len(components.kernel)} components: "
        f"{listing(f'{k} ({v})' for k, v in removed.items())}."
    )
    return {
        "removed": list(removed),
        "channels": components.ch_names,
        "maps": components.patterns.T.tolist(),
    }
