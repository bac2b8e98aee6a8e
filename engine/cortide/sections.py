"""The base of every table in a study file, and the value types that tables share."""

import difflib
import math
import re
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from cortide.recordings.patterns import check_placeholders
from cortide_runtime.errors import InputError, check_choice, suggestion
from cortide_runtime.paths import PathSetting
from cortide_runtime.plugins import names_a_file

Model = TypeVar("Model", bound="Section")
_MISSPELLING_SIMILARITY = 0.8  # difflib's ratio, from which a key is taken for a misspelt one


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _known_keys(cls, table: Any, validate: Any) -> Any:
        """Refuse unknown keys with a suggestion, and report the table's other faults with them."""
        keys = table if isinstance(table, dict) else ()
        unknown = [key for key in keys if key not in cls.model_fields]
        if not unknown:
            return validate(table)
        faults = (
            InputError(f'"{key}" is not a setting here. {_remedy(key, cls)}') for key in unknown
        )
        errors: list[Any] = [
            {"type": "value_error", "loc": (), "input": table, "ctx": {"error": fault}}
            for fault in faults
        ]
        try:
            validate({key: value for key, value in table.items() if key not in unknown})
        except ValidationError as rest:  # but not what the unknown keys' absence may have caused
            errors += [
                error for error in rest.errors() if error["loc"] and error["type"] != "missing"
            ]
        raise ValidationError.from_exception_data(cls.__name__, errors)


class SettingsError(InputError):
    """The problems of a study file. Its message is the first; `cortide check` lists them all."""

    def __init__(self, problems: list[str]) -> None:
        message = problems[0]
        if len(problems) > 1:
            message += f" (`cortide check` lists {len(problems) - 1} more.)"
        super().__init__(message)
        self.problems = problems


def _descendants(section: type[Section]) -> list[type[Section]]:
    children = section.__subclasses__()
    return [*children, *(descendant for child in children for descendant in _descendants(child))]


def _remedy(key: str, section: type[Section]) -> str:
    """What to do about an unknown key: its right spelling, or the table that it belongs in.

    A section's docstring that begins with a bracket is its table's heading in the study file.
    """
    if difflib.get_close_matches(key, section.model_fields, cutoff=_MISSPELLING_SIMILARITY):
        return suggestion(key, section.model_fields)
    if key == "baseline" and "tmin" in section.model_fields and "kind" not in section.model_fields:
        return "It belongs in each measure's own table."
    for other in _descendants(Section):
        if key in other.model_fields and other.__doc__ and other.__doc__.startswith("["):
            return f"It belongs under {other.__doc__.split()[0]}"
        if key in other.model_fields and other.__name__ == "Study":
            return "It belongs at the top of the file, above the first [table]."
    return suggestion(key, section.model_fields)


def parse(section: type[Model], table: Any, where: str, folder: Path) -> Model:
    """Validate a table, turning each fault into a sentence that names the setting."""
    try:
        return section.model_validate(table, context=folder)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "value_error")
    problems: dict[str, str] = {}
    for error in errors:  # a union gives an error for each of its members
        name, text = _sentence(error, table, where)
        problems.setdefault(text if "is not a setting" in text else name, text)
    raise SettingsError(list(dict.fromkeys(problems.values())))


def _sentence(error: Any, table: Any, where: str) -> tuple[str, str]:
    """The full name of the setting that a pydantic error is about, and the message for it."""
    name, value = where, table
    for step in error["loc"]:  # skipping the steps that name a member of a union
        if isinstance(value, dict) and step in value:
            name, value = f"{name}.{step}", value[step]
        elif isinstance(value, list) and isinstance(step, int) and step < len(value):
            name, value = f"{name}[{step + 1}]", value[step]
    name = name.lstrip(".")
    if error["type"] == "missing":
        name = f"{name}.{error['loc'][-1]}".lstrip(".")
        return name, f"{name} is missing. Add it."
    if error["type"] == "string_pattern_mismatch":
        return name, f"{name} cannot be {value!r}. Write it without spaces, quotes or line breaks."
    if error["type"] == "value_error":
        return name, f"{name or 'The study file'}: {error['ctx']['error']}"
    expected = error["msg"].removeprefix("Input ").split(", unable")[0].split(" or instance")[0]
    return name, f"{name} cannot be {value!r}: it {expected.replace('dictionary', 'table')}."


def one_of(*allowed: str) -> BeforeValidator:
    """A validator that takes one of these words, in any case, and gives it in lower case."""

    def check(value: Any) -> Any:
        value = value.lower() if isinstance(value, str) else value
        check_choice("It", value, allowed)
        return value

    return BeforeValidator(check)


def written_as(pattern: str, example: str) -> AfterValidator:
    """A validator of text that must match ``pattern``. ``example`` follows "Write it"."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise InputError(f'It cannot be "{text}". Write it {example}.')
        return text

    return AfterValidator(check)


def _list_of_pairs(value: Any) -> Any:
    if isinstance(value, list) and any(type(item) in (int, float) for item in value):
        raise InputError("A list of spans needs two brackets, as in [[40, 45]].")
    return value


def _rising_pair(value: Any) -> Any:
    are_numbers = isinstance(value, list | tuple) and all(
        type(edge) in (int, float) for edge in value
    )
    if not (are_numbers and len(value) == 2 and value[0] < value[1]):
        hint = ""
        if "iaf" in str(value):
            hint = ' Edges from a peak go in bands, as in { alpha = ["iaf - 2", "iaf + 2"] }.'
        raise InputError(f"Give two rising numbers, such as [1, 40], not {value!r}.{hint}")
    return value


def _not_negative(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] < 0 or math.isnan(band[1]):
        raise InputError(f"Frequencies cannot be negative, as in {list(band)}.")
    return band


def _less_than_a_window(overlap: float) -> float:
    if overlap >= 1:
        raise InputError(
            f"It is a fraction of the window, so it must be less than 1, not {overlap:g}."
        )
    return overlap


def _two_conditions(value: Any) -> Any:
    is_pair = isinstance(value, list | tuple) and len(value) == 2 and value[0] != value[1]
    if not (is_pair and all(isinstance(name, str) for name in value)):
        raise InputError('Name a condition and the one to subtract, as in ["deviant", "standard"].')
    return value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def located(path: str, info: ValidationInfo) -> str:
    """The path, with a relative one counted from the study file's folder."""
    return located_in(Path(info.context or "."), path)


def located_in(folder: Path, path: str) -> str:
    return PathSetting((folder / Path(path.replace("\\", "/")).expanduser()).as_posix())


def located_code(spec: str, info: ValidationInfo) -> str:
    """Locate the file in FILE.py:NAME, as ``located`` does. Any other name stays as it is."""
    return located(spec, info) if names_a_file(spec) else spec


def _pattern(path: str, info: ValidationInfo) -> str:
    check_placeholders(path, ("subject", "task", "session", "run", "condition"))
    return located(path, info)


Pattern = Annotated[str, AfterValidator(_pattern)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Number = Annotated[float, Field(strict=True)]
Fraction = Annotated[float, Field(ge=0, lt=1, strict=True)]
Overlap = Annotated[float, Field(ge=0, strict=True), AfterValidator(_less_than_a_window)]
Span = Annotated[tuple[float, float], BeforeValidator(_rising_pair)]
Spans = Annotated[list[Span], BeforeValidator(_list_of_pairs)]
Band = Annotated[Span, AfterValidator(_not_negative)]
OpenBand = Annotated[  # its upper edge may be inf
    tuple[float, Annotated[float, Field(allow_inf_nan=True)]],
    BeforeValidator(_rising_pair),
    AfterValidator(_not_negative),
]
Names = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]
Differences = dict[str, Annotated[tuple[str, str], BeforeValidator(_two_conditions)]]
Location = Annotated[str, AfterValidator(located)]
