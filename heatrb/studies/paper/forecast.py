"""A forecast of an experiment's running time."""

import time
from collections.abc import Mapping

from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import PAPER_REFERENCE_SIZE, Settings
from heatrb.control_variates.variants import paper_trial_set
from heatrb.model.protocol import Model
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.snapshots.executors import Workers
from heatrb.studies.paper.problems import Problem

_ALGEBRA = 5e-8  # seconds of copying and factorising for each value, roughly
_LARGE_SHARE = 0.5  # of M_ref: the mean M_n of an SHMC run that grows early


def forecast(
    problem: Problem,
    model: Model,
    settings: Settings,
    methods: Mapping[str, Settings],
    workers: Workers = None,
) -> tuple[float, float]:
    """The running time in seconds, from a few timed solves.

    The result is a range, since the seed decides how far M_n grows.
    """
    evaluator, trial = Evaluator(model, workers), paper_trial_set(model.parameters, settings)
    z = reference_table(evaluator, settings).sample.first(2048)
    evaluator.fresh([Request(trial[0], z[:8])], "Timing", "online")  # compiles the kernels
    start = time.perf_counter()
    evaluator.fresh([Request(trial[0], z)] * 4, "Timing", "online")
    each = (time.perf_counter() - start) / (4 * len(z)) + _ALGEBRA

    rows = settings.fixed_reference or PAPER_REFERENCE_SIZE
    typical = min(problem.printed_samples, rows)
    sizes = {"mc": typical, "hmc": 2 * typical, "shmc": max(2 * typical, _LARGE_SHARE * rows)}
    table = (len(trial) + problem.test_points) * rows
    steps = len(trial) * (settings.steps or 1) * sum(sizes.get(name, 0) for name in methods)
    return each * table, each * (table + steps)
