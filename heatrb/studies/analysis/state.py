"""The state that all extras share: the request, what each may cost, and the result so far."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.errors import HeatrbError
from heatrb.control_variates.results import Estimate, Estimates
from heatrb.control_variates.settings import power_of_two
from heatrb.estimation import Basis
from heatrb.estimation.basis import source_of
from heatrb.model.traits import traits_of
from heatrb.statistics.summaries import Analysis, Statistics, Summary
from heatrb.surrogates.approximation import Approximation

ALLOWANCE = 2  # the most that one extra may cost unasked, in builds
SURROGATE_WORK = 5e10  # multiplications that one extra may spend on a surrogate: a few seconds
MOST_CURVES = 6  # parameters that get curves, and outputs that get curves of their indices
_LEAST_WORK, _LEAST_FOR_A_STEP = 2.5e4, 1e3  # multiplications
_LEVEL_COST = 8  # of a solve, over one on the next coarser mesh


@dataclass(frozen=True)
class AnalysisRequest:
    """The statistics to compute. One that is None is computed only if its cost is in proportion."""

    std: bool = False
    quantiles: Sequence[float] = ()
    thresholds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    sobol: bool | None = False
    density: bool = False
    curves: bool = False
    maps: bool = False
    samples: int | None = None
    tails: bool = False  # sample the tail for a threshold that too few rows pass
    explore: bool = False  # tables for a page with sliders

    @property
    def pointwise(self) -> bool:
        return bool(self.std or self.quantiles or any(self.thresholds.values()))


class AnalysisState:
    """An analysis in progress: its request, its cost allowance and its result so far.

    Costs are in solves on the finest mesh, or else of a surrogate that answers alone.
    """

    def __init__(
        self, basis: Basis, estimates: Estimates, request: AnalysisRequest, swept: bool
    ) -> None:
        self.basis, self.estimates, self.request, self.swept = basis, estimates, request, swept
        self.focus = basis.model.parameters.centre() if swept else estimates[0].parameters
        self.source = source = source_of(basis)
        coarser = 0 if source.is_alone else basis.settings.levels - 1
        self.build = source.evaluations / _LEVEL_COST**coarser
        self.allowance = ALLOWANCE * self.build  # for each extra
        self.per_function = self.build / max(basis.size, 1)
        if source.is_alone and source.choice.surrogate:
            self.allowance = max(self.allowance, SURROGATE_WORK / _work_of(source.choice.surrogate))
            self.per_function = self.allowance / max(basis.size, 1)
        rows = request.samples or power_below(np.clip(self.per_function, 256, 2**14))
        rows = max(power_of_two(rows), 2 * basis.settings.replicates)
        self.result = Analysis(self.focus, Statistics(map(Summary, estimates)), rows)
        self.has_failed = False  # at the distributions, on which other extras rest
        self.history_bias: Floats | None = None  # the surrogate's error at each time
        self.peaks: list[int] = []  # the time steps at which the histories peak at the focus

    @contextmanager
    def extra(self, what: str) -> Iterator[None]:
        """Compute an optional statistic. If that fails, record why and go on."""
        try:
            with progress.task(what):
                yield
        except HeatrbError as error:
            self.result.left_out.append(f"{what} are left out: {error}")
        except MemoryError:
            self.result.left_out.append(f"{what} are left out: out of memory. Lower samples.")

    def spent(self) -> int:
        """The evaluations so far, of the surrogate if it answers alone and else of the model."""
        source = self.source
        return (source.cheap if source.is_alone and source.cheap else source.full).budget.made

    def query_cost(self, estimate: Estimate | None = None) -> int:
        """The online solves of that estimate, or else of the costliest."""
        solves = estimate.solves if estimate else max(each.solves for each in self.estimates)
        return solves or 4 * (self.basis.size + 1)

    def direct_solves(self) -> int:
        """The full solves allowed for an extra that a surrogate cannot serve."""
        solves = self.basis.offline_cost if self.source.is_alone else self.build
        return power_below(max(solves / 4, 32))

    @property
    def is_reduced(self) -> bool:
        """Whether a surrogate answers alone at the focus."""
        return self.source.is_alone and not self.basis.model.parameters.outside(self.focus)


def _work_of(surrogate: Approximation) -> float:
    """The cost of an evaluation, with the overheads that outweigh a very small model's own."""
    history = traits_of(surrogate.model).history
    steps = len(history.grid.times) if history and surrogate.knows_the_equations else 0
    return max(surrogate.cost, _LEAST_WORK, _LEAST_FOR_A_STEP * steps)


def power_below(value: float) -> int:
    return 1 << (int(value).bit_length() - 1)
