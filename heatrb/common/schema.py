"""Validation of settings by pydantic, with its errors turned into plain messages."""

import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from heatrb.common.errors import InputError, suggest


class Schema(BaseModel):
    """Base of the tables of settings: frozen, with no unknown keys and no inf or NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _numeric(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, without quotes, not {value!r:.60}")
    return value


def _lowercase(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_numeric)]
Positive = Annotated[Number, Field(gt=0)]
NonNegativeInt = Annotated[int, BeforeValidator(_numeric), Field(ge=0)]
Count = Annotated[NonNegativeInt, Field(ge=1)]
AnyCase = BeforeValidator(_lowercase)

_BOUNDS = {
    "greater_than": "greater than",
    "greater_than_equal": "greater than or equal to",
    "less_than": "less than",
    "less_than_equal": "less than or equal to",
}
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text in quotes",
    "list": "a list in square brackets",
}
_S = TypeVar("_S", bound=Schema)


def checked(schema: type[_S], data: object, key: str = "") -> _S:
    """Validate `data` as a `schema`. The InputError names the first wrong key, under `key`."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        # A misspelt key also counts as missing. Report the spelling, which is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        path = key + "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
        where = f"{path.lstrip('.')}: " if path else ""
        raise InputError(where + _explain(schema, first)) from None


def _explain(schema: type[Schema], found: Mapping[str, Any]) -> str:
    """A pydantic error as a plain sentence."""
    kind, given = found["type"], found["input"]
    if kind == "extra_forbidden":
        for name in found["loc"][:-1]:
            if name in schema.model_fields:
                schema = next(_schemas_in(schema.model_fields[name].annotation), schema)
        return f"unknown key. {suggest(str(found['loc'][-1]), schema.model_fields)}"
    if kind == "missing":
        return "this is missing. Add it."
    if kind == "literal_error":
        choices = found["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"unknown value {given!r:.60}. {suggest(str(given), choices)}"
    if kind == "value_error":
        return str(found["ctx"]["error"]).rstrip(".") + "."
    if kind in ("model_type", "dict_type"):
        return f"expected a table of keys, not {given!r:.60}."
    limits = found.get("ctx", {})
    if kind == "too_long":
        count, most = len(given), limits["max_length"]
        return f"it has {count:,} entries; the limit is {most:,}. Remove {count - most:,}."
    if kind == "too_short":
        count, least = limits["actual_length"], limits["min_length"]
        return f"it needs at least {least:,} {'entries' if least > 1 else 'entry'}, not {count:,}."
    if kind in _BOUNDS:
        (bound,) = limits.values()
        shown = f"{bound:,}" if isinstance(bound, int) else f"{bound:g}"
        return f"should be {_BOUNDS[kind]} {shown}, not {given!r:.60}."
    if wanted := _KINDS.get(kind.partition("_")[0]):
        return f"expected {wanted}, not {given!r:.60}."
    return f"{found['msg'].removeprefix('Input ').removeprefix('List ')}, not {given!r:.60}."


def _schemas_in(annotation: Any) -> Iterator[type[Schema]]:
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _schemas_in(inner)
