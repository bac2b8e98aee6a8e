"""The tables that say which recordings are read, and how they are cleaned and cut."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cortide.recordings.channels import SENSOR_TYPES
from cortide.sections import (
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
from cortide_runtime.errors import InputError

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
