"""Checks that a model keeps the promises that the method relies on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import cloudpickle
import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.display import Tabular
from heatrb.common.errors import HeatrbError, InputError
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace, Point, describe
from heatrb.model.protocol import Model, describe_sample, evaluate_counted, failure
from heatrb.model.sampling import generator
from heatrb.model.traits import DeclaredModel, traits_of

CHECKS = ("interface", "runs", "shape", "finite", "deterministic", "batches", "workers")

_SAMPLES = 11  # odd, and more than a vector register holds
_MAX_CORNERS = 16  # of the ranges that are tried; with more, they are drawn at random
_ROUNDING = 1e-12  # two calls whose values differ by less than this share count as the same


@dataclass(frozen=True, repr=False)
class ModelCheck(Tabular):
    """The findings of `heatrb.check_model`. It prints as a table, and is true if all is well.

    Attributes
    ----------
    problems : dict of str to str
        For each check that failed, what went wrong and how to mend it.
    passed : tuple of str
        The checks that held. One that is in neither place was not reached, because an earlier
        check failed.
    """

    problems: Mapping[str, str]
    passed: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.problems

    def shown(self) -> Mapping[str, list[str]]:
        results = dict.fromkeys(CHECKS, "not checked") | dict.fromkeys(self.passed, "ok")
        results |= {check: f"FAILED: {problem}" for check, problem in self.problems.items()}
        return {"check": list(results), "result": list(results.values())}


def check_model(model: Model) -> ModelCheck:
    """Test whether a model keeps the promises that the method relies on.

    Run this once on a new model, before a long build. It evaluates 11 samples at the centre of
    the ranges and at up to 16 of their corners, and makes these checks:

    - "interface": the object has the attributes of a `Model`.
    - "runs", "shape" and "finite": it returns finite real numbers of shape (samples, outputs).
    - "deterministic": a second call gives the same values, to 12 digits.
    - "batches": so do other batch sizes and orders.
    - "workers": so does a pickled copy, such as a worker process gets.

    A `CommandModel` is run only once.

    Parameters
    ----------
    model : Model
        The model to test. For a case, pass ``case.model``.

    Returns
    -------
    ModelCheck
        The findings. A fault of the model is reported there, and is not raised.

    Examples
    --------
    Subtracting the mean of a batch makes each value depend on the other samples.

    >>> from scipy import stats
    >>> import heatrb
    >>> centred = heatrb.FunctionModel(lambda z: z - z.mean(), random={"z": stats.norm()})
    >>> check = heatrb.check_model(centred)
    >>> bool(check), list(check.problems)
    (False, ['batches'])
    """
    if missing := _unmet_needs(model):
        remedy = "Subclass heatrb.Model, or use heatrb.FunctionModel."
        return ModelCheck({"interface": f"it needs {missing}. {remedy}"}, ())
    z = model.random.from_cube(generator(0, "check").random((_SAMPLES, model.random.size)))
    trial = _Trial(model, z)
    if traits_of(model).program:  # its runs may take hours
        trial.once()
        return ModelCheck(
            trial.problems, tuple(c for c in CHECKS if c in trial.tried - {*trial.problems})
        )
    with single_threaded(), np.errstate(all="ignore"):
        for mu in _points(model.parameters):
            trial.at(mu)
    passed = (check for check in CHECKS if check in trial.tried and check not in trial.problems)
    return ModelCheck(trial.problems, tuple(passed))


def require_interface(model: object) -> None:
    """Refuse a model with a missing or misshapen attribute, without evaluating it."""
    if missing := _unmet_needs(model):
        raise InputError(f"the model needs {missing}.")


def _unmet_needs(model: object) -> str:
    """The attributes of a `Model` that this object lacks, in words, or empty."""
    evaluate, outputs = getattr(model, "evaluate", None), getattr(model, "outputs", None)
    is_stub = getattr(evaluate, "__func__", None) is Model.evaluate  # inherited, and does nothing
    names = outputs if isinstance(outputs, list | tuple) else []
    distinct_names = {name for name in names if isinstance(name, str)}

    def read(name: str, sound: object) -> object:
        """An attribute, or `sound` if reading it would make one of heatrb's lazy models set up."""
        is_lazy = isinstance(model, DeclaredModel) and name not in vars(model)
        return sound if is_lazy else getattr(model, name, ...)

    batch_size = read("batch_size", 1)
    needs = {
        "an evaluate method": callable(evaluate) and not is_stub,
        "parameters, a ParameterSpace": isinstance(getattr(model, "parameters", 0), ParameterSpace),
        "random, a RandomInputs": isinstance(getattr(model, "random", 0), RandomInputs),
        "outputs, a list of distinct names": 0 < len(names) == len(distinct_names),
        "batch_size, a count": isinstance(batch_size, int | np.integer) and batch_size > 0,
        "identity, text or None": isinstance(read("identity", None), str | None),
        "threaded, True or False": read("threaded", False) is not ...,
    }
    return "; ".join(need for need, is_met in needs.items() if not is_met)


def _points(space: ParameterSpace) -> list[dict[str, float]]:
    """The centre of the ranges, and up to `_MAX_CORNERS` of their corners."""
    if 2 ** len(space) <= _MAX_CORNERS:
        return [space.centre(), *(space.corners() if space else [])]
    corners = generator(0, "corners").integers(2, size=(_MAX_CORNERS, len(space))).astype(float)
    corners[0], corners[1] = 0, 1
    return [space.centre(), *map(space.at, corners)]


class _Trial:
    """A run of the checks on fixed samples, which keeps the first problem of each kind."""

    def __init__(self, model: Model, z: Floats) -> None:
        self._model, self._z = model, z
        self.problems: dict[str, str] = {}
        self.tried = {"interface"}

    def at(self, mu: Point) -> None:
        model, z = self._model, self._z
        values = self._first_values(mu)
        if values is None:
            return

        def run(rows: Floats, model: Model = model) -> Floats:
            return np.array(evaluate_counted(model, mu, rows), dtype=float)

        def regrouped() -> Floats:
            return np.vstack([run(z[:1]), run(z[1:3]), run(z[:2:-1])[::-1]])

        def sent() -> Floats:
            return run(z, cloudpickle.loads(cloudpickle.dumps(model)))

        remedy = "Take all randomness from the random inputs, and keep no state between calls."
        self._compare("deterministic", mu, values, lambda: run(z), "on a second call", remedy)
        if "deterministic" in self.problems:
            return
        remedy = "Compute each sample from its own inputs alone."
        self._compare("batches", mu, values, regrouped, "in another batch or order", remedy)
        if "workers" not in self.tried:
            remedy = "Open files, locks and connections inside evaluate, or use one worker."
            self._compare("workers", mu, values, sent, "when pickled for a worker", remedy)

    def once(self) -> None:
        self._z = self._model.random.median()[None]
        self._first_values(self._model.parameters.centre())

    def _first_values(self, mu: Point) -> Floats | None:
        """Evaluate once, and check shape and finiteness. None if nothing can be compared."""
        model, z = self._model, self._z
        self.tried.add("runs")
        try:
            result = evaluate_counted(model, mu, z)
        except Exception as error:
            known = isinstance(error, HeatrbError)
            self.problems.setdefault("runs", str(error if known else failure(model, mu, z, error)))
            return None
        self.tried.add("shape")
        expected, found = (len(z), len(model.outputs)), _described(result)
        if found != f"shape {expected}":
            self.problems.setdefault(
                "shape",
                f"it returned {found} at {describe(mu) or 'the first call'}. "
                f"Return real numbers of shape (samples, outputs), here {expected}.",
            )
            return None
        self.tried.add("finite")
        values = np.array(result, dtype=float)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            self.problems.setdefault(
                "finite",
                f"'{model.outputs[column]}' is {values[row, column]} at "
                f"{describe_sample(model, mu, z[row])}. Mend it, or narrow the laws or ranges.",
            )
        return values

    def _compare(
        self,
        check: str,
        mu: Point,
        values: Floats,
        again: Callable[[], Floats],
        when: str,
        remedy: str,
    ) -> None:
        """Record a problem if `again` raises, or differs from `values` by more than round-off."""
        self.tried.add(check)
        try:
            other = again().reshape(values.shape)
        except Exception as error:
            problem = f"it fails {when}: {type(error).__name__}: {error}. {remedy}"
            self.problems.setdefault(check, problem)
            return
        # BLAS rounds by batch. That cannot move a mean, so it is let through.
        scale = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
        same = np.isclose(other, values, rtol=0, atol=_ROUNDING * scale, equal_nan=True)
        for row, column in np.argwhere(~same)[:1]:
            self.problems.setdefault(
                check,
                f"'{self._model.outputs[column]}' is {values[row, column]:.15g}, but "
                f"{other[row, column]:.15g} {when}, at "
                f"{describe_sample(self._model, mu, self._z[row])}. {remedy}",
            )


def _described(result: object) -> str:
    try:
        values = np.asarray(result)
    except (TypeError, ValueError):
        return "rows of different lengths"
    return f"shape {values.shape}" if values.dtype.kind in "biuf" else f"{values.dtype} values"
