"""The `Model` protocol, and the checked call through which every value enters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, cast, runtime_checkable

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError, HeatrbError, InputError, suggest
from heatrb.common.ledger import Ledger, count_solves
from heatrb.model.inputs import RandomInputs
from heatrb.model.named_columns import in_order
from heatrb.model.parameters import ParameterSpace, Point, describe

if TYPE_CHECKING:
    from abc import ABCMeta as _SubclassesFirst
else:

    class _SubclassesFirst(type(Protocol)):
        """Metaclass whose `isinstance` tests for a subclass first.

        Python would otherwise read each attribute of the protocol, and so set a lazy model up.
        """

        def __instancecheck__(cls, instance):
            return cls in type(instance).__mro__ or super().__instancecheck__(instance)


@runtime_checkable
class Model(Protocol, metaclass=_SubclassesFirst):
    """What the method needs of a model: outputs f_mu(Z) of parameters mu and random inputs Z.

    Subclass it when your model has a set-up or a state of its own. Otherwise `FunctionModel` is
    shorter. A subclass gives `parameters`, `random`, `outputs` and `evaluate`, and inherits
    defaults for the rest. `heatrb.check_model` tests the result.

    Attributes
    ----------
    parameters : ParameterSpace
        The design parameters and their ranges.
    random : RandomInputs
        The random inputs and their laws.
    outputs : list or tuple of str
        A distinct name for each output.
    identity : str or None, default None
        Any text that changes whenever the values do. With None, solves are neither stored nor
        reused.
    batch_size : int, default 1024
        The most samples in one call of `evaluate`, and in one stored chunk. Lower it for a slow
        model.
    threaded : bool, default False
        Set it to True if `evaluate` is thread-safe and releases the GIL. Workers are then threads
        and not processes, and by default all cores are used.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import heatrb
    >>> class Decay(heatrb.Model):
    ...     parameters = heatrb.ParameterSpace({"time": (0.1, 10, "log")})
    ...     random = heatrb.RandomInputs({"rate": stats.uniform(0, 1)})
    ...     outputs = ("left",)
    ...
    ...     def evaluate(self, mu, z):
    ...         return np.exp(-mu["time"] * z)
    >>> bool(heatrb.check_model(Decay()))
    True
    """

    parameters: ParameterSpace
    random: RandomInputs
    outputs: Sequence[str]
    identity: str | None = None
    batch_size: int = 1024
    threaded: bool = False

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        """Compute the outputs at one parameter point, for a batch of samples.

        Each row of the result must depend on `mu` and on its own row of `z` alone.

        Parameters
        ----------
        mu : dict of str to float
            A value for every parameter.
        z : ndarray of shape (samples, inputs)
            The values of the random inputs, with the columns in declared order. heatrb's own models
            also take a DataFrame or a dict, and match its columns by name.

        Returns
        -------
        ndarray of shape (samples, outputs)
            Real numbers, with the columns in the order of `outputs`.
        """
        ...


@runtime_checkable
class MeshModel(Model, Protocol):
    """The optional attributes that give a user's model refinement studies and levels."""

    @property
    def unknowns(self) -> int: ...

    @property
    def mesh_width(self) -> float:
        """Any length in proportion to the cells' size."""
        ...

    @property
    def cost(self) -> float:
        """The work of one solve, in any unit that all levels share."""
        ...

    def refined(self) -> "MeshModel":
        """The same problem and outputs, on a mesh of half the width."""
        ...


def as_samples(model: Model, z: object) -> Floats:
    """Convert `z` to a (samples, inputs) array of finite numbers, or raise an `InputError`."""
    wanted = f"z must be finite numbers of shape (samples, {model.random.size})"
    try:
        samples = np.asarray(model.random._in_order(z, "z"), dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{wanted}.") from None
    if samples.ndim != 2 or samples.shape[1] != model.random.size or not np.isfinite(samples).all():
        raise InputError(
            f"{wanted}, a column for each of {list(model.random)}; this has shape {samples.shape}."
        )
    return samples


def describe_sample(model: Model, mu: Point, z: Floats) -> str:
    """The parameters and inputs of one sample, as `heatrb solve --at` reads them."""
    return describe({**mu, **named_inputs(model, z)}) or "the only sample"


def named_inputs(model: Model, z: Floats) -> dict[str, float]:
    """The random inputs of one sample, by name. A field's terms are g[0], g[1] and so on."""
    values = {}
    for name, value in model.random.by_name(z).items():
        if value.ndim == 0:
            values[name] = float(value)
        else:
            values |= {f"{name}[{k}]": float(term) for k, term in enumerate(value)}
    return values


def output_index(outputs: Sequence[str], name: str | None) -> int:
    """The number of a named output. The name may be None if there is only one."""
    if name is None and len(outputs) > 1:
        raise InputError(f"there are several outputs; pass output= one of: {', '.join(outputs)}.")
    if name is not None and name not in outputs:
        raise InputError(f"unknown output '{name}'. {suggest(name, outputs)}")
    return 0 if name is None else outputs.index(name)


def evaluate_counted(model: Model, mu: Point, z: Floats) -> Floats:
    """Call a model. Each sample counts as a full solve, unless the model reports its own count."""
    with Ledger().open() as reported:
        try:
            found = model.evaluate(dict(mu), z.copy())
            return cast("Floats", in_order(found, model.outputs, "the model's result"))
        finally:
            if not reported.has_count:
                count_solves(len(z))


def evaluate_checked(model: Model, mu: Point, z: Floats) -> Floats:
    """The model's values, or an error that names the sample at fault."""
    try:
        found = evaluate_counted(model, mu, z)
        if np.iscomplexobj(found):
            raise InputError("the model returned complex values. Return real numbers.")
        values = np.asarray(np.ma.filled(np.asanyarray(found, dtype=float), np.nan))
    except HeatrbError:
        raise
    except Exception as error:
        raise failure(model, mu, _narrowed(model, mu, z), error) from error
    expected = (len(z), len(model.outputs))
    if values.shape != expected:
        raise InputError(
            f"the model returned shape {values.shape} for {len(z)} samples. "
            f"Return (samples, outputs), here {expected}."
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        value = "NaN" if np.isnan(values[row, column]) else "infinity"
        raise ComputationError(
            f"the model returned {value} for '{model.outputs[column]}' at "
            f"{describe_sample(model, mu, z[row])}. Mend the model there, or narrow the laws or "
            "ranges; dropping the sample would bias the mean."
            + (" None counts as NaN." if value == "NaN" else "")
        )
    return values


def failure(model: Model, mu: Point, z: Floats, error: Exception) -> ComputationError:
    """The error for a model that raised on these samples."""
    batch = f"on a batch of {len(z)} samples, the first " if len(z) > 1 else ""
    return ComputationError(
        f"the model failed {batch}at {describe_sample(model, mu, z[0])}: "
        f"{type(error).__name__}: {error}"
    )


def _narrowed(model: Model, mu: Point, z: Floats) -> Floats:
    """Bisect a failing batch down to a sample that fails alone, if there is one."""
    if len(z) > 1:
        for half in np.array_split(z, 2):
            try:
                evaluate_counted(model, mu, half)
            except Exception:
                return _narrowed(model, mu, half)
    return z
