"""The paper's diagnostics for any model."""

from collections.abc import Collection, Iterable
from typing import Any, Unpack

from heatrb.case.loading import Case
from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError
from heatrb.control_variates.greedy import basis_points
from heatrb.control_variates.offline import choose_basis, reference_table
from heatrb.control_variates.settings import PAPER_REFERENCE_SIZE
from heatrb.control_variates.variants import paper_trial_set
from heatrb.model.named_columns import as_records
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, evaluate_checked, output_index
from heatrb.model.traits import Wrapper
from heatrb.project.building import resolve
from heatrb.project.keywords import MethodKeywords, merge_keywords
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.studies.paper.results import Diagnostics
from heatrb.studies.paper.yardstick import GreedyRun, Yardstick

_PAPER_METHOD = {"greedy": "hmc", "sampling": "iid"}


@single_threaded()
def diagnose(
    model: Model | Case,
    *,
    points: Iterable[Point] | None = None,
    profile: Collection[int] | None = None,
    output: str | None = None,
    workers: Workers = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    **settings: Unpack[MethodKeywords],
) -> Diagnostics:
    """Run a greedy algorithm for one output, and measure how well each of its steps did.

    The measures are those of section 4.2 of Blel, Ehrlacher and Lelièvre (2025). Use this to study
    the method, and `heatrb.build` to get answers. Every trial and test point is solved on the
    whole reference sample, which costs far more than a build, so lower `reference_size` for a slow
    model.

    Parameters
    ----------
    model : Model or Case
        What to run the greedy on. The settings of a case apply unless a keyword overrides them.
    points : iterable of dict, optional
        The test points, at which the quantities that depend on mu are taken. The default is 21
        points along each parameter.
    profile : collection of int, optional
        The steps, counted from 1, whose small samples are also solved at the test points. The
        default is every step. List a few to save solves.
    output : str, optional
        The name of the output. It is needed if the model has several.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.
    rtol, atol : float, optional
        The tolerance, as for `heatrb.build`. The greedies "pooled" and "imc" stop by it.
    confidence : float, optional
        The confidence that goes with the tolerance, as for `heatrb.build`.
    seed : int, optional
        The seed of the trial set and of all samples, as for `heatrb.build`.
    **settings
        The other settings of `heatrb.build`. Two defaults are the paper's here: ``greedy="hmc"``
        and ``sampling="iid"``.

    Returns
    -------
    Diagnostics
        Arrays with a row for each step.

    Raises
    ------
    InputError
        If the model has no random inputs, or a point, step, output or setting is wrong.
    ComputationError
        If the model fails on a sample.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(
    ...     lambda mu, z: np.exp(mu * z), {"mu": (0, 1)}, {"z": stats.norm()}
    ... )
    >>> found = heatrb.diagnose(model, steps=3, M_ref=1000, trial_size=20, points=[{"mu": 0.4}])
    >>> found.theta_mu.shape
    (3, 1)
    >>> bool(found.theta[2] < found.theta[0] / 10)
    True
    """
    given = merge_keywords(settings, rtol=rtol, atol=atol, confidence=confidence, seed=seed)
    model, method = resolve(model, given, _PAPER_METHOD)
    if {"surrogate", "max_solves"} & settings.keys():
        raise InputError(
            "the diagnostics are of the model itself. Remove surrogate and max_solves."
        )
    if not model.random:
        raise InputError("the model has no random inputs, so no variance to reduce. Declare some.")
    if not isinstance(profile, Collection | None) or not all(map(_is_step, profile or ())):
        raise InputError(f"profile is {profile!r:.60}. Give steps counted from 1, such as [1, 5].")
    space = model.parameters
    tests = space.sweep(21) if points is None else [space.point(mu) for mu in as_records(points)]
    index = output_index(model.outputs, output)
    scalar = model if len(model.outputs) == 1 else _OneOutput(model, index)

    table = reference_table(Evaluator(scalar, workers), method)
    run = GreedyRun(method, table, choose_basis(table, method))
    rows = method.fixed_reference or PAPER_REFERENCE_SIZE
    others = [*tests, *basis_points(run.selection.steps)]
    yardstick = Yardstick(table, rows, paper_trial_set(space, method), others)
    return yardstick.measure(run, tests, profile)


def _is_step(n: Any) -> bool:
    return hasattr(n, "__index__") and n >= 1


class _OneOutput(Wrapper):
    """A model restricted to one of its outputs."""

    def __init__(self, model: Model, index: int) -> None:
        super().__init__(model)
        self._index, self.outputs = index, [model.outputs[index]]

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return evaluate_checked(self.original, mu, z)[:, [self._index]]
