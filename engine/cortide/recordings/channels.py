"""Decide what each channel is, what it is called and where it sits."""

import re
from collections.abc import Collection, Sequence
from functools import cache

import mne
import numpy as np

from cortide.recordings.files import Recording
from cortide.recordings.montages import read_montage, set_positions
from cortide_forward.electrode_names import match_names, name_key, standard_names
from cortide_forward.mesh import fit_sphere, transform
from cortide_forward.placement import electrodes_on_template, has_position
from cortide_forward.template_head import template_head_to_mri
from cortide_runtime.errors import InputError, listing, note, suggestion

SENSOR_TYPES = ("eeg", "meg", "mag", "grad")
_NOT_EEG = {
    "eog": r"eog|^([hv]eo[udlr]?|loc|roc|lo[12]|io[12]|so[12])$",
    "ecg": r"ecg|ekg",
    "emg": r"emg|^chin",
    "stim": r"^(sti(m)?[ _]?\d*|status|trig.*|ttl.*|marker.*|event.*)$",
    "misc": r"phot[oi]|diode|stimtra|\baux\b|s[ap]o2|co2|pulse|oxi|flow|snor|thor|abdo|chest"
    r"|^(hr|pr|bpm|eda|ppg|ibi|bursts|suppr|[xyz])$"
    r"|^(exg|erg|aux|gsr|resp|temp|plet|acc|misc|audio|gyro|heart|osat|therm|batt|counter"
    r"|cq_|(pol )?(dc\d|\$))",
}


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """The recording's own spelling of each wanted channel."""
    matched = {n: n if n in names else match_names([n], list(names)).get(n) for n in wanted}
    for name, match in matched.items():
        if match is None:
            raise InputError(f'There is no usable channel "{name}". {suggestion(name, names)}')
    return [str(matched[name]) for name in wanted]


def data_channels(info: mne.Info, types: Collection[str] | None = None) -> list[str]:
    """The good MEG and EEG channels, or those of the given types."""
    types = {"eeg", "meg"} if types is None else set(types)
    types |= {"mag", "grad"} if "meg" in types else set()
    return [
        name
        for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
        if kind in types and name not in info["bads"]
    ]


def types_of(info: mne.Info, names: Sequence[str]) -> np.ndarray:
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    return np.array([kinds[name] for name in names])


def kind_by_name(name: str) -> str | None:
    """The type of a channel whose name shows that it is not EEG."""
    return next((kind for kind, rule in _NOT_EEG.items() if re.search(rule, name_key(name))), None)


def tidy_channels(recording: Recording, auxiliary: Sequence[str], montage: str | None) -> list[str]:
    """Give electrodes their standard names and any montage. Channels that are typed as EEG but
    are not, are retyped and returned."""
    eeg = [recording.ch_names[i] for i in mne.pick_types(recording.info, eeg=True, exclude=[])]
    retyped = dict.fromkeys(find_channels(auxiliary, recording.ch_names), "misc")
    retyped |= {name: kind for name in eeg if (kind := kind_by_name(name))}
    retyped = {name: kind for name, kind in retyped.items() if name in eeg}
    if retyped:
        recording.set_channel_types(retyped, on_unit_change="ignore", verbose="error")
        note(f"Typed as EEG but left out, as they are not: {listing(retyped)}.")
    eeg = [name for name in eeg if name not in retyped]
    positions = None if montage is None else read_montage(montage)
    matched = standard_names(eeg) if positions is None else match_names(eeg, positions.ch_names)
    if positions is not None and eeg and not matched:
        raise InputError(
            f"No channel matches the montage {montage}. The recording has {listing(eeg, 5)}, "
            f"and the montage has {listing(positions.ch_names, 5)}."
        )
    renamed = {old: new for old, new in matched.items() if new not in recording.ch_names}
    if renamed:
        recording.rename_channels(renamed, verbose="error")
        note(f"Channel names: {listing((f'{a} is {b}' for a, b in renamed.items()), 400)}.")
    if positions is not None and eeg:
        set_positions(recording, positions)
    return [*recording.info.get("temp", {}).get("not in volts", []), *retyped]


def placeable(info: mne.Info, names: Sequence[str]) -> list[str]:
    """The channels that a head model can place: by their position, or by a 10-05 name."""
    standard = standard_names(np.array(names)[types_of(info, names) == "eeg"].tolist())
    channels = {channel["ch_name"]: channel for channel in info["chs"]}
    return [name for name in names if has_position(channels[name]) or name in standard]


@cache
def _on_sphere() -> dict[str, np.ndarray]:
    return mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]


def sensor_layout(
    info: mne.Info, names: Sequence[str]
) -> dict[str, tuple[str, list[float] | None]]:
    """For drawing: each channel's type, and its place about the centre of its array, if known."""
    channels = {channel["ch_name"]: channel for channel in info["chs"]}
    types = dict(zip(names, types_of(info, names).tolist(), strict=True))
    eeg = [name for name in names if types[name] == "eeg"]
    standard = standard_names(eeg)
    places = {name: channels[name]["loc"][:3] for name in names if has_position(channels[name])}
    if len(standard) > len(eeg) / 2:
        sphere = _on_sphere()
        places = {name: place for name, place in places.items() if name not in eeg}
        places |= {name: sphere[match] for name, match in standard.items() if match in sphere}
    elif len(own := [name for name in eeg if name in places]) > 4:
        centre, _ = fit_sphere(np.array([places[name] for name in own]))
        places |= {name: places[name] - centre for name in own}
    return {n: (types[n], places[n].tolist() if n in places else None) for n in names}


def flatten(positions: np.ndarray) -> np.ndarray:
    """The azimuthal equidistant projection from the top of the head; the equator is at 0.1."""
    x, y, z = positions.T
    reach, azimuth = 0.2 / np.pi * np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return np.column_stack([reach * np.cos(azimuth), reach * np.sin(azimuth)])


def with_positions(info: mne.Info, source: mne.Info) -> mne.Info:
    """Give the info's electrodes the source's positions, as fitted to the template, in metres."""
    eeg = [source["ch_names"][i] for i in mne.pick_types(source, eeg=True, exclude=[])]
    placed = mne.pick_info(source, mne.pick_channels(source["ch_names"], placeable(source, eeg)))
    positions = transform(np.linalg.inv(template_head_to_mri()), electrodes_on_template(placed))
    by_name = dict(zip(placed["ch_names"], positions, strict=True))
    for channel in info["chs"]:
        if channel["ch_name"] in by_name:
            channel["loc"][:3] = by_name[channel["ch_name"]]
    return info
