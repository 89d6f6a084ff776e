"""The base of all settings: frozen, strict about keys, and clear about every fault at once."""

import difflib
import typing
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, ValidationError

from geoopt.errors import InputError

_ANY_NAME = "*"  # In a key, the place of a metal's name or a domain's.


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Label = Annotated[str, BeforeValidator(lambda value: f"{value:.15g}" if isinstance(value, int | float) else value)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]  # Tables strip their cells too.
Labels = Annotated[tuple[Label, ...], Field(min_length=1)]


class Settings(BaseModel):
    """A section of a study file. Bad values raise InputError."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, populate_by_name=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_describe(type(self), error)) from None

    # Pydantic then validates nested sections itself, and so reports their faults with full paths.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def differs_from_default(section: Settings, name: str) -> bool:
    return bool(getattr(section, name) != type(section).model_fields[name].default)


def _keys(section: type[BaseModel], prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, field in section.model_fields.items():
        path = (*prefix, field.alias or name)
        yield path
        for inner in _sections(field.annotation):
            yield from _keys(inner, (*path, _ANY_NAME) if typing.get_origin(field.annotation) is dict else path)


def _fits(known: str, given: str) -> bool:
    return known in (given, _ANY_NAME)


def _suggest(root: type[BaseModel], path: tuple[str, ...]) -> str:
    known = list(_keys(root))
    siblings = [key[-1] for key in known if len(key) == len(path) and all(map(_fits, key[:-1], path))]
    if elsewhere := [key for key in known if key[-1] == path[-1] and len(key) == 2]:
        return f"did you mean {'.'.join(elsewhere[0])}?"
    if nearest := difflib.get_close_matches(path[-1].lower(), siblings, n=1, cutoff=0.5):
        return f"did you mean {nearest[0]}?"
    return f"the keys here are {', '.join(siblings)}"


def _describe(root: type[BaseModel], error: ValidationError) -> Iterator[str]:
    for fault in error.errors():
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"]).lstrip(".")
        if fault["type"] == "extra_forbidden":
            yield f"{place}: unknown key; {_suggest(root, tuple(p for p in fault['loc'] if isinstance(p, str)))}"
        elif fault["type"] == "missing":
            yield f"{place}: is required"
        else:
            shown = "" if isinstance(fault["input"], dict) else f" = {fault['input']!r:.60}"
            for cause in fault["msg"].removeprefix("Value error, ").removeprefix("Input ").splitlines():
                yield f"{place}{shown}: {cause}" if place else cause
