"""The safeguards of Newton's method, each on a small problem that needs it.

Where another safeguard would reach the root in the end, the test bounds the iterations.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from heatrb.expressions.lowering import Bindings, Scope
from heatrb.expressions.parser import parse
from heatrb.expressions.tree import TEMPERATURE, named
from heatrb.kernels.interpreter import ONE, run
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.solvers.equations import Equations, entry_rows
from heatrb.solvers.evolving import newton
from heatrb.solvers.evolving.curves import integrated
from heatrb.solvers.evolving.evolution import Evolution, StorageCurve
from heatrb.solvers.evolving.layout import lay_out

NOTHING, NONE_FIXED = Linear.total([]), np.zeros(0, int)


class Outcome(NamedTuple):
    roots: np.ndarray  # (lanes, unknowns)
    causes: np.ndarray  # of failure, or 0
    iterations: np.ndarray


def iterate(program, evolution, start, inputs=0.0, goal=None):
    """Run Newton's method from `start`: for a stage of weight 1 with a `goal`, else steady."""
    layout, curves, solver = lay_out(program, evolution, "direct", 1)
    if evolution.curves:
        pieces = np.vstack([evolution.curves[0].pieces(inputs), np.full(5, np.inf)])
        hints = np.zeros((len(curves.numbers), LANES), np.int32)
        curves = curves._replace(pieces=np.tile(pieces, (LANES, 1, 1, 1)), hints=hints)
    machine = newton.KernelContext(*program.code_by_phase(), layout, solver.engine(), curves)
    space, order = program.workspace(), layout.free - layout.state
    space[program.inputs], space[evolution.state] = inputs, np.reshape(start, (-1, 1))
    space[layout.previous + np.arange(len(order))] = space[layout.free]
    if goal is not None:
        space[layout.goal + np.arange(len(order))] = goal[order, None]
    run(machine.code, 0, machine.bounds[Phase.TIME], space)
    newton.solve_nonlinear(machine, 0.0 if goal is None else 1.0, True, space)
    causes, _, iterations = space[layout.failure + np.arange(3)]
    return Outcome(space[evolution.state].T, causes, iterations)


def steady(residual, slope, p, start, positive="1"):
    """Solve residual(u, p) = 0 with `slope` as its Jacobian. A valid u has `positive` above 0."""
    program = Program(1)
    scope = Scope(program, {"p": int(program.inputs[0])}, {})
    state = program.mark(program.allocate(1), Phase.STATE)

    def compiled(text, **options):
        node = parse(text, ["p"], {"u": named(TEMPERATURE)})
        values = scope.at(node, np.zeros((1, 2)), bound=Bindings({TEMPERATURE: state}), **options)
        return Linear.of(0, *values)

    compiled(positive, positive=True)
    equations = Equations(1, NOTHING, compiled(f"-({residual})"), NONE_FIXED, NOTHING)
    evolution = Evolution(equations, state, int(program.allocate(3)[0]), compiled(slope))
    return iterate(program, evolution, start, p)


def melting(conductance, latent, start, root):
    """Solve enthalpy(u) + K u = goal on an insulated rod, with the goal made from `root`.

    The capacity is 1, plus `latent` between 0 and 1. The equations are monotone, so that root is
    the only one.
    """
    program, size = Program(0), len(root)
    differences = np.diff(np.eye(size), axis=0)
    conduction = conductance * differences.T @ differences
    state, (i, j) = program.mark(program.allocate(size), Phase.STATE), np.tril_indices(size)
    matrix = Linear.of(entry_rows(size, i, j), ONE, conduction[i, j])
    knots = np.array([-1e3, 0, 1, 1e3])
    pieces = integrated(lambda u: 1.0 + latent * ((u > 0) & (u < 1)), knots, 0)
    evolution = Evolution(
        Equations(size, matrix, NOTHING, NONE_FIXED, NOTHING),
        state,
        int(program.allocate(3)[0]),
        curves=[StorageCurve(Linear.of(np.arange(size), ONE, 1.0), lambda _: pieces)],
    )
    goal = root + latent * np.clip(root, 0, 1) + conduction @ root
    return iterate(program, evolution, start, goal=goal)


def assert_found(outcome, roots, most_iterations=np.inf, rtol=1e-8):
    assert not outcome.causes.any()
    expected = np.broadcast_to(roots, outcome.roots.shape)
    np.testing.assert_allclose(outcome.roots, expected, rtol=rtol)
    assert outcome.iterations.max() <= most_iterations


def test_relaxation_damps_an_iteration_whose_jacobian_is_too_small():
    p = np.linspace(1, 5, LANES)
    roots = [optimize.brentq(lambda u, c: 4 * u + np.sin(u) - c, 0, 2, (c,), 1e-14) for c in p]
    assert_found(steady("4*u + sin(u) - p", "1", p, start=1), np.c_[roots])


def test_relaxation_speeds_an_iteration_whose_jacobian_is_too_large():
    p = np.linspace(2, 3, LANES)
    assert_found(steady("u - p", "20", p, start=1), np.c_[p])


def test_a_stale_jacobian_is_made_anew():
    """At the start the slope is over a billion times that at the root."""
    p = np.linspace(1, 2, LANES)
    assert_found(steady("u^4 - p^4", "4*u^3", p, start=3000), np.c_[p])


def test_radiation_from_a_cold_guess_does_not_overshoot():
    """The first full step would go beyond 1e18."""
    p = np.linspace(300, 1000, LANES)
    assert_found(steady("u^4 - p^4", "4*u^3", p, start=1e-3), np.c_[p], most_iterations=40)


def test_a_step_that_gives_nan_is_taken_back():
    p = np.linspace(-3, -2, LANES)
    assert_found(steady("log(u) - p", "1/u", p, start=1), np.c_[np.exp(p)])


def test_a_step_that_breaks_a_requirement_is_taken_back():
    """The first step lands below 0, where all is finite and plain Newton runs away."""
    p = np.linspace(5, 10, LANES)
    assert_found(steady("p - 1/u", "1/u^2", p, start=1, positive="u"), np.c_[1 / p])


def test_round_off_above_the_tolerance_ends_the_iteration():
    """The residual moves in steps of 1e-8, and is never within 5e-9 of 0."""
    p = 1 + np.arange(LANES) + 5e-9
    assert_found(steady("floor(u*1e8)/1e8 - p", "1", p, start=3.3), np.c_[p], rtol=1e-7)


def test_a_root_among_invalid_states_is_given_up_early():
    outcome = steady("u - p", "1", -1.0, start=-2, positive="u")
    assert (outcome.causes == newton.INVALID).all()
    assert outcome.iterations.max() < 30


def test_an_iteration_that_never_settles_is_a_failure():
    assert (steady("p + sin(u)", "1", 2.0, start=1).causes == newton.DIVERGED).all()


def test_a_sample_without_a_root_fails_alone_and_changes_no_neighbour():
    p = np.array([-1.0, 2, 3, 5, 7, 1e3, 1e-3, 1])
    together = steady("u^2 - p", "2*u", p, start=0.7)
    assert together.causes.tolist() == [newton.DIVERGED, *[0] * 7]
    np.testing.assert_allclose(together.roots[1:, 0], np.sqrt(p[1:]), rtol=1e-9)
    assert together.roots[1] == steady("u^2 - p", "2*u", 2.0, start=0.7).roots[0]


def test_a_step_stops_in_a_peak_of_the_capacity():
    """Full steps would leap to and fro over the peak."""
    root = np.array([0.5])
    assert_found(melting(0, 100, [-1], root), root, most_iterations=4)


def test_the_jacobian_follows_an_unknown_into_a_peak():
    root = np.array([-2.5, 0.75, 0.5])
    assert_found(melting(10, 1e4, [0.5, -3.5, 6.5], root), root, most_iterations=10)


def test_the_line_search_ends_a_cycle_of_shortened_steps():
    root = np.array([1.5, 0.75])
    assert_found(melting(10, 10, [1.5, 3.5], root), root)


def test_the_line_search_also_tries_newtons_own_direction():
    """Searches along shortened steps alone would stall here."""
    root = np.array([-2.5, 3, 1.5, 0.25])
    assert_found(melting(10, 100, [-0.5, 1.5, 2.5, 1.5], root), root)
