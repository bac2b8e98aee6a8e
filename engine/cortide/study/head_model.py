"""A subject's lead fields, shared through the store by all who have the same sensors."""

from dataclasses import asdict

import mne
import numpy as np
from filelock import FileLock

from cortide.inverse.lead_fields import LeadField, Sources, lead_field_of
from cortide.recordings.channels import placeable
from cortide.study.messages import collecting, replay
from cortide.study.settings import Head
from cortide.study.store import Store, key_of
from cortide_atlases.errors import listing, warn
from cortide_forward.forward import make_forward


def subject_lead_field(info: mne.Info, ch_names: list[str], head: Head, store: Store) -> LeadField:
    """It covers bad channels too, so that subjects who differ only in those share it."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    used = {types[name] for name in ch_names}
    placed = placeable(info, [name for name in types if types[name] in used])
    if unplaced := [name for name in ch_names if name not in placed]:
        warn(f"Without a position or a 10-05 name, so not in the inverse: {listing(unplaced)}.")
    references = [name for name in types if types[name] == "ref_meg" and used != {"eeg"}]
    picks = [i for i, name in enumerate(types) if name in placed or name in references]
    info = mne.pick_info(info, picks, verbose="error")
    options = head.model_dump(exclude={"atlas"})
    key = key_of(_geometry(info), options)
    path = store.path("heads", key)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):  # one worker computes it; the others wait
        entry = store.get("heads", key)
        if entry is None:
            with collecting() as messages:
                lead = lead_field_of(make_forward(info, **options))
            entry = _packed(lead, asdict(messages))
            store.put("heads", key, *entry)
    facts, arrays = entry
    replay(facts["messages"]["notes"], facts["messages"]["warnings"])
    vertices = np.split(arrays.pop("vertices"), facts["splits"])
    gain = arrays.pop("gain")
    return LeadField(
        facts["ch_names"], gain, Sources(vertices=vertices, **facts["sources"] | arrays)
    )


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
        "messages": messages,
        "splits": np.cumsum([len(part) for part in vertices[:-1]]).tolist(),
        "sources": {name: value for name, value in fields.items() if name not in arrays},
    }
    return facts, arrays | {"gain": lead.gain, "vertices": np.concatenate(vertices)}
