"""A built basis: the object that answers queries."""

import functools
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from heatrb.common.arrays import Bools, Floats, blocks
from heatrb.common.blas import single_threaded
from heatrb.common.display import Tabular
from heatrb.common.errors import InputError, caution, warn
from heatrb.common.interval import reach
from heatrb.common.limits import MAX_SAMPLES
from heatrb.control_variates.estimator import Answer, Estimator
from heatrb.control_variates.greedy import basis_points
from heatrb.control_variates.offline import Offline
from heatrb.control_variates.polynomials import Terms
from heatrb.control_variates.results import Estimate, Estimates
from heatrb.control_variates.settings import NEAR_ZERO, power_of_two
from heatrb.discretisation.checking import say_doubts
from heatrb.discretisation.verdict import largest_error
from heatrb.estimation.pickling import pickled, unpickled
from heatrb.estimation.predicting import predict
from heatrb.estimation.value_source import ValueSource
from heatrb.model.named_columns import as_records
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import output_index
from heatrb.snapshots.evaluator import Request
from heatrb.snapshots.table import SnapshotTable
from heatrb.statistics.censored import Censored
from heatrb.statistics.distribution import Distribution
from heatrb.statistics.expansion import FITTED_ROWS, Expansion, Expansions
from heatrb.statistics.given_success import GivenSuccess
from heatrb.statistics.in_total import InTotal
from heatrb.statistics.maps import TemperatureMaps, reduced_maps, sampled_maps
from heatrb.statistics.sensitivity import PickFreeze, SobolIndices
from heatrb.statistics.strata import RareSample, Strata
from heatrb.statistics.stratified import Stratified, stratified_indices
from heatrb.surrogates.errors import POINTS_AT_ONCE

_REMEMBERED = 2048  # answers, so that a statistic reuses the solves of its mean
_SHIFTED = 1024  # samples


class Basis(Tabular):
    """Control variates for a model, which answer queries at any parameter value.

    Get one from `heatrb.build` or `heatrb.load`. It holds N functions g_1, ..., g_N of the random
    inputs, whose means are known from a large reference sample. A query at the parameters mu
    solves the model on a few samples, fits f_mu = c_0 + c_1 g_1 + ... + c_N g_N to them by least
    squares, and takes the mean of that fit. Recent fits are remembered, so several statistics at
    one point share their solves.

    Attributes
    ----------
    model : Model
        The model that the answers are for. After a multilevel build, or one with `converge`, it
        is on the finest mesh.
    settings : Settings
        The settings of the build as attributes, such as ``settings.rtol``, with defaults filled in.
    steps : list of Step
        How each function was chosen. A step has its number `n`, the `parameters` that it chose,
        the number of `samples` on which it did so, and the standard deviation of the residual on
        those (`beta`) and on the reference sample (`theta`).
    stop_reason : str
        Why the greedy added no more functions.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(
    ...     lambda mu, z: np.exp(mu * z), {"mu": (0, 1)}, {"z": stats.norm()}
    ... )
    >>> basis = heatrb.build(model, rtol=1e-2)
    >>> basis.estimate({"mu": 0.4}).tolerance_met
    True
    >>> basis.sweep([{"mu": 0.2}, {"mu": 0.8}]).columns()["mu"]
    [0.2, 0.8]
    >>> round(basis.distribution({"mu": 0.4}).exceedance(1.0).value, 1)
    0.5
    """

    def __init__(self, offline: Offline, table: SnapshotTable, source: ValueSource) -> None:
        self.model, self.settings, self._source = source.full.model, source.settings, source
        self.steps, self.stop_reason = offline.selection.steps, offline.selection.reason
        self._offline, self._table = offline, table
        self._estimator = Estimator(offline, table.evaluator)
        self._answers: OrderedDict[tuple[object, ...], list[Answer]] = OrderedDict()
        self._functions_on = functools.lru_cache(maxsize=1)(self._evaluate_functions)
        self._expansions_on = functools.lru_cache(maxsize=2)(self._fit_expansions)
        self._strata = None
        if regimes := table.sample.avoided:
            self._strata = Strata(regimes, table.evaluator, self.settings, is_cheap=source.is_alone)
        self._noise: dict[tuple[object, ...], Bools] = {}
        self._design_of = functools.lru_cache(maxsize=1)(self._evaluate_design)

    @property
    def size(self) -> int:
        """The number of basis functions, N."""
        return len(self.steps)

    @property
    def rule_stop(self) -> int | None:
        """The size at which the stopping rule first held, or None if it never did.

        It is recorded also when a fixed number of `steps` made the greedy go on.
        """
        return self._offline.selection.rule_stop

    @property
    def reference_size(self) -> int:
        """The most rows of the reference sample that stand behind any one function's mean."""
        return int(self._offline.arrays.sizes.max(initial=0))

    @property
    def offline_cost(self) -> int:
        """The number of full solves behind the basis, including those read from a store."""
        return self._offline.solves

    @property
    def solves(self) -> dict[str, int]:
        """The full solves made through this object, its build included, by their purpose.

        The keys are "offline", "online" and "statistics". A value read from a store is no solve.
        """
        return self._source.full.budget.stages()

    @property
    def all_solves(self) -> int:
        """Every full solve, run or factorisation made through this object, whatever it was for.

        Besides `solves`, it counts the `checks`, trial runs, and runs that failed.
        """
        return self._source.full.all_solves

    @property
    def surrogate(self) -> dict[str, Any] | None:
        """The surrogate's "kind", "size" and "evaluations" made through this object, or None."""
        surrogate, cheap = self._source.choice.surrogate, self._source.cheap
        if surrogate is None or cheap is None:
            return None
        return {"kind": surrogate.kind, "size": surrogate.size, "evaluations": cheap.budget.made}

    @property
    def surrogate_reason(self) -> str:
        """Which surrogate is used and how, or why there is none."""
        return self._source.choice.reason

    @property
    def checks(self) -> int:
        """The stored solves that were made again, to see that the model has not changed."""
        return self._source.full.budget.by_purpose["checks"]

    def estimate(self, mu: Point | None = None, *, output: str | None = None) -> Estimate:
        """Estimate the mean of one output at one parameter point, with a confidence interval.

        Parameters
        ----------
        mu : dict of str to float, optional
            A value for every parameter. Leave it out only if the model has no parameters.
        output : str, optional
            The name of the output. It is needed if the model has several.

        Returns
        -------
        Estimate
            The mean E[f_mu], its interval and its cost.

        Raises
        ------
        InputError
            If a parameter is missing, unknown or not finite, or the output is missing or unknown.
        ComputationError
            If the model fails on a sample.

        Warns
        -----
        HeatrbWarning
            If the tolerance is missed, or `mu` lies outside the ranges of the build.
        """
        index = output_index(self.model.outputs, output)
        (estimate,) = self._estimates([mu], [index])
        return estimate

    def sweep(
        self, points: Iterable[Point] | None = None, *, output: str | None = None
    ) -> Estimates:
        """Estimate the means at many parameter points.

        Parameters
        ----------
        points : iterable of dict or DataFrame, optional
            The points, each with a value for every parameter. The default is 101 points along a
            single parameter, or 21 along each of several with the others at their centres.
        output : str, optional
            The one output to report. By default all are reported, from the same solves.

        Returns
        -------
        Estimates
            An `Estimate` for each point and output. It prints as a table.

        Raises
        ------
        InputError
            If a parameter is missing, unknown or not finite, or the output is unknown.
        ComputationError
            If the model fails on a sample.

        Warns
        -----
        HeatrbWarning
            Once if any estimate misses the tolerance, and once if any point is out of range.
        """
        space, outputs = self.model.parameters, self.model.outputs
        mus = (
            space.sweep(101 if len(space) == 1 else 21)
            if points is None
            else list(as_records(points))
        )
        indices = range(len(outputs)) if output is None else [output_index(outputs, output)]
        return self._estimates(mus, indices)

    @single_threaded()
    def distribution(
        self, mu: Point | None = None, *, output: str | None = None, samples: int | None = None
    ) -> Distribution:
        """Find the probability distribution of one output at one parameter point.

        The fit that gives the mean also predicts the output on the reference sample, and the
        statistics are read off those predictions. The first call solves the basis functions on the
        rows where they are not yet known. Later calls with the same `samples` reuse them.

        Parameters
        ----------
        mu : dict of str to float, optional
            A value for every parameter. Leave it out only if the model has no parameters.
        output : str, optional
            The name of the output. It is needed if the model has several.
        samples : int, optional
            The number of rows to predict, which is rounded up to a power of two. Raise it for
            rare events and extreme quantiles. The default is the size of the reference sample.
            Unless the settings fix that size, it is kept between 4,096 (512 after a multilevel
            build) and 65,536.

        Returns
        -------
        Distribution
            An object that gives the standard deviation, quantiles, exceedances and density.

        Raises
        ------
        InputError
            If `mu` or `output` is wrong, or `samples` is not a count from 1 to 2^27.
        ComputationError
            If the model fails on a sample.
        """
        index, (point,) = output_index(self.model.outputs, output), self._points([mu])
        (answers,) = self._answers_at([point])
        answer = answers[index]
        on_finest = int(self._offline.arrays.sizes[-1].max(initial=0))
        least = 4096 if self._offline.settings.levels == 1 else 512
        rows = self._sample_size(
            samples, self.settings.fixed_reference or min(max(on_finest, least), 2**16)
        )

        def solve(numbers: list[int]) -> Floats:
            request = Request(point, self._table.sample.first(rows)[numbers])
            with single_threaded():
                return self._table.evaluator.fresh([request], "Checking", "statistics")[0][:, index]

        expand = functools.partial(self._expansion, rows, index, answer)
        parts = self._functions_on(rows)[index], answer, self.settings, solve, expand
        law = Distribution(*parts)
        if self._strata:
            whole, rare = self._whole(answers)
            law = Stratified(law, rare[index], whole[index].estimate.interval)
        if end := self._source.full.traits.censored.get(self.model.outputs[index]):
            law = Censored(law, end)
        if failures := self._source.failures:
            law = GivenSuccess(law, failures, point)
        if correction := self._source.correction:
            z = self._table.sample.first(rows)
            mean = next(self._with_totals([answers]))[index].interval
            law = InTotal(law, correction, point, z, index, mean)
        return law

    @single_threaded()
    def sobol(
        self, mu: Point | None = None, *, output: str | None = None, samples: int | None = None
    ) -> SobolIndices:
        """Find the share of an output's variance that is due to each random input.

        The first call solves every basis function on ``samples * (inputs + 2)`` rows. Later calls
        with the same `samples` reuse those solves, at any point and for any output.

        Parameters
        ----------
        mu : dict of str to float, optional
            A value for every parameter. Leave it out only if the model has no parameters.
        output : str, optional
            The name of the output. It is needed if the model has several.
        samples : int, optional
            The size of the design, which is rounded up to a power of two. Raise it for narrower
            intervals. The default lies between 256 and 4,096, by what the build cost.

        Returns
        -------
        SobolIndices
            The first-order and the total index of each input.

        Raises
        ------
        InputError
            If `mu`, `output` or `samples` is wrong, or the output does not vary at `mu`.
        ComputationError
            If the model fails on a sample.
        """
        index, points = output_index(self.model.outputs, output), self._points([mu])
        answer = self._answers_at(points)[0][index]
        if (failures := self._source.failures) and failures.share(points[0]).value:
            raise InputError(
                "the inputs of the runs that succeed depend on each other, so they have none."
            )
        if is_round_off(self, answer.estimate):
            raise InputError(
                "the output varies only by round-off here, so it has no Sobol indices."
            )
        inputs = len(self.model.random.groups())
        affordable = (
            power_of_two(8 * self._source.evaluations / (max(self.size, 1) * (inputs + 2))) // 2
        )
        default = int(np.clip(affordable, 256, 4096 if self._offline.settings.levels == 1 else 256))
        rows = self._sample_size(samples, default)
        fitted = min(max(2 * rows, len(self._offline.arrays.z)), FITTED_ROWS)
        expand = functools.partial(self._expansion, power_of_two(fitted), index, answer)
        indices = self._design_of(rows).indices(index, answer, expand)
        if self._strata is None:
            return indices
        rare = self._whole(self._answers_at(points)[0])[1][index]
        return stratified_indices(
            indices, answer, rare, self._table.sample.avoided, self.model.random
        )

    def maps(self, mu: Point | None = None, *, samples: int | None = None) -> TemperatureMaps:
        """Estimate the mean and the standard deviation of the solution over the whole mesh.

        With a Galerkin surrogate this takes no full solve. Otherwise it samples the model, as
        `heatrb.temperature_maps` does.

        Parameters
        ----------
        mu : dict of str to float, optional
            A value for every parameter. Leave it out if the model has none.
        samples : int, optional
            The number of samples, which is rounded up to a power of two.

        Returns
        -------
        TemperatureMaps
            The maps, with their error.

        Raises
        ------
        InputError
            If this is no heat or form model, `mu` or `samples` is wrong, or the solves would pass
            `max_solves`.
        """
        (point,), source, seed = self._points([mu]), self._source, self.settings.seed
        surrogate = source.stand_in
        say_what_is_not_stratified(self, point)
        if surrogate and surrogate.reduced and not self.model.parameters.outside(point):
            return reduced_maps(surrogate, point, samples, seed)
        functions = self._estimator.frame(self._offline.arrays.values)
        terms = Terms(self._table.sample, functions) if self.size else None
        return sampled_maps(source.full, point, samples, seed, terms)

    def predict(self, table: Any) -> dict[str, Floats]:
        """Evaluate the surrogate on your own samples, with no full solve.

        The values have no interval; `surrogate_reason` gives their measured error. After a build
        with `converge` they are for the exact equation, and otherwise for the mesh.

        Parameters
        ----------
        table : DataFrame or dict
            A column for each parameter and each random input. In a dict, one number may stand for
            a column.

        Returns
        -------
        dict of str to ndarray
            A value for each row, by the name of the output.

        Raises
        ------
        InputError
            If a column is missing or not finite, or the basis has no surrogate.

        Warns
        -----
        HeatrbWarning
            If rows lie outside the range in which the surrogate was checked.
        """
        return predict(self._source, table)

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickled, (pickled(self),)

    def shown(self) -> dict[str, list[str]]:
        return {
            "functions": [str(self.size)],
            "reference rows": [f"{self.reference_size:,}"],
            "offline solves": [f"{self.offline_cost:,}"],
            "stopped because": [self.stop_reason],
        }

    def _sample_size(self, asked: int | None, default: int) -> int:
        if asked is not None and not (isinstance(asked, int) and 1 <= asked <= MAX_SAMPLES):
            raise InputError(f"samples must be a count from 1 to {MAX_SAMPLES:,}, not {asked!r}.")
        least = 2 * self.settings.replicates
        return max(least, default if asked is None else power_of_two(asked))

    def _evaluate_functions(self, rows: int) -> Floats:
        """The control variates on the first `rows` reference samples, in the estimator's frame."""
        arrays, basis = self._offline.arrays, basis_points(self.steps)
        self._table.remember(basis, arrays.z, arrays.values)
        return self._estimator.frame(self._table.values(basis, rows, "Reference sample"))

    def _fit_expansions(self, rows: int) -> Expansions:
        return Expansions(self._table.sample, self._functions_on(rows))

    @single_threaded()
    def _expansion(self, rows: int, output: int, answer: Answer) -> Expansion:
        return self._expansions_on(rows).of(output, answer.fit.coefficients)

    def _evaluate_design(self, rows: int) -> PickFreeze:
        evaluator, frame = self._table.evaluator, self._estimator.frame
        points, avoided = basis_points(self.steps), self._table.sample.avoided
        is_cheap = self._source.is_alone
        return PickFreeze(evaluator, points, frame, self.settings, rows, avoided, is_cheap=is_cheap)

    def _points(self, mus: Sequence[Point | None]) -> list[dict[str, float]]:
        space = self.model.parameters
        points = [space.point(mu) for mu in mus]
        if beyond := [mu for mu in points if space.outside(mu)]:
            name = space.outside(beyond[0])[0]
            others = f" (as are {len(beyond) - 1} more points)" if len(beyond) > 1 else ""
            warn(
                f"{describe(beyond[0])} is outside the range of {name}, [{space[name].low:g}, "
                f"{space[name].high:g}]{others}. The basis was not checked there, so trust the "
                "interval less, or widen the range."
            )
        return points

    def _answers_at(self, points: Sequence[Point]) -> list[list[Answer]]:
        """Each point's answers, in the common stratum, with the surrogate's error."""
        new = {key: mu for mu in points if (key := tuple(mu.values())) not in self._answers}
        if new:
            found = self._estimator.answers(list(new.values()))
            found = self._source.widened(list(new.values()), found)
            self._answers.update(zip(new, found, strict=True))
        answers = [self._answers[tuple(mu.values())] for mu in points]
        while len(self._answers) > _REMEMBERED:
            self._answers.popitem(last=False)
        return answers

    def _whole(self, answers: list[Answer]) -> tuple[list[Answer], list[RareSample]]:
        """One point's answers with any rare regimes added, and the samples of those."""
        if self._strata is None:
            return answers, []
        rare = self._strata.samples(answers)
        return list(map(self._strata.whole, answers, rare)), rare

    def _with_totals(self, points: Sequence[list[Answer]]) -> Iterator[list[Estimate]]:
        for block in blocks(len(points), POINTS_AT_ONCE):
            yield from self._source.with_totals(
                list(map(self._whole, points[block])), *self._shifted_rows
            )

    @functools.cached_property
    def _shifted_rows(self) -> tuple[Floats, Floats]:
        """The samples over which a correction is averaged, and the control variates there."""
        arrays = self._offline.arrays
        return arrays.z[:_SHIFTED], self._estimator.frame(arrays.values[:, :_SHIFTED])

    @single_threaded()
    def _estimates(self, mus: Sequence[Point | None], outputs: Sequence[int]) -> Estimates:
        points = self._points(mus)
        parts = (self._answers_at(points[block]) for block in blocks(len(points), _REMEMBERED))
        rows = (row for answers in parts for row in self._with_totals(answers))
        estimates = Estimates(row[k] for row in rows for k in outputs)
        if self._source.correction:
            say_doubts(self._source.correction.doubts)
        if (failures := self._source.failures) and points:
            caution(str(failures.account(points[len(points) // 2])))
        if missed := [estimate for estimate in estimates if not estimate.tolerance_met]:
            warn(self._missed_tolerance(missed, len(estimates)))
        return estimates

    def _missed_tolerance(self, missed: list[Estimate], total: int) -> str:
        """The warning for a missed tolerance, with a remedy for the worst estimate."""
        worst = max(missed, key=lambda e: e.half_width / max(e.tolerance, 1e-300))
        spread, correction = worst.stderr * worst.plain_samples**0.5, self._source.correction
        is_discrete = worst.errors.mesh + worst.errors.time >= worst.half_width / 3
        if (
            self.settings.atol == 0
            and abs(worst.mean) < NEAR_ZERO * spread + worst.half_width < np.inf
        ):
            remedy = "A mean at or near zero cannot meet a relative tolerance: set atol."
        elif correction and correction.is_leading and (correction.doubts or is_discrete):
            remedy = largest_error(worst.output, worst.interval, correction)
        elif worst.surrogate_error > worst.half_width / 2:
            remedy = (
                "Most of it is the surrogate's error. Raise max_solves, or loosen the tolerance."
            )
        elif worst.online_stderr > worst.reference_stderr:
            remedy = "Raise max_basis or the online size (max_online), or loosen the tolerance."
        else:
            size = "reference_size" if self.settings.fixed_reference else "max_reference"
            remedy = f"Raise {size}, give atol if the mean is small there, or loosen the tolerance."
        share = f" for {len(missed)} of {total} estimates, most of all" if total > 1 else ""
        where = f" at {describe(worst.parameters)}" if worst.parameters else ""
        return (
            f"the tolerance is not met{share} for {worst.output}{where}: the half-width is "
            f"{reach(worst.interval):.2g}, not {worst.tolerance:.2g}. {remedy}"
        )


def answers_of(basis: Basis, points: Sequence[Point]) -> list[Answer]:
    """The answers of `basis.sweep(points)` without their totals, for combining bases."""
    basis.sweep(points)
    with single_threaded():
        return [answer for row in basis._answers_at(points) for answer in basis._whole(row)[0]]


def say_what_is_not_stratified(basis: Basis, mu: Point) -> None:
    if basis._strata:
        basis._strata.say_what_lacks_them(basis._answers_at([mu])[0])


def source_of(basis: Basis) -> ValueSource:
    return basis._source


def offline_of(basis: Basis) -> Offline:
    return basis._offline


def is_round_off(basis: Basis, estimate: Estimate) -> bool:
    """Whether a tiny output, such as a balance of flows, is only noise.

    A real output hardly notices a change in the ninth digit of its inputs. Noise changes wholly.
    """
    spread = estimate.stderr * estimate.plain_samples**0.5
    if not abs(estimate.mean) / 10 < spread < 1e-6:
        return False
    key, evaluator = tuple(estimate.parameters.values()), basis._table.evaluator
    if key not in basis._noise:
        z = basis._table.sample.first(16)
        requests = [
            Request(estimate.parameters, rows) for rows in (z, z + 1e-9 * (z.mean(axis=0) - z))
        ]
        one, other = evaluator.fresh(requests, "Checking", "statistics")
        basis._noise[key] = np.asarray((one - other).std(axis=0) > 0.1 * one.std(axis=0))
    return bool(basis._noise[key][basis.model.outputs.index(estimate.output)])
