"""The tables that say which recordings are read, and how they are cleaned and cut."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cortide.recordings.bids import ENTITIES
from cortide.recordings.channels import SENSOR_TYPES
from cortide.recordings.formats import FILE_OPTIONS
from cortide.sections import (
    Differences,
    Location,
    Names,
    Number,
    OpenBand,
    Overlap,
    Pattern,
    Positive,
    Section,
    Span,
    Spans,
    as_list,
    located,
    one_of,
)
from cortide_runtime.errors import InputError

EventNames = Annotated[list[StrictInt | str], BeforeValidator(as_list), Field(min_length=1)]


class Recordings(Section):
    """[[recordings]]."""

    path: Pattern | None = None
    bids: Location | None = None
    task: Names | None = None
    session: Names | None = None
    run: Names | None = None
    acquisition: Names | None = None
    processing: Names | None = None
    recording: Names | None = None
    description: Names | None = None
    datatype: Annotated[str, one_of("eeg", "meg")] | None = None
    subject: str | None = None
    condition: str | None = None
    events: Pattern | None = None
    event_column: str | None = None
    trigger: str | None = None
    trigger_mask: Annotated[int, Field(gt=0)] | None = None
    crop: Span | None = None
    options: dict[str, Any] = {}

    @field_validator("options")
    @classmethod
    def _locate(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        files = {key: str(path) for key, path in options.items() if key in FILE_OPTIONS}
        return options | {key: located(path, info) for key, path in files.items()}

    @property
    def entities(self) -> dict[str, list[str] | None]:
        """The BIDS entities that choose the recordings, by their short names."""
        return {short: getattr(self, key) for short, key in ENTITIES.items() if short != "sub"}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.path is None) == (self.bids is None):
            raise InputError("Give either path, for files, or bids, for the root of a data set.")
        bids_keys = self.model_fields_set & ({*ENTITIES.values(), "datatype"} - {"subject"})
        if self.path and bids_keys:
            raise InputError(
                f"{min(bids_keys)} chooses among BIDS recordings. Narrow the path instead."
            )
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
    find_bads: bool = False
    good: list[str] = []
    remove_blinks: bool = False
    blink_components: Annotated[int, Field(ge=1)] | None = None
    montage: str | None = None
    band: OpenBand | None = None
    notch: Annotated[list[Annotated[float, Field(gt=2)]], BeforeValidator(as_list)] = []
    resample: Positive | None = None
    reference: str | Names | None = None
    online_reference: str | None = None
    sss: bool = False
    sss_calibration: Location | None = None
    sss_cross_talk: Location | None = None
    sss_duration: Positive | None = None
    sss_correlation: Annotated[float, Field(gt=0, le=1)] = 0.98
    sss_movement: StrictBool | Pattern = False
    hfc: StrictBool | Annotated[int, Field(ge=1, le=5)] = False
    interpolate: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("sss_duration", "sss_movement"):
            if getattr(self, key) and not self.sss:
                raise InputError(f"{key} needs sss = true.")
        if self.hfc and self.sss:
            raise InputError("SSS removes what hfc does, and more. Choose one.")
        if self.blink_components and not self.remove_blinks:
            raise InputError("blink_components needs remove_blinks = true.")
        if both := set(self.bads) & set(self.good):
            raise InputError(f"{min(both)} is in both bads and good. Keep it in one.")
        return self

    @field_validator("montage")
    @classmethod
    def _locate(cls, montage: str, info: ValidationInfo) -> str:
        return located(montage, info) if Path(montage).suffix[1:].isalpha() else montage


class Epochs(Section):
    """[epochs]."""

    conditions: dict[str, EventNames] = {}
    differences: Differences = {}
    exact: bool = False
    tmin: Number | None = None
    tmax: Number | None = None
    window: Positive | None = None
    overlap: Overlap = 0.5
    reject: dict[Annotated[str, one_of("eeg", "mag", "grad")], Positive] | Literal["auto"] = {}
    keep: dict[str, Spans] = {}
    drop: dict[str, Spans] = {}
    equalize: bool = False

    @field_validator("reject", mode="before")
    @classmethod
    def _limits_or_auto(cls, reject: Any) -> Any:
        if reject != "auto" and not isinstance(reject, dict):
            raise InputError('Give "auto", or limits such as { eeg = 200e-6 }.')
        return reject

    @property
    def limits(self) -> dict[str, float]:
        """The rejection limits by type of channel, in SI units; none for reject = "auto"."""
        return self.reject if isinstance(self.reject, dict) else {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tmin is not None and self.tmax is not None and self.tmax <= self.tmin:
            raise InputError(f"tmax ({self.tmax:g}) must be later than tmin ({self.tmin:g}).")
        if self.limits.get("eeg", 0) >= 1:
            raise InputError("reject is in volts. For 200 microvolts, write eeg = 200e-6.")
        return self
