"""check_model finds each fault, and only that one."""

import itertools
import threading

import numpy as np
import pytest
from scipy import stats

import heatrb


class Custom(heatrb.Model):
    parameters = heatrb.ParameterSpace({"mu": (0, 1)})
    random = heatrb.RandomInputs({"z": stats.norm()})
    outputs = ("f",)

    def __init__(self, function):
        self.function = function

    def evaluate(self, mu, z):
        return self.function(mu["mu"], z)


def test_a_sound_model_passes():
    result = heatrb.check_model(Custom(lambda mu, z: np.exp(mu * z)))
    assert result
    assert str(result).count(" ok") == 7


def test_no_parameters_many_parameters_and_no_inputs():
    many = {f"p{k}": (0, 1) for k in range(40)}
    assert heatrb.check_model(heatrb.FunctionModel(lambda z: z, random={"z": stats.norm()}))
    assert heatrb.check_model(heatrb.FunctionModel(lambda **p: sum(p.values()), many))


@pytest.mark.parametrize(
    ("function", "check", "message"),
    [
        (lambda mu, z: z * (1 / mu), "runs", "mu=0"),
        (lambda mu, z: z[:, 0], "shape", "shape (11,)"),
        (lambda mu, z: z * 1j, "shape", "complex"),
        (lambda mu, z: z / (1 - mu), "finite", "inf at mu=1, z="),
        (lambda mu, z, calls=itertools.count(): z + next(calls), "deterministic", "second call"),  # noqa: B008
        (lambda mu, z: z - z.mean(), "batches", "another batch"),
        (lambda mu, z: np.sort(z, axis=0), "batches", "or order"),
        (lambda mu, z, lock=threading.Lock(): z, "workers", "pickle"),  # noqa: B008
    ],
)
def test_a_fault_is_reported(function, check, message):
    result = heatrb.check_model(Custom(function))
    assert not result
    assert list(result.problems) == [check]
    assert message in str(result)


def test_a_bare_function_is_no_model():
    result = heatrb.check_model(np.exp)
    assert "heatrb.FunctionModel" in result.problems["interface"]
    assert "not checked" in str(result)
