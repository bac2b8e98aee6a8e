"""head.merge: settle, before any subject is analysed, which parcels the sensors cannot separate.

Only a header and a head decide that. No sample does, so the choice cannot favour an effect.
"""

from collections.abc import Iterator
from contextlib import suppress

import mne

from cortide.inverse.lead_fields import LeadField
from cortide.inverse.leakage import leaked_power
from cortide.inverse.merging import joined_parcels
from cortide.inverse.solvers import make_inverse
from cortide.inverse.sources import source_labels
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage, Stored
from cortide.jobs.store import Address, Entry, Store
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject
from cortide.study.subject.head import coarse_lead_stage
from cortide.study.subject.parcels import atlas_stage
from cortide.study.subject.read import choose_channels
from cortide_atlases.merging import JOINT
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import InputError
from cortide_runtime.messages import collecting

_SNR = 10.0  # high, so that only what clean data could not separate either is joined


def merge_parcels(study: Study, subjects: list[Subject], store: Store) -> Address:
    """Merge the parcels in the study's settings, and give the address of that stored decision.

    The subject with the fewest channels decides, or the next if its head model fails.
    """
    errors: list[InputError] = []
    with collecting():  # each subject's own task says what is amiss with it
        montages = sorted(_montages(study, subjects), key=lambda montage: len(montage[2]))
        for subject, info, names in montages:
            head, inputs = study.for_subject(subject.name).head, Inputs(store)
            try:
                lead = coarse_lead_stage(head, subject, info, names, inputs)
                stage = Stored("merge", inputs, _merge, lead, atlas_stage(head, subject, inputs))
                stage.shared = True
                joined = [tuple(place) for place in stage().facts["joined"]]
            except InputError as error:
                errors.append(error)
                continue
            for settings in study.with_all_overrides():
                settings.head.join_parcels(joined)
            return stage.address
    raise InputError(f"head.merge: {errors[0] if errors else 'No recording can be read.'}")


def _montages(
    study: Study, subjects: list[Subject]
) -> Iterator[tuple[Subject, mne.Info, list[str]]]:
    """The header and channels of each subject's first readable recording. Bad channels are
    included, since they differ by chance."""
    for subject in subjects:
        settings = study.for_subject(subject.name)
        for source in subject.sources:
            with suppress(InputError, OSError):
                recording = source.open()
                good, unused = choose_channels(
                    settings.preprocess, recording, settings.auxiliary_channels
                )
                info, bads = recording.info, set(recording.info["bads"]) & set(unused)
                info["bads"] = []
                yield subject, info, [name for name in info["ch_names"] if name in {*good, *bads}]
                break


def _merge(coarse: Stage[tuple[mne.Info, LeadField]], atlas: Stage[Atlas]) -> Entry:
    if named := [name for name in atlas().parcels.parcel if JOINT in name]:
        raise InputError(f'"{JOINT}" joins the names of parcels. Rename {named[0]} in your atlas.')
    info, lead = coarse()
    inverse = make_inverse(lead, info, method="sloreta", snr=_SNR)
    power = leaked_power(inverse, source_labels(lead.sources, atlas()), len(atlas().parcels))
    return Entry({"joined": joined_parcels(atlas(), power)})
