"""What FunctionModel makes of the values that a function returns."""

import numpy as np
import pytest
from scipy import stats

from heatrb import ComputationError, FunctionModel, InputError, build

MU, Z = {"mu": (0, 1)}, {"z": stats.norm()}


@pytest.mark.parametrize("function", [lambda mu: {"a": mu, "b": 2 * mu}, lambda mu: (mu, 2 * mu)])
def test_several_outputs_without_random_inputs(function):
    model = FunctionModel(function, MU, outputs=["a", "b"])
    assert model.evaluate({"mu": 0.5}, np.empty((3, 0))).tolist() == [[0.5, 1.0]] * 3


def test_a_masked_value_is_a_failed_sample():
    model = FunctionModel(lambda z: np.ma.log(z), random=Z)
    np.testing.assert_array_equal(model.evaluate({}, [[1.0], [-1.0]]), [[0], [np.nan]])
    with pytest.raises(ComputationError, match="NaN"):
        build(model)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda z: (z, z), {"outputs": ["a", "a"]}, "distinct names"),
        (lambda z: {1: z, 2: z}, {}, "distinct names"),
        (lambda z: z, {"batch_size": -1}, "batch_size"),
        (lambda z: z, {"parameters": ["mu"]}, "parameters: give a dict"),
        (lambda z: z, {"random": stats.norm()}, "random: give a dict"),
        (lambda z: [z, 1], {}, "real numbers"),
        (lambda z: {"a": z.max()}, {}, "one value per sample"),
    ],
)
def test_bad_input_is_explained(function, options, message):
    with pytest.raises(InputError, match=message):
        FunctionModel(function, **{"random": Z} | options).evaluate({}, [[1.0], [2.0]])
