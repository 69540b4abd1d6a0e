"""A built basis: the object that answers queries."""

import functools
from collections import OrderedDict
from collections.abc import Iterable, Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.display import Tabular
from heatrb.common.errors import InputError, warn
from heatrb.common.limits import MAX_ROWS
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import output_index
from heatrb.rb.estimator import Answer, Estimator
from heatrb.rb.greedy import basis_points
from heatrb.rb.offline import Offline
from heatrb.rb.results import Estimate, Estimates
from heatrb.rb.settings import NEAR_ZERO, power_of_two
from heatrb.snapshots.source import Request
from heatrb.snapshots.table import Table
from heatrb.statistics.distribution import Distribution
from heatrb.statistics.sensitivity import PickFreeze, SobolIndices

_REMEMBERED = 2048  # answers, so that a statistic reuses the solves of its mean


class Basis(Tabular):
    """Control variates for a model, as `heatrb.build` and `heatrb.load` return them.

    `steps` tells how each function was chosen, and `stop_reason` why there are no more.
    """

    def __init__(self, offline: Offline, table: Table) -> None:
        self.model, self.settings = table.snapshots.model, offline.settings
        self.steps, self.stop_reason = offline.selection.steps, offline.selection.reason
        self._offline, self._table = offline, table
        self._estimator = Estimator(offline, table.snapshots)
        self._answers: OrderedDict[tuple[object, ...], list[Answer]] = OrderedDict()
        self._functions_on = functools.lru_cache(maxsize=1)(self._evaluate_functions)
        self._design_of = functools.lru_cache(maxsize=1)(self._evaluate_design)

    @property
    def size(self) -> int:
        return len(self.steps)

    @property
    def rule_stop(self) -> int | None:
        """The size at which the stopping rule first held, also in a run of fixed `steps`."""
        return self._offline.selection.rule_stop

    @property
    def reference_size(self) -> int:
        return int(self._offline.arrays.sizes.max(initial=0))

    @property
    def offline_cost(self) -> int:
        """The solves behind the basis, whenever they were made."""
        return self._offline.solves

    @property
    def solves(self) -> dict[str, int]:
        """The solves made through this object, its build included."""
        made = self._table.snapshots.solves
        return {stage: made[stage] for stage in ("offline", "online", "statistics")}

    def estimate(self, mu: Point | None = None, *, output: str | None = None) -> Estimate:
        """E[f_mu] with its interval. A missed tolerance is flagged, and warned of."""
        index = output_index(self.model.outputs, output)
        (estimate,) = self._estimates([mu], [index])
        return estimate

    def sweep(
        self, points: Iterable[Point] | None = None, *, output: str | None = None
    ) -> Estimates:
        """Estimates at many points, for every output or one. By default, along each parameter."""
        space, outputs = self.model.parameters, self.model.outputs
        mus = space.sweep(101 if len(space) == 1 else 21) if points is None else list(points)
        indices = range(len(outputs)) if output is None else [output_index(outputs, output)]
        return self._estimates(mus, indices)

    @single_threaded()
    def distribution(
        self, mu: Point | None = None, *, output: str | None = None, samples: int | None = None
    ) -> Distribution:
        """The law of f_mu, from its fit on `samples` rows of the reference sample.

        The first call solves the basis functions on those rows where they are not yet known.
        """
        index, (point,) = output_index(self.model.outputs, output), self._points([mu])
        answer = self._answers_at([point])[0][index]
        on_finest = int(self._offline.arrays.sizes[-1].max(initial=0))
        least = 4096 if self.settings.levels == 1 else 512
        rows = self._sample_size(
            samples, self.settings.fixed_reference or min(max(on_finest, least), 2**16)
        )

        def solve(numbers: list[int]) -> Floats:
            request = Request(point, self._table.sample.first(rows)[numbers])
            with single_threaded():
                return self._table.snapshots.passing([request], "Checking", "statistics")[0][
                    :, index
                ]

        return Distribution(self._functions_on(rows)[index], answer, self.settings, solve)

    @single_threaded()
    def sobol(
        self, mu: Point | None = None, *, output: str | None = None, samples: int | None = None
    ) -> SobolIndices:
        """First-order and total Sobol indices. Correlated inputs count as one, named "a+b".

        The first call solves the basis functions on a design of `samples` (inputs + 2) rows.
        """
        index, points = output_index(self.model.outputs, output), self._points([mu])
        fit = self._answers_at(points)[0][index].fit
        inputs = len(self.model.random.groups())
        affordable = power_of_two(8 * self.offline_cost / (max(self.size, 1) * (inputs + 2))) // 2
        default = int(np.clip(affordable, 256, 4096 if self.settings.levels == 1 else 256))
        return self._design_of(self._sample_size(samples, default)).indices(index, fit)

    def shown(self) -> dict[str, list[str]]:
        return {
            "functions": [str(self.size)],
            "reference rows": [f"{self.reference_size:,}"],
            "offline solves": [f"{self.offline_cost:,}"],
            "stopped because": [self.stop_reason],
        }

    def _sample_size(self, asked: int | None, default: int) -> int:
        if asked is not None and not (isinstance(asked, int) and 1 <= asked <= MAX_ROWS):
            raise InputError(f"samples must be a count from 1 to {MAX_ROWS:,}, not {asked!r}.")
        least = 2 * self.settings.replicates
        return max(least, default if asked is None else power_of_two(asked))

    def _evaluate_functions(self, rows: int) -> Floats:
        arrays, basis = self._offline.arrays, basis_points(self.steps)
        self._table.remember(basis, arrays.z, arrays.values)
        return self._estimator.frame(self._table.values(basis, rows, "Reference sample"))

    def _evaluate_design(self, rows: int) -> PickFreeze:
        snapshots, frame = self._table.snapshots, self._estimator.frame
        return PickFreeze(snapshots, basis_points(self.steps), frame, self.settings, rows)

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
        new = {key: mu for mu in points if (key := tuple(mu.values())) not in self._answers}
        if new:
            found = self._estimator.answers(list(new.values()))
            self._answers.update(zip(new, found, strict=True))
        answers = [self._answers[tuple(mu.values())] for mu in points]
        while len(self._answers) > _REMEMBERED:
            self._answers.popitem(last=False)
        return answers

    @single_threaded()
    def _estimates(self, mus: Sequence[Point | None], outputs: Sequence[int]) -> Estimates:
        points = self._points(mus)
        blocks = (points[k : k + _REMEMBERED] for k in range(0, len(points), _REMEMBERED))
        estimates = Estimates(
            row[k].estimate for block in blocks for row in self._answers_at(block) for k in outputs
        )
        if missed := [estimate for estimate in estimates if not estimate.tolerance_met]:
            warn(self._missed_tolerance(missed, len(estimates)))
        return estimates

    def _missed_tolerance(self, missed: list[Estimate], total: int) -> str:
        worst = max(missed, key=lambda e: e.half_width / max(e.tolerance, 1e-300))
        spread = worst.stderr * worst.plain_samples**0.5
        if self.settings.atol == 0 and abs(worst.mean) < NEAR_ZERO * spread + worst.half_width:
            remedy = "A mean at or near zero cannot meet a relative tolerance: set atol."
        elif worst.online_stderr > worst.reference_stderr:
            remedy = "Raise max_basis or the online size (max_online), or loosen the tolerance."
        else:
            size = "reference_size" if self.settings.fixed_reference else "max_reference"
            remedy = f"Raise {size}, give atol if the mean is small there, or loosen the tolerance."
        share = f" for {len(missed)} of {total} estimates, most of all" if total > 1 else ""
        where = f" at {describe(worst.parameters)}" if worst.parameters else ""
        return (
            f"the tolerance is not met{share} for {worst.output}{where}: the half-width is "
            f"{worst.half_width:.2g}, not {worst.tolerance:.2g}. {remedy}"
        )


def answers_of(basis: Basis, points: Sequence[Point]) -> list[Answer]:
    """`basis.sweep(points)` with the parts of each error, for studies that combine bases."""
    basis.sweep(points)
    with single_threaded():
        return [answer for row in basis._answers_at(points) for answer in row]
