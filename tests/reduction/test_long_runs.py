"""Moment matching in place of long runs, when the mesh's error is measured."""

import numpy as np
import pytest
from kit import model_of

from heatrb.common.ledger import Ledger
from heatrb.heat import history
from heatrb.model.design import design
from heatrb.model.levels import sharper
from heatrb.model.traits import traits_of

# The hottest place lies between the nodes.
CASE = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [5, 5] }
random = { k = { law = "lognormal", mean = 1, std = 0.2 } }
time = { end = 3, initial = 0, steps = 240 }
sensors = { mean = { average = "all" } }
method = { atol = 1e-3 }
material = [{ conductivity = "k", capacity = 1, source = "40*(1 + sin(5*t))*x*(1 + 0.1*mean)" }]
boundary = [{ temperature = 0 }]
[outputs]
peak = { maximum = "all", time = "max" }
early = { maximum = "all", time = 1 }
heat = { value = "mean", time = "integral" }
"""


@pytest.mark.slow
def test_matched_runs_agree_with_full_ones_far_within_the_tolerance(monkeypatch):
    model = sharper(model_of(CASE))
    rows, stops = design(model, 8, 1, "checks").inputs, np.array([0, 100, 240])
    full = traits_of(model).history.outputs_and_histories(rows, stops)
    monkeypatch.setattr(history, "_LEAST_MATCHED_WORK", 0)
    assert model.matched is not None
    with Ledger().open() as ledger:
        matched = traits_of(model).history.outputs_and_histories(rows, stops)
    assert ledger.solves == 0
    assert matched[0] == pytest.approx(full[0], abs=1e-4)
    assert matched[1] == pytest.approx(full[1], abs=1e-4)
    assert np.abs(model.matched.at(rows) - full[0]).max() > 1e-3  # at the nodes alone
