"""[export]."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator

from cortide.sections import Section, as_list, one_of
from cortide.study.measures.regions import Region

_OF_SENSORS = ("raw", "epochs", "ica")
ITEMS = (
    *_OF_SENSORS,
    *("noise_covariance", "data_covariance", "forward", "inverse"),
    *("source_estimate", "parcel_time_courses", "region_time_courses"),
)


class Export(Section):
    """[export]."""

    items: Annotated[list[Annotated[str, one_of(*ITEMS)]], BeforeValidator(as_list)] = []
    measure: str | None = None

    def needs_sources(self, regions: Mapping[str, Region]) -> bool:
        of_channels = all(region.channels for region in regions.values())
        at_sensors = {*_OF_SENSORS, *(["region_time_courses"] if of_channels else [])}
        return not set(self.items) <= at_sensors
