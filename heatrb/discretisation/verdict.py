"""The one verdict on a tolerance, which the terminal and the pages give."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from heatrb.common.interval import Interval
from heatrb.control_variates.results import Estimate, total_estimate
from heatrb.discretisation.correction import Correction
from heatrb.model.levels import levels_of
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of

CAUSES = {
    "sampling": "sampling",
    "surrogate": "the surrogate",
    "mesh": "the mesh",
    "time": "the time steps",
}


class Verdict(NamedTuple):
    """Whether the answers meet their tolerance. The reason names the cause and the remedy."""

    head: str
    reason: str = ""
    is_whole: bool = False  # it is met without a qualifier

    def __str__(self) -> str:
        return f"{self.head}. {self.reason}".rstrip()


def verdict(
    model: Model,
    correction: Correction | None,
    is_met: bool,
    missed: Sequence[tuple[str, Interval]],
) -> Verdict:
    """`is_met` is for the answers as they are given. `missed` has the totals that are too wide.

    Each comes with its name, and the worst is the first.
    """
    if correction is None:
        if not is_met:
            return Verdict("The tolerance is NOT met")
        if (levels := traits_of(model).levels) is None:
            return Verdict("The tolerance is met", is_whole=True)
        if not levels.has_mesh:
            return Verdict("The tolerance is met on these steps", "Their error is in no interval.")
        return Verdict("The tolerance is met on this mesh", "The mesh's error was not measured.")
    if not missed:
        if is_met:
            return Verdict("The tolerance is met", is_whole=True)
        return Verdict("The tolerance is NOT met on this mesh", "The total meets it.")
    head = "The tolerance is met on this mesh only" if is_met else "The tolerance is NOT met"
    return Verdict(head, largest_error(*missed[0], correction))


def verdict_on(
    model: Model, correction: Correction | None, estimates: Sequence[Estimate]
) -> Verdict:
    missed = [each for each in map(total_estimate, estimates) if not each.tolerance_met]
    missed.sort(key=lambda each: -each.half_width / max(each.tolerance, 1e-300))
    is_met = all(each.tolerance_met for each in estimates)
    return verdict(model, correction, is_met, [(each.output, each.interval) for each in missed])


def largest_error(
    name: str,
    total: Interval,
    correction: Correction,
    otherwise: str = "Raise max_solves if it is set, or loosen the tolerance.",
) -> str:
    """Sentences on the largest part of a total's error, and on what lowers it."""
    if correction.doubts:
        return f"heatrb cannot vouch for the error of the mesh: {correction.doubts[0]}"
    parts, remedy = asdict(total.errors), otherwise
    cause = max(parts, key=parts.__getitem__)
    if not correction.is_leading:
        remedy = "With --converge, heatrb lowers all errors until the total meets the tolerance."
    elif correction.shortfall and cause in ("mesh", "time"):
        remedy = f"Refinement ended early, because {correction.shortfall}"
    return f"The largest error of {name} comes from {CAUSES[cause]}. {remedy}"


def mesh_check(model: Model, correction: Correction | None) -> list[str]:
    """Sentences on where a total comes from, if there is one. `model` is the sampled one."""
    if correction is None or not correction.causes:
        return []
    what = "mesh and of the time steps" if "time" in correction.causes else "mesh"
    if not (levels := levels_of(model)).has_mesh:
        what = "time steps"
    measured = f"error of the {what}, from {correction.samples} samples solved more accurately."
    if "shape" in correction.causes:
        measured += (
            " Facets that meet at shallow angles are taken for a smooth curve. If the part is "
            "faceted, set curves = false under [mesh]."
        )
    if not correction.is_leading:
        return [f"The total holds the {measured}"]
    size = f"{levels.unknowns:,} unknowns" + f" of degree {levels.order / 2:g}" * levels.has_mesh
    return [f"The answers are for the exact equation. They rest on {size}, and hold the {measured}"]
