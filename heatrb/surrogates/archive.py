"""A choice of surrogate as a header and arrays, for a stored folder."""

from collections.abc import Callable
from typing import Any

from heatrb.model.protocol import Model
from heatrb.reduction.reduced_model import FieldModes
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.choice import Choice
from heatrb.surrogates.errors import ValidationErrors, ValidationSet
from heatrb.surrogates.galerkin.approximation import Galerkin
from heatrb.surrogates.regression.fitted import Regression

_PLAIN_KEYS = ("role", "reason", "share", "solves", "families")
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
    for k, checks in enumerate(choice.errors.sets):
        arrays |= {f"check_fractions_{k}": checks.fractions, f"check_sizes_{k}": checks.sizes}
        arrays[f"check_weights_{k}"] = checks.weights
    return header, arrays | {"check_floor": choice.errors.floor}


def unpack_choice(
    header: dict[str, Any], arrays: dict[str, Any], model: Model, field: Callable[[], FieldModes]
) -> Choice:
    plain = {key: header[key] for key in _PLAIN_KEYS}
    if "kind" not in header:
        return Choice(**plain)
    own = {k.removeprefix("surrogate_"): v for k, v in arrays.items() if k.startswith("surrogate_")}
    surrogate = _UNPACK[header["kind"]](model, header, own, field)
    sets = [
        ValidationSet(
            arrays[f"check_fractions_{k}"],
            arrays[f"check_sizes_{k}"],
            arrays[f"check_weights_{k}"],
            factor,
        )
        for k, factor in enumerate(header["factors"])
    ]
    return Choice(
        **plain, surrogate=surrogate, errors=ValidationErrors(sets, arrays["check_floor"])
    )
