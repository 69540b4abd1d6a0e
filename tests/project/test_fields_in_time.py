"""Whole runs in the store, from which new outputs are read."""

from pathlib import Path

import numpy as np
import pytest
from kit import answer, edit, model_of

from heatrb.model.parameters import with_point
from heatrb.model.traits import traits_of

CASE = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [4, 4] }
random = { k = { law = "uniform", low = 1, high = 2 } }
material = [{ conductivity = "k", source = "20*(t < 0.25)", capacity = 1 }]
boundary = [{ on = "left", temperature = "300 + t" }]
time = { end = 1, initial = 300 }
method = { atol = 0.05, replicates = 8 }
[outputs]
mean = { average = "all" }
"""
MORE = """
peak = { maximum = "all", time = "max" }
flow = { heat_flow = "left", time = [0.25, 1] }
warm = { average = "all", reaches = 301 }
"""


@pytest.mark.parametrize("conductivity", ["k", "k*T/300"])
def test_every_kind_of_output_is_read_off_a_stored_run(conductivity):
    model = model_of((CASE + MORE).replace('"k",', f'"{conductivity}",'))
    fields, z = traits_of(model).fields, np.linspace(1, 2, 11)[:, None]
    read = fields.outputs_of(with_point({}, z), fields.stored.evaluate({}, z))
    assert read == pytest.approx(model.evaluate({}, z), rel=1e-9)


@pytest.mark.parametrize("surrogate", ["none", "galerkin", "regression"])
@pytest.mark.slow
def test_a_new_output_takes_no_new_offline_run(surrogate):
    Path("case.toml").write_text(CASE)
    line = f"run case.toml --means-only --surrogate {surrogate}"
    first = answer(f"{line} --fields")
    edit("case.toml", "[outputs]", "[outputs]\nend = { point = [1, 0.5] }")
    second, fresh = answer(line), answer(f"{line} --out fresh")
    assert first["solves"]["offline"] > 0 == second["solves"]["offline"]
    assert second["time"]["steps"] == first["time"]["steps"]
    for read, solved in zip(second["estimates"], fresh["estimates"], strict=True):
        assert read["mean"] == pytest.approx(solved["mean"], abs=0.05)


@pytest.mark.slow
def test_an_output_that_needs_other_steps_gets_them():
    Path("case.toml").write_text(CASE)
    first = answer("build case.toml --fields --surrogate none")
    edit("case.toml", "[outputs]", '[outputs]\nearly = { heat_flow = "left", time = 0.013 }')
    second = answer("build case.toml --fields --surrogate none")
    assert second["solves"]["offline"] > 0
    assert second["time"]["steps"] > first["time"]["steps"]
