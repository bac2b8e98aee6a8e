"""Where a study's parcels and sensors are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cortide.jobs.keys import key_of
from cortide_atlases.parcellation import Atlas


@dataclass(frozen=True)
class Places:
    atlas: Atlas
    sensors: dict[str, Any]  # each channel's type and position

    @cached_property
    def atlas_key(self) -> str:
        return key_of(self.atlas.name, self.atlas.labels, self.atlas.parcels.to_csv())

    @property
    def key(self) -> str:
        return key_of(self.atlas_key, self.sensors)
