"""A choice of surrogate as a header and arrays, for a stored folder."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from heatrb.model.protocol import Model
from heatrb.reduction.reduced_model import FieldModes
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.choice import Choice
from heatrb.surrogates.errors import ValidationErrors, ValidationSet
from heatrb.surrogates.galerkin.approximation import Galerkin
from heatrb.surrogates.regression.fitted import Regression

_PLAIN_KEYS = ("role", "reason", "share", "solves", "families")
_OF_A_SET = ("fractions", "sizes", "weights")
_UNPACK: dict[str, Callable[..., Approximation]] = {
    Galerkin.kind: Galerkin.unpack,
    Regression.kind: Regression.unpack,
}


def pack_choice(choice: Choice) -> tuple[dict[str, Any], dict[str, Any]]:
    header = {key: getattr(choice, key) for key in _PLAIN_KEYS}
    if choice.surrogate is None or choice.errors is None:
        return header, {}
    own, arrays = choice.surrogate.pack()
    header |= {"kind": choice.surrogate.kind, "size": choice.surrogate.size, **own}
    header["factors"] = [checks.factor for checks in choice.errors.sets]
    arrays = {f"surrogate_{name}": array for name, array in arrays.items()}
    arrays |= _packed(choice.errors, "check")
    if local := choice.errors.local:
        header |= {"points": choice.errors.points.tolist(), "local_factor": local[0].sets[0].factor}
    for k, own_errors in enumerate(local):
        arrays |= _packed(own_errors, f"local{k}")
    return header, arrays


def _packed(errors: ValidationErrors, prefix: str) -> dict[str, Any]:
    sets = enumerate(errors.sets)
    found = {f"{prefix}_{name}_{k}": getattr(own, name) for k, own in sets for name in _OF_A_SET}
    return found | {f"{prefix}_floor": errors.floor}


def _unpacked(arrays: dict[str, Any], prefix: str, factors: list[float]) -> ValidationErrors:
    sets = [
        ValidationSet(**{name: arrays[f"{prefix}_{name}_{k}"] for name in _OF_A_SET}, factor=factor)
        for k, factor in enumerate(factors)
    ]
    return ValidationErrors(sets, arrays[f"{prefix}_floor"])


def unpack_choice(
    header: dict[str, Any], arrays: dict[str, Any], model: Model, field: Callable[[], FieldModes]
) -> Choice:
    plain = {key: header[key] for key in _PLAIN_KEYS}
    if "kind" not in header:
        return Choice(**plain)
    own = {k.removeprefix("surrogate_"): v for k, v in arrays.items() if k.startswith("surrogate_")}
    surrogate = _UNPACK[header["kind"]](model, header, own, field)
    points = range(len(header.get("points", ())))
    local = [_unpacked(arrays, f"local{k}", [header["local_factor"]]) for k in points]
    errors = replace(_unpacked(arrays, "check", header["factors"]), local=local)
    return Choice(**plain, surrogate=surrogate, errors=errors)
