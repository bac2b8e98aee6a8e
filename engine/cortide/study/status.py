"""cortide status: how far each subject is, and what the next run would compute."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import stored_stages
from cortide.jobs.store import store_for
from cortide.outputs.folder import is_current
from cortide.study.publish import group_key, group_tables
from cortide.study.settings.reading import read_study
from cortide.study.subject.finding import find_subjects
from cortide.study.subject.plan import last_stages
from cortide.study.subject.task import Outcome, stored_outcome, subject_address
from cortide_runtime.errors import InputError, listing


@dataclass
class Status:
    states: dict[str, str] = field(default_factory=dict)  # done, waiting or failed, by subject
    reasons: dict[str, str] = field(default_factory=dict)  # why each failed
    stages: dict[str, list[str]] = field(default_factory=dict)  # each with its subjects
    group_step: bool = True


def study_status(path: Path) -> Status:
    study, status, outcomes = read_study(path), Status(), []
    store = store_for(study.cache, study.output)
    for subject in find_subjects(study):
        own, inputs, name = study.for_subject(subject.name), Inputs(store), subject.name
        stages = ["read"]
        try:
            outcome = stored_outcome(store, subject_address(own, subject, inputs))
            if outcome and not outcome.failures:
                stages = []
                outcomes.append(outcome)
            else:
                missing = stored_stages(last_stages(own, subject, inputs), missing=True)
                stages += [stage.name for stage in missing]
        except (InputError, OSError) as error:
            outcome = Outcome(name, failures={str(s.path): str(error) for s in subject.sources})
        status.states[name] = "failed" if outcome and stages else "waiting" if stages else "done"
        if outcome and outcome.failures:
            failures = outcome.failures.items()
            status.reasons[name] = " ".join(f"{Path(file).name}: {why}" for file, why in failures)
        for stage in dict.fromkeys(stages):
            status.stages.setdefault(stage, []).append(name)
    key = group_key(study, outcomes, group_tables(study, Inputs(store)))
    status.group_step = bool(status.stages) or not is_current(Path(study.output), key)
    return status


def describe_status(status: Status) -> Iterator[str]:
    for state in ("done", "waiting", "failed"):
        names = [name for name, own in status.states.items() if own == state]
        yield f"{state}: {len(names)}" + f" ({', '.join(names)})" * bool(names)
    for name, reason in status.reasons.items():
        yield f"  {name}: {reason}"
    yield "The next run would do:" if status.group_step else "The results are up to date."
    for stage, names in status.stages.items():
        everyone = len(names) == len(status.states) > 1
        yield f"  {stage}: {f'all {len(names)} subjects' if everyone else listing(names)}"
    if status.group_step:
        yield "  group step: the tables, tests and figures that change, and the report"
