"""All that goes with a sweep's means: spread, quantiles, risk, density, Sobol indices and maps.

These are extras. Each is sized by what the build cost, and one that fails or would cost too much
is left out, with the reason.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from heatrb.basis import Basis
from heatrb.basis.basis import is_round_off, route_of
from heatrb.common import progress
from heatrb.common.errors import HeatrbError, HeatrbWarning, InputError
from heatrb.heat.model import HeatModel
from heatrb.heat.transient import TransientModel
from heatrb.model.discretised import DiscretisedModel
from heatrb.model.parameters import Point
from heatrb.rb.results import Estimate, Estimates
from heatrb.rb.settings import power_of_two
from heatrb.statistics.history import find_histories
from heatrb.statistics.maps import MOST_SOBOL_MAPS, default_samples
from heatrb.statistics.sensitivity import SobolIndices
from heatrb.statistics.summaries import Analysis, Statistics, Summary, is_constant
from heatrb.studies.exploring import history_series, output_series, spread_points
from heatrb.studies.mesh_error import advice, mesh_errors_of
from heatrb.studies.scarcity import warn_of_scarce_data
from heatrb.studies.sharpening import LIKELY, LIKELY_TARGET, sharpen_probabilities
from heatrb.surrogates.in_time.reduced import GalerkinInTime

_ALLOWANCE = 2  # the most that one extra may cost unasked, in builds
_LEVEL_COST = 8  # of a solve, over one on the next coarser mesh
_SURROGATE_WORK = 5e10  # multiplications that one extra may spend on a surrogate: a few seconds
_START, _REPORT = 1e10, 3e10  # as many multiplications take as long as these do
_SOBOL_TARGET, _STD_TARGET = 0.01, 0.01  # half-widths, the second relative
_CURVE_POINTS = 21  # for Sobol indices
_HISTORY_RUNS = 512
_SLICED = 6  # parameters


@dataclass(frozen=True)
class Wishes:
    """What to compute. What is None is computed only if its cost is in proportion."""

    std: bool = False
    quantiles: Sequence[float] = ()
    thresholds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    sobol: bool | None = False
    density: bool = False
    curves: bool = False
    maps: bool = False
    samples: int | None = None
    tails: bool = False  # sample the tail for a threshold that too few rows pass
    mesh_error: bool | None = False
    explore: bool = False  # tables for a page with sliders

    @property
    def pointwise(self) -> bool:
        return bool(self.std or self.quantiles or any(self.thresholds.values()))


def analyse(basis: Basis, estimates: Estimates, wishes: Wishes, *, swept: bool) -> Analysis:
    """`swept` says that the estimates are the default sweep, whose centre is then the focus."""
    focus = basis.model.parameters.centre() if swept else estimates[0].parameters
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HeatrbWarning)  # the estimates have given theirs
        found = _Analyst(basis, estimates, wishes, focus).work(swept)
    asked = found.at_focus().values() if swept else found.statistics
    chances = [chance.value for one in asked for chance in one.exceedances.values()]
    warn_of_scarce_data(basis.model.random, [*wishes.quantiles, *chances])
    return found


class _Analyst:
    def __init__(
        self, basis: Basis, estimates: Estimates, wishes: Wishes, focus: dict[str, float]
    ) -> None:
        self._basis, self._estimates, self._wishes, self._focus = basis, estimates, wishes, focus
        # In solves on the finest mesh, which is where all extras solve.
        # A surrogate that answers alone takes their place.
        self._route = route = route_of(basis)
        self._build = route.work / _LEVEL_COST ** (
            0 if route.is_alone else basis.settings.levels - 1
        )
        self._per_function = self._build / max(basis.size, 1)
        self._allowance = _ALLOWANCE * self._build  # evaluations, for each extra
        if route.is_alone and route.choice.surrogate:
            cheap = _SURROGATE_WORK / max(route.choice.surrogate.cost, 2.5e4)
            self._allowance = max(self._allowance, cheap)
            self._per_function = self._allowance / max(basis.size, 1)
        rows = wishes.samples or _power_below(np.clip(self._per_function, 256, 2**14))
        rows = max(power_of_two(rows), 2 * basis.settings.replicates)
        self._result = Analysis(focus, Statistics(map(Summary, estimates)), rows)
        self._has_failed = False
        self._sobol_rows, self._sobol_found = 0, dict[tuple[object, ...], SobolIndices]()

    def work(self, swept: bool) -> Analysis:
        result, wishes, before = (
            self._result,
            self._wishes,
            self._route.full.made - self._basis.checks,
        )
        result.statistics = self._summaries(self._estimates, "Statistics")
        varying = [
            name
            for name, one in result.at_focus().items()
            if not is_constant(one.estimate) and not is_round_off(self._basis, one.estimate)
        ]
        if wishes.curves:
            with self._extra("Curves against the parameters"):
                self._curves(swept)
        if wishes.tails and not (self._has_failed or self._route.failures):
            with self._extra("Small probabilities"):
                sharpen_probabilities(self._basis, result, self._allowance)
        if wishes.density and not self._has_failed:
            with self._extra("Densities"):
                self._densities(varying)
        if wishes.sobol is not False:
            with self._extra("Sobol indices"):
                self._sobol(varying)
        if wishes.curves and isinstance(self._basis.model, TransientModel):
            with self._extra("Histories"):
                self._histories()
        if wishes.explore and not self._has_failed:
            with self._extra("The tables for explore.html"):
                self._tables(swept)
        if wishes.maps and isinstance(self._basis.model, HeatModel):
            with self._extra("Temperature maps"):
                self._maps(self._basis.model)
        if failures := self._route.failures:
            result.failures = failures.account(self._focus)
        self._say_what_was_reached()
        result.solves = self._route.full.made - self._basis.checks - before
        if wishes.mesh_error is not False and isinstance(self._basis.model, DiscretisedModel):
            with self._extra("Estimates of the mesh error"):
                self._mesh_errors()
        return result

    def _solves(self) -> int:
        route = self._route
        return (route.cheap if route.is_alone and route.cheap else route.full).made

    @contextmanager
    def _extra(self, what: str) -> Iterator[None]:
        try:
            yield
        except HeatrbError as error:
            self._result.left_out.append(f"{what} are left out: {error}")
        except MemoryError:
            self._result.left_out.append(f"{what} are left out: out of memory. Lower samples.")

    def _summaries(self, estimates: Estimates, what: str) -> Statistics:
        """Statistics at as many of the estimates as the allowance covers."""
        found = list(map(Summary, estimates))
        if not self._wishes.pointwise or self._has_failed:
            return Statistics(found)
        outputs = len(self._basis.model.outputs)
        online = sum(e.solves or 4 * (self._basis.size + 1) for e in estimates) / outputs
        limit = np.inf
        # The focus first, then ever finer grids, so that stopping early still covers the range.
        order = sorted(
            range(len(found)),
            key=lambda k: (estimates[k].parameters != self._focus, f"{k // outputs:032b}"[::-1]),
        )
        self._has_failed = True
        with self._extra(what), progress.task("Statistics", len(found)) as advance:
            for done, k in enumerate(order):
                if done == outputs and self._wishes.samples is None:
                    limit = self._solves() + _ALLOWANCE * (self._build + online)
                if done % outputs == 0 and self._solves() > limit:
                    self._result.left_out.append(
                        f"{what} are left out for {len(found) - done:,} of {len(found):,} "
                        "estimates: checking them would cost more than the build. Ask for all "
                        f"with --samples {self._result.samples}."
                    )
                    break
                found[k] = self._summary(estimates[k])
                advance(1)
            self._has_failed = False
        return Statistics(found)

    def _summary(self, estimate: Estimate) -> Summary:
        wishes, output = self._wishes, estimate.output
        law = self._basis.distribution(
            estimate.parameters, output=output, samples=self._result.samples
        )
        return Summary(
            estimate,
            law.std() if wishes.std else None,
            {level: law.quantile(level) for level in sorted(wishes.quantiles)},
            {at: law.exceedance(at) for at in sorted(wishes.thresholds.get(output, ()))},
        )

    def _curves(self, swept: bool) -> None:
        space = self._basis.model.parameters
        names = list(space)[:_SLICED]
        if len(names) < len(space):
            self._result.left_out.append(
                f"Curves against parameters after the first {_SLICED} are left out. "
                "List the parameters that matter first."
            )
        known = self._result.statistics if swept or not names else self._sweep(names)
        for name in names:
            line = (
                one
                for one in known
                if one.estimate.parameters | {name: 0.0} == self._focus | {name: 0.0}
            )
            self._result.curves[name] = Statistics(
                sorted(line, key=lambda one: one.estimate.parameters[name])
            )

    def _sweep(self, names: Sequence[str]) -> Statistics:
        space, each = self._basis.model.parameters, max(e.solves for e in self._estimates)
        each = each or 4 * (self._basis.size + 1)
        count = min(int(self._build / (each * len(names))), 41 if len(names) == 1 else 13)
        if count < 3:
            raise InputError("they would cost more than the build. Run without --at for a sweep.")
        lines = (self._focus | {k: space[k].at(t)} for k in names for t in np.linspace(0, 1, count))
        points = {tuple(mu.values()): mu for mu in lines}
        return self._summaries(self._basis.sweep(points.values()), "Bands around the curves")

    def _densities(self, outputs: Sequence[str]) -> None:
        rows = self._result.samples
        if self._route.is_alone and self._wishes.samples is None:  # a smooth histogram takes more
            rows = max(rows, _power_below(min(self._per_function, 2**17)))
        for name in outputs:
            law = self._basis.distribution(self._focus, output=name, samples=rows)
            with suppress(InputError):  # all of its mass may lie on one value
                self._result.densities[name] = law.density(40 if rows >= 4096 else 20)

    def _sobol(self, outputs: Sequence[str]) -> None:
        if not outputs:
            raise InputError("no output varies here, so there is no variance to share out.")
        inputs, samples = len(self._basis.model.random.groups()), self._wishes.samples
        even = (samples or min(self._per_function, 2048 * (inputs + 2))) / (inputs + 2)
        rows = _power_below(max(even, 128, 2 * self._basis.settings.replicates))
        cost = rows * (inputs + 2) * self._basis.size
        is_asked = self._wishes.sobol or samples
        if inputs > 1 and cost > self._allowance and not is_asked:
            raise InputError(
                f"their {cost:,} solves would cost over twice as much as the build. "
                "Ask for them with --sobol."
            )
        while True:
            found = {
                name: self._basis.sobol(self._focus, output=name, samples=rows) for name in outputs
            }
            widest = max(indices.widest for indices in found.values())
            may_grow = samples is None and 4 * cost <= self._allowance
            if widest <= _SOBOL_TARGET or not may_grow or rows >= 2**17:
                break
            rows, cost = 4 * rows, 4 * cost
        self._result.sobol, self._sobol_rows = found, rows
        if widest > _SOBOL_TARGET:
            self._result.reached.append(
                f"The Sobol indices are known to ± {widest:.2g}, not ± {_SOBOL_TARGET}."
            )
        if inputs > 1:
            self._sobol_curves(outputs)

    def _sobol_curves(self, outputs: Sequence[str]) -> None:
        """The design at the focus serves every point, so these take no solve."""
        for name, line in self._result.curves.items():
            for output in outputs[:_SLICED]:
                own = [one.estimate for one in line if one.estimate.output == output]
                steps = np.unique(np.linspace(0, len(own) - 1, _CURVE_POINTS).round().astype(int))
                self._result.sobol_curves[output, name] = [
                    (
                        own[k].parameters[name],
                        self._sobol_at(output, own[k].parameters),
                    )
                    for k in steps
                    if not is_constant(own[k])
                ]

    def _sobol_at(self, output: str, mu: Point) -> SobolIndices:
        if (key := (output, *mu.values())) not in self._sobol_found:
            self._sobol_found[key] = self._basis.sobol(mu, output=output, samples=self._sobol_rows)
        return self._sobol_found[key]

    def _tables(self, swept: bool) -> None:
        basis, result, route = self._basis, self._result, self._route
        space, seed = basis.model.parameters, basis.settings.seed
        before = self._solves()
        for name in basis.model.outputs:  # across a jump, a distribution takes solves of its own
            basis.distribution(self._focus, output=name, samples=result.samples)
        each = self._solves() - before + (route.failures.cost if route.failures else 0)
        if not (swept and len(space) == 1):  # else the points are the sweep's, and have answers
            each += max(e.solves for e in self._estimates) or 4 * (basis.size + 1)
        count = (101 if swept else 41) if len(space) == 1 else min(48 * len(space), 256)
        count = max(min(count, int(self._allowance / max(each, 1))), 2 * len(space) + 3)
        points = spread_points(space, count, seed)
        few = spread_points(
            space, min(count, _CURVE_POINTS if len(space) == 1 else 16 * len(space)), seed
        )
        sobol = {name: partial(self._sobol_at, name) for name in list(result.sobol)[:_SLICED]}
        result.series = output_series(basis, points, result.samples, few, sobol)
        if result.histories:
            points, found = [self._focus], [result.histories]
            reduced, runs = self._for_histories()
            others = spread_points(space, 9 if len(space) == 1 else 8 * len(space), seed)
            cost = len(others) * runs * getattr(reduced or basis.model, "cost", np.inf)
            if space and cost <= _SURROGATE_WORK and (reduced or route.full.budget is None):
                points = others
                found = [
                    find_histories(route.full, reduced, mu, runs, basis.settings) for mu in points
                ]
            result.series = history_series(space, points, found) + result.series

    def _say_what_was_reached(self) -> None:
        for output, one in self._result.at_focus().items():
            wanted = [("standard deviation", one.std, _STD_TARGET)] if one.std else []
            wanted += [
                (f"probability above {t:g}", p, LIKELY_TARGET)
                for t, p in one.exceedances.items()
                if p.value > LIKELY
            ]
            for what, found, target in wanted:
                if found.value and (share := (found.high - found.low) / (2 * found.value)) > target:
                    self._result.reached.append(
                        f"The {what} of {output} is known to ± {share:.1%} of itself, "
                        f"not ± {target:.0%}."
                    )

    def _mesh_errors(self) -> None:
        estimates = [one.estimate for one in self._result.at_focus().values()]
        other = None if self._wishes.mesh_error else _START + _REPORT * self._wishes.curves
        found, self._result.families = mesh_errors_of(self._basis, estimates, other)
        self._result.mesh_errors = {each.output: each for each in found}
        self._result.mesh_advice = advice(self._basis.model, found)

    def _for_histories(self) -> tuple[GalerkinInTime | None, int]:
        """The surrogate that can give them, if any, and the number of runs."""
        route, surrogate = self._route, self._route.choice.surrogate
        is_reduced = route.is_alone and not self._basis.model.parameters.outside(self._focus)
        reduced = surrogate if is_reduced and isinstance(surrogate, GalerkinInTime) else None
        return reduced, _HISTORY_RUNS if reduced else min(self._direct_solves(), _HISTORY_RUNS)

    def _histories(self) -> None:
        route, (reduced, runs) = self._route, self._for_histories()
        self._result.histories = find_histories(
            route.full, reduced, self._focus, runs, self._basis.settings
        )
        self._result.histories_are_reduced = reduced is not None

    def _direct_solves(self) -> int:
        """For an extra that a surrogate cannot serve."""
        solves = self._basis.offline_cost if self._route.is_alone else self._build
        return _power_below(max(solves / 4, 32))

    def _maps(self, model: HeatModel) -> None:
        surrogate = self._basis.surrogate
        is_reduced = self._route.is_alone and surrogate and surrogate["kind"] == "galerkin"
        if is_reduced and not model.parameters.outside(self._focus):
            samples = _HISTORY_RUNS if isinstance(model, TransientModel) else None
            self._result.maps = self._basis.maps(self._focus, samples=samples)
            self._result.maps_are_reduced = True
            return
        samples = min(default_samples(model), self._direct_solves())
        self._result.maps = maps = self._basis.maps(self._focus, samples=samples)
        if not maps.sobol and 1 < len(model.random.groups()) <= MOST_SOBOL_MAPS:
            self._result.reached.append(
                f"The {samples:,} solves behind the maps are too few to map the Sobol indices."
            )


def _power_below(value: float) -> int:
    return 1 << (int(value).bit_length() - 1)
