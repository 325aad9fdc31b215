"""What the config may hold, as pydantic models."""

import difflib
import typing
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    create_model,
    field_validator,
)

from adjfree.app.config.options import fields_of
from adjfree.core.errors import InputError

_LONGEST_NAME = 200  # MLflow allows an experiment 256 characters, and a deleted one is renamed

Level = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Text = Annotated[str, Field(min_length=1)]
Bound = Annotated[float | Text | None, Field(union_mode="left_to_right")]  # text is a file


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        arbitrary_types_allowed=True,
        protected_namespaces=(),
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _true_is_no_number(cls, value: Any, convert: Any) -> Any:
        converted = convert(value)
        if isinstance(value, bool) and not isinstance(converted, bool):
            raise ValueError("input should not be true or false")
        return converted


class Settings(Section):
    """The keys outside the groups."""

    seed: NonNegativeInt
    damp: Level
    weights: Text | None
    bounds: tuple[Bound, Bound] | None
    strength: Level | Literal["auto"]
    loss: Literal["linear", "huber", "cauchy", "poisson"]
    f_scale: Level | Literal["auto"]
    background: Level | Text
    points: Text | None
    channel_axis: int | Literal["auto"] | None
    memory: PositiveInt | Text | None
    black_box: bool
    theory: bool
    semiconvergence: bool
    output: Text | None
    uncertainty: bool | Literal["auto"]
    sigma: Annotated[Level, Field(gt=0)] | None
    png_bits: Literal[8, 16]
    checkpoint: Text | None
    model: Text | None
    runs_dir: Text
    sweep: Annotated[Text, Field(max_length=_LONGEST_NAME)] | None

    @field_validator("bounds", mode="before")
    @classmethod
    def _is_pair(cls, value: Any) -> Any:
        if value is None:
            return None
        if not isinstance(value, list) or len(value) != 2 or bool in map(type, value):
            raise ValueError("write [low,high], each a number, a file or null")
        return value


class Budgets(Section):
    maxiter: NonNegativeInt | None = None
    max_evals: NonNegativeInt | None = None
    max_seconds: Level | None = None


class Tolerances(Section):
    rtol: Level | None
    atol: Level
    gtol: Level | None
    noise_level: Level | Literal["auto"] | None


class PenaltyFile(Section):
    matrix: Text
    variable: Text | None


class Execution(Section):
    workers: PositiveInt | None = None
    address: Text | None = None


Model = TypeVar("Model", bound=Section)


def validated(model: type[Model], values: Mapping[str, Any], prefix: str = "") -> Model:
    """The model, or an InputError with one line for each key that is wrong."""
    known = [field.alias or name for name, field in model.model_fields.items()]
    try:
        return model.model_validate(values)
    except ValidationError as invalid:
        faults: dict[str, list[str]] = {}
        for error in invalid.errors():
            key = str(error["loc"][0])
            if key not in known:
                raise InputError(unknown_key(prefix + key, known)) from None
            reason = error["msg"].removeprefix("Value error, ")
            faults.setdefault(key, []).append(reason[0].lower() + reason[1:])
        lines = (
            f"{prefix}{key}={values.get(key, '???')}: {', or '.join(dict.fromkeys(reasons))}"
            for key, reasons in faults.items()
        )
        raise InputError("\n".join(lines)) from None


def unknown_key(key: str, known: Iterable[str]) -> str:
    group, _, field = key.rpartition(".")
    names = [name for name in known if not name.startswith("_")]
    if not names:
        return f"unknown key {key}: this {group} has no fields"
    return f"unknown key {key}; {suggestion(field, names)}"


def suggestion(wrong: str, names: list[str]) -> str:
    guess = "".join(f"did you mean {name}? " for name in difflib.get_close_matches(wrong, names, 1))
    return f"{guess}{'The' if guess else 'the'} choices are: {', '.join(names)}"


def model_of(strategy: type[Any]) -> type[Section]:
    """A model with the fields of a strategy's dataclass, all optional: it has the defaults."""
    try:
        hints = typing.get_type_hints(strategy, include_extras=True)
    except (NameError, TypeError):  # annotations that only a type checker can resolve
        hints = {}
    fields: dict[str, Any] = {}
    for index, field in enumerate(fields_of(strategy)):
        # Aliases, so that a field may be called "copy" or "schema" like a method of the model.
        fields[f"field_{index}"] = (hints.get(field.name, Any), Field(None, alias=field.name))
    return create_model(strategy.__name__, __base__=Section, **fields)
