"""How far a mesh's mean is from the limit, from a few samples solved again more accurately."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatrb.basis import Basis
from heatrb.basis.basis import route_of
from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.expressions.tree import AXES, TEMPERATURE, names
from heatrb.heat.model import HeatModel
from heatrb.kernels.lanes import LANES
from heatrb.model.discretised import DiscretisedModel
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.rb.results import Estimate
from heatrb.snapshots.source import Request, Snapshots
from heatrb.statistics.summaries import MeshError

# In multiplications, or their equal in time. The benchmark "mesh-error-cost" checks them.
_SET_UP_PER_CELL, _LEAST_EVALUATION = 2.5e5, 1e5
_COST_RATIO = {2: 10, 3: 25}  # of a sharper solve to a plain one, by dimension
_MOST_SAMPLES = 64
_NOISE = 0.15  # the standard error sought, as a share of the estimate or else of the tolerance


class Pair(NamedTuple):
    """The solves on a mesh, and those of its `sharper` model."""

    plain: Snapshots
    sharp: Snapshots

    @staticmethod
    def of(plain: Snapshots) -> "Pair":
        assert isinstance(plain.model, DiscretisedModel)
        return Pair(plain, plain.beside(plain.model.sharper()))

    def values(self, mu: Point, z: Floats, start: int = 0) -> tuple[Floats, Floats]:
        """From the row `start` on: the outputs on the mesh, and what the sharper model adds."""
        plain, sharp = (
            each.offline([Request(mu, z[start:], start)], "Mesh error")[0] for each in self
        )
        return plain, sharp - plain


def mesh_errors_of(
    basis: Basis, estimates: Sequence[Estimate], other_work: float | None
) -> tuple[list[MeshError], list[str]]:
    """For the outputs at one point, or an InputError if that would cost over half of the run.

    `other_work` is what the run costs besides its solves. With None, any cost is accepted.
    The families of the stored solves come second.
    """
    route, model = route_of(basis), basis.model
    assert isinstance(model, DiscretisedModel)
    full, allowance = route.full, np.inf
    if other_work is not None:
        surrogate = route.choice.surrogate
        solves = basis.offline_cost + full.made - full.solves["offline"]
        sampling = route.work * max(surrogate.cost, _LEAST_EVALUATION) if surrogate else 0
        rest = other_work + solves * model.cost + sampling
        set_up, each = _forecast(model)
        if (allowance := rest / 2 - set_up) < LANES * each:
            raise InputError(
                f"they would cost about {(set_up + LANES * each) / rest:.0%} of the rest of this "
                "run. Ask for them with --mesh-error, or use heatrb refine."
            )
    full.require_budget(2 * LANES)
    pair = Pair.of(full.beside(model))
    sharper = pair.sharp.model
    assert isinstance(sharper, DiscretisedModel)
    most = allowance / (model.cost + sharper.cost)
    if full.budget is not None:
        most = min(most, (full.budget - full.made) // 2)
    # These have a count of their own, as half of them are of another model.
    pair.plain.solves = pair.sharp.solves = Counter()
    errors = measure_mesh_errors(pair, estimates, most, basis.settings.seed)
    return errors, [each.family for each in pair]


def _forecast(model: DiscretisedModel) -> tuple[float, float]:
    """The multiplications to set the sharper model up, and for one sample of both."""
    _, cells, dimension = model.extent()
    set_up = _SET_UP_PER_CELL * cells
    if isinstance(model, HeatModel):
        entries = (
            k for each in model.problem.materials for row in each.conductivity or () for k in row
        )
        varying = {*AXES, TEMPERATURE, *model.problem.fields}
        set_up *= 2 ** (dimension * (model.problem.order - 1))
        set_up *= 6 if model.problem.map else 2 if any(names(k) & varying for k in entries) else 1
    return set_up, (1 + _COST_RATIO.get(dimension, 2)) * model.cost


def measure_mesh_errors(
    pair: Pair, estimates: Sequence[Estimate], most: float, seed: int
) -> list[MeshError]:
    """For the outputs at one point. The sample doubles while it is noisy, up to `most` rows."""
    tolerances, count = np.array([each.tolerance for each in estimates]), LANES
    mu = estimates[0].parameters
    sample = Sample(pair.plain.model.random, "sobol", 1, (seed, "mesh error", 0))
    changes = pair.values(mu, sample.first(count))[1]
    while 2 * count <= min(most, _MOST_SAMPLES):
        wanted = _NOISE * np.maximum(np.abs(changes.mean(axis=0)), tolerances)
        if (changes.std(axis=0, ddof=1) <= wanted * np.sqrt(count)).all():
            break
        changes = np.vstack([changes, pair.values(mu, sample.first(2 * count), count)[1]])
        count *= 2
    return [
        MeshError(each.parameters, each.output, float(change), each.tolerance, count)
        for each, change in zip(estimates, changes.mean(axis=0), strict=True)
    ]


def advice(model: Model, errors: Sequence[MeshError]) -> str:
    """What to say if any exceeds its tolerance."""
    if not (large := [each for each in errors if abs(each.estimate) > each.tolerance > 0]):
        return ""
    worst = max(large, key=lambda each: abs(each.estimate) / each.tolerance)
    others = f", and exceeds that of {len(large) - 1} more" * (len(large) > 1)
    remedy = "Use a finer mesh; heatrb refine shows how fine."
    if isinstance(model, HeatModel):
        by_order = ", or set order = 2 under [mesh]" * (model.problem.order == 1)
        remedy = f"For a mesh that meets it, run heatrb refine with --adaptive{by_order}."
    ratio = float(f"{abs(worst.estimate) / worst.tolerance:.2g}")
    return f"The mesh error of {worst.output} is {ratio:,g} times its tolerance{others}. {remedy}"
