"""A choice of surrogate as a header and arrays, for a stored folder."""

from collections.abc import Callable
from typing import Any

from heatrb.model.protocol import Model
from heatrb.solvers.reducible import in_time_of, reducible_of
from heatrb.surrogates.choice import Choice
from heatrb.surrogates.errors import Checks, Errors
from heatrb.surrogates.galerkin.reduced import Field, Galerkin, Projected
from heatrb.surrogates.in_time.reduced import GalerkinInTime, ProjectedInTime
from heatrb.surrogates.protocol import Surrogate
from heatrb.surrogates.regression.fitted import Regression

_PLAIN_KEYS = ("role", "reason", "share", "solves", "families")


def pack_choice(choice: Choice) -> tuple[dict[str, Any], dict[str, Any]]:
    header = {key: getattr(choice, key) for key in _PLAIN_KEYS}
    if choice.surrogate is None or choice.errors is None:
        return header, {}
    own, arrays = choice.surrogate.packed()
    header |= {"kind": choice.surrogate.kind, "size": choice.surrogate.size, **own}
    header["factors"] = [checks.factor for checks in choice.errors.sets]
    arrays = {f"surrogate_{name}": array for name, array in arrays.items()}
    for k, checks in enumerate(choice.errors.sets):
        arrays |= {f"check_fractions_{k}": checks.fractions, f"check_sizes_{k}": checks.sizes}
        arrays[f"check_weights_{k}"] = checks.weights
    return header, arrays | {"check_floor": choice.errors.floor}


def unpack_choice(
    header: dict[str, Any], arrays: dict[str, Any], model: Model, field: Callable[[], Field]
) -> Choice:
    plain = {key: header[key] for key in _PLAIN_KEYS}
    if "kind" not in header:
        return Choice(**plain)
    own = {k.removeprefix("surrogate_"): v for k, v in arrays.items() if k.startswith("surrogate_")}
    surrogate: Surrogate
    if header["kind"] == "galerkin" and (in_time := in_time_of(model)):
        surrogate = GalerkinInTime(
            model, in_time, ProjectedInTime(**own), header["excerpts"], field
        )
    elif header["kind"] == "galerkin" and (problem := reducible_of(model)):
        surrogate = Galerkin(
            model, problem, Projected(**own), header["excerpt"], field, header["overhead"]
        )
    else:
        surrogate = Regression.unpacked(model, header, own)
    sets = [
        Checks(
            arrays[f"check_fractions_{k}"],
            arrays[f"check_sizes_{k}"],
            arrays[f"check_weights_{k}"],
            factor,
        )
        for k, factor in enumerate(header["factors"])
    ]
    return Choice(**plain, surrogate=surrogate, errors=Errors(sets, arrays["check_floor"]))
