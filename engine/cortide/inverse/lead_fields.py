"""What the solvers need of a forward model, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from cortide.inverse.sources import Sources, sources_of
from cortide_forward.forward import extras_of
from cortide_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class LeadField:
    ch_names: list[str]
    gain: np.ndarray  # channels x sources x (3 head axes, or 1 fixed orientation), per A m
    sources: Sources
    model: str  # empty if it was made elsewhere

    def pick(self, names: Sequence[str]) -> "LeadField":
        if list(names) == self.ch_names:
            return self
        rows = [self.ch_names.index(name) for name in names]
        return replace(self, ch_names=list(names), gain=self.gain[rows])


def lead_field_of(forward: mne.Forward | LeadField) -> LeadField:
    if isinstance(forward, LeadField):
        return forward
    if not isinstance(forward, mne.Forward):
        raise InputError(f"Give a forward model from make_forward, not {type(forward).__name__}.")
    sources = sources_of(forward)
    gain = np.asarray(forward["sol"]["data"], float)
    gain = gain.reshape(len(gain), forward["nsource"], -1)
    if gain.shape[2] == 3 and forward["surf_ori"]:
        gain = (gain.swapaxes(0, 1) @ forward["source_nn"].reshape(-1, 3, 3)).swapaxes(0, 1)
    model = extras_of(forward).get("model", "")
    return LeadField(list(forward["sol"]["row_names"]), np.ascontiguousarray(gain), sources, model)


def normal_gain(lead: LeadField) -> np.ndarray:
    """Channels x sources, for currents along the surface normal."""
    if lead.gain.shape[2] == 1:
        return lead.gain[:, :, 0]
    return np.einsum("csx,sx->cs", lead.gain, lead.sources.normals)
