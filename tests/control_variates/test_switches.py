"""Jumps, which a sample can miss without any sign."""

import numpy as np
import pytest
from kit import answer
from scipy import stats

import heatrb
from benchmarks import coverage, problems
from heatrb.control_variates.switches import Jumps
from heatrb.estimation.basis import offline_of


def jumps_of(problem):
    return Jumps(*offline_of(heatrb.build(problem.model, rtol=3e-2)).arrays.jumps[:, 0])


def test_a_switch_that_a_parameter_moves(fault):
    fault("switch")
    found = answer("run case.toml --seed 16 --means-only")["estimates"]
    assert all(each["high"] > each["low"] for each in found)
    assert np.mean([e["low"] <= 1 + 9 * e["parameters"]["p"] <= e["high"] for e in found]) > 0.95


@pytest.mark.parametrize("problem", [problems.switch, problems.fixed_switch, problems.fuse])
@pytest.mark.slow
def test_intervals_hold_across_a_jump(problem):
    error, half_width = coverage.errors(problem(), 15, rtol=3e-2)
    assert np.mean(error <= half_width) >= 0.93
    assert (error <= 3 * half_width).all()


def test_a_jump_is_measured_and_told_from_one_that_stays_in_place():
    assert jumps_of(problems.thermostat())[:2] == pytest.approx((6, 6), rel=0.01)
    fixed = jumps_of(problems.fixed_switch())
    assert 1 <= fixed.anywhere <= 5
    assert fixed.moving == 0


@pytest.mark.parametrize("problem", [problems.lognormal, problems.put, problems.hat, problems.root])
def test_slopes_and_kinks_are_no_jumps(problem):
    assert jumps_of(problem()).anywhere == 0


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
def test_rows_that_all_agree_give_no_zero_width():
    model = heatrb.FunctionModel(
        lambda mu, z: 1 + np.maximum(z - mu, 0), {"mu": (1, 4.5)}, {"z": stats.norm()}
    )
    found = heatrb.build(model, rtol=1e-2).estimate({"mu": 4.4})
    assert found.low < 1 + stats.norm.pdf(4.4) - 4.4 * stats.norm.sf(4.4) < found.high
