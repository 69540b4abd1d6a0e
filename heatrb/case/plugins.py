"""The [model] table. Its keys `python` and `command` are the only parts of a case that run code."""

from pathlib import Path
from typing import Any

from heatrb.case.schema import ModelTable
from heatrb.case.script import Script
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.model.checks import require_interface
from heatrb.model.empirical import Measured
from heatrb.model.function import FunctionModel
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.model.protocol import Model


def python_target(table: ModelTable, folder: Path) -> tuple[Path, str]:
    file, _, name = (table.python or "").replace("\\", "/").rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f'model.python: write "file.py:name", not {table.python!r}.')
    return folder / file, name


def outside_model(table: ModelTable, parameters: ParameterSpace, random: RandomInputs) -> Model:
    from heatrb.model.umbridge import UMBridgeModel

    assert table.umbridge is not None
    with located("model.umbridge"):
        model = UMBridgeModel(
            parameters=parameters,
            random=random,
            outputs=table.outputs,
            identity=table.identity,
            **table.umbridge.model_dump(exclude_none=True),
        )
    vars(model)["_outside"] = ["an UM-Bridge server"]
    return model


def python_model(
    table: ModelTable, path: Path, name: str, parameters: ParameterSpace, random: RandomInputs
) -> tuple[Model, dict[str, bytes]]:
    """The model that a file defines, and the files that it takes, by relative name."""
    with located("model.python"):
        script = Script(path)
        found = script.run(name)
        if isinstance(found, Model):
            is_calibrated = all(isinstance(law, Measured) for law in random.values())
            if (
                parameters
                or not is_calibrated
                or table.model_fields_set & {"outputs", "vectorized"}
            ):
                raise InputError(
                    f"'{name}' is a model with its own parameters, inputs and outputs. "
                    "Remove them from the case, or name a plain function."
                )
            require_interface(found)
            model = _with_inputs(found, found.random._replaced(random)) if random else found
        elif isinstance(found, type) and Model in found.__mro__:
            raise InputError(f"'{name}' is a class. Add `model = {name}()`, and name that.")
        elif callable(found):
            options: dict[str, Any] = {"outputs": table.outputs, "vectorized": table.vectorized}
            model = FunctionModel(found, parameters, random, **options)
        else:
            raise InputError(f"'{name}' is neither a function nor a heatrb.Model.")
        if table.identity is not None or model.identity is not None:
            _stamp(model, digest(table.identity, name, script.fingerprint()))
    vars(model)["_outside"] = script.watch
    return model, script.files


def _with_inputs(model: Model, random: RandomInputs) -> Model:
    vars(model)["random"] = random
    if refined := getattr(model, "refined", None):
        vars(model)["refined"] = lambda: _with_inputs(refined(), random)
    return model


def _stamp(model: Model, stamp: str) -> Model:
    """Add to a model's identity, and to that of each refinement."""
    if isinstance(getattr(type(model), "identity", None), property):
        raise InputError(
            "heatrb adds the code to a model's identity. Make that an attribute, not a property."
        )
    vars(model)["identity"] = digest(stamp, model.identity)  # a frozen dataclass too
    if refined := getattr(model, "refined", None):
        vars(model)["refined"] = lambda: _stamp(refined(), digest(stamp, "refined"))
    return model
