"""A subject's head. Lead fields are shared, through the store, by all who have the same one."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import mne
import numpy as np

from cortide.inverse.lead_fields import LeadField, lead_field_of
from cortide.inverse.realign import displacement
from cortide.inverse.sources import Sources
from cortide.recordings.channels import placeable
from cortide.recordings.patterns import fill
from cortide.study.settings import Head
from cortide.study.store import Store, file_digest, key_of
from cortide.study.subjects import Subject
from cortide_atlases.atlas import Atlas, atlas_from_subject, load_atlas
from cortide_atlases.template import HEMISPHERES
from cortide_forward.anatomy import FreeSurferSubject, find_subject
from cortide_forward.electrode_names import match_names
from cortide_forward.forward import EXTRAS, make_forward
from cortide_forward.head_model import HeadModel, make_head_model
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.messages import Messages, collecting, replay

_ANATOMY_FILES = ("bem/*", "surf/?h.white", "surf/?h.sphere.reg", "mri/transforms/talairach.xfm")
_last_head: dict[str, tuple[HeadModel, Messages]] = {}


def anatomy_of(head: Head, subject: Subject) -> FreeSurferSubject | None:
    if head.subjects_dir is None:
        return None
    return find_subject(head.subjects_dir, fill(head.mri_subject, **subject.sources[0].fields))


def head_files(head: Head, subject: Subject) -> list[Path]:
    """Every file that the subject's head model and parcels may be made from."""
    paths = [subject.file(pattern) for pattern in (head.trans, head.forward) if pattern]
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}, named under [head], does not exist. Check the path.")
    if (anatomy := anatomy_of(head, subject)) is not None:
        patterns = (*_ANATOMY_FILES, f"label/?h.{head.parcellation}.annot")
        paths += [p for each in patterns for p in sorted(anatomy.folder.glob(each)) if p.is_file()]
    return paths


def subject_atlas(head: Head, subject: Subject) -> Atlas:
    anatomy = anatomy_of(head, subject)
    if head.parcellation is None or anatomy is None:
        return load_atlas(head.atlas)
    files = [anatomy.folder / "label" / f"{side}.{head.parcellation}.annot" for side in HEMISPHERES]
    return atlas_from_subject(
        head.parcellation, files, [anatomy.registered(h) for h in HEMISPHERES]
    )


def head_options(head: Head, subject: Subject) -> dict[str, Any]:
    """The arguments of make_head_model."""
    options = head.model_dump(include={"model", "bem_vertices", "conductivity", "origin"})
    options["trans"] = subject.file(head.trans) if head.trans else None
    if (anatomy := anatomy_of(head, subject)) is not None:
        options |= {"subject": anatomy.name, "subjects_dir": anatomy.folder.parent}
    return options


def modelled_info(info: mne.Info, ch_names: list[str]) -> mne.Info:
    """It keeps bad channels, so that subjects who differ only in those share a head model."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    used = {types[name] for name in ch_names}
    placed = placeable(info, [name for name in types if types[name] in used])
    if unplaced := [name for name in ch_names if name not in placed]:
        warn(f"Without a position or a 10-05 name, so not in the inverse: {listing(unplaced)}.")
    references = [name for name in types if types[name] == "ref_meg" and used != {"eeg"}]
    picks = [i for i, name in enumerate(types) if name in placed or name in references]
    return mne.pick_info(info, picks, verbose="error")


def subject_head_model(info: mne.Info, head: Head, subject: Subject) -> HeadModel:
    """The last one is kept, since subjects with one cap on the template all have the same."""
    options = head_options(head, subject)
    key = key_of(_geometry(info), options, [file_digest(p) for p in head_files(head, subject)])
    if key not in _last_head:
        _last_head.clear()
        with collecting() as messages:
            model = make_head_model(info, **options)
        _last_head[key] = model, messages
    model, messages = _last_head[key]
    replay(messages.notes, messages.warnings)
    return model


def subject_lead_field(
    info: mne.Info, ch_names: list[str], head: Head, subject: Subject, store: Store
) -> LeadField:
    if head.forward is not None:
        return lead_field_of(_ready_forward(subject.file(head.forward), head, subject, info))
    info = modelled_info(info, ch_names)
    options = head_options(head, subject) | head.model_dump(
        include={"spacing", "grid", "grey_matter"}
    )
    key = key_of(_geometry(info), options, [file_digest(p) for p in head_files(head, subject)])
    with store.locked("heads", key):
        entry = store.get("heads", key)
        if entry is None:
            with collecting() as messages:
                lead = lead_field_of(make_forward(info, **options))
            entry = _packed(lead, asdict(messages))
            store.put("heads", key, *entry)
    facts, arrays = entry
    replay(facts["messages"]["notes"], facts["messages"]["warnings"])
    vertices, gain = np.split(arrays.pop("vertices"), facts["splits"]), arrays.pop("gain")
    sources = Sources(vertices=vertices, **facts["sources"] | arrays)
    return LeadField(facts["ch_names"], gain, sources, facts["model"])


def _ready_forward(path: Path, head: Head, subject: Subject, info: mne.Info) -> mne.Forward:
    try:
        forward = mne.read_forward_solution(path, verbose="error")
    except Exception as error:
        raise InputError(f"{path} is no readable -fwd.fif file ({error}).") from error
    if (anatomy := anatomy_of(head, subject)) is not None:
        to_mni, to_mri = anatomy.mri_to_mni(), np.linalg.inv(forward["mri_head_t"]["trans"])
        to_mni = None if to_mni is None else to_mni @ to_mri
        forward[EXTRAS] = {"anatomy": str(anatomy.folder), "head_to_mni": to_mni}
    own = forward["info"]
    placed = set(own.get_channel_types()) != {"eeg"} and own["dev_head_t"] and info["dev_head_t"]
    if placed and (moved := displacement(own, info)) > 0.005:
        warn(f"{path.name} is for a head position {1000 * moved:.0f} mm from the recording's.")
    # The recording's electrodes may have been given their standard spellings.
    names = forward["sol"]["row_names"]
    spelled = match_names(names, info["ch_names"])
    forward["sol"]["row_names"] = [spelled.get(name, name) for name in names]
    return forward


def _geometry(info: mne.Info) -> list[object]:
    channels = [(ch["ch_name"], int(ch["coil_type"]), ch["loc"]) for ch in info["chs"]]
    points = [(int(point["kind"]), int(point["ident"]), point["r"]) for point in info["dig"] or []]
    position = info["dev_head_t"] and info["dev_head_t"]["trans"]
    return [channels, points, position, [comp["data"]["data"] for comp in info["comps"]]]


def _packed(lead: LeadField, messages: dict) -> tuple[dict, dict[str, np.ndarray]]:
    fields = dict(vars(lead.sources))
    vertices = fields.pop("vertices")
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    facts = {
        "ch_names": lead.ch_names,
        "model": lead.model,
        "messages": messages,
        "splits": np.cumsum([len(part) for part in vertices[:-1]]).tolist(),
        "sources": {name: value for name, value in fields.items() if name not in arrays},
    }
    return facts, arrays | {"gain": lead.gain, "vertices": np.concatenate(vertices)}
