"""The record of a run: what went in, with which settings, and how each subject fared."""

from collections import defaultdict
from importlib.metadata import version
from typing import Any

from cortide.study.analysis import Outcome
from cortide.study.report import Chapter
from cortide.study.results import FORMAT_VERSION
from cortide.study.settings import Study
from cortide_runtime.errors import listing

_PACKAGES = (
    "cortide",
    "mne",
    "numpy",
    "scipy",
    "numba",
    "nilearn",
    "xarray",
    "dask",
    "pyvista",
    "statsmodels",
)


def make_manifest(
    study: Study, outcomes: list[Outcome], group_warnings: list[str], chapters: list[Chapter]
) -> dict[str, Any]:
    concerned = defaultdict(list)
    for outcome in outcomes:
        for warning in outcome.warnings:
            concerned[warning].append(outcome.subject)
    return {
        "format_version": FORMAT_VERSION,
        "versions": {name: version(name) for name in _PACKAGES},
        "seed": study.seed,
        "settings": study.resolved(),
        "inputs": {path: digest for o in outcomes for path, digest in o.inputs.items()},
        "subjects": {
            o.subject: {"notes": o.notes, "warnings": o.warnings} for o in outcomes if o.key
        },
        "failed": [
            {"subject": outcome.subject, "file": path, "reason": reason}
            for outcome in outcomes
            for path, reason in outcome.failures.items()
        ],
        "warnings": group_warnings + [f"Subject {listing(s)}: {w}" for w, s in concerned.items()],
        "findings": [f"{c.title}: {finding}" for c in chapters for finding in c.findings],
    }
