"""Reasons to doubt a heat model's answers, found before it is used."""

from collections.abc import Set
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.common.ledger import count_solves
from heatrb.expressions.tree import names
from heatrb.heat.balance import Balance, balance_of
from heatrb.heat.blocks import Diffusion, Fixed
from heatrb.heat.cavity_checks import check_cavity
from heatrb.heat.cut_cells import cut_cautions
from heatrb.heat.problem import HeatProblem
from heatrb.heat.trial_runs import table_cautions
from heatrb.heat.undershoot import undershoot_cautions
from heatrb.model.parameters import with_point
from heatrb.model.protocol import describe_sample
from heatrb.model.sampling import generator
from heatrb.model.trials import trial_samples
from heatrb.solvers.evolving.system import STEADY

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_SAFE_CONTRAST = 1e5  # below this, round-off is too small to be worth a solve
_MOST_MISSING = 1e-6  # of the heat; a greater loss to round-off shows in the temperatures
_MOST_THROUGH_PINS = 1e-3  # of the heat; with more, the answer depends on the cells at a pin
_FAR_LEVELS = np.array([1e-7, 1e-10, 1e-13])  # quantiles that show how a law's tail falls
_MOST_INPUTS = 32  # whose tails are probed, which keeps loading quick
_CLASSICAL_CONDITIONS = ("temperature", "flux", "convection")  # no reader expects these to add up


def heat_cautions(model: "HeatModel") -> list[str]:
    """All cautions about a model that take no trial run in time."""
    problem = model.problem
    for key, cavity in model.discretisation.assembly.cavities.items():
        check_cavity(key, cavity)
    said = cut_cautions(problem) + balance_cautions(model) + _vanishing_conductivity(model)
    # In time, the trial runs that choose the steps look at the tables.
    tables = (
        []
        if problem.time or not problem.tables
        else table_cautions(model, trial_samples(problem)[0], STEADY)
    )
    placed = {term.key for term in model.weak_form.terms}
    said += tables + _replaced_boundaries(problem, placed) + undershoot_cautions(model)
    for term in problem.terms:
        said += term.cautions(problem, term.key in placed)
    return said


def _replaced_boundaries(problem: HeatProblem, placed: Set[str]) -> list[str]:
    """Cautions for entries that later ones replace, where a reader may expect the two to add up."""
    terms = [term for term in problem.terms if term.table == "boundary"]
    if all(term.origin.name in _CLASSICAL_CONDITIONS for term in terms):
        return []
    kept = {term.origin.entry for term in terms if term.key in placed}
    return [
        f"{entry} has no effect, because later entries replace it on all of its facets. To add "
        "conditions up, give them in one [[boundary]]."
        for entry in dict.fromkeys(term.origin.entry for term in terms)
        if entry not in kept
    ]


def _vanishing_conductivity(model: "HeatModel") -> list[str]:
    """Cautions for laws under which a conductivity reaches 0.

    A temperature grows like 1 / k, and no sample may show that.
    """
    entries = (k for block in model.weak_form.of(Diffusion) for k in block.coefficients())
    used = set().union(*map(names, entries)) - model.problem.fields.keys()
    random, mu, found = model.random, model.parameters.centre(), []
    for name in [name for name in random if name in used][:_MOST_INPUTS]:
        for levels in (_FAR_LEVELS, 1 - _FAR_LEVELS):
            cube = np.full((len(levels), random.size), 0.5)
            cube[:, random.columns[name].start] = levels
            far, farther, farthest = (
                model.scales(mu, z).least_conductivities() for z in random.from_cube(cube)
            )
            # A lognormal falls far more slowly than the power of its level that this looks for.
            is_vanishing = (far <= 0) | ((farthest > 0) & (farthest < farther / 30))
            if (
                is_vanishing & (model.scales(mu, random.median()).least_conductivities() > 0)
            ).any():
                found.append(
                    f"random.{name}: under this law a conductivity reaches 0, where temperatures "
                    "grow without bound. Their means may then not exist, however narrow the "
                    "intervals look. Use a lognormal law, or a lower limit well above 0."
                )
    return found


def balance_cautions(model: "HeatModel", *, as_stored: bool = False) -> list[str]:
    """Cautions for round-off and pins, from the balance of the typical and the worst sample.

    They are solved only if the contrast is high or there are pins. With `as_stored`, the solutions
    are first rounded as whole solutions are in a store.
    """
    if model.is_evolving:
        return []
    space, random = model.parameters, model.random
    ends = generator(0, "extremes").integers(2, size=(16, len(space) + random.size))
    extremes = [
        (space.at(row[: len(space)].astype(float)), z)
        for row, z in zip(ends, random.from_cube(0.01 + 0.98 * ends[:, len(space) :]), strict=True)
    ]
    typical = space.centre(), random.median()
    samples = [typical, *extremes] if space or random else [typical]
    contrasts = [model.scales(mu, z).contrast() for mu, z in samples]
    has_pins = any(block.support.kind == "points" for block in model.weak_form.of(Fixed))
    if max(contrasts) < _SAFE_CONTRAST and not has_pins:
        return []
    found = {}
    for number in dict.fromkeys([0, int(np.argmax(contrasts))]):
        mu, z = samples[number]
        try:
            balance = _solved_balance(model, with_point(mu, z[None]), as_stored)
        except ComputationError:  # if the work ever draws such a sample, it stops there
            continue
        where = f" at {describe_sample(model, mu, z)}" if space or random else ""
        if balance.missing > _MOST_MISSING:
            found["missing"] = (
                f"The heat flows do not balance{where}: round-off loses a share of "
                f"{balance.missing:.1g} of the heat, and temperatures may be as far off. The best "
                f"conductor is {contrasts[number]:.1g} times stronger than the weakest path. "
                + (
                    "Build in a new folder without fields, which store too few digits for this."
                    if as_stored
                    else "Lower its conductivity: 10,000 times that of its neighbours is enough to "
                    "make a part isothermal."
                )
            )
        if balance.through_pins > _MOST_THROUGH_PINS and not as_stored:
            found["pins"] = (
                f"A temperature fixed at single points carries {balance.through_pins:.1%} of the "
                f"heat{where}. A point has no area, so the answer depends on the size of the cells "
                "there and has no limit under refinement. Fix the temperature on facets, or make "
                "the other heat flows add up to zero."
            )
    return list(found.values())


def _solved_balance(model: "HeatModel", inputs: Floats, as_stored: bool) -> Balance:
    """Solve one sample, and return its balance."""
    count_solves(1)
    (rise,) = model.require_solved(inputs, model.batched.unknowns(inputs))
    assembly, function = model.discretisation.assembly, model.discretisation.coefficients
    (coefficients,) = function(inputs, np.arange(function.size))
    if as_stored:
        level = coefficients[assembly.level.slots] @ assembly.level.weights
        rise = rise + level - level
    return balance_of(assembly, coefficients, rise)
