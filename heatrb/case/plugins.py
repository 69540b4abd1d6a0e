"""The [model] table. Its keys `python` and `command` are the only parts of a case that run code."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from heatrb.case.case_model import has_identity
from heatrb.case.schema import ModelTable
from heatrb.case.script import Script
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.model.checks import require_interface
from heatrb.model.empirical import Measured
from heatrb.model.function import FunctionModel
from heatrb.model.inputs import Law, NormalVector, RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.model.protocol import Model


class PlugIn(NamedTuple):
    """The model that a [model] table names, and what its case adds to it."""

    model: Model
    files: Mapping[str, bytes]  # that it takes, by relative name
    outside_needs: Callable[[], Sequence[str]]
    stamp: str | None = None  # a hash of its code, which becomes part of its identity
    random: RandomInputs | None = None  # calibrated laws, in place of its own


def python_target(table: ModelTable, folder: Path) -> tuple[Path, str]:
    file, _, name = (table.python or "").replace("\\", "/").rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f'model.python: write "file.py:name", not {table.python!r}.')
    return folder / file, name


def outside_model(table: ModelTable, parameters: ParameterSpace, random: RandomInputs) -> PlugIn:
    """The model that an UM-Bridge server offers."""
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
    return PlugIn(model, {}, ["an UM-Bridge server"].copy)


def python_model(
    table: ModelTable, path: Path, name: str, parameters: ParameterSpace, random: RandomInputs
) -> PlugIn:
    """The model that a Python file defines."""
    stamp = laws = None
    with located("model.python"):
        script = Script(path)
        found = script.run(name)
        if isinstance(found, Model):
            is_calibrated = all(map(_is_measured, random.values()))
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
            model, laws = found, found.random._replaced(random) if random else None
        elif isinstance(found, type) and Model in found.__mro__:
            raise InputError(f"'{name}' is a class. Add `model = {name}()`, and name that.")
        elif callable(found):
            refuse_fields(random)
            options: dict[str, Any] = {"outputs": table.outputs, "vectorized": table.vectorized}
            model = FunctionModel(found, parameters, random, **options)
        else:
            raise InputError(f"'{name}' is neither a function nor a heatrb.Model.")
        if table.identity is not None or has_identity(model):
            stamp = digest(table.identity, name, script.fingerprint())
    return PlugIn(model, script.files, script.watch.needs, stamp, laws)


def refuse_fields(random: RandomInputs) -> None:
    for name, law in random.items():
        if isinstance(law, NormalVector):
            raise InputError(
                f"random.{name}: a field needs a [mesh], or a FormModel that declares it as a "
                "heatrb.RandomField. Here, use scalar laws."
            )


def _is_measured(law: Law) -> bool:
    return isinstance(law, Measured) or (isinstance(law, NormalVector) and law.records is not None)
