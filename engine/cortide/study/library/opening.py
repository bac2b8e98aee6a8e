"""Open a study, to take out what it makes of each subject."""

from collections.abc import Mapping
from functools import cache, partial
from os import PathLike
from typing import Any

from cortide.jobs.store import store_for
from cortide.study.library.access import Access
from cortide.study.library.person import Person
from cortide.study.preflight import check_against_recordings, preflight
from cortide.study.settings.reading import read_study
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject, find_subjects
from cortide_runtime.errors import check_choice, listing
from cortide_runtime.messages import collecting


class OpenStudy:
    """``subjects`` has the names that ``subject`` takes."""

    def __init__(self, study: Study, subjects: list[Subject]) -> None:
        self._study, self._subjects = study, {subject.name: subject for subject in subjects}
        self._with_sources = cache(partial(with_sources, study, subjects))
        self.subjects = list(self._subjects)

    def subject(self, name: str) -> Person:
        """One subject's recording, epochs, head, inverse and sources."""
        check_choice("The subject", name, self.subjects)
        store = store_for(self._study.cache, self._study.output)
        return Person(Access(self._study, self._with_sources, self._subjects[name], store))

    def __repr__(self) -> str:
        measures = listing(self._study.measures)
        return f"<Study of the subjects {listing(self.subjects)}; measures: {measures}>"


def with_sources(study: Study, subjects: list[Subject]) -> Study:
    """The same with a head and an atlas, even if none of its measures needs them."""
    study = study.wanting_sources()
    preflight(study, subjects)
    return study


def open_study(study: str | PathLike[str] | Mapping[str, Any]) -> OpenStudy:
    """Open a study, whether or not it has been run.

    Parameters
    ----------
    study : path or dict
        A study file, or its tables as a dict, whose paths count from the working folder. It needs
        no measure.

    Returns
    -------
    OpenStudy
    """
    settings = read_study(study, needs_measures=False)
    subjects = find_subjects(settings)
    with collecting():  # each subject says what there is to say of its own files
        check_against_recordings(settings, subjects)
    return OpenStudy(settings, subjects)
