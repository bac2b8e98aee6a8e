"""Analyse the subjects: once for all that each can do alone, and again if a test must match their
counts or avoid a beamformer that cancels their sources, which is known only then."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import TypeVar

from cortide.jobs.executor import Call, Executor
from cortide.jobs.inputs import Inputs
from cortide.jobs.progress import Progress
from cortide.jobs.store import Store
from cortide.study.group.joining import EntryLost
from cortide.study.group.matching import Ground, distinct, first_ground, settle_tests
from cortide.study.results.usage import record_loss
from cortide.study.settings.sides import sides_of
from cortide.study.settings.study import Study
from cortide.study.subject.demands import Demand, can_match
from cortide.study.subject.finding import Subject, condition_names
from cortide.study.subject.safeguards import has_default_beamformer
from cortide.study.subject.task import (
    Outcome,
    Request,
    analyse_subject,
    finished_outcome,
    is_sound,
    stored_outcome,
    subject_address,
)
from cortide_runtime.errors import InputError, Lost
from cortide_runtime.watching import Seen, watching

Done = TypeVar("Done")
Outcomes = dict[str, Outcome]


def _demands_of(grounds: Iterable[Ground]) -> tuple[Demand, ...]:
    return distinct(demand for ground in grounds for demand in ground.demands)


def first_requests(study: Study, subjects: list[Subject], conditions: list[str]) -> list[Request]:
    every = (sides_of(test, study, conditions) for test in study.tests.values())
    grounds = (first_ground(sides, study, conditions) for sides in every)
    demands = _demands_of(grounds)
    return [Request(study.for_subject(subject.name), subject, demands) for subject in subjects]


def second_requests(
    first: list[Request], outcomes: Outcomes, grounds: dict[str, Ground]
) -> list[Request]:
    """With the recordings that the first pass could read, whose counts settled the blocks."""
    demands = distinct([*first[0].demands, *_demands_of(grounds.values())])
    return [
        replace(request, demands=demands, failures=outcome.failures)
        for request in first
        if demands != request.demands and (outcome := outcomes[request.subject.name]).values
    ]


@dataclass(frozen=True)
class Analyst:
    store: Store
    execute: Executor
    progress: Progress
    seen: Seen = field(default_factory=Seen)  # what was seen of the input files
    verify: bool = False  # whether to read all that a finished subject has stored
    given_up: Mapping[str, str] = field(default_factory=dict)  # whose own jobs died, and why

    def analyse(self, requests: list[Request], title: str) -> Outcomes:
        with watching() as seen:
            known = [finished_outcome(request, self.store) for request in requests]
        self.seen.update(seen)
        done = {o.subject: o for o in known if o and (not self.verify or is_sound(o, self.store))}
        for request in requests:
            if (name := request.subject.name) in self.given_up and name not in done:
                done[name] = _lost(request, Lost(self.given_up[name]))
        waiting = [request for request in requests if request.subject.name not in done]
        calls: list[Call] = [(analyse_subject, (request, self.store)) for request in waiting]
        names = [f"subject {request.subject.name}" for request in waiting]
        results = self.execute(calls, self.progress(title, len(requests), len(done)), names)
        for request, result in zip(waiting, results, strict=True):
            outcome, seen = (
                result if isinstance(result, tuple) else (_lost(request, result), Seen())
            )
            done[outcome.subject] = outcome
            self.seen.update(seen)
        return {request.subject.name: done[request.subject.name] for request in requests}

    def analyse_all(
        self, study: Study, subjects: list[Subject]
    ) -> tuple[list[Outcome], dict[str, Ground]]:
        conditions = condition_names(study, subjects)
        outcomes = self.analyse(first := first_requests(study, subjects, conditions), "Subjects")
        grounds = settle_tests(study, conditions, list(outcomes.values()), self.store)
        outcomes |= self.analyse(second_requests(first, outcomes, grounds), "Matching counts")
        refuse_if_none(outcomes.values())
        return list(outcomes.values()), grounds


def healing(analyst: Analyst, work: Callable[[Analyst], Done]) -> Done:
    """If the store loses an entry meanwhile, the work is done again with every entry checked."""
    for verify in (False, True, True):
        with suppress(EntryLost):
            return work(replace(analyst, verify=verify))
    raise OSError(f"The store in {analyst.store.folder} keeps losing entries")


def _lost(request: Request, error: BaseException) -> Outcome:
    why = str(error)
    if not isinstance(error, Lost):
        why = f"Its worker failed ({error!r}). Check that it has this Python environment."
    record_loss(request.study.output, request.subject.name, why)
    return Outcome(
        request.subject.name, failures={str(s.path): why for s in request.subject.sources}
    )


def refuse_if_none(outcomes: Collection[Outcome]) -> None:
    if not any(outcome.values for outcome in outcomes):
        path, reason = next(item for outcome in outcomes for item in outcome.failures.items())
        raise InputError(f"No subject could be analysed. {Path(path).name}: {reason}")


def may_need_second_pass(study: Study, conditions: list[str]) -> bool:
    every = (sides_of(test, study, conditions) for test in study.tests.values())
    return any(
        (sides.between and can_match(sides, study))
        or any(has_default_beamformer(cell.measure, study) for cell in chain(*sides.cells))
        for sides in every
    )


def pending_requests(
    study: Study,
    first: list[Request],
    conditions: list[str],
    store: Store,
    given_up: Collection[str] = (),
) -> list[Request]:
    """Those of the second pass, if every other subject has been through the first."""
    outcomes = {}
    for request in first:
        name = request.subject.name
        try:
            outcome = stored_outcome(store, subject_address(request, Inputs(store)))
        except (InputError, OSError):
            outcome = Outcome(name)
        if outcome is None and name not in given_up:
            return []
        outcomes[name] = outcome or Outcome(name)
    try:
        grounds = settle_tests(study, conditions, list(outcomes.values()), store)
    except EntryLost:
        return []
    return second_requests(first, outcomes, grounds)
