"""Batched Cholesky and CG, against dense solves."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from kit import HEAT, model_of

from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Program
from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.refinement import refined
from heatrb.model.traits import traits_of
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.equations import Equations, entry_rows
from heatrb.solvers.outputs import Extremum, Functional


def shifted_system(matrix, load, choice, outputs=()):
    """The system (matrix + s I) u = load, with s the one input."""
    size, lower, program = len(load), sp.tril(matrix).tocoo(), Program(1)
    diagonal = np.arange(size)
    entries = [
        Linear.of(entry_rows(size, lower.row, lower.col), ONE, lower.data),
        Linear.of(entry_rows(size, diagonal, diagonal), program.inputs[0], 1.0),
    ]
    equations = Equations(
        size, Linear.total(entries), Linear.of(diagonal, ONE, load), diagonal[:0], Linear.total([])
    )
    return BatchedSystem(program, equations, outputs, np.ones(1), choice)


@given(
    size=st.integers(1, 150),
    density=st.floats(0, 0.3),
    samples=st.integers(1, 20),
    seed=st.integers(0, 99),
    choice=st.sampled_from(["direct", "cg"]),
)
def test_any_pattern_agrees_with_a_dense_solve(size, density, samples, seed, choice):
    rng = np.random.default_rng(seed)
    factor = sp.random_array((size, size), density=density, rng=rng)
    matrix, load, shifts = factor @ factor.T, rng.normal(size=size), rng.uniform(1, 2, (samples, 1))
    expected = [np.linalg.solve(matrix.toarray() + s * np.eye(size), load) for s in shifts]
    found = shifted_system(matrix, load, choice).solutions(shifts)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("choice", ["direct", "cg"])
def test_an_indefinite_sample_fails_alone_and_changes_no_neighbour(choice):
    laplacian = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(300, 300))
    system = shifted_system(laplacian, np.ones(300), choice)
    together = system.solutions(np.array([[0.01], [-9.0], [5.0]]))
    assert np.isnan(together[1]).all()
    assert np.array_equal(together[2], system.solutions(np.array([[5.0]]))[0])


@pytest.mark.parametrize("cells", [[3, 2], [2, 1, 2]])
def test_refinement_conforms_and_keeps_groups(cells):
    coarse = tensor_mesh(np.array([[0, 0, 0], [1.0, 2, 3]])[:, : len(cells)], cells)
    coarse.regions["one"] = np.array([3])
    fine = refined(coarse, 2)
    assert len(fine.facets.outer) == len(coarse.facets.outer) * 4 ** (len(cells) - 1)
    children = fine.cells[fine.regions["one"]]
    assert fine.measures(children).sum() == pytest.approx(coarse.measures(coarse.cells)[3])
    assert fine.centres(children).mean(axis=0) == pytest.approx(coarse.centres(coarse.cells)[3])
    for name, facets in coarse.boundaries.items():
        assert fine.measures(fine.boundaries[name]).sum() == pytest.approx(
            coarse.measures(facets).sum()
        )


def test_a_factor_that_is_filled_as_it_goes_has_the_same_bits(monkeypatch):
    text, z = HEAT.replace("temperature = 0", 'temperature = "x + z2"'), [[1.0, 0.3], [2, -1]] * 5
    found = []
    for slots in (10**9, 0):
        monkeypatch.setattr("heatrb.solvers.linear_solvers._CACHED_SLOTS", slots)
        model = model_of(text)
        rows = np.hstack([np.full((10, 1), 3.0), z])
        found.append(traits_of(model).system.states(rows, with_adjoints=True))
    assert len(model.batched._solver._panels.addresses)
    assert (found[0] == found[1]).all()


@given(
    size=st.integers(1, 300),
    neighbours=st.floats(0, 3),
    read=st.integers(0, 5),
    seed=st.integers(0, 99),
)
def test_outputs_from_a_part_of_the_factor_agree_with_a_dense_solve(size, neighbours, read, seed):
    rng = np.random.default_rng(seed)
    factor = sp.random_array((size, size), density=min(neighbours / size, 1), rng=rng)
    matrix, load, shifts = factor @ factor.T, rng.normal(size=size), rng.uniform(1, 2, (11, 1))
    summed, among = rng.integers(size, size=read), rng.integers(size, size=2)
    with mock.patch("heatrb.solvers.linear_solvers._CACHED_SLOTS", 0):
        outputs = [Functional(Linear.of(summed, ONE, 1.0)), Extremum(among)]
        system = shifted_system(matrix, load, "direct", outputs)
    whole = np.array([np.linalg.solve(matrix.toarray() + s * np.eye(size), load) for s in shifts])
    expected = np.column_stack([whole[:, summed].sum(axis=1), whole[:, among].max(axis=1)])
    np.testing.assert_allclose(system.outputs(shifts), expected, atol=1e-10)
    np.testing.assert_allclose(system.solutions(shifts), whole, atol=1e-10)  # in the same workspace


def test_a_failed_pivot_far_from_the_output_still_fails_the_sample(monkeypatch):
    monkeypatch.setattr("heatrb.solvers.linear_solvers._CACHED_SLOTS", 0)
    chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(500, 500)).tolil()
    chain[0, 0] = -2
    system = shifted_system(chain, np.ones(500), "direct", [Extremum(np.array([499]))])
    assert len(system._pruned.kept) < len(system._pruned.columns) / 2
    assert np.isnan(system.outputs(np.array([[1.0], [3.0]]))).tolist() == [[True], [False]]
