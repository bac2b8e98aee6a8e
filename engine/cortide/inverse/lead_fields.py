"""What the solvers need of a forward model, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from cortide_atlases.errors import InputError
from cortide_atlases.template import HEMISPHERES


@dataclass(frozen=True, eq=False)
class Sources:
    kind: str  # "surface" or "volume"
    subject: str
    vertices: list[np.ndarray]  # per hemisphere, or one array for a volume
    mesh_vertices: int  # in the whole mesh or grid, used or not
    positions: np.ndarray  # head frame, metres
    normals: np.ndarray  # head frame

    @property
    def dim(self) -> str:
        return "vertex" if self.kind == "surface" else "point"

    @property
    def coords(self) -> dict[str, np.ndarray]:
        numbers = np.concatenate(self.vertices)
        if self.kind != "surface":
            return {"point": numbers}
        sides = np.repeat(HEMISPHERES, [len(side) for side in self.vertices])
        return {"hemisphere": sides, "vertex": numbers}


@dataclass(frozen=True, eq=False)
class LeadField:
    ch_names: list[str]
    gain: np.ndarray  # channels x sources x (3 head axes, or 1 fixed orientation), per A m
    sources: Sources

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
    spaces = forward["src"]
    if spaces.kind == "mixed" or (spaces.kind == "surface" and len(spaces) != 2):
        raise InputError("The sources must be both cortical hemispheres or a volume, not a mix.")
    gain = np.asarray(forward["sol"]["data"], float)
    gain = gain.reshape(len(gain), forward["nsource"], -1)
    normals = np.vstack([space["nn"][space["vertno"]] for space in spaces])
    if gain.shape[2] == 1:
        normals = forward["source_nn"]
    elif forward["surf_ori"]:
        frames = forward["source_nn"].reshape(-1, 3, 3)
        gain, normals = np.einsum("csk,skx->csx", gain, frames), frames[:, 2]
    sources = Sources(
        "surface" if spaces.kind == "surface" else "volume",
        spaces[0].get("subject_his_id") or "",
        [space["vertno"] for space in spaces],
        sum(space["np"] for space in spaces),
        forward["source_rr"],
        np.asarray(normals, float),
    )
    return LeadField(list(forward["sol"]["row_names"]), gain, sources)
