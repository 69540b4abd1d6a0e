import numpy as np
import pytest
from scipy import stats

import heatrb
from heatrb.case.examples import example_path


@pytest.fixture(scope="session")
def hat():
    return heatrb.load_case(example_path("hat"))


@pytest.fixture(scope="session")
def sqrt():
    return heatrb.load_case(example_path("sqrt"))


@pytest.fixture
def wave():
    """A smooth family, which lists in `calls` every parameter and sample it was solved at."""
    calls = []

    def function(mu, z):
        calls.append((mu, z.copy()))
        return 2 + np.sin(mu * z)

    model = heatrb.FunctionModel(function, {"mu": (1, 9)}, {"z": stats.uniform(0, 2)}, outputs="f")
    model.calls = calls
    return model
