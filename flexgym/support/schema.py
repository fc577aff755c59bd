"""Validation shared by task options, market problems and configs."""

import reprlib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from flexgym.errors import InputError, unknown
from flexgym.support.arrays import Array, Integers, Matrix, Vector

LARGEST = 1e12  # beyond this, squares and sums lose the precision that the solvers promise


class Schema(BaseModel):
    """Frozen fields that refuse unknown names, NaN, and true or false in place of a number."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _plain(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping):
            return fields
        fields = {name: value.item() if isinstance(value, np.generic) else value for name, value in fields.items()}
        for name, value in fields.items():
            if (
                isinstance(value, bool)
                and name in cls.model_fields
                and cls.model_fields[name].annotation in (int, float)
            ):
                raise ValueError(f"{name}: must be a number, not {value}")
        return fields


S = TypeVar("S", bound=BaseModel)


def parse(schema: type[S], fields: object, what: str) -> S:
    """Validate fields, and turn the first fault into one line that names its field."""
    if not isinstance(fields, Mapping):
        raise InputError(f"{what}: expected a table of fields, got {type(fields).__name__}")
    try:
        return schema.model_validate(dict(fields))
    except ValidationError as failure:
        # A misspelt name also shows up as a missing one, and the misspelling is the cause.
        fault = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        top = len(fault["loc"]) == 1
        message = str(unknown("name", place, schema.model_fields)) if top else f"unknown name {place!r}"
    elif fault["type"] == "missing":
        message = f"{place} is missing"
    elif fault["type"] == "value_error":
        message = (f"{place}: " if place else "") + fault["msg"].removeprefix("Value error, ")
    else:
        message = f"{place}: {fault['msg'][0].lower()}{fault['msg'][1:]}, got {reprlib.repr(fault['input'])}"
    raise InputError(f"{what}: {message}")


def numbers(dimensions: int, *, signed: bool = False, whole: bool = False) -> Callable[[Any], Array]:
    """Make a validator for a list, or a list of equally long lists, of finite numbers."""
    form = "a list of " + "equally long lists of " * (dimensions - 1) + "numbers"

    def check(value: Any) -> Array:
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"must be {form}") from None
        if array.shape == (0,):
            array = np.zeros((0,) * dimensions)
        if array.dtype.kind not in "iuf" or array.ndim != dimensions:
            raise ValueError(f"must be {form}")
        array = np.array(array, dtype=np.float64, order="C")
        _refuse(array, ~(np.abs(array) <= LARGEST), f"must be finite and at most {LARGEST:g}")
        if not signed:
            _refuse(array, array < 0, "must not be negative")
        if whole:
            _refuse(array, array != np.rint(array), "must be whole numbers")
        return array.astype(np.int64) if whole else array

    return check


def _refuse(array: Array, bad: Array, rule: str) -> None:
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        raise ValueError(f"{rule}, but entry {''.join(f'[{i}]' for i in index)} is {array[index]:g}")


def same_length(length: int, source: str, **fields: Any) -> None:
    """Refuse any field that does not have one entry for each period."""
    for name, values in fields.items():
        if len(values) != length:
            raise ValueError(f"{name} has {len(values)} entries, but {source} has {length}")


def within(what: str, count: int, most: int, least: int = 1) -> None:
    """Refuse a size outside a stated limit."""
    if count < least:
        raise ValueError(f"{what}: at least {least} is needed, got {count}")
    if count > most:
        raise ValueError(f"{what}: {count:,} is past the limit of {most:,}")


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Amounts = Annotated[Vector, PlainValidator(numbers(1))]
Counts = Annotated[Integers, PlainValidator(numbers(1, whole=True))]
NumberTable = Annotated[Matrix, PlainValidator(numbers(2, signed=True))]
AmountTable = Annotated[Matrix, PlainValidator(numbers(2))]
CountTable = Annotated[Integers, PlainValidator(numbers(2, whole=True))]
