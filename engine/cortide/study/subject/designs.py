"""A study's tests, for its subjects."""

from cortide.study.designs import design_of
from cortide.study.designs.common.design import Design
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject, condition_names, conditions_by_file


def designs_for(study: Study, subjects: list[Subject]) -> list[Design]:
    conditions, recordings = condition_names(study, subjects), conditions_by_file(subjects)
    return [design_of(name, study, conditions, recordings) for name in study.tests]
