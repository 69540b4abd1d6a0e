"""The paper's three problems: what their case files do not say."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from heatrb.common.errors import InputError, suggest
from heatrb.model.protocol import Model
from heatrb.studies.paper.heat import gauss_mean


@dataclass(frozen=True)
class Problem:
    """A test problem of the paper: its exact mean, its test points and its published figures."""

    name: str
    case: str  # the bundled case with its model and the paper's settings
    exact_mean: Callable[[Model, float], float]
    test_range: tuple[float, float]
    test_points: int
    shown_steps: tuple[int, ...]  # in the figures over mu. The paper's n = 0 is step 1
    gain_step: int  # the step after which the paper gives M_MC
    printed_samples: int  # the paper's M_n at that step
    rtol: float  # asked of the default method
    quick: Mapping[str, Any]  # settings for a first look

    def ending_at(self, steps: int) -> "Problem":
        """The same problem, for a run that ends after `steps` steps."""
        shown = (*(n for n in self.shown_steps if n < steps), steps)
        return replace(self, shown_steps=shown, gain_step=steps)


def hat_mean(model: Model, mu: float) -> float:
    """The exact mean for mu >= 0: the trapezoid's area left of z = 5, times the density 1/5."""
    t = min(max(5 - mu, 0), 2)
    return (t**2 if t < 0.5 else t - 0.25 if t < 1.5 else 1.5 - (2 - t) ** 2) / 5


def sqrt_mean(model: Model, mu: float) -> float:
    knee = math.sqrt(mu + 0.1)
    return 2 / 3 * (knee**3 - math.pow(0.1, 1.5)) + (1 - mu) * knee + (1 - mu) ** 2 / (4 * knee)


PROBLEMS = {
    "hat": Problem(
        name="hat",
        case="hat",
        exact_mean=hat_mean,
        test_range=(0, 4),
        test_points=161,
        shown_steps=(1, 5, 10, 20, 30),
        gain_step=30,
        printed_samples=349,
        rtol=1e-3,
        quick={"reference_size": 10_000, "trial_size": 100},
    ),
    "sqrt": Problem(
        name="sqrt",
        case="sqrt",
        exact_mean=sqrt_mean,
        test_range=(0, 1),
        test_points=201,
        shown_steps=(1, 10, 20, 40),
        gain_step=70,
        printed_samples=3109,
        rtol=1e-3,
        quick={"reference_size": 10_000, "trial_size": 150},
    ),
    "heat": Problem(
        name="heat",
        case="heat_paper",
        exact_mean=gauss_mean,
        test_range=(0, 12),
        test_points=49,
        shown_steps=(5, 8),
        gain_step=7,
        printed_samples=12_800,
        rtol=1e-4,
        quick={"reference_size": 2000, "trial_size": 20, "first_sample_size": 50},
    ),
}


def problem_named(name: str) -> Problem:
    if name not in PROBLEMS:
        raise InputError(f"unknown problem '{name}'. {suggest(name, PROBLEMS)}")
    return PROBLEMS[name]
