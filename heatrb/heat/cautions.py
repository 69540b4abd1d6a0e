"""Reasons to doubt a heat model's answers, found before it is used."""

from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.common.ledger import count_solves
from heatrb.expressions.tree import ZERO, names
from heatrb.heat.balance import Balance, balance_of
from heatrb.heat.cuts import cut_cautions
from heatrb.heat.trials import table_cautions, trial_rows
from heatrb.mesh.geometry import locate
from heatrb.model.parameters import with_point
from heatrb.model.protocol import describe_sample
from heatrb.model.sampling import generator
from heatrb.solvers.evolving.system import STEADY

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_SAFE_CONTRAST = 1e5  # below this, round-off is too small to be worth a solve
_MOST_MISSING = 1e-6  # of the heat
_MOST_THROUGH_PINS = 1e-3
_FAR_LEVELS = np.array([1e-7, 1e-10, 1e-13])
_MOST_INPUTS = 32


def heat_cautions(model: "HeatModel") -> list[str]:
    problem = model.problem
    said = cut_cautions(problem) + balance_cautions(model) + _vanishing_conductivity(model)
    # In time, the trial runs that choose the steps look at the tables.
    tables = (
        []
        if problem.time or not problem.tables
        else table_cautions(model, trial_rows(problem)[0], STEADY)
    )
    return said + tables + _replaced_entries(model) + _points_on_joints(model)


def _replaced_entries(model: "HeatModel") -> list[str]:
    """A later entry replaces an earlier one, where a reader may expect the two to add up."""
    problem, layout, said = model.problem, model.layout, []
    kept = {entry.key for entry, _ in (*layout.boundaries, *layout.pins)}
    if any(entry.given_as for entry in problem.boundaries):
        said += [
            f"{key} has no effect, because later entries replace it on all of its facets. To add "
            "conditions up, give them in one [[boundary]]."
            for key in dict.fromkeys(
                entry.key for entry in problem.boundaries if entry.key not in kept
            )
        ]
    kept = {entry.key for entry, _ in layout.sources}
    return said + [
        f"{entry.key}.power has no effect, because later entries replace it in all of its cells. "
        "Move it after them."
        for entry in problem.materials
        if entry.is_total and entry.source != ZERO and entry.key not in kept
    ]


def _points_on_joints(model: "HeatModel") -> list[str]:
    mesh, said = model.mesh, []
    for name, output in model.problem.outputs.items():
        if output.kind == "point" and output.points is not None and model.problem.joints:
            cell, shares = locate(mesh, output.points[0])
            for contact, joint in model.problem.joints:
                corners = mesh.cells[cell, shares > 1e-6]
                is_on = np.isin(joint.facets[joint.shares > 0.5], corners).sum(axis=1) == len(
                    corners
                )
                if contact.resistance != ZERO and is_on.any():
                    said.append(
                        f"outputs.{name}: the point lies on {contact.key}, where the temperature "
                        "jumps, and may be read on either side. Move it a little into one."
                    )
    return said


def _vanishing_conductivity(model: "HeatModel") -> list[str]:
    """A temperature grows like 1 / k. If the law of k reaches 0, no sample may show that."""
    entries = (
        e for each in model.problem.materials for row in each.conductivity or () for e in row
    )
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
    """Solve the typical sample and the one of greatest contrast, if there is reason to.

    With `as_stored`, the solutions are first rounded as whole solutions are in a store.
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
    if max(contrasts) < _SAFE_CONTRAST and not model.layout.pins:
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


def _solved_balance(model: "HeatModel", row: Floats, as_stored: bool) -> Balance:
    count_solves(1)
    (rise,) = model.require_solved(row, model.batched.unknowns(row))
    assembly, function = model.discrete.assembly, model.discrete.coefficients
    (coefficients,) = function(row, np.arange(function.size))
    if as_stored:
        level = coefficients[assembly.level.slots] @ assembly.level.weights
        rise = rise + level - level
    return balance_of(assembly, coefficients, rise)
