"""Measures that have a value at each place, and the levels that those places can be of."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cortide.sections import Positive, one_of
from cortide.study.measures.needs import Filter, MeasureContext, Needs
from cortide.study.measures.phrases import component_words, percentile_words
from cortide.study.measures.recorded import Recorded
from cortide.study.measures.regions import Groups, Region
from cortide.wording import joined, number, quoted
from cortide_atlases.parcellation import REDUCTIONS
from cortide_atlases.rois import networks_of
from cortide_forward.electrode_names import match_names
from cortide_runtime.errors import InputError, listing, warn

LEVELS = ("parcel", "vertex", "sensor", "component", "region", "network")
LevelWithoutVertex = Annotated[str, one_of(*(level for level in LEVELS if level != "vertex"))]
_FILTERS: dict[str, Filter] = {
    "sensor": "sensors",
    "component": "components",
    "vertex": "sources",
    "parcel": "parcels",
    "region": "parcels",
}


class MeasureOfPlaces(Recorded):
    """A measure with a value at each sensor, source, parcel, region, network or component."""

    level: Annotated[str, one_of(*LEVELS)] = "parcel"
    regions: dict[str, Region] = {}  # those of [regions] that it names, or else all
    smoothing_mm: Annotated[Positive, Field(ge=1, le=40)] | None = None

    @model_validator(mode="after")
    def _suits_its_level(self) -> Self:
        if bool(self.regions) != (self.level == "region"):
            raise InputError(
                'level = "region" needs a table [regions], and the key regions needs that level. '
                "Add what is missing."
            )
        of_channels = [name for name, region in self.regions.items() if region.channels]
        if of_channels and len(of_channels) < len(self.regions):
            raise InputError(
                f"Regions of channels ({listing(of_channels)}) and of the brain have different "
                f'units. Choose among them, as with regions = ["{of_channels[0]}"].'
            )
        if of_channels and self.channels:
            raise InputError("The regions name their own channels. Remove channels.")
        if self.smoothing_mm and self.level != "vertex":
            raise InputError('smoothing_mm is along the cortex. Add level = "vertex".')
        return self

    @property
    def computed_level(self) -> str:
        """The level at which it is computed. A network is then averaged from its parcels, and a
        region of channels from its sensors."""
        if any(region.channels for region in self.regions.values()):
            return "sensor"
        return "parcel" if self.level == "network" else self.level

    @property
    def is_grouped(self) -> bool:
        """Whether its values are means over groups of parcels or channels."""
        return self.level != self.computed_level

    @property
    def peaks_at_sources(self) -> bool:
        return self.leaks and self.level in ("parcel", "vertex")

    def wanted_channels(self) -> list[str] | None:
        of_regions = [name for region in self.regions.values() for name in region.channels or ()]
        return list(dict.fromkeys(of_regions)) or self.channels

    def brain_regions(self) -> dict[str, Region]:
        return {name: region for name, region in self.regions.items() if not region.channels}

    def groups(self, context: MeasureContext) -> Groups:
        """The members of each network or region of channels, spelt as this subject's are."""
        if self.level == "network":
            assert context.atlas is not None
            return networks_of(context.atlas)
        groups = {}
        for name, region in self.regions.items():
            present = match_names(region.channels or [], context.channels or [])
            groups[name] = list(present.values())
            if lacking := [channel for channel in region.channels or () if channel not in present]:
                warn(
                    f"The region {name} lacks {listing(lacking)}, so it is not quite the other "
                    "subjects' region. To rebuild bad channels, set preprocess.interpolate = true."
                )
        return groups

    def _needs(self, spatial: Filter, *, sums_components: bool = False) -> Needs:
        atlas = self.computed_level == "parcel"
        return Needs(spatial, atlas=atlas, sums_components=sums_components)

    def further_sentences(self) -> list[str]:
        sentences = []
        if self.smoothing_mm:
            sentences.append(
                "The maps were smoothed along the template's white surface, with a Gaussian of "
                f"{number(self.smoothing_mm)} mm full width at half maximum."
            )
        if self.regions:
            described = (
                f"{quoted(name)} ({region.describe()})" for name, region in self.regions.items()
            )
            sentences.append(f"The regions were {joined(described)}.")
        if self.is_grouped:
            sentences.append(
                f"The {self.level}s' values were means over their {self.member_words}."
            )
        return sentences

    @property
    def member_words(self) -> str:
        return "channels" if self.regions else "parcels, in both hemispheres"


class MapMeasure(MeasureOfPlaces):
    """A measure of each sensor or source. Its maps of sources are then reduced to parcels."""

    reduce: Annotated[str, one_of(*REDUCTIONS)] = "mean"
    percentile: Annotated[float, Field(ge=0, le=100)] = 75

    @property
    def needs(self) -> Needs:
        spatial = _FILTERS[self.computed_level]
        return self._needs("sources" if spatial == "parcels" else spatial)

    def columns_at_peak(self) -> list[str]:
        """The columns that cannot be averaged, so that a parcel takes its strongest source's."""
        return []

    @property
    def place_words(self) -> str:
        if self.computed_level not in ("parcel", "region"):
            return super().place_words
        words = {"max": "maximum", "percentile": percentile_words(self.percentile)}
        summary = words.get(self.reduce, self.reduce)
        return f"at each source, and summarised by its {summary} in each {self.computed_level}"


class SignalMeasure(MeasureOfPlaces):
    """A measure of one signal a place. A parcel's signal is its first principal component."""

    laplacian: bool = False

    @model_validator(mode="after")
    def _laplacian_at_sensors(self) -> Self:
        if self.laplacian and self.computed_level != "sensor":
            raise InputError('The Laplacian is for the scalp. Add level = "sensor".')
        return self

    @property
    def needs(self) -> Needs:
        spatial = "laplacian" if self.laplacian else _FILTERS[self.computed_level]
        return self._needs(spatial, sums_components=self.sums_components)

    @property
    def sums_components(self) -> bool:
        """Whether it can add up the power of several signals a place."""
        return False

    @property
    def place_words(self) -> str:
        if self.needs.filter != "parcels":
            return super().place_words
        return f"in each {self.computed_level}'s first {component_words(self.needs.n_components)}"
