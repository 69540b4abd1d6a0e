"""The results of the diagnostics and of the experiments."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.display import Tabular
from heatrb.control_variates.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Tabular):
    """The measurements of one greedy run, as `heatrb.diagnose` returns them.

    The symbols are those of section 4.2 of Blel, Ehrlacher and Lelièvre (2025). Step n chooses the
    point mu_n on a small sample Z^n. The residual of a function is what is left of it after its
    best fit by the n - 1 functions chosen before, and its size is its standard deviation. Row
    n - 1 of each array belongs to step n. The arrays `beta_mu`, `error` and `plain_samples` are
    NaN in the rows of steps that `profile` left out.

    Attributes
    ----------
    settings : Settings
        The settings of the run, with defaults filled in.
    chosen : list of dict
        The point mu_n that each step chose.
    stop_reason : str
        Why the greedy stopped.
    rule_stop : int or None
        The number of functions at which the stopping rule first held, if it did.
    samples : ndarray of shape (steps,)
        M_n, the size of Z^n.
    tries : ndarray of shape (steps,)
        How many small samples were drawn until the step was accepted.
    theta : ndarray of shape (steps,)
        theta_n, the largest residual over the trial set, on the reference sample.
    theta_chosen : ndarray of shape (steps,)
        theta_n(mu_n), the residual at the chosen point, on the reference sample.
    beta : ndarray of shape (steps,)
        beta_n, the largest residual on Z^n.
    width_bound : ndarray of shape (steps,)
        A lower bound on theta_n that no choice of n - 1 functions can beat.
    kappa : ndarray of shape (steps,)
        The value of `theory.kappa`, with the bounds that it needs estimated from the sample.
    theorem_samples : ndarray of shape (steps,)
        The M_n that the paper's theorem asks for, with c = C = 1 and a risk of 5% over all steps.
    points : list of dict
        The test points.
    mean : ndarray of shape (points,)
        The mean of f_mu on the reference sample, at each test point.
    theta_mu : ndarray of shape (steps, points)
        theta_n(mu), the residual at each test point, on the reference sample.
    beta_mu : ndarray of shape (steps, points)
        beta_n(mu), the same residual on Z^n.
    error : ndarray of shape (steps, points)
        e_n(mu), the relative distance between the estimate from Z^n and `mean`.
    plain_samples : ndarray of shape (steps, points)
        M_MC(mu), the number of plain Monte Carlo samples that match the online error after n
        functions. It is infinite where those functions fit f_mu exactly on Z^n.
    """

    settings: Settings
    chosen: list[dict[str, float]]
    stop_reason: str
    rule_stop: int | None

    samples: Ints
    tries: Ints
    theta: Floats
    theta_chosen: Floats
    beta: Floats
    width_bound: Floats
    kappa: Floats
    theorem_samples: Floats

    points: list[dict[str, float]]
    mean: Floats
    theta_mu: Floats
    beta_mu: Floats
    error: Floats
    plain_samples: Floats

    @property
    def n(self) -> Ints:
        """The numbers of the steps, counted from 1."""
        return np.arange(1, len(self.chosen) + 1)

    @property
    def ratio(self) -> Floats:
        """The ratio theta_n(mu_n) / theta_n, which says how near each choice came to the best.

        The run is weakly greedy for any gamma up to the least ratio. The greedy "pooled" chooses
        among trial points of its own, so its ratio can exceed 1.
        """
        with np.errstate(divide="ignore"):
            return self.theta_chosen / self.theta

    def first(self, steps: int | None) -> "Diagnostics":
        """Cut the run off after its first steps.

        Parameters
        ----------
        steps : int or None
            How many steps to keep, or None for all.

        Returns
        -------
        Diagnostics
            The shorter run. Its `stop_reason` and `rule_stop` remain those of the whole one.
        """
        by_step = (name for name, value in vars(self).items() if isinstance(value, np.ndarray))
        cut = {name: getattr(self, name)[:steps] for name in by_step if name != "mean"}
        return replace(self, chosen=self.chosen[:steps], **cut)

    def columns(self) -> dict[str, list[Any]]:
        """Return the main quantities with a row for each step, as lists for `pandas.DataFrame`."""
        names = ["n", "samples", "tries", "theta", "theta_chosen", "beta", "ratio", "width_bound"]
        return {name: getattr(self, name).tolist() for name in [*names, "theorem_samples"]}

    def shown(self) -> dict[str, list[str]]:
        return {
            name: [f"{x:,}" if isinstance(x, int) else f"{x:.3g}" for x in column]
            for name, column in self.columns().items()
        }


@dataclass(frozen=True, eq=False)
class Accuracy:
    """A method's estimates over the parameter's range, beside the true means."""

    mu: Floats
    mean: Floats
    half_width: Floats
    exact: Floats
    functions: int
    offline_solves: int
    online_solves: int  # for all of `mu`

    @property
    def error(self) -> Floats:
        """The relative error of each mean."""
        return np.asarray(np.abs(self.mean / self.exact - 1))


@dataclass(frozen=True, eq=False)
class Solutions:
    """The heat problem's mesh, its triangle T1, and some temperatures."""

    points: Floats
    cells: Ints
    triangle: Ints
    temperatures: dict[str, Floats]  # by a description of the sample


@dataclass(frozen=True, eq=False)
class Experiment:
    """Several greedy runs on one problem, measured on one reference table."""

    name: str
    trained: tuple[float, float]  # the parameter's range P
    mu: Floats  # the test range
    invalid_share: Floats  # of the samples at each mu; where it is not 0, runs have no point
    shown_steps: tuple[int, ...]
    gain_step: int
    runs: dict[str, Diagnostics]
    accuracy: dict[str, Accuracy]
    solutions: Solutions | None

    @property
    def valid_mu(self) -> Floats:
        return np.asarray(self.mu[self.invalid_share == 0])
