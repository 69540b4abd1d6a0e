"""Sobol indices of every f_mu, from one pick-freeze design of the basis functions.

With samples A and B, and A_i equal to A but for input i from B, the first-order variance is
E[f(B) (f(A_i) - f(A))] (Saltelli, 2010) and the total one E[(f(A_i) - f(A))^2] / 2 (Jansen, 1999).
The same formulas for a polynomial near f have known means, and serve as control variates.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.display import Drawable, Tabular, as_columns
from heatrb.common.errors import InputError, suggest
from heatrb.common.interval import Interval, extended
from heatrb.control_variates.estimator import Answer
from heatrb.control_variates.intervals import replicate_error, replicate_means, student
from heatrb.control_variates.settings import Settings
from heatrb.control_variates.span import Frame
from heatrb.model.parameters import Point
from heatrb.model.regimes import Regimes
from heatrb.model.sampling import Sample
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.statistics.expansion import Expansion, Expansions
from heatrb.statistics.shapley import Redraws, shapley_terms

_USEFUL_MISFIT = 0.5  # a polynomial that is farther from f would add more noise than it takes
_AMPLE_ROWS = 8192  # beyond these a polynomial takes longer to evaluate than it is worth
# Inputs in a dependent group, with a surrogate and without. The design doubles with each.
_MOST_FOR_SHAPLEY = {True: 8, False: 5}


class ByInput(dict[str, Interval]):
    """Indices by input, where a missing name raises an InputError that says what to ask for."""

    def __missing__(self, name: str) -> Interval:
        if group := next((key for key in self if name in key.split("+")), None):
            raise InputError(
                f"'{name}' is correlated with other inputs, so it has no share of its own. "
                f"Ask for the group, '{group}'."
            )
        raise InputError(f"unknown input '{name}'. {suggest(name, self)}")


@dataclass(frozen=True, repr=False)
class SobolIndices(Drawable, Tabular):
    """Each random input's share of the variance of an output, as `Basis.sobol` returns it.

    A random field counts as one input. So does a group of correlated inputs, under a name such as
    "a+b". Asking for a name that is not listed raises an `InputError`. The two kinds of index are
    estimated by the formulas of Saltelli (2010) and Jansen (1999), with a polynomial as control
    variate. They always keep to 0 <= first <= total <= 1.

    Attributes
    ----------
    first : dict of str to Interval
        The share that the input Z_i causes alone, Var[E[f | Z_i]] / Var[f]. It tells which input
        is most worth measuring better.
    total : dict of str to Interval
        The share with all its interactions, E[Var[f | all inputs but Z_i]] / Var[f]. An input
        whose total index is near zero can be fixed at one value.
    shapley : dict of str to Interval
        For each input in a correlated or calibrated group, its Shapley effect: its fair share of
        the group's total index. The group may have eight inputs with a surrogate, and else five.

    Examples
    --------
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(
    ...     lambda mu, a, b: 10 + mu * a + b, {"mu": (1, 3)}, {"a": stats.norm(), "b": stats.norm()}
    ... )
    >>> indices = heatrb.build(model, rtol=1e-2).sobol({"mu": 2})
    >>> round(indices.first["a"].value, 1), round(indices.total["b"].value, 1)
    (0.8, 0.2)
    """

    first: Mapping[str, Interval]
    total: Mapping[str, Interval]
    shapley: Mapping[str, Interval] = field(default_factory=dict)

    @property
    def widest(self) -> float:
        """The farthest that any index's interval reaches from its value."""
        shares = *self.first.values(), *self.total.values()
        return max(max(each.high - each.value, each.value - each.low) for each in shares)

    def columns(self) -> dict[str, list[Any]]:
        """Return the indices as a table, in the form that `pandas.DataFrame` takes.

        Returns
        -------
        dict of str to list
            The columns "input", "index" (which is "first" or "total"), "value", "low" and "high".
        """
        return as_columns(
            {"input": name, "index": kind, "value": s.value, "low": s.low, "high": s.high}
            for kind, shares in (("first", self.first), ("total", self.total))
            for name, s in shares.items()
        )

    def shown(self) -> dict[str, list[str]]:
        first, total = (list(map(repr, shares.values())) for shares in (self.first, self.total))
        return {"input": list(self.first), "first order": first, "total": total}


class PickFreeze:
    """The pick-freeze design: the basis functions on the samples A, B and each A_i."""

    def __init__(
        self,
        evaluator: Evaluator,
        basis: Sequence[Point],
        frame: Frame,
        settings: Settings,
        rows: int,
        avoided: Regimes,
        *,
        is_cheap: bool,
    ) -> None:
        model, self._settings = evaluator.model, settings
        self._groups = model.random.groups()
        self._names = {part.start: name for name, part in model.random.columns.items()}
        self._polynomials: tuple[Expansions, list[Floats]] | None = None  # on the design
        self._redraws = Redraws(model.random, _MOST_FOR_SHAPLEY[is_cheap])
        self._parts = list(self._redraws.parts)
        if len(self._groups) < 2 and not self._parts:
            return
        stream = (settings.seed, "pick and freeze", 0)
        sample = Sample(model.random, settings.sampling, settings.replicates, stream, 2, avoided)
        a, b = np.hsplit(sample.first(rows), 2)
        columns = np.arange(model.random.size)
        designs = [a, b, *(np.where(np.isin(columns, own), b, a) for own in self._groups.values())]
        self._cubes = cubes = np.hsplit(sample.cube(0, rows), 2)
        designs += [self._redraws.design(part, a, cubes) for part in self._parts]
        found = evaluator.stored([Request(mu, z) for z in designs for mu in basis], "Sobol design")
        values = np.reshape(found, (len(designs), len(basis), rows, len(model.outputs)))
        self._functions = np.stack([frame(design.T) for design in values], axis=1)

    def indices(self, output: int, answer: Answer, expand: Callable[[], Expansion]) -> SobolIndices:
        """The Sobol indices of an answer's fit. `expand` gives its polynomial control variate."""
        fit = answer.fit
        if fit.fitted_std == 0 < answer.estimate.surrogate_error:  # too few solves to see a trend
            unknown = ByInput.fromkeys(self._groups, Interval(1 / len(self._groups), 0.0, 1.0))
            return SobolIndices(ByInput(unknown), ByInput(unknown))
        if fit.fitted_std == 0:
            raise InputError("the output does not vary here, so there is no variance to share out.")
        if len(self._groups) == 1 and not self._parts:
            whole = ByInput.fromkeys(self._groups, Interval(1.0, 1.0, 1.0))
            return SobolIndices(ByInput(whole), ByInput(whole))
        values = self._functions[output] @ fit.coefficients[1:]
        moments = _moments(values[: 2 + len(self._groups)] - values[:2].mean())
        if values.shape[1] <= _AMPLE_ROWS and (polynomial := expand()).misfit < _USEFUL_MISFIT:
            moments -= self._errors_of(polynomial)
        variance, first, total = moments[0], ByInput(), ByInput()
        groups = [tuple(own.tolist()) for own in self._groups.values()]
        changes = dict(zip(groups, moments[2::2], strict=True))
        redrawn = values[2 + len(groups) :]
        changes |= dict(zip(self._parts, (redrawn - values[0]) ** 2 / 2, strict=True))
        for name, alone, in_all in zip(self._groups, moments[1::2], moments[2::2], strict=True):
            first[name], total[name] = _ordered(
                self._share(alone, variance, answer), self._share(in_all, variance, answer)
            )
            if len(self._groups) == 1:
                first[name] = total[name] = Interval(1.0, 1.0, 1.0)
        shapley = {
            self._names[k]: self._share(shapley_terms(k, own, changes), variance, answer, bias)
            for own, bias in self._redraws.biases.items()
            for k in own
        }
        return SobolIndices(first, total, shapley)

    def _errors_of(self, polynomial: Expansion) -> Floats:
        """The control variates: a polynomial's `_moments` less their exact means."""
        source, squares, groups = (
            polynomial.source,
            polynomial.coefficients**2,
            self._groups.values(),
        )
        if self._polynomials is None or self._polynomials[0] is not source:
            (a, b), columns = self._cubes, np.arange(self._cubes[0].shape[1])
            mixed = (np.where(np.isin(columns, own), b, a) for own in groups)
            self._polynomials = source, [source.on(cube) for cube in itertools.chain([a, b], mixed)]
        values = np.array([polynomial.given(each) for each in self._polynomials[1]])
        used = [part for own in groups for part in source.terms.using(own, len(squares))]
        exact = np.array([squares[1:].sum(), *(squares[part].sum() for part in used)])
        return np.asarray(_moments(values - values[:2].mean()) - exact[:, None])

    def _share(
        self, part: Floats, variance: Floats, answer: Answer, wider: float = 0.0
    ) -> Interval:
        """The ratio of the means of `part` and `variance`, with a delta-method interval.

        The interval also holds the errors of the online fit and of a surrogate.
        """
        confidence, fit = self._settings.confidence, answer.fit
        share = float(part.mean() / variance.mean())
        linearised = (part - share * variance) / variance.mean()
        design = replicate_error(replicate_means(linearised, self._settings.replicates), confidence)
        # A residual of relative size r moves a share S by at most 2 r sqrt(S (1 - S)) + r^2.
        misfit, value = fit.residual_std / fit.fitted_std, min(max(share, 0.0), 1.0)
        bound = 2 * misfit * math.sqrt(value * (1 - value)) + misfit**2
        fitting = bound * student(confidence, fit.regression.freedom) / 4
        half_width = max(math.hypot(design.half_width, fitting), 1e-12) + wider
        bias = min(answer.estimate.surrogate_error / fit.fitted_std, 1)

        def ends(reach: float) -> tuple[float, float]:
            return max(min(share - reach, value), 0), min(max(share + reach, value), 1)

        moved = 2 * bias * math.sqrt(value * (1 - value)) + bias**2
        return extended(Interval(value, *ends(half_width)), "surrogate", *ends(half_width + moved))


def _moments(values: Floats) -> Floats:
    """Terms whose means are the variance, and then each group's first-order and total variance."""
    a, b, *mixed = values
    pairs = ((b * (picked - a), (picked - a) ** 2 / 2) for picked in mixed)
    return np.array([(a**2 + b**2) / 2, *itertools.chain(*pairs)])


def _ordered(first: Interval, total: Interval) -> tuple[Interval, Interval]:
    """The two indices with first <= total enforced. The total is known better, so it stands."""
    if first.value <= total.value:
        return replace(first, high=min(first.high, total.high)), total
    low = max(0.0, min(first.low, total.value - (first.value - first.low)))
    return replace(first, value=total.value, low=low, high=total.high), total
