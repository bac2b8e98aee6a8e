"""cortide clean: remove from the store what a study, as it stands, does not use."""

from pathlib import Path

from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import stored_stages
from cortide.jobs.store import Address, Store, named_store, store_for
from cortide.jobs.upkeep import Swept, sweep, users
from cortide.study.passes import first_requests, pending_requests
from cortide.study.preflight import name_checks
from cortide.study.settings.reading import read_study
from cortide.study.subject.finding import condition_names, find_subjects
from cortide.study.subject.plan import last_stages
from cortide.study.subject.task import Request, stored_outcome, subject_address
from cortide_runtime.errors import InputError, listing


def clean_store(path: Path, *, shared: bool = False) -> tuple[Store, Swept]:
    study = read_study(path)
    subjects, store = find_subjects(study), store_for(study.cache, study.output)
    others = [user for user in users(store) if user != path.resolve()]
    if not shared and (others or named_store(study.cache)):
        who = f"is also used by {listing(others, 4)}" if others else "may serve other studies"
        raise InputError(
            f"The store {store.folder} {who}. To remove all that {path.name} does not use, "
            "other studies' work included, add --shared."
        )
    for check in name_checks(study, subjects):
        check()

    def used() -> set[Address]:
        first = first_requests(study, subjects, conditions := condition_names(study, subjects))
        requests = first + pending_requests(study, first, conditions, store)
        return {address for request in requests for address in _used(request, store)}

    return store, sweep(store, used)


def _used(request: Request, store: Store) -> set[Address]:
    """The stages of its plan, and whatever else those that are stored were made from."""
    subject, inputs = request.subject, Inputs(store)
    try:
        address = subject_address(request, inputs)
        outcome = stored_outcome(store, address)
        last = (
            []
            if outcome and not outcome.failures
            else last_stages(request.study, subject, inputs, request.demands)
        )
    except (InputError, OSError) as error:
        raise InputError(
            f"What subject {subject.name} uses cannot be told, so nothing was removed. {error} "
            "Or list the subject under exclude."
        ) from error
    used = {address, *inputs.memos, *(outcome.used if outcome else ())}
    for stage in stored_stages(last):
        entry = store.get(*stage.address) if stage.address.kind != "head" else None
        earlier = entry.facts["used"] if entry else ()
        used |= {stage.address, *(Address(kind, key) for kind, key, _ in earlier)}
    return used
