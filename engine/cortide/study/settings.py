"""The tables of a study file. docs/study-file.md describes every key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cortide.inverse.beamformer import NORMALIZATIONS
from cortide.inverse.solvers import SOLVERS, check_options
from cortide.recordings.channels import SENSOR_TYPES
from cortide.study.cluster_settings import Cluster
from cortide.study.component_settings import Cleaning, Decomposition
from cortide.study.inference.settings import Anova, Contrast, Model
from cortide.study.measures.base import Derived, Measure, Recorded
from cortide.study.sections import (
    Band,
    Fraction,
    Location,
    Names,
    Number,
    OpenBand,
    Pattern,
    Positive,
    Section,
    Span,
    as_list,
    located,
    one_of,
)
from cortide_atlases.atlas import atlas_files
from cortide_atlases.template import ICO_VERTICES
from cortide_forward.head_model import CONDUCTIVITY, MODELS
from cortide_runtime.errors import InputError, check_choice

EventNames = Annotated[list[StrictInt | str], BeforeValidator(as_list), Field(min_length=1)]


class Recordings(Section):
    """[[recordings]]."""

    path: Pattern | None = None
    bids: Location | None = None
    task: Names | None = None
    session: Names | None = None
    run: Names | None = None
    datatype: Annotated[str, one_of("eeg", "meg")] | None = None
    subject: str | None = None
    condition: str | None = None
    events: Pattern | None = None
    trigger: str | None = None
    trigger_mask: Annotated[int, Field(gt=0)] | None = None
    crop: Span | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.path is None) == (self.bids is None):
            raise InputError("Give either path, for files, or bids, for the root of a data set.")
        if self.path and (own := self.model_fields_set & {"task", "session", "run", "datatype"}):
            raise InputError(f"{min(own)} chooses among BIDS recordings. Narrow the path instead.")
        if self.bids and self.subject:
            raise InputError(
                "BIDS names its subjects. Choose with subjects, at the top of the file."
            )
        if self.events and self.trigger:
            raise InputError("Events come from a file or from a trigger channel. Remove one.")
        for key in ("subject", "condition"):
            if getattr(self, key) is not None and f"{{{key}}}" in (self.path or ""):
                raise InputError(f"The path has {{{key}}} in it, so remove the setting {key}.")
        return self


class Preprocess(Section):
    """[preprocess]."""

    sensors: Annotated[list[Annotated[str, one_of(*SENSOR_TYPES)]], BeforeValidator(as_list)] = [
        "eeg",
        "meg",
    ]
    bads: list[str] = []
    montage: str | None = None
    band: OpenBand | None = None
    notch: Annotated[list[Annotated[float, Field(gt=2)]], BeforeValidator(as_list)] = []
    resample: Positive | None = None
    reference: str | Names | None = None
    sss: bool = False
    sss_calibration: Location | None = None
    sss_cross_talk: Location | None = None
    interpolate: bool = False

    @field_validator("montage")
    @classmethod
    def _locate(cls, montage: str, info: ValidationInfo) -> str:
        return located(montage, info) if Path(montage).suffix[1:].isalpha() else montage


class Epochs(Section):
    """[epochs]."""

    conditions: dict[str, EventNames] = {}
    tmin: Number | None = None
    tmax: Number | None = None
    window: Positive | None = None
    overlap: Fraction = 0.5
    reject: dict[Annotated[str, one_of("eeg", "mag", "grad")], Positive] = {}
    equalize: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tmin is not None and self.tmax is not None and self.tmax <= self.tmin:
            raise InputError(f"tmax ({self.tmax:g}) must be later than tmin ({self.tmin:g}).")
        if self.reject.get("eeg", 0) >= 1:
            raise InputError("reject is in volts. For 200 microvolts, write eeg = 200e-6.")
        return self


class Head(Section):
    """[head]."""

    atlas: str = "glasser"
    model: Annotated[str, one_of(*MODELS)] | None = None
    spacing: Annotated[str, one_of(*ICO_VERTICES)] = "ico5"
    grid: Annotated[float, Field(ge=2, le=30)] | None = None
    grey_matter: bool = True
    bem_vertices: int = 2562
    conductivity: tuple[Positive, Positive, Positive] = CONDUCTIVITY
    origin: tuple[Number, Number, Number] | None = None
    subjects_dir: Location | None = None
    mri_subject: str = "{subject}"
    trans: Pattern | None = None
    parcellation: str | None = None
    forward: Pattern | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if (own := given & {"mri_subject", "parcellation"}) and self.subjects_dir is None:
            raise InputError(f"{min(own)} needs subjects_dir, the FreeSurfer subjects folder.")
        made = given & {"model", "trans", "origin", "conductivity", "bem_vertices"}
        if self.forward is not None and made:
            raise InputError(f"A ready forward model leaves {min(made)} nothing to do. Remove one.")
        for first, second in (("atlas", "parcellation"), ("grid", "spacing")):
            if {first, second} <= given:
                raise InputError(f"Choose between {first} and {second}.")
        return self

    @field_validator("atlas")
    @classmethod
    def _locate(cls, atlas: str, info: ValidationInfo) -> str:
        return located(atlas, info) if atlas_files(atlas) else atlas

    @field_validator("bem_vertices")
    @classmethod
    def _mesh_size(cls, count: int) -> int:
        check_choice("It", count, (642, 2562))
        return count


class Inverse(Section):
    """[inverse]."""

    method: Annotated[str, one_of(*SOLVERS)] = "lcmv"
    orientation: str | None = None
    loose: Annotated[float, Field(gt=0, le=1)] = 0.2
    depth: Annotated[float, Field(ge=0)] | None = None
    normalize_lead_fields: bool = False
    reduce_rank: bool | None = None
    reg: Annotated[float, Field(ge=0, le=1)] = 0.05
    snr: Positive = 3.0
    normalization: Annotated[str, one_of(*NORMALIZATIONS)] = NORMALIZATIONS[0]
    standardization: Annotated[str, one_of("block", "scalar")] | None = None
    band: Band | None = None
    rank: dict[Annotated[str, one_of("meg", "eeg")], Annotated[int, Field(gt=0)]] | None = None
    noise: Annotated[Literal["emptyroom"] | Pattern, Field(union_mode="left_to_right")] | None = (
        None
    )
    noise_window: Span | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_options(self.method, self.orientation, self.depth, self.standardization)
        if self.method == "dics" and self.band is None:
            raise InputError("DICS needs band, the frequencies of its cross-spectrum.")
        if "loose" in self.model_fields_set and self.orientation != "loose":
            raise InputError('loose applies only with orientation = "loose". Add that.')
        if self.noise and self.noise_window:
            raise InputError("Choose between noise and noise_window.")
        return self


class Report(Section):
    """[report]."""

    title: str | None = None
    simulated: bool = False
    truth: Location | None = None


class Study(Section):
    output: Location = Field("results", validate_default=True)
    cache: Location | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    participants: Location | None = None
    subjects: Names | None = None
    exclude: list[str] = []
    recordings: Annotated[list[Recordings], BeforeValidator(as_list), Field(min_length=1)]
    preprocess: Preprocess = Preprocess()
    ica: Cleaning | None = None
    epochs: Epochs = Epochs()
    components: dict[str, Decomposition] = {}
    head: Head = Head()
    inverse: Inverse = Inverse()
    measures: Annotated[dict[str, SerializeAsAny[Measure]], Field(min_length=1)]
    contrasts: dict[str, Contrast] = {}
    anovas: dict[str, Anova] = {}
    models: dict[str, Model] = {}
    report: Report = Report()
    cluster: Cluster = Cluster()
    overrides: dict[str, dict[str, dict[str, Any]]] = {}
    _by_subject: dict[str, "Study"] = PrivateAttr(default_factory=dict)

    def set_override(self, subject: str, study: "Study") -> None:
        self._by_subject[subject] = study

    def for_subject(self, name: str) -> "Study":
        return self._by_subject.get(name, self)

    @model_validator(mode="before")
    @classmethod
    def _participants_of_bids(cls, given: Any, info: ValidationInfo) -> Any:
        entries = as_list(given.get("recordings", [])) if isinstance(given, dict) else []
        roots = [
            e["bids"] for e in entries if isinstance(e, dict) and isinstance(e.get("bids"), str)
        ]
        tables = [
            path
            for root in roots
            if Path(located(path := f"{root}/participants.tsv", info)).is_file()
        ]
        return {"participants": tables[0]} | given if tables else given

    @model_validator(mode="after")
    def _link_derived_measures(self) -> Self:
        earlier: dict[str, Measure] = {}
        for name, measure in self.measures.items():
            used = measure.inputs()
            if isinstance(measure, Recorded) and (
                measure.components or getattr(measure, "level", "") == "component"
            ):
                if getattr(measure, "level", "") != "component":
                    raise InputError(f'measures.{name}: components goes with level = "component".')
                check_choice(f"measures.{name}.components", measure.components, self.components)
                own = self.components[str(measure.components)]
                used += [x for x in (own.frequency, own.select.peak_near) if isinstance(x, str)]
            for other in used:
                check_choice(
                    f"A measure that {name} refers to, which must stand above it,", other, earlier
                )
                if isinstance(measure, Recorded) and earlier[other].kind != "alpha_frequency":
                    raise InputError(
                        f"measures.{name}: {other} must be an alpha_frequency measure."
                    )
            if isinstance(measure, Derived):
                measure.attach(earlier[measure.measure])
            earlier[name] = measure
        return self

    @property
    def computed(self) -> dict[str, Recorded]:
        """The measures that are computed from each subject's recordings."""
        return {name: m for name, m in self.measures.items() if isinstance(m, Recorded)}

    @property
    def needs_sources(self) -> bool:
        wanted = any(each.cortex or each.needs_dipoles for each in self.components.values())
        return wanted or any(measure.needs_sources for measure in self.computed.values())

    @property
    def auxiliary_channels(self) -> list[str]:
        return sorted({name for m in self.computed.values() for name in m.auxiliary_channels()})

    def resolved(self, *sections: str) -> dict[str, Any]:
        """The settings with their defaults, as plain values."""
        return self.model_dump(mode="json", include=set(sections) or None)
