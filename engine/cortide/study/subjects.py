"""Find each subject's files."""

from dataclasses import dataclass
from pathlib import Path

from cortide.recordings.patterns import fill, matches, natural_order
from cortide.study.settings import Recordings, Study
from cortide_atlases.errors import InputError, check_choice, listing

ONLY_SUBJECT = "01"


@dataclass(frozen=True)
class Source:
    """One recording, with the values that its path gave the placeholders."""

    path: Path
    fields: dict[str, str]
    settings: Recordings

    @property
    def condition(self) -> str | None:
        return self.fields.get("condition")

    @property
    def event_file(self) -> Path | None:
        return Path(fill(self.settings.events, **self.fields)) if self.settings.events else None


@dataclass(frozen=True)
class Subject:
    name: str
    sources: list[Source]

    def file(self, pattern: str) -> Path:
        return Path(fill(pattern, **self.sources[0].fields))


def find_subjects(study: Study) -> list[Subject]:
    found: dict[str, list[Source]] = {}
    for number, entry in enumerate(study.recordings, 1):
        paths = matches(entry.path)
        if not paths:
            raise InputError(f"recordings[{number}].path: {_no_match(entry.path)}")
        for path, fields in paths:
            fields = {"subject": entry.subject or ONLY_SUBJECT} | fields
            fields |= {"condition": entry.condition} if entry.condition is not None else {}
            source, own = Source(path, fields, entry), found.setdefault(fields["subject"], [])
            if any((other.path, other.settings.crop) == (path, entry.crop) for other in own):
                raise InputError(
                    f"{path} is listed twice under recordings. Narrow one of the paths."
                )
            own.append(source)
    for key, names in (("subjects", study.subjects or ()), ("exclude", study.exclude)):
        for name in names:
            check_choice(key, name, found)
    chosen = [name for name in study.subjects or found if name not in study.exclude]
    if not chosen:
        raise InputError("exclude leaves no subject. Shorten it.")
    return [Subject(name, found[name]) for name in sorted(set(chosen), key=natural_order)]


def _no_match(pattern: str) -> str:
    folder = next(parent for parent in Path(pattern).parents if parent.is_dir())
    held = listing(sorted(path.name for path in folder.iterdir()), 8)
    return f"No file matches {pattern}. Paths count from the study file; {folder} holds: {held}."
