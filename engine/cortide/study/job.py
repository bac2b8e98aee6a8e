"""One of the jobs that `cortide submit` left in the queue."""

from pathlib import Path

from cortide.study.results.reading import Results, read_results
from cortide.study.run import run_study, run_subjects
from cortide.study.subject.task import Outcome
from cortide.study.submission import (
    GROUP,
    MATCHING,
    SUBJECTS,
    mark_finished,
    pulsing,
    read_submission,
)


def run_job(trace: Path) -> Results | list[Outcome]:
    """A subject whose own job died is not tried again, or it would end the later jobs too."""
    submission, (step, number) = read_submission(trace.parent), trace.name.split("-")
    done: Results | list[Outcome] = []
    with pulsing(trace):
        if step == GROUP:
            given_up = submission.unfinished(SUBJECTS, MATCHING)
            done = read_results(run_study(submission.study, 1, "local", True, given_up))
        else:
            name = submission.steps[step][int(number) - 1]
            given_up = submission.unfinished(SUBJECTS) if step == MATCHING else {}
            ended = submission.steps[step] if step == MATCHING else []  # with an outcome or not
            if name not in given_up:
                done = run_subjects(submission.study, [name], [], ended)
    mark_finished(trace)
    return done
