"""What a subject's results depend on, and the key that this gives them in the store."""

import time
from pathlib import Path

from cortide.recordings.bids import sidecars
from cortide.recordings.files import files_of
from cortide.recordings.patterns import fill, matches
from cortide.study.head_model import head_files
from cortide.study.settings import Study
from cortide.study.store import Store, file_digest, key_of
from cortide.study.subjects import Subject
from cortide_atlases.atlas import atlas_files

_SETTLED_NS = 2 * 10**9  # a file changed more lately may change again within its clock's tick


def input_files(study: Study, subject: Subject) -> list[Path]:
    paths, settings = list(atlas_files(study.head.atlas)), study.preprocess
    paths += head_files(study.head, subject) if study.needs_sources else []
    paths += (
        files_of(subject.noise_file(study.inverse.noise))
        if study.inverse.noise and study.needs_sources
        else []
    )
    patterns = [settings.montage, settings.sss_calibration, settings.sss_cross_talk]
    patterns += [each.file for each in (study.ica, *study.components.values()) if each]
    patterns += [p for measure in study.computed.values() for p in measure.file_patterns()]
    for source in subject.sources:
        paths += files_of(source.path)
        paths += sidecars(source.path, Path(source.settings.bids)) if source.settings.bids else []
        for pattern in filter(None, [*patterns, source.settings.events]):
            for path, _ in matches(fill(pattern, **source.fields)):
                paths += files_of(path)
    return list(dict.fromkeys(paths))


def stamp(path: Path) -> list[int]:
    """It changes whenever the file does: no program can set the change time back."""
    status = path.stat()
    return [status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns]


def input_digests(
    study: Study, subject: Subject, store: Store, *, at_most: float = float("inf")
) -> dict[str, str] | None:
    """Each input's SHA-256, remembered while its stamp holds. None if that would take reading
    more than so many bytes."""
    stamps = {str(path): stamp(path) for path in input_files(study, subject)}
    if (known := store.get("digests", key_of(stamps))) is not None:
        return known[0]
    if sum(own[0] for own in stamps.values()) > at_most:
        return None
    settled = all(time.time_ns() - own[3] > _SETTLED_NS for own in stamps.values())
    digests = {path: file_digest(Path(path)) for path in stamps}
    if settled:
        store.put("digests", key_of(stamps), digests, {})
    return digests


def subject_key(study: Study, subject: Subject, inputs: dict[str, str]) -> str:
    settings = study.resolved(
        "seed", "preprocess", "epochs", "head", "inverse", "ica", "components"
    )
    settings["measures"] = {name: measure.model_dump() for name, measure in study.computed.items()}
    sources = [(s.path, s.fields, s.settings.model_dump()) for s in subject.sources]
    return key_of(settings, sources, inputs)


def group_key(study: Study, keys: list[str | None]) -> str:
    tables = [Path(path) for path in (study.participants, study.report.truth) if path]
    settings = {name: value for name, value in study.resolved().items() if name != "cluster"}
    return key_of(settings, keys, [file_digest(path) for path in tables if path.is_file()])
