"""pyMOR's reduced-basis model of the cookies problem, sampled with Sobol points."""

import functools

import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load

from benchmarks.rivals import SEEDS, Trial, sobol_at_each_point
from benchmarks.timing import seconds


def _full_model(mesh):
    from pymor.basic import (
        LincombOperator,
        NumpyMatrixOperator,
        ProjectionParameterFunctional,
        StationaryModel,
    )

    free = mesh.skfem.interior_nodes()

    def assembled(form, cells):
        return form.assemble(skfem.Basis(mesh.skfem, skfem.ElementTriP1(), elements=cells))

    groups = [np.union1d(mesh.regions["dough"], mesh.regions["centre"])]
    groups += [mesh.regions[f"disc{k}"] for k in range(1, 9)]
    parts = [assembled(laplace, cells)[free][:, free].tocsc() for cells in groups]
    weights = [1.0, *(ProjectionParameterFunctional("k", 8, k) for k in range(8))]
    centre = assembled(unit_load, mesh.regions["centre"])[free]
    return StationaryModel(
        LincombOperator(list(map(NumpyMatrixOperator, parts)), weights),
        NumpyMatrixOperator(100 * centre[:, None]),
        output_functional=NumpyMatrixOperator(centre[None]),
        products={"energy": NumpyMatrixOperator(sum(parts))},
    )


def _reduced_model(mesh, size):
    from pymor.basic import CoerciveRBReductor, ExpressionParameterFunctional, rb_greedy

    full = _full_model(mesh)
    coercivity = ExpressionParameterFunctional("min(k)", full.parameters)
    reductor = CoerciveRBReductor(
        full, product=full.energy_product, coercivity_estimator=coercivity
    )
    rows = np.random.default_rng(0).uniform(0.01, 0.8, (200, 8))
    return rb_greedy(full, reductor, [full.parameters.parse(k) for k in rows], max_extensions=size)[
        "rom"
    ]


@functools.cache
def _timed_reduction(mesh, size):
    return seconds(_reduced_model, mesh, size)


def _batched_outputs(rom, k):
    """The reduced matrices, solved for all samples at once by NumPy."""
    parts = np.array([part.matrix for part in rom.operator.operators])
    matrices = np.tensordot(np.column_stack([np.ones(len(k)), k]), parts, 1)
    return np.linalg.solve(matrices, rom.rhs.matrix[None])[..., 0] @ rom.output_functional.matrix[0]


def _trials(task, outputs):
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})
    count = next(t for t in sobol_at_each_point(task) if t.error <= task.target).solves[1]
    sets = [task.sobol(count, seed) for seed in SEEDS]
    for size in (20, 30, 40, 60):
        once, rom = _timed_reduction(task.fine.mesh, size)
        means = [
            [_batched_outputs(rom, 0.8 - mu["width"] * u).mean() for mu in task.points]
            for u in sets
        ]
        each = seconds(outputs, rom, 0.8 - 0.5 * sets[0])[0]
        yield Trial(
            f"{size} functions, {count:,} points",
            task.error(means, on_fine=True),
            (size, 0),
            (once, each),
        )


def pymor(task):
    yield from _trials(task, lambda rom, k: [rom.output(row) for row in k])


def pymor_batched(task):
    yield from _trials(task, _batched_outputs)
