"""The settings that `build`, `refine` and `diagnose` take as keywords, typed for editors."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict


class MethodKeywords(TypedDict, total=False):
    """The keys of a case's [method] table that are not parameters of `heatrb.build` itself.

    A keyword that is left out takes the case's value, or else the default. Where None is allowed,
    passing it overrides the case's value and asks for the default. "The paper" is that of Blel,
    Ehrlacher and Lelièvre (2025), whose symbols are used here: step n of the greedy chooses a
    function on a small sample of M_n rows, and its residual has the standard deviation beta_n
    there and theta_n on the large reference sample.

    Attributes
    ----------
    surrogate : {"auto", "none", "galerkin", "regression"}, default "auto"
        A cheap stand-in for the model, whose measured error goes into every interval. "galerkin"
        projects the equations of a heat or form model on a few solutions, and "regression" fits
        any model. "auto" takes Galerkin where it saves time, and regression only under
        `max_solves`.
    max_solves : int or None
        The most full solves for the build and all that is asked of it. If they do not reach the
        tolerance, the intervals are wider and say so. A larger budget reuses every stored solve.
    converge : bool or None
        Whether to refine the mesh and the time steps until all errors together meet the tolerance.
        The answers are then for the exact equation. A build does not do so by default.
    mesh_error : bool, default True
        Whether to measure the error of the mesh and the steps, which gives each answer its `total`.
    on_failure : {"stop", "continue", "exceeds"}, default "stop"
        What a sample does on which the model fails. Otherwise than with "stop", means and quantiles
        are conditional on success. With "continue" a probability's interval counts failed runs both
        ways, and with "exceeds" they count as past every threshold, as a thermal runaway does.
    greedy : {"pooled", "mc", "hmc", "shmc", "imc"}, default "pooled"
        The algorithm that chooses the basis. Keep "pooled" for answers, since it alone sizes the
        reference sample by the tolerance. The others are the paper's. "mc" takes M_n from
        `schedule`. "hmc" raises M_n until beta_n and theta_n agree at the chosen point, and "shmc"
        until they agree at every trial point. "imc" uses the reference sample throughout.
    sampling : {"sobol", "iid"}, default "sobol"
        Whether the reference sample has scrambled Sobol points or, as in the paper, independent
        ones. Sobol points usually need far fewer solves.
    online : {"leverage", "iid"}, default "leverage"
        How a query picks the rows that it solves. "leverage" favours those that tell the basis
        functions apart. "iid" is the paper's choice, and its intervals are less reliable.
    replicates : int, default 32
        The number of independent point sets in the reference sample, whose spread gives its error.
        It is a power of two from 8 to 256. Fewer are cheaper, but misjudge skewed outputs more
        often.
    max_basis : int, default 100
        The most basis functions.
    max_reference : int, default 2**20
        The most rows of the reference sample.
    max_online : int, default 2**16
        The most solves for one query.
    steps : int or None
        Take this many greedy steps, in place of the stopping rule.
    trial_size : int or None
        The number of parameter points among which the greedy chooses. By default it grows with the
        basis, and is 100 for the paper's greedies.
    trial : sequence of dict, or None
        Those points themselves, such as ``[{"mu": 1}, {"mu": 2}]``.
    reference_size, M_ref : int or None
        Two names for a fixed number of reference rows, which is rounded up to a power of two for
        Sobol points. By default the tolerance sets it, and the paper's greedies take 100,000.
    online_size : int or None
        The rows that a query solves first. The default is 4 (N + 1) for N functions, or the last
        M_n with ``online="iid"``.
    first_sample_size, M_1 : int, default 10
        Two names for the size of the first small sample of "hmc" and "shmc".
    schedule : sequence of int, or None
        The sizes M_1, M_2, ... for "mc", which needs them. No other greedy takes them.
    gamma : float or None
        Sets the acceptance test: beta_n^2 may differ from theta_n^2 by the share 1 - gamma^2. A
        value nearer to 1 gives better choices from larger samples. The default is 0.7, and 0.9 for
        the paper's greedies.
    growth : {"bounded", "printed"}, default "bounded"
        How "hmc" and "shmc" raise M_n after a failed test. "printed" is the paper's rule, by which
        one retry can reach the size of the reference sample.
    max_growth : float, default 2
        The largest factor by which "bounded" growth raises M_n at once.
    epsilon : float or None
        "imc" stops once theta_n is below this. The default is max(atol, rtol theta_1).
    """

    surrogate: Literal["auto", "none", "galerkin", "regression"]
    max_solves: int | None
    converge: bool | None
    mesh_error: bool
    on_failure: Literal["stop", "continue", "exceeds"]
    greedy: Literal["pooled", "mc", "hmc", "shmc", "imc"]
    sampling: Literal["sobol", "iid"]
    online: Literal["leverage", "iid"]
    replicates: int
    max_basis: int
    max_reference: int
    max_online: int
    steps: int | None
    trial_size: int | None
    trial: Sequence[Mapping[str, float]] | None
    reference_size: int | None
    M_ref: int | None
    online_size: int | None
    first_sample_size: int
    M_1: int
    schedule: Sequence[int] | None
    gamma: float | None
    growth: Literal["bounded", "printed"]
    max_growth: float
    epsilon: float | None


def merge_keywords(settings: MethodKeywords, **named: object) -> dict[str, Any]:
    """All the settings that a caller gave.

    A `named` parameter that is None was not given. A None in `settings` was, and so it is kept.
    """
    return {**settings, **{name: value for name, value in named.items() if value is not None}}
