"""The paper's experiments: several greedy runs on one problem, measured side by side."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError, suggest
from heatrb.common.schema import checked
from heatrb.control_variates.estimator import Estimator
from heatrb.control_variates.greedy import basis_points
from heatrb.control_variates.offline import reference_table, run_offline
from heatrb.control_variates.settings import PAPER_REFERENCE_SIZE, Settings
from heatrb.control_variates.variants import paper_trial_set
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.table import SnapshotTable
from heatrb.studies.paper.heat import non_positive_share, pictured_solutions
from heatrb.studies.paper.problems import Problem
from heatrb.studies.paper.results import Accuracy, Experiment
from heatrb.studies.paper.yardstick import GreedyRun, Yardstick

COMPARED = ("hmc", "shmc", "imc", "pooled")
_QUERIES = 21


def variants(problem: Problem, settings: Settings, names: Iterable[str]) -> dict[str, Settings]:
    """Each named greedy's settings. "mc" takes the paper's last M_n at every step."""
    given = settings.model_dump(exclude_unset=True)
    known = {name: given | {"greedy": name} for name in ("hmc", "shmc", "imc")}
    known["mc"] = given | {"greedy": "mc", "schedule": [problem.printed_samples]}
    known["pooled"] = {"seed": settings.seed, "rtol": problem.rtol}
    wanted = [name.strip().lower() for name in names]
    for name in wanted:
        if name not in known:
            raise InputError(f"unknown greedy '{name}'. {suggest(name, known)}")
    return {name: checked(Settings, known[name]) for name in wanted}


@single_threaded()
def run_experiment(
    problem: Problem,
    model: Model,
    settings: Settings,
    methods: Mapping[str, Settings],
    *,
    workers: Workers = None,
    mu: Floats | None = None,
    profiled: Collection[str] = ("hmc", "shmc", "mc"),
) -> Experiment:
    """Run each of the greedy `methods`, and measure them all on one reference table.

    `settings` fix the trial set and that table, which the paper's methods share.

    `mu` replaces the problem's test points. Only `profiled` methods solve these on their Z^n.
    """
    shared = reference_table(Evaluator(model, workers), settings)
    rows, space = settings.fixed_reference or PAPER_REFERENCE_SIZE, model.parameters["mu"]
    mu = np.linspace(*problem.test_range, problem.test_points).round(12) if mu is None else mu

    # These go first, while their tables are empty, so that the solves they count are their own.
    runs, accuracy = {}, {}
    for name in [name for name in ("hmc", "pooled") if name in methods]:
        method = methods[name]
        table = shared if name == "hmc" else reference_table(Evaluator(model, workers), method)
        runs[name], accuracy[name] = put_to_use(problem, table, method)

    samples = [shared.sample.first(rows)]
    others = _valid_points(mu, _invalid_share(model, mu, samples))
    others += [point for run in runs.values() for point in basis_points(run.selection.steps)]
    yardstick = Yardstick(shared, rows, paper_trial_set(model.parameters, settings), others)
    runs = {name: runs.get(name) or yardstick.run(method) for name, method in methods.items()}

    reached = min((len(runs[n].selection.steps) for n in profiled if n in runs), default=math.inf)
    if reached < problem.gain_step:  # the trial set ran out
        problem = problem.ending_at(int(reached))
    steps = {*problem.shown_steps, problem.gain_step}
    profiles = {name: steps if name in profiled else set() for name in runs}
    samples += [z for name, run in runs.items() for z in _fresh_samples(run, profiles[name])]
    invalid_share = _invalid_share(model, mu, samples)
    points = _valid_points(mu, invalid_share)
    return Experiment(
        name=problem.name,
        trained=(space.low, space.high),
        mu=mu,
        invalid_share=invalid_share,
        shown_steps=problem.shown_steps,
        gain_step=problem.gain_step,
        runs={name: yardstick.measure(run, points, profiles[name]) for name, run in runs.items()},
        accuracy=accuracy,
        solutions=pictured_solutions(fields) if (fields := traits_of(model).fields) else None,
    )


@single_threaded()
def put_to_use(
    problem: Problem, table: SnapshotTable, settings: Settings
) -> tuple[GreedyRun, Accuracy]:
    """Build a basis on an empty table and query it across P, as `heatrb run` would."""
    evaluator, offline = table.evaluator, run_offline([table], settings)
    space = evaluator.model.parameters["mu"]
    mu = np.linspace(space.low, space.high, _QUERIES).round(12)
    answers = Estimator(offline, evaluator).answers([{"mu": value} for value in mu.tolist()])
    accuracy = Accuracy(
        mu=mu,
        mean=np.array([answer.estimate.mean for (answer,) in answers]),
        half_width=np.array([answer.estimate.half_width for (answer,) in answers]),
        exact=np.array([problem.exact_mean(evaluator.model, value) for value in mu.tolist()]),
        functions=len(offline.selection.steps),
        offline_solves=offline.solves,
        online_solves=evaluator.budget.by_purpose["online"],
    )
    return GreedyRun(settings, table, offline.selection), accuracy


def _fresh_samples(run: GreedyRun, profile: Collection[int]) -> list[Floats]:
    """The small samples Z^n, beyond the reference one, on which the test points will be solved."""
    return [
        table.sample.first(step.samples)
        for step in run.selection.steps
        if step.n in profile and (table := run.step_table(step)) is not run.table
    ]


def _invalid_share(model: Model, mu: Floats, samples: Sequence[Floats]) -> Floats:
    if fields := traits_of(model).fields:
        return non_positive_share(fields.mesh, mu, np.vstack(samples))
    return np.zeros(len(mu))


def _valid_points(mu: Floats, invalid_share: Floats) -> list[dict[str, float]]:
    return [{"mu": value} for value in mu[invalid_share == 0].tolist()]
