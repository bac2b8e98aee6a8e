"""The task that analyses one subject, and the record of how it went."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from cortide.jobs.inputs import Inputs, Unseen
from cortide.jobs.keys import key_of
from cortide.jobs.stages import tracing
from cortide.jobs.store import Address, Entry, Store
from cortide.study.settings.study import Study
from cortide.study.subject.clean import UnusableFile
from cortide.study.subject.files import subject_files
from cortide.study.subject.finding import Subject
from cortide.study.subject.plan import Plan, make_plan
from cortide_runtime.errors import InputError, naming, warn
from cortide_runtime.watching import Seen, watching


@dataclass
class Outcome:
    """Small, since a run holds every subject's. The values themselves are in the store."""

    subject: str
    inputs: dict[str, str] = field(default_factory=dict)  # path to SHA-256
    failures: dict[str, str] = field(default_factory=dict)  # path to reason
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    values: dict[str, Address] = field(default_factory=dict)  # by measure or decomposition
    digests: dict[str, str] = field(default_factory=dict)  # of those values
    quality: Address | None = None
    summary: dict[str, Any] = field(default_factory=dict)  # for the quality table
    used: list[Address] = field(default_factory=list)  # every stage that it rests on

    @property
    def needed(self) -> list[Address]:
        """What the group step reads."""
        return [*self.values.values(), *filter(None, [self.quality])]


def subject_address(study: Study, subject: Subject, inputs: Inputs) -> Address:
    """Of its outcome. Any change that might matter moves it; the stages then tell what does."""
    sections = ("seed", "preprocess", "epochs", "head", "inverse", "ica", "components")
    settings = [getattr(study, name) for name in sections], study.computed
    files = inputs.of(subject_files(study, subject, inputs))
    return Address("subjects", key_of(settings, subject, files))


def stored_outcome(store: Store, address: Address) -> Outcome | None:
    if (entry := store.get(*address)) is None:
        return None
    outcome = Outcome(**entry.facts)  # JSON has made lists of the addresses
    outcome.values = {name: Address(*each) for name, each in outcome.values.items()}
    outcome.quality = Address(*outcome.quality) if outcome.quality else None
    outcome.used = [Address(*each) for each in outcome.used]
    return outcome if all(store.has(*each) for each in outcome.needed) else None


def finished_outcome(study: Study, subject: Subject, store: Store) -> Outcome | None:
    """If the subject has been run as it stands. A failure may have been passing, so it does not
    count. Large unseen inputs are left for a task to read."""
    try:
        outcome = stored_outcome(store, subject_address(study, subject, Inputs(store, 2e7)))
    except (InputError, OSError, Unseen):
        return None
    return outcome if outcome and not outcome.failures else None


def is_sound(outcome: Outcome, store: Store) -> bool:
    return all(store.get(*address) for address in outcome.needed)


def analyse_subject(study: Study, subject: Subject, store: Store) -> tuple[Outcome, Seen]:
    """Never raises for a fault of this subject's: the outcome says what went wrong."""
    outcome, inputs = Outcome(subject.name), Inputs(store)
    with watching() as seen, _failing(outcome, subject):
        address = subject_address(study, subject, inputs)
        outcome.inputs = {str(path.resolve()): own for path, own in inputs.digests.items()}
        with store.locked(*address):  # another run may be at this subject
            stored = stored_outcome(store, address)
            if stored and not stored.failures and is_sound(stored, store):
                return stored, seen
            _run_stages(study, subject, inputs, outcome)
            inputs.check_unchanged()
            store.put(*address, Entry(asdict(outcome)))
    return outcome, seen


def _run_stages(study: Study, subject: Subject, inputs: Inputs, outcome: Outcome) -> None:
    """Keys follow the recordings that could be read, so the plan is made anew if one cannot."""
    while True:
        try:
            with tracing() as trace, _failing(outcome, subject):
                if plan := make_plan(study, subject, inputs, outcome.failures):
                    _collect(plan, outcome)
            break
        except UnusableFile as unusable:
            outcome.failures[unusable.args[0]] = unusable.args[1]
    outcome.notes, outcome.warnings = trace.messages.notes, trace.messages.warnings
    outcome.used, outcome.summary = list(trace.used), {"rank": None, "model": None}
    dropped = [own["dropped"] for address, own in trace.used.items() if address.kind == "trials"]
    outcome.summary["dropped"] = max(dropped, default=[0, 0])
    for address, own in trace.used.items():
        outcome.summary |= own if address.kind == "inverse" else {}


def _collect(plan: Plan, outcome: Outcome) -> None:
    plan.quality()
    values, digests = {}, {}
    for name, stage in plan.values.items():
        with naming(stage.name):
            facts = stage.take().facts
        if "unavailable" in facts:
            warn(f"{name} is left out, because {facts['unavailable']}.")
        else:
            values[name], digests[name] = stage.address, facts["digest"]
    if not values:
        raise InputError(
            "None of the measures could be computed for this subject. See its warnings."
        )
    outcome.values, outcome.digests, outcome.quality = values, digests, plan.quality.address


@contextmanager
def _failing(outcome: Outcome, subject: Subject) -> Iterator[None]:
    try:
        yield
    except UnusableFile:
        raise
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else _unexpected(error)
        outcome.failures = {str(each.path): reason for each in subject.sources} | outcome.failures
        outcome.values, outcome.digests, outcome.quality = {}, {}, None


def _unexpected(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error}. Check the disk's space and permissions, then run again."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno}). "
        "This may be a fault in Cortide: please report it."
    )
