"""The paper's diagnostics for any model."""

from collections.abc import Collection, Iterable
from typing import Any

from heatrb.case.loading import Case
from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, evaluate_checked, output_index
from heatrb.project.building import resolve
from heatrb.rb.greedy import basis_points
from heatrb.rb.offline import choose_basis, reference_table
from heatrb.rb.settings import PAPER_REFERENCE_SIZE
from heatrb.rb.variants import paper_trial_set
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.source import Snapshots
from heatrb.studies.paper.results import Diagnostics
from heatrb.studies.paper.yardstick import Run, Yardstick

_PAPER_METHOD = {"greedy": "hmc", "sampling": "iid"}


@single_threaded()
def diagnose(
    model: Model | Case,
    *,
    points: Iterable[Point] | None = None,
    profile: Collection[int] | None = None,
    output: str | None = None,
    workers: Workers = None,
    **settings: Any,
) -> Diagnostics:
    """Run a greedy for one output, and measure each step as the paper does in its section 4.2.

    `settings` are those of `build`, but the defaults are greedy="hmc" and sampling="iid". The
    quantities by point are taken at `points`, by default 21 along each parameter. Every trial and
    test point is solved on the whole reference sample, so lower `reference_size` for a slow model.
    Each step's Z^n is solved at the test points too, unless `profile` lists only some steps.
    """
    model, method = resolve(model, settings, _PAPER_METHOD)
    if not model.random:
        raise InputError("the model has no random inputs, so no variance to reduce. Declare some.")
    if not isinstance(profile, Collection | None) or not all(map(_is_step, profile or ())):
        raise InputError(f"profile is {profile!r:.60}. Give steps counted from 1, such as [1, 5].")
    space = model.parameters
    tests = space.sweep(21) if points is None else [space.point(mu) for mu in points]
    index = output_index(model.outputs, output)
    scalar = model if len(model.outputs) == 1 else _OneOutput(model, index)

    table = reference_table(Snapshots(scalar, workers), method)
    run = Run(method, table, choose_basis(table, method))
    rows = method.fixed_reference or PAPER_REFERENCE_SIZE
    others = [*tests, *basis_points(run.selection.steps)]
    yardstick = Yardstick(table, rows, paper_trial_set(space, method), others)
    return yardstick.measure(run, tests, profile)


def _is_step(n: Any) -> bool:
    return hasattr(n, "__index__") and n >= 1


class _OneOutput(Model):
    def __init__(self, model: Model, index: int) -> None:
        self._model, self._index, self.outputs = model, index, [model.outputs[index]]
        self.parameters, self.random = model.parameters, model.random
        self.batch_size, self.threaded = model.batch_size, model.threaded

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return evaluate_checked(self._model, mu, z)[:, [self._index]]
