"""Warnings about what a solver's deck says of a plane mesh, and the mesh alone cannot hold."""

from collections.abc import Mapping

AXISYMMETRIC = (
    "The elements are axisymmetric, but the case states a plane problem, whose answer is wrong for "
    "them. Set axisymmetric = true under [mesh]."
)
UNEVEN = "The sections differ in thickness"


def about_thickness(thickness: Mapping[str, float]) -> list[str]:
    """A caution if these regions, by name, are not all equally thick."""
    if len(set(thickness.values())) < 2:
        return []
    listed = ", ".join(f"{name}: {value:g}" for name, value in list(thickness.items())[:10])
    name, value = next(iter(thickness.items()))
    return [
        f"{UNEVEN} ({listed}), but the case takes all as 1, so the answer is wrong. Give each "
        f'region its own in a [[material]], as in region = "{name}", thickness = {value:g}.'
    ]
