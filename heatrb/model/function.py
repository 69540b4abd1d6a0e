"""Any Python function as a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError, InputError
from heatrb.common.ledger import count_solves
from heatrb.model.checks import require_interface
from heatrb.model.inputs import Correlation, Law, RandomInputs
from heatrb.model.named_columns import column_names, in_order
from heatrb.model.parameters import ParameterSpace, Point, Ranges
from heatrb.model.protocol import Model, as_samples, failure


def declare(
    parameters: Ranges | None,
    random: Mapping[str, Law] | None,
    correlation: Correlation | None = None,
) -> tuple[ParameterSpace, RandomInputs]:
    """The parameter space and random inputs, from the plain mappings that adapters accept."""
    for key, given, example in (
        ("parameters", parameters, '{"mu": (0, 1)}'),
        ("random", random, '{"z": scipy.stats.norm()}'),
    ):
        if given and not isinstance(given, Mapping):
            raise InputError(f"{key}: give a dict by name, such as {example}.")
    space = ParameterSpace(parameters)
    if isinstance(random, RandomInputs) and not correlation:
        inputs = random
    else:
        inputs = RandomInputs(random, correlation)
    for name in space:
        if name in inputs:
            raise InputError(f"'{name}' is both a parameter and a random input. Rename one.")
    return space, inputs


class FunctionModel(Model):
    """A Python function as a model.

    This is the simplest way to bring your own problem. For a linear PDE in scikit-fem choose
    `FormModel`, and for a solver in another program choose `UMBridgeModel`.

    Parameters
    ----------
    function : callable
        It is called by keyword, with each parameter as a float and each random input as an array
        over the samples. It returns a value for each sample, or a dict of such arrays for several
        outputs. It must draw no random numbers of its own.
    parameters : dict, optional
        The range of each design parameter, as ``(low, high)`` or ``(low, high, "log")``.
    random : dict, optional
        The law of each random input, as a frozen `scipy.stats` distribution.
    correlation : dict, optional
        Correlations between random inputs, such as ``{("a", "b"): 0.7}``. See `RandomInputs`.
    outputs : sequence of str, optional
        The names of the outputs. With several, the function may also return a tuple of arrays, or
        an array of shape (samples, outputs). By default the function is called once, at the
        centre of the ranges and laws, and the names are the keys of its dict, or else "f".
    vectorized : bool, default True
        Set it to False if the function takes one sample at a time, as floats.
    identity : str, optional
        Any text that you change whenever the function's values change. Without it, solves are
        neither stored nor reused, because heatrb cannot tell when your code changes.
    batch_size : int, optional
        The number of samples in a stored chunk, and in one vectorized call. The default is 4,096,
        or 16 if the function is not vectorized. Lower it for a slow function.

    Raises
    ------
    InputError
        If a range, law or correlation is wrong, or the function's arguments do not match the
        names of the parameters and random inputs.
    ComputationError
        If the function fails in the call that finds its outputs.

    Examples
    --------
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(
    ...     lambda length, k: {"resistance": length / k},
    ...     parameters={"length": (1, 5)},
    ...     random={"k": stats.uniform(1, 3)},
    ... )
    >>> model.evaluate({"length": 3}, [[1.0], [2.0]]).tolist()
    [[3.0], [1.5]]
    """

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Ranges | None = None,
        random: Mapping[str, Law] | None = None,
        *,
        correlation: Correlation | None = None,
        outputs: Sequence[str] | None = None,
        vectorized: bool = True,
        identity: str | None = None,
        batch_size: int | None = None,
    ) -> None:
        self.parameters, self.random = declare(parameters, random, correlation)
        self.identity = identity
        self.batch_size = batch_size or (4096 if vectorized else 16)
        self._function, self._vectorized = function, vectorized
        self._check_arguments()
        self.outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs or self._probe())
        require_interface(self)

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        point, samples = self.parameters.point(mu), as_samples(self, z)
        if self._vectorized:
            if (result := self._call(point, samples)) is None:
                raise InputError("the function returned None. Return real numbers.")
            return self._columns(result, (len(samples),))
        values = np.empty((len(samples), len(self.outputs)))
        for row, sample in enumerate(samples):
            try:
                result = self._call(point, sample)
            except Exception as error:
                raise failure(self, point, sample[None], error) from error
            values[row] = np.nan if result is None else self._columns(result, ())
        return values

    def _call(self, mu: Point, z: Floats) -> Any:
        count_solves(len(z) if z.ndim == 2 else 1)
        inputs = self.random.by_name(z).items()
        with np.errstate(all="ignore"):  # a NaN is reported later, with its sample
            return self._function(**mu, **{k: v if v.ndim else float(v) for k, v in inputs})

    def _check_arguments(self) -> None:
        names = [*self.parameters, *self.random]
        try:
            inspect.signature(self._function).bind(**dict.fromkeys(names))
        except ValueError:
            return  # some compiled functions show no signature
        except TypeError as error:
            raise InputError(
                f"the function cannot be called with the keywords {names}: {error}. "
                "Name its arguments after the parameters and random inputs."
            ) from None

    def _probe(self) -> list[str]:
        """The names of the outputs, from one call at the centre of the ranges and laws."""
        mu, z = self.parameters.centre(), np.tile(self.random.median(), (2, 1))
        try:
            result = self._call(mu, z if self._vectorized else z[0])
        except Exception as error:
            message = str(failure(self, mu, z[:1], error))
            if self._vectorized and isinstance(error, TypeError | ValueError):
                message += " (if the function takes one sample at a time, set vectorized to false)"
            raise ComputationError(message) from error
        names = column_names(result) or []
        return names if len(names) > 1 or (names and isinstance(result, Mapping)) else ["f"]

    def _columns(self, result: Any, shape: tuple[int, ...]) -> Floats:
        """What the function returned, as an array of `shape` with a last axis of outputs."""
        count = len(self.outputs)
        if not isinstance(result, Mapping) and count > 1:
            result = in_order(result, self.outputs, "the function's result")
        if isinstance(result, Mapping):
            if set(result) != set(self.outputs):
                raise InputError(
                    f"the function returned the outputs {list(result)}, not {list(self.outputs)}. "
                    "Return the same names from every call."
                )
            columns = [result[name] for name in self.outputs]
        elif count > 1 and isinstance(result, tuple) and len(result) == count:
            columns = list(result)
        elif count == 1 and _numbers(result).shape != (*shape, 1):
            columns = [result]
        else:
            return _shaped(_numbers(result), (*shape, count))
        return np.stack([self._column(column, shape) for column in columns], axis=-1)

    def _column(self, result: Any, shape: tuple[int, ...]) -> Floats:
        values = _numbers(result)
        # With random inputs, one number for a whole batch is more likely a stray sum or maximum.
        is_constant = values.ndim == 0 and not self.random
        return np.full(shape, values) if is_constant else _shaped(values, shape)


def _numbers(result: Any) -> Floats:
    """A result as floats. None and masked values become NaN, so an error names their sample."""
    with suppress(ValueError):  # parts of different lengths
        values = np.asanyarray(result)
        if values.dtype == object:
            filled = [np.nan if value is None else value for value in values.flat]
            values = np.reshape(filled, values.shape)
        if values.dtype.kind in "biuf":
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
    raise InputError(f"the function returned {result!r:.80}. Return real numbers.")


def _shaped(values: Floats, shape: tuple[int, ...]) -> Floats:
    if values.shape != shape:
        raise InputError(
            f"the function returned shape {values.shape} where {shape} is needed. Return one value "
            "per sample (a constant c as c + 0*z), or a dict of such arrays for several outputs."
        )
    return values
